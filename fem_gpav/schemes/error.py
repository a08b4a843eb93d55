"""How large a change in the fields is, on scales that come from the solution and have no units."""

import math

import numpy as np
from mpi4py import MPI

from fem_gpav.equation import Equation, Fields

_ROUND_OFF = 1e-12  # of a field's size: a change that is lost in it
_LINEAR = 1 / 3  # of a field's range: what it changes by where an interface moves by its thickness


class ErrorNorm:
    """Measures a change δ in one of two ways. Its methods are collective.

    The *displacement* is ‖δ‖ / ‖η ∇φ‖. Both norms gather only at the interfaces, so that is how far
    those move in units of their thickness η, for one small drop as for hundreds. Before a mixture
    separates, it is the change relative to the perturbation.

    The *relative change* takes each field by itself, in the maximum norm. Its mean is measured by
    how far the field has gone so far, but by no more than its size. The rest is measured by its
    present range, so that a drifting mean hides no ripple.

    Attributes:
        closed: Whether the fields only move interfaces about, so that the displacement says all.
            Otherwise a field that separates takes the lesser of the two.
        floor: The least that the displacement's denominator counts for, as a root mean square.
        extents: The least and the greatest value that each field has had, as [field, end].
    """

    def __init__(self, equation: Equation, fields: Fields) -> None:
        self.equation, self._space, gap = equation, equation.discretization, equation.phases.gap
        self._separate = np.array([equation.scales[name].separate for name in equation.spec.names])
        fed = bool(
            equation.timed
            or equation.spec.sources
            or (equation.exchanges and not equation.spec.flow)
        )
        self.closed = bool(
            equation.noise or (self._separate.all() and not (fed or equation.relaxing))
        )
        self._weights = self._space.weights / self._space.volume
        # In these units the fields have one energy, which tells when one is another's round-off.
        self._units = (equation.modes.matrix(equation.stiffnesses).diagonal()) ** -0.5
        self.extents = np.array([self._space.nodes.span(row) for row in equation.rows(fields.phi)])

        (spread,) = equation.total(equation.spread(fields))
        ripples, stable = math.sqrt(max(spread, 0)), equation.stable(fields)
        # A perturbation of an unstable mixture matters however small it is. One that dies away does
        # not, nor does one that an inlet is about to swamp.
        least = 1e-3 * gap * (equation.driven and self.closed)
        self.floor = max(1e-7 * gap, stable * max(1e-2 * ripples * (not equation.driven), least))

    def __call__(
        self, fields: Fields, other: np.ndarray, allowed: float = 1.0, share: float = _LINEAR
    ) -> float:
        """Return how far the fields are from `other`, in units of `allowed`.

        The relative change is measured by a `share` of each scale.
        """
        if self.closed:
            return self._displacement(fields, other, allowed)
        changes, scales, floors = self._relative(fields, other)
        errors = (changes / np.maximum(allowed * share * scales, floors)).max(axis=1)
        if self._separate.any():
            moved = self._displacement(fields, other, allowed)
            errors[self._separate] = np.minimum(errors[self._separate], moved)
        return float(errors.max())

    def first(self, fields: Fields, predicted: np.ndarray, allowed: float) -> float:
        """Return the error of a first step.

        What grows from nothing, and is not `predicted` to, is wrong by its whole size at any step.
        So that does not count.
        """
        rows = self.equation.rows(predicted := predicted.copy())
        for row, found in (
            zip(rows, self.equation.rows(fields.phi), strict=True) if not self.closed else ()
        ):
            low, high = self._space.nodes.span(row)
            if high - low <= _ROUND_OFF * abs(high):
                row += found - bool(high) * self._space.nodes.sum(self._weights @ found)[0]
        return self(fields, predicted, allowed)

    def pace(self, fields: Fields, change: np.ndarray) -> float:
        """Return a first guess at a change's size, in which a uniform field counts by its size."""
        if self.closed:
            return self(fields, fields.phi + change)
        changes, scales, _ = self._relative(fields, fields.phi + change)
        sizes = np.where(scales[:, 0] > 0, scales[:, 0], np.abs(self.extents).max(axis=1))
        return float((changes.sum(axis=1) / np.where(sizes > 0, sizes, self.equation.gaps)).max())

    def scales(self, fields: Fields, other: np.ndarray) -> np.ndarray:
        """Return about the change in each field that counts as 1."""
        if self.closed:
            return self.equation.gaps
        changes, scales, floors = self._relative(fields, other)
        return np.maximum(scales.max(axis=1), np.maximum(changes.max(axis=1), floors[:, 0]))

    def drift(self, fields: Fields, other: np.ndarray) -> float:
        """Return a change as `__call__` does, or over the whole way so far if that is less."""
        changes = 0 * self.extents if self.closed else self._relative(fields, other)[0]
        whole = (changes.sum(axis=1) / (np.ptp(self.extents, axis=1) + 1e-300)).max()
        return min(self(fields, other), math.inf if self.closed else float(whole))

    def same(self, fields: Fields, other: np.ndarray) -> bool:
        """Return whether the fields differ from `other` by no more than round-off."""
        return self(fields, other, 0.0) < 0.1

    def wakes(self, fields: Fields) -> bool:
        """Return whether a field that has been 0 throughout is so no longer."""
        rows = (
            row
            for row, ends in zip(self.equation.rows(fields.phi), self.extents, strict=True)
            if not ends.any()
        )
        asleep = [row.any() for row in rows if not self.closed]
        return bool(asleep) and any(self.equation.total(*asleep))

    def accept(self, fields: Fields) -> None:
        """Widen the extents by an accepted state."""
        if not self.closed:
            ends = self._extremes(fields, fields.phi)[0][:, :2] * [-1, 1]
            self.extents[:, 0] = np.minimum(self.extents[:, 0], ends[:, 0])
            self.extents[:, 1] = np.maximum(self.extents[:, 1], ends[:, 1])

    def _displacement(self, fields: Fields, other: np.ndarray, allowed: float) -> float:
        equation = self.equation
        change, spread = equation.total(
            equation.mean_square(fields.phi, other), equation.spread(fields)
        )
        least = max(
            10 * _ROUND_OFF * equation.phases.gap, equation.noise.allowance if equation.noise else 0
        )
        return math.sqrt(change) / max(allowed * math.sqrt(max(spread, self.floor**2)), least)

    def _relative(self, fields: Fields, other: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the changes, their scales and their round-off, as [field, rest or mean]."""
        ends, means = self._extremes(fields, other)
        ranges, sizes = ends[:, 0] + ends[:, 1], ends[:, :2].max(axis=1)
        ends[:, :2] = np.maximum(ends[:, :2], self.extents * [-1, 1])
        scales = np.column_stack([ranges, np.minimum(ends[:, 0] + ends[:, 1], sizes)])
        if heat := self.equation.heat:
            scales[-1] = np.maximum(scales[-1], heat.least_range)
        if self._separate.any():  # a faint field matters only while no other is more developed
            gaps = self.equation.gaps * self._separate
            developed = (ranges[self._separate] / gaps[self._separate]).max()
            scales = np.maximum(scales, (min(developed, 1) * gaps)[:, None])
        changes = np.column_stack(
            [np.maximum(ends[:, 2] + means, ends[:, 3] - means), np.abs(means)]
        )
        largest = (ends[:, :2].max(axis=1) / self._units).max() * self._units
        return changes, scales, np.repeat(_ROUND_OFF * largest[:, None] + 1e-300, 2, axis=1)

    def _extremes(self, fields: Fields, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return for each field the greatest of −φ, φ, −δ and δ, and the mean of δ."""
        nodes, rows = self._space.nodes, self.equation.rows
        ends = np.empty((len(self.extents), 4))
        each = zip(rows(fields.phi), rows(other), ends, strict=True)
        means = np.array([nodes.kernels.extents(nodes.size, self._weights, *one) for one in each])
        return nodes.reduce(ends, MPI.MAX), nodes.reduce(means)
