"""How large each cell may be for a state: the policy of a mesh that follows the interfaces.

A cell's size is the length of its longest edge. Cells have the finest size inside the spinodal, and
at open or wetted walls. Elsewhere the error indicator is how far each field, the velocity and each
varying coefficient depart from a linear function within the cell. The bound is what an interface's
tail, two thicknesses out, shows in a finest cell, and it is stricter for larger cells.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from fem_gpav.analysis.conditions import VaryingCoefficient, WallLeaves, varying_coefficients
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
_CREEP = 0.01  # the floor on the velocity's scale, in thicknesses per step

Leaves = np.ndarray | slice
Scaled = tuple[np.ndarray, float]  # a nodal array, and its unit
_ALL = slice(None)


class SizeField:
    """The wanted size of each cell of one space. Its constructor and methods are collective.

    Args:
        spacing: The distance between nodes in the finest cells, in thicknesses.

    Attributes:
        thickness: That of the thinnest interface.
        finest: The size of the finest cells.
    """

    def __init__(self, equation: Equation, spacing: float) -> None:
        assert isinstance(equation.discretization, Adapted)
        self.equation, self.space = equation, equation.discretization
        geometry, forest = self.space.geometry, self.space.forest
        thinnest = min(scale.thickness for scale in equation.scales.values())
        across = _ACROSS[any(scale.separate for scale in equation.scales.values())]
        self.thickness = min(thinnest, math.hypot(*forest.roots.extent) / across)
        self.finest = spacing * self.thickness * geometry.degree * math.sqrt(geometry.tdim)
        self._allowed = _BEND / 8 * (self.finest / self.thickness) ** 2
        points = geometry.element.points
        self._linear = np.column_stack([1 - points.sum(axis=1), points])[geometry.tdim + 1 :].copy()
        self._walls = WallLeaves(equation, self.space)
        given = list(varying_coefficients(equation, self.space))
        self._timed = [one for one in given if one.timed]
        self._steady = self._for_given([one for one in given if not one.timed], [0.0], _ALL)

        # `outgrown` runs after every step, so what it needs of the mesh is computed once.
        self._coarse = coarse = np.flatnonzero(forest.sizes > self.finest * (1 + 1e-9))
        self._coarse_cells = cells = self.space.leaves[coarse]
        self._coarse_nodes = self.space.nodes.summed(cells, np.ones(cells.shape)) > 0
        self._least = forest.sizes[coarse] / _SLACK
        self._limits = self._allowed * _SLACK**2 / np.clip(self._least / self.finest, 1, _STRICTER)
        self._unfit = np.any(self._steady[coarse] < self._least)

    @property
    def kept(self) -> np.ndarray:
        """Sizes under which no cell becomes larger."""
        return self.space.forest.sizes[:, None] * (1 + 1e-9)

    def outgrown(self, state: Fields, earlier: Fields) -> bool:
        """Return whether some cell is too large for a state, which follows the `earlier` one."""
        signs = [
            self._departures(self._watched(state, earlier), self._coarse_cells) > self._limits,
            self.equation.concave(state) & self._coarse_nodes,
            self._walls.active(state)[self._coarse],
        ]
        if self._timed:
            signs.append(self._for_given(self._timed, [state.time], self._coarse) < self._least)
        return bool(self.space.nodes.sum(self._unfit or any(one.any() for one in signs))[0])

    def sizes(self, state: Fields, earlier: Fields) -> np.ndarray:
        """Return sizes at each leaf's corners that suit a state, and those that may follow it.

        They are below `finest` near moving interfaces, so that the band reaches beyond those.
        """
        space, finest, present = self.space, self.finest, self.space.forest.sizes
        times = np.unique(
            state.time + (state.time - earlier.time) * np.linspace(0, _HORIZON / 2, 7)
        )
        watched = [*self._watched(state, earlier), *self._watched(earlier, earlier)]
        wanted = np.minimum(self._for_smooth(watched, _ALL), self._steady)
        wanted = np.minimum(wanted, self._for_given(self._timed, times.tolist(), _ALL))
        concave = space.nodes.with_ghosts(self.equation.concave(state)) > 0
        wanted[concave[space.leaves.T].any(axis=0) | self._walls.active(state)] = 0
        wanted = np.maximum(_AIM * wanted, present / _LEAP)
        core = np.flatnonzero(wanted <= finest)
        room = self._room(state, earlier, core) * (present[core] <= finest * _SLACK)
        wanted[core] = finest - GRADE * room
        return self._graded(wanted)

    def _watched(self, state: Fields, earlier: Fields) -> Iterator[Scaled]:
        """Yield each nodal array that the mesh follows, with the range that counts for it."""
        nodes, scales = self.space.nodes, self.equation.scales
        share = 1e-7  # the largest range of any field, over its gap, so that ripples are resolved
        for name, phases in scales.items():
            ranges = np.ptp(nodes.span(state.arrays[name])), 1e-3 * np.ptp(phases.span)
            share = max(share, max(ranges) / phases.gap)
        for name, phases in scales.items():
            yield state.arrays[name], share * phases.gap
        flow = [values for name, values in state.others.items() if name.startswith("velocity")]
        if flow and state.time > earlier.time:
            least = _CREEP * self.thickness / (state.time - earlier.time)
            unit = max(least, *(np.ptp(nodes.span(one)) for one in flow))
            yield from ((values, unit) for values in flow)

    def _for_given(
        self, fields: list[VaryingCoefficient], times: list[float], leaves: Leaves
    ) -> np.ndarray:
        """Return the sizes that some given fields ask for at some times."""
        span, present = self.space.nodes.span, self.space.forest.sizes[leaves]
        wanted = np.full(len(present), np.inf)
        for field in fields:
            for time in times:
                if (values := field(time)) is None:
                    continue
                size = span(np.abs(values))[1] + 1e-300
                scale = max(1e-2 * size, *(np.ptp(span(row)) for row in values))
                with np.errstate(all="ignore"):
                    seen = present * (_HIDDEN * size / field.hidden(time, values, leaves))
                smooth = self._for_smooth([(row, scale) for row in values], leaves)
                wanted = np.minimum(np.fmin(wanted, seen), smooth)
        return wanted

    def _for_smooth(self, arrays: Iterable[Scaled], leaves: Leaves) -> np.ndarray:
        """Return the sizes at which no array would depart too far from a linear function."""
        departures = self._departures(arrays, self.space.leaves[leaves])
        loose = self.space.forest.sizes[leaves] * np.sqrt(self._allowed / departures)
        return np.clip(np.cbrt(loose**2 * self.finest), loose / _STRICTER**0.5, loose)

    def _departures(self, arrays: Iterable[Scaled], cells: np.ndarray) -> np.ndarray:
        """Return how far the arrays are from linear in the cells of some nodes, in their units."""
        space, worst = self.space, np.full(len(cells), 1e-30)
        for values, unit in arrays:
            if len(self._linear):
                local, kernels = space.nodes.with_ghosts(values), space.forest.roots.kernels
                kernels.depart(*cells.shape, cells, self._linear, local, 1 / unit, worst)
            else:  # at degree 1, that shows only between neighbouring cells
                misses = np.abs(space.stiffness @ values) / space.stiffness.diagonal
                around = space.nodes.with_ghosts(misses)[cells.T].max(axis=0)
                np.maximum(worst, around * (space.geometry.tdim**2 / 4 / unit), out=worst)
        return worst

    def _room(self, state: Fields, earlier: Fields, leaves: np.ndarray) -> np.ndarray:
        """Return how far the interfaces in some leaves are expected to go."""
        nodes, with_ghosts = self.space.leaves[leaves].T, self.space.nodes.with_ghosts
        changes, rises = np.zeros((2, len(leaves)))
        for name, phases in self.equation.scales.items():
            now, then = (with_ghosts(one.arrays[name]).take(nodes) for one in (state, earlier))
            changes += np.abs(now - then).max(axis=0) / phases.gap
            rises += np.ptp(now, axis=0) / phases.gap
        steps = self.space.forest.sizes[leaves] * changes / np.maximum(rises, 1e-2)
        return np.minimum(_HORIZON * steps, _MOST_ROOM * self.thickness)

    def _graded(self, wanted: np.ndarray) -> np.ndarray:
        """Return sizes at the leaves' corners that are at most those `wanted`, and vary slowly."""
        space, forest = self.space, self.space.forest
        nodes, corners = space.nodes, space.leaves[:, : self._linear.shape[1]]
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
