"""What a given field does between two times, which the two ends of a step cannot tell.

An expression is bounded over the whole interval, so nothing in it is missed. A Python function can
only be sampled.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fem_gpav.expression import Expression, derivative
from fem_gpav.expression.bounds import Range, bounds, switches
from fem_gpav.model.scales.compiled import varying
from fem_gpav.space.discretization import Discretization
from fem_gpav.space.given.sampling import Sampler, Where

_NEGLIGIBLE = 1e-7  # a step's effect, in units of the interface, that need not be resolved
_VISIBLE = 0.25  # the share of a field that may switch in one step, where its ends show that
_SAMPLES = 1000, 5000  # over the whole run: on a large mesh, and on a small one
_AHEAD = 24  # steps
_EARLY_SAMPLES = 50  # over the time that has passed


class Window(NamedTuple):
    """The time from `first` to `last`, within a run that goes from `start` to `end`."""

    start: float
    first: float
    last: float
    end: float


class Forcing(ABC):
    """A field that may change in time. Its methods are collective.

    Args:
        space: Where it is given.
        sample: Its values.
        unit: The product of its size and a time that moves an interface by about its thickness.
    """

    def __init__(self, space: Discretization, sample: Sampler, unit: float) -> None:
        self._nodes, self._sample, self._unit = space.nodes, sample, unit
        self._weights = space.mass.diagonal[sample.where]
        self._busy = (-math.inf, math.inf)  # a time after which it changes, before that end

    def error(self, window: Window, tolerance: float, order: int) -> float:
        """Return how badly one step over `window` would follow the field. Up to 1 will do."""
        strict, lenient, (low, high) = self._deviations(window)
        size = np.maximum(high, -low)
        if order == 1:  # it takes the field for a constant
            strict = np.maximum(strict, (high - low - lenient) / 4)
        largest = self._nodes.span(strict + lenient)[1]
        effect = (window.last - window.first) * largest / (_NEGLIGIBLE * self._unit)
        if effect <= 1:
            return 0.0
        weighted = (np.sum(self._weights * part) for part in (strict, lenient, size))
        missed, switched, whole = self._nodes.sum(*weighted)
        share = (2 * missed / tolerance + switched / _VISIBLE) / whole if whole else math.inf
        return min(effect, share if share < math.inf else math.inf)

    def settled(self, window: Window, threshold: float) -> bool:
        """Return whether what is still to come could move the interfaces by less than this."""
        if window.first < self._busy[0] and window.last == self._busy[1]:
            return False
        now, effect = self._sample(window.first), 0.0
        for piece in _doubling(window):
            low, high = self._range(piece)
            change = np.minimum(np.maximum(high - now, now - low), np.maximum(high, -low))
            effect += (piece.last - piece.first) * self._nodes.span(change)[1]
            if not effect <= threshold * self._unit:
                self._busy = piece.first, window.last
                return False
        return True

    def jump(self, first: float, last: float) -> float:
        """Return the last time before the field first jumps or kinks everywhere at once, or ∞."""
        return math.inf

    @abstractmethod
    def _range(self, window: Window) -> Range:
        """Return the least and the greatest values, as [component, node]."""

    @abstractmethod
    def _deviations(self, window: Window) -> tuple[np.ndarray, np.ndarray, Range]:
        """Return how far the field strays from a straight line in time, and its range.

        The first part must be resolved. The second is a switch that the two ends show.
        """


class Bounded(Forcing):
    """Expressions.

    Attributes:
        fronts: Their jumps and kinks that move through space.
    """

    def __init__(self, space: Discretization, sample: Sampler, unit: float) -> None:
        super().__init__(space, sample, unit)
        self._place = {n: (x, x) for n, x in zip("xyz", sample.points, strict=True)}
        self._bends = [derivative(derivative(f, "t"), "t") for f in sample.formulas]
        every = [one for formula in sample.formulas for one in switches(formula, "t")]
        self._clocks = [one for one in every if one.variables == {"t"}]
        self.fronts = [one for one in every if one.variables != {"t"}]
        self._straight = (math.inf, math.inf, False)  # the time last looked over, and the verdict
        self._calm = (math.inf, math.inf, False)  # a time with no jump, and whether one ends it

    def error(self, window: Window, tolerance: float, order: int) -> float:
        """One look at a far longer time, over which it is straight enough, serves many steps."""
        first, last, (since, until, straight) = window.first, window.last, self._straight
        if order == 2 and not since <= first <= last <= until:
            since, until = first, first + _AHEAD * (last - first)
            ahead = window._replace(last=until)
            straight = self.jump(since, until) > until and super().error(ahead, tolerance, 2) < 0.25
            self._straight = since, until, straight
        if order == 2 and straight and last - first < (until - since) / 4:
            return 0.0
        return super().error(window, tolerance, order)

    def jump(self, first: float, last: float) -> float:
        since, until, jumps = self._calm
        if not (since <= first <= until and (jumps or last <= until)):
            since, until, jumps = first, first + 64 * (last - first), False
            for clock in list(self._clocks):
                found = _jump(clock, first, until)
                if found is None:  # its range must then stand for it
                    self._clocks.remove(clock)
                    self.fronts.append(clock)
                elif found < math.inf:
                    until, jumps = found, True
            self._calm = since, until, jumps
        return until if jumps and until < last else math.inf

    def _range(self, window: Window) -> Range:
        return self._bounds(self._sample.formulas, window)

    def _deviations(self, window: Window) -> tuple[np.ndarray, np.ndarray, Range]:
        (low, high), bends = self._range(window), self._bounds(self._bends, window)
        bend = (window.last - window.first) ** 2 / 8 * np.maximum(bends[1], -bends[0])
        strict, lenient = np.fmin(bend, high - low), np.zeros_like(low)
        if self.fronts:
            switching = np.not_equal(*self._bounds(self.fronts, window)).any(axis=0)
            shown = np.abs(self._sample(window.last) - self._sample(window.first))
            strict = np.where(switching, np.maximum(high - low - shown, 0), strict)
            lenient = switching * shown
        return strict, lenient, (low, high)

    def _bounds(self, formulas: list[Expression], window: Window) -> Range:
        ends = np.empty((2, len(formulas), len(self._weights)))
        for row, formula in enumerate(formulas):
            ends[0, row], ends[1, row] = bounds(formula, t=window[1:3], **self._place)
        return ends[0], ends[1]


class Sampled(Forcing):
    """A Python function."""

    def _range(self, window: Window) -> Range:
        start, first, last, end = window
        samples = float(np.clip(1e7 / self._nodes.total, *_SAMPLES))
        spacing = min((end - start) / samples, (last - start) / _EARLY_SAMPLES)
        count = max(math.ceil((last - first) / spacing), 2)
        low = high = self._sample(first)
        for i in range(1, count + 1):  # unevenly, so that no period hides between the samples
            fraction = (i - i * 0.618034 % 0.5) / count if i < count else 1.0
            values = self._sample(first + fraction * (last - first))
            low, high = np.minimum(low, values), np.maximum(high, values)
        return low, high

    def _deviations(self, window: Window) -> tuple[np.ndarray, np.ndarray, Range]:
        (low, high), first, last = self._range(window), window.first, window.last
        ends = self._sample(first), self._sample(last)
        shown = np.abs(ends[1] - ends[0])
        bend = np.abs(self._sample((first + last) / 2) - (ends[0] + ends[1]) / 2)
        switching = bend > 0.4 * shown
        strict = np.maximum(high - low - shown, np.where(switching, 0, bend))
        return strict, switching * shown, (low, high)


def forcing(space: Discretization, sample: Sampler, unit: float) -> Forcing | None:
    """Return the watch on a field, or None if only the user's program can change it."""
    if sample.formulas:
        timed = any("t" in formula.variables for formula in sample.formulas)
        return Bounded(space, sample, unit) if timed else None
    return Sampled(space, sample, unit) if sample.timed else None


def watch(
    space: Discretization, formulas: Sequence[Expression], unit: float, where: Where = slice(None)
) -> Forcing | None:
    """Return the watch on those of some formulas that depend on time, at some of the nodes."""
    timed = tuple(formula for formula in formulas if "t" in formula.variables)
    if not timed:
        return None
    if not varying(timed):  # one node stands for all
        where = np.arange(min(space.nodes.size, 1))
    return Bounded(space, Sampler(space, f"the formula {timed[0]}", timed, len(timed), where), unit)


def _doubling(window: Window) -> Iterator[Window]:
    """Yield the pieces of a window that each double the time since the start."""
    start, first, last, end = window
    for _ in range(50):
        if first >= last:
            return
        cut = min(2 * first - start, last)
        yield Window(start, first, cut, end)
        first = cut


def _jump(clock: Expression, first: float, last: float) -> float | None:
    """Return the last time before a formula in t first changes its value, or ∞.

    None means that its bounds are too slack to tell.
    """
    pending, value = [(first, last)], clock(t=first)
    for _ in range(3000):
        if not pending:
            return math.inf
        early, late = pending.pop()
        low, high = bounds(clock, t=(early, late))
        changed = clock(t=late) != value  # the bounds may put a jump a last digit earlier or later
        if low != high or changed:
            middle = (early + late) / 2
            if middle - early > 1e-20 * (last - first) and early < middle < late:
                pending += [(middle, late), (early, middle)]
            elif changed:
                return early
    return None
