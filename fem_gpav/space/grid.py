"""Recognizing a mesh that is the product of one mesh of an interval for each axis."""

import math
from typing import NamedTuple

import numpy as np

from fem_gpav.space.accelerated.bricks import unit_interval
from fem_gpav.space.quadrature import Rule

_ROUND_OFF = 1e-10  # of the mesh's extent


class Axis(NamedTuple):
    """The cells along one axis, and the place along it of each owned node."""

    widths: np.ndarray
    degree: int
    periodic: bool
    places: np.ndarray

    @property
    def size(self) -> int:
        """The number of places."""
        return len(self.widths) * self.degree + (not self.periodic)

    def matrices(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the diagonal of M, and K as a dense matrix, for this axis alone."""
        weights, line = unit_interval(self.degree)
        cells = self.degree * np.arange(len(self.widths))[:, None] + np.arange(self.degree + 1)
        cells %= self.size
        mass = np.bincount(cells.ravel(), np.outer(self.widths, weights).ravel())
        blocks = line / self.widths[:, None, None]
        pairs = cells[:, :, None] * self.size + cells[:, None]
        return mass, np.bincount(pairs.ravel(), blocks.ravel()).reshape(self.size, self.size)


def find_axes(rule: Rule) -> list[Axis] | None:
    """Return the axes of a full grid of rectangles or bricks, or None for any other mesh.

    On a grid under nodal quadrature, M is the product of the axes' M, and K is the sum over the
    axes of one's K times the others' M. Collective.
    """
    geometry, nodes = rule.geometry, rule.nodes
    if not (rule.nodal and geometry.right_angled and geometry.tdim == geometry.gdim):
        return None
    tolerances = _ROUND_OFF * np.ptp(nodes.bounds, axis=0)[: geometry.gdim]
    sides = geometry.edges()
    directions = np.abs(sides) > tolerances[:, None, None]  # [axis, edge, cell]
    if nodes.sum((directions.sum(axis=0) != 1).any() or (directions.sum(axis=1) != 1).any())[0]:
        return None
    cells = int(nodes.sum(geometry.count)[0])
    steps = geometry.lattice()

    axes = []
    for corners, edges, along, tolerance, period in zip(
        geometry.corners(), sides, directions, tolerances, nodes.periods, strict=False
    ):
        ends = np.array([corners, corners + edges.sum(axis=0)])
        every = nodes.comm.allgather(_distinct(ends, tolerance))
        ticks = _distinct(np.concatenate(every), tolerance)
        near, far = np.searchsorted(ticks, ends + tolerance, "right") - 1
        axis = Axis(np.diff(ticks), geometry.degree, bool(period), np.empty(0))
        places = geometry.degree * near[:, None] + (along * (far - near)).T @ steps.astype(float)
        if period:
            places[places == axis.size] = 0
        owned = nodes.from_cells(places)
        torn = (nodes.with_ghosts(owned)[nodes.cells] != places).any()
        if nodes.sum(torn or (np.abs(far - near) != 1).any())[0]:
            return None
        axes.append(axis._replace(places=owned.astype(np.int32)))
    full = math.prod(len(axis.widths) for axis in axes) == cells
    return axes if full and math.prod(axis.size for axis in axes) == nodes.total else None


def _distinct(values: np.ndarray, tolerance: float) -> np.ndarray:
    """Return the least of each cluster of values, in order."""
    values = np.sort(values, axis=None)
    return values[np.diff(values, prepend=-np.inf) > tolerance]
