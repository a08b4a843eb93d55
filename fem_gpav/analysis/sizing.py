"""How large each cell may be for a state: the policy of a mesh that follows the solution.

A cell's size is the length of its longest edge. Cells have the finest size inside the spinodal, and
at open or wetted walls. Elsewhere the error indicator is how far each field, the velocity and each
varying coefficient depart from a linear function within the cell. The bound is what an interface's
tail, two thicknesses out, shows in a finest cell, and it is stricter for larger cells.
What bends more sharply than an interface gets smaller cells still, by `ThinFeatures`.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from fem_gpav.analysis.conditions import VaryingCoefficient, WallLeaves, varying_coefficients
from fem_gpav.analysis.departures import Departures
from fem_gpav.analysis.thin_features import ThinFeatures
from fem_gpav.analysis.watched import Watched, watched
from fem_gpav.equation import Equation, Fields
from fem_gpav.space.adapted import Adapted

_BEND = 0.06  # the curvature η² |u″|, over a field's range, that calls for the finest size
_STRICTER = 4  # the bound on the indicator is this many times lower in the largest cells
_SLACK = 1.5  # the mesh changes when a cell is this many times its wanted size
_AIM = 1.3  # new cells may be this many times their wanted size, since grading shrinks most
GRADE = 1.5  # the largest gradient of the size field
SHRUNK = 0.6  # the mesh is coarsened only if that leaves at most this fraction of its cells
_HORIZON = 60  # the fine band covers an interface's motion over this many steps
_MOST_ROOM = 8.0  # but reaches at most this many thicknesses
_LEAP = 4  # the most by which a cell shrinks in one pass, since a coarse indicator is unreliable
_ACROSS = 100, 20  # the least size of the domain in thicknesses, with one phase and with more
_HIDDEN = 0.5  # how far a formula may overshoot its nodal values, relative to its magnitude
_RESOLVED = 0.8  # the fraction of the bound for thin features under which a start has relaxed
_MISSED = 2.0  # the overshoot that counts as a thin peak. It is larger, since the bounds are slack.

_ALL = slice(None)


class Sizes(NamedTuple):
    """The sizes at each leaf's corners, which are linear between those, and at least `least`."""

    corners: np.ndarray
    least: float

    def keeping(self, present: np.ndarray) -> "Sizes":
        """Return sizes under which no cell becomes larger than at `present`."""
        return Sizes(np.minimum(self.corners.clip(self.least), present[:, None] * (1 + 1e-9)), 0.0)


class SizeField:
    """The wanted size of each cell of one space. Its constructor and methods are collective.

    Args:
        spacing: The distance between nodes in the finest cells, in thicknesses.
        peaks: What lasts from mesh to mesh, and is kept up to date: the largest range that each
            array has had, and a mark for each whose interfaces have been resolved.
        starting: Whether the mesh is for the initial state, so that the initial velocity counts.

    Attributes:
        thickness: That of the thinnest interface.
        finest: The size of the cells there.
    """

    def __init__(
        self, equation: Equation, spacing: float, peaks: dict[str, float], starting: bool = False
    ) -> None:
        assert isinstance(equation.discretization, Adapted)
        self.equation, self.space, self._peaks = equation, equation.discretization, peaks
        geometry, forest, scales = self.space.geometry, self.space.forest, equation.scales.values()
        # A field that cannot separate has a thickness too, but that is only its shortest length.
        thinnest = min((s.thickness for s in scales if s.separate or s.epoch), default=math.inf)
        across = _ACROSS[any(scale.separate for scale in scales)]
        self.thickness = min(thinnest, math.hypot(*forest.roots.extent) / across)
        self.finest = spacing * self.thickness * geometry.degree * math.sqrt(geometry.tdim)
        self._allowed = _BEND / 8 * (self.finest / self.thickness) ** 2
        self._forced = bool(equation.loads or equation.driven)  # or else no interface gets thinner

        # `outgrown` runs after every step, so what it needs of the mesh is computed once.
        self._coarse = coarse = np.flatnonzero(forest.sizes > self.finest * (1 + 1e-9))
        self._coarse_cells = cells = self.space.leaves[coarse]
        self._coarse_nodes = self.space.nodes.summed(cells, np.ones(cells.shape)) > 0
        self._least = forest.sizes[coarse] / _SLACK
        self._limits = self._allowed * _SLACK**2 / np.clip(self._least / self.finest, 1, _STRICTER)
        self._departures = Departures(self.space, self._coarse_nodes)
        self._walls = WallLeaves(equation, self.space)
        given = list(varying_coefficients(equation, self.space, starting))
        self._timed = [one for one in given if one.timed]
        self._steady = self._for_given([one for one in given if not one.timed], [0.0])
        self._unfit = self._too_large(*self._steady)

    def outgrown(self, state: Fields, earlier: Fields, steps: float) -> bool:
        """Return whether some cell is too large for a state, which follows the `earlier` one.

        Args:
            steps: How many the run has taken. With a negative number no feature counts as thin.
        """
        signs = [
            self.equation.concave(state) & self._coarse_nodes,
            self._walls.active(state)[self._coarse],
        ]
        thin = False
        for one in watched(self.equation, state, earlier, self._peaks):
            if self._may_be_thin(one):
                departs = self._departures(one, self.space.leaves, thin=True)
                signs.append(departs[self._coarse] > self._limits)
                departs *= one.unit / (one.gap or one.unit)
                if not self._drawn_sharp(one, departs):
                    thin |= bool((departs > self._thin.limits).any())
            else:
                signs.append(self._departures(one, self._coarse_cells) > self._limits)
        unfit = self._unfit or any(one.any() for one in signs)
        if self._timed:
            unfit |= self._too_large(*self._for_given(self._timed, [state.time], coarse=True))
        unfit, thin = map(bool, self.space.nodes.sum(unfit, thin))
        if thin and not unfit:
            too_large = self._for_thin(state, earlier, steps) < self.space.forest.sizes / _SLACK
            return bool(self.space.nodes.sum(too_large.any())[0])
        return unfit

    def sizes(self, state: Fields, earlier: Fields, steps: float) -> Sizes:
        """Return sizes at each leaf's corners that suit a state, and those that may follow it."""
        space, finest, present = self.space, self.finest, self.space.forest.sizes
        times = np.unique(
            state.time + (state.time - earlier.time) * np.linspace(0, _HORIZON / 2, 7)
        )
        both = [
            w for at in (state, earlier) for w in watched(self.equation, at, earlier, self._peaks)
        ]
        wanted, thin = np.minimum(self._steady, self._for_given(self._timed, times.tolist()))
        for one in both:
            departs = self._departures(one, space.leaves)
            wanted = np.minimum(wanted, self._for_smooth(departs))
        concave = space.nodes.with_ghosts(self.equation.concave(state)) > 0
        wanted[concave[space.leaves.T].any(axis=0) | self._walls.active(state)] = 0
        wanted = np.maximum(_AIM * wanted, present / _LEAP)
        core = np.flatnonzero(wanted <= finest)
        room = self._room(state, earlier, core) * (present[core] <= finest * _SLACK)
        wanted[core] = finest - GRADE * room  # so that the band reaches beyond moving interfaces
        corners = self._graded(wanted)

        thin = _AIM * np.minimum(thin, self._for_thin(state, earlier, steps))
        if (least := space.nodes.span(thin)[0]) >= finest:
            return Sizes(corners, finest)
        return Sizes(np.minimum(np.maximum(corners, finest), self._graded(thin)), least)

    def unresolved(self, state: Fields, earlier: Fields) -> list[str]:
        """Return the names of the arrays that have features too thin for the cells."""
        return [
            one.name
            for one, departs in self._thin_candidates(state, earlier)
            if self._thin.unresolved(one, departs) and not self._drawn_sharp(one, departs)
        ]

    @cached_property
    def _thin(self) -> ThinFeatures:
        scales = self.thickness, self.finest, self._allowed
        return ThinFeatures(self.space, self._departures, *scales, _SLACK)

    def _may_be_thin(self, one: Watched) -> bool:
        return self._forced or one.gap is None

    def _thin_candidates(
        self, state: Fields, earlier: Fields
    ) -> Iterator[tuple[Watched, np.ndarray]]:
        """Yield each array that may have thin features, with its departure in each leaf."""
        for one in filter(self._may_be_thin, watched(self.equation, state, earlier, self._peaks)):
            whole = one._replace(unit=one.gap or one.unit)
            yield one, self._departures(whole, self.space.leaves, thin=True)

    def _for_thin(self, state: Fields, earlier: Fields, steps: float) -> np.ndarray:
        """Return the sizes that the thin features of a state ask for."""
        wanted = np.full(len(self.space.leaves), np.inf)
        for one, departs in self._thin_candidates(state, earlier) if steps >= 0 else ():
            refine = not self._drawn_sharp(one, departs)
            wanted = np.minimum(wanted, self._thin.sizes(one, departs, steps, refine))
        return wanted

    def _drawn_sharp(self, one: Watched, departs: np.ndarray) -> bool:
        """Return whether an array's interfaces have been too sharp for the cells from the start.

        Those widen by themselves, so they get no smaller cells until they have once been resolved.
        """
        if one.gap is None or (key := f"{one.name} resolved") in self._peaks:
            return False
        (worst,) = self.space.nodes.largest(departs / self._thin.limits)
        if worst < _RESOLVED:
            self._peaks[key] = 1.0
        return worst >= _RESOLVED

    def _for_given(
        self, fields: Iterable[VaryingCoefficient], times: Sequence[float], coarse: bool = False
    ) -> np.ndarray:
        """Return the sizes that some coefficients ask for: in general, and for thin features.

        Args:
            coarse: Whether the first are needed only for the cells above the finest size.
        """
        some, cells = (self._coarse, self._coarse_cells) if coarse else (_ALL, self.space.leaves)
        wanted = np.full((2, len(self.space.leaves)), np.inf)
        for field, time in product(fields, times):
            if (one := field(time)) is None:
                continue
            departs = np.where(field.leaves[some], self._departures(one, cells), 1e-30)
            hidden = field.hidden(one, time)
            seen = self.space.forest.sizes[some] * _HIDDEN / np.maximum(hidden[some], 1e-30)
            smooth = np.minimum(seen, self._for_smooth(departs, some))
            wanted[0, some] = np.minimum(wanted[0, some], smooth)
            if field.sampled:
                departs = np.where(
                    field.leaves, self._departures(one, self.space.leaves, thin=True), 1e-30
                )
                thin = self._thin.sizes(one, np.where(hidden > _MISSED, 1, departs), math.inf, True)
                wanted[1] = np.minimum(wanted[1], thin)
        return wanted

    def _too_large(self, smooth: np.ndarray, thin: np.ndarray) -> bool:
        """Return whether some leaf of this rank is much larger than `_for_given` asks."""
        sizes = self.space.forest.sizes
        return bool((smooth[self._coarse] < self._least).any() or (thin < sizes / _SLACK).any())

    def _for_smooth(self, departs: np.ndarray, leaves: np.ndarray | slice = _ALL) -> np.ndarray:
        """Return the sizes at which an array would not depart too far from a linear function."""
        loose = self.space.forest.sizes[leaves] * np.sqrt(self._allowed / departs)
        return np.clip(np.cbrt(loose**2 * self.finest), loose / _STRICTER**0.5, loose)

    def _room(self, state: Fields, earlier: Fields, leaves: np.ndarray) -> np.ndarray:
        """Return how far the interfaces in some leaves are expected to go."""
        nodes, with_ghosts = self.space.leaves[leaves].T, self.space.nodes.with_ghosts
        changes, rises = np.zeros((2, len(leaves)))
        for name, phases in self.equation.scales.items():
            now, then = (with_ghosts(one.arrays[name]).take(nodes) for one in (state, earlier))
            unit = phases.gap if phases.separate else self._peaks.get(name) or math.inf
            changes += np.abs(now - then).max(axis=0) / unit
            rises += np.ptp(now, axis=0) / unit
        steps = self.space.forest.sizes[leaves] * changes / np.maximum(rises, 1e-2)
        return np.minimum(_HORIZON * steps, _MOST_ROOM * self.thickness)

    def _graded(self, wanted: np.ndarray) -> np.ndarray:
        """Return sizes at the leaves' corners that are at most those `wanted`, and vary slowly."""
        space, forest = self.space, self.space.forest
        nodes, corners = space.nodes, space.leaves[:, : space.geometry.tdim + 1]
        sizes = np.full(len(nodes.numbers), np.inf)
        np.minimum.at(sizes, corners.ravel(), wanted.repeat(corners.shape[1]))
        while True:
            forest.roots.kernels.spread(
                *space.leaves.shape, space.leaves, forest.lengths, GRADE, sizes
            )
            agreed = -nodes.with_ghosts(nodes.collected(-sizes, largest=True))
            if not nodes.sum(np.any(agreed < sizes))[0]:
                return sizes[corners]
            sizes = agreed
