"""How far nodal arrays are from a linear function within each cell of an adaptive mesh."""

import math
from functools import cache

import numpy as np

from fem_gpav.analysis.watched import Watched
from fem_gpav.equation.flow.facets import outer_facets
from fem_gpav.mesh.reference import facets
from fem_gpav.space.adapted import Adapted


class Departures:
    """Measures that in some leaves. Making it and calling it are collective.

    Args:
        coarse_nodes: Whether each owned node belongs to a cell that is larger than the finest.
    """

    def __init__(self, space: Adapted, coarse_nodes: np.ndarray) -> None:
        self._space, geometry = space, space.geometry
        points = geometry.element.points
        self._linear = np.column_stack([1 - points.sum(axis=1), points])[geometry.tdim + 1 :].copy()
        if geometry.degree == 1:
            # At a wall the stiffness matrix sees a slope as a bend, however small the cell is.
            cells, sides = np.nonzero(outer_facets(space))
            at = np.take_along_axis(space.nodes.cells[cells], facets(geometry.name)[sides], axis=1)
            self._inner = coarse_nodes | (space.nodes.summed(at, np.ones(at.shape)) == 0)
            self._weights = geometry.tdim**2 / 4 / space.stiffness.diagonal

    def __call__(self, one: Watched, cells: np.ndarray, thin: bool = False) -> np.ndarray:
        """Return the largest departure of an array, in its unit, for each row of nodes.

        Args:
            thin: Whether it is to find thin features. At degree 1 the walls of the finest cells
                are then left out.
        """
        space, unit, worst = self._space, one.unit, np.full(len(cells), 1e-30)
        for values in one.rows:
            if len(self._linear):
                local, kernels = space.nodes.with_ghosts(values), space.forest.roots.kernels
                kernels.depart(*cells.shape, cells, self._linear, local, 1 / unit, worst)
            else:  # at degree 1, that shows only between neighbouring cells
                misses = np.abs(space.stiffness @ values) * self._weights
                misses = misses * self._inner if thin else misses
                around = space.nodes.with_ghosts(misses)[cells.T].max(axis=0)
                np.maximum(worst, around / unit, out=worst)
        if one.skipped is not None:
            worst[space.nodes.with_ghosts(one.skipped)[cells.T].any(axis=0)] = 1e-30
        return worst

    def of_interface(self, sizes: np.ndarray) -> np.ndarray:
        """Return the most that a flat interface departs, in cells of so many thicknesses."""
        reach = 1 if len(self._linear) else 2  # a node of degree 1 sees two cells
        widths, departures = _tanh_departures()
        return np.interp(reach * sizes, widths, departures)


@cache
def _tanh_departures() -> tuple[np.ndarray, np.ndarray]:
    """Return some widths, and how far a profile of range 1 and thickness 1 is from such chords."""
    widths, along = np.append(0, np.geomspace(0.01, 50, 60)), np.linspace(0, 1, 17)
    starts = np.linspace(-3, 0, 31)[:, None, None]
    values = np.tanh((starts - widths[:, None] * (along - 0.5)) / math.sqrt(2)) / 2
    chords = values[..., :1] + along * (values[..., -1:] - values[..., :1])
    rises = np.ptp(values, axis=2).max(axis=0)  # which count as in `depart` of forest.c
    return widths, np.maximum(np.abs(values - chords).max(axis=(0, 2)), rises**4 / 2)
