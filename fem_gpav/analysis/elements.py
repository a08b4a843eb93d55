"""The finite elements behind a frame's small cells, and a field's exact value anywhere in them.

Only Basix is needed, so this works with no MPI and no compiler.
"""

import itertools
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import basix
import numpy as np

from fem_gpav.analysis.lattice import BasixElement, Lattice
from fem_gpav.analysis.overlaps import points_in_boxes

_HIGHEST_DEGREE = 10
_OFF_A_SURFACE = 0.1  # how far from a surface mesh a point may lie, in cell sizes
_BULGE = 0.15  # of a curved cell's size: how far it may reach beyond its nodes
_ITERATIONS = 20
_NUMBERS = 1 << 19  # the most in one temporary array


class Locations(NamedTuple):
    """Where points are: each one's number, cell, reference coordinates and distance from it."""

    point: np.ndarray
    cell: np.ndarray
    reference: np.ndarray
    miss: np.ndarray


class Elements:
    """One rank's cells, put together again from the small cells of a `Grid`.

    Args:
        points: The grid's points, with as many coordinates as the mesh has.
        small: Its cells.
        name: Their type.
        degree: The degree of the fields.
        shape_degree: The degree of the geometry, or None if it is not known.

    Attributes:
        nodes: The points of each whole cell, in Basix's order.
        dimension: That of a cell.
    """

    def __init__(
        self,
        points: np.ndarray,
        small: np.ndarray,
        name: str,
        degree: int,
        shape_degree: int | None,
    ) -> None:
        self.points, self.small, self.name = points, small, name
        kind = getattr(basix.CellType, name)
        least = max(degree, shape_degree or 1)
        for order in range(least, (least if shape_degree else _HIGHEST_DEGREE) + 1):
            if (nodes := _whole_cells(small, Lattice(kind, order))) is not None:
                break
        else:
            raise ValueError(f"its cells are not those of elements of degree {degree}")
        spacing = "gll_warped" if order == degree else "equispaced"
        variant = getattr(basix.LagrangeVariant, spacing)
        self.nodes, self._order = nodes, order
        self._element = basix.create_element(basix.ElementFamily.P, kind, order, variant)
        self._linear = Lattice(kind, 1).element
        self.dimension = self._element.points.shape[1]
        self._simplex = self._linear.dim == self.dimension + 1
        self._axes = list(range(1, self.dimension + 1)) if self._simplex else [1, 2, 4]
        self._axes = self._axes[: self.dimension]  # the corners at the ends of the reference axes
        self._x = np.ascontiguousarray(points.T)
        self._round_off = 32 * np.finfo(float).eps * np.abs(points).max()
        self._latest: tuple[np.ndarray, Locations] | None = None

    def locate(self, targets: np.ndarray) -> Locations:
        """Return the places of those `targets`, a row for each coordinate, that are in a cell."""
        if self._latest is None or not np.array_equal(self._latest[0], targets):
            self._latest = targets.copy(), self._search(targets)  # the next frame asks again
        return self._latest[1]

    def evaluate(self, values: np.ndarray, places: Locations) -> np.ndarray:
        """Return a field at `places`, from its values at the points."""
        found = np.empty((len(places.cell), *values.shape[1:]))
        for rows in _chunks(len(found), self.nodes.shape[1]):
            weights = self._basis(places.reference[:, rows])
            found[rows] = np.einsum(
                "np,pn...->p...", weights, values[self.nodes[places.cell[rows]]]
            )
        return found

    @cached_property
    def weights(self) -> np.ndarray:
        """The integral of each point's basis function."""
        degree = self._order if self._map is None else (self.dimension + 1) * self._order
        places, weights = basix.make_quadrature(self._element.cell_type, min(degree, 30))
        values = self._element.tabulate(0, places)[0, :, :, 0] * weights[:, None]
        shape = self._map or self._linear
        slopes = shape.tabulate(1, places[:1] if self._map is None else places)[1:, :, :, 0]
        shares = np.empty(self.nodes.shape)
        for rows in _chunks(len(shares), 9 * slopes.shape[1] + shape.dim):
            x = self._relative(rows, shape.dim)
            jacobians = np.einsum("tqn,gnc->cqgt", slopes, x, optimize=True)
            scales = np.sqrt(np.abs(np.linalg.det(jacobians.swapaxes(2, 3) @ jacobians)))
            shares[rows] = np.broadcast_to(scales, (len(scales), len(weights))) @ values
        return np.bincount(self.nodes.ravel(), shares.ravel(), len(self.points))

    @cached_property
    def _map(self) -> "BasixElement | None":
        """The element of least degree that gives the cells' shapes, or None if they are affine."""
        if self._simplex and self._order == 1:
            return None
        reference = self._element.points
        straight = self._linear.tabulate(0, reference)[0, :, :, 0]
        for shape, table, corners in (
            (None, reference, self._axes),
            (self._linear, straight, slice(self._linear.dim)),
        ):
            chunks = _chunks(len(self.nodes), self.nodes.shape[1])
            cells = (self._relative(rows, self.nodes.shape[1]) for rows in chunks)
            if all(np.abs(table @ x[:, corners] - x).max() <= self._round_off for x in cells):
                return shape
        return self._element

    def _relative(self, cells: np.ndarray | slice, count: int) -> np.ndarray:
        """Return the first nodes of cells, from their first corner, as [axis, node, cell]."""
        x = self._x.take(self.nodes[cells, :count].T, axis=1)
        return x - x[:, :1]

    def _search(self, targets: np.ndarray) -> Locations:
        curved = self._map is self._element
        low = high = self._x.take(self.nodes[:, 0], axis=1)
        for column in self.nodes.T[1 : None if curved else self._linear.dim]:
            x = self._x.take(column, axis=1)
            low, high = np.minimum(low, x), np.maximum(high, x)
        sizes = (high - low).max(axis=0)
        reach = sizes * (_OFF_A_SURFACE if self.dimension < len(targets) else 1e-10)
        reach += self._round_off
        margin = reach + _BULGE * curved * sizes

        count = targets.shape[1]
        cell, miss = np.zeros(count, np.int64), np.full(count, np.inf)
        reference = np.zeros((self.dimension, count))
        for cells, points in points_in_boxes(targets, low - margin, high + margin):
            with np.errstate(all="ignore"):
                places, misses = self._invert(cells, targets.take(points, axis=1))
            near = np.flatnonzero(misses <= reach[cells])
            np.minimum.at(miss, points[near], misses[near])
            best = near[misses[near] == miss[points[near]]]
            cell[points[best]], reference[:, points[best]] = cells[best], places[:, best]
        found = np.flatnonzero(np.isfinite(miss))
        return Locations(found, cell[found], reference[:, found], miss[found])

    def _invert(self, cells: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the place in each cell that is nearest its target, and the distance left."""
        targets = targets - self._x.take(self.nodes[cells, 0], axis=1)
        edges = self._relative(cells, self._axes[-1] + 1)[:, self._axes]
        places = _solve(edges, targets)
        if self._map is None:
            places = self._clipped(places)
            return places, np.linalg.norm((edges * places).sum(axis=1) - targets, axis=0)
        places, misses = self._clipped(np.nan_to_num(places)), np.empty(len(cells))
        for rows in _chunks(len(cells), self._map.dim):
            x = self._relative(cells[rows], self._map.dim)
            misses[rows] = self._newton(x, targets[:, rows], places[:, rows])
        return places, misses

    def _newton(self, x: np.ndarray, targets: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Move `places` onto the targets without leaving their cells, and return the misses."""
        shape = self._map or self._linear
        misses, active = np.empty(places.shape[1]), np.arange(places.shape[1])
        for _ in range(_ITERATIONS):
            table = shape.tabulate(1, np.ascontiguousarray(places[:, active].T))[..., 0]
            mapped = np.einsum("dcn,gnc->gdc", table, x[:, :, active])
            residual = targets[:, active] - mapped[:, 0]
            misses[active] = np.linalg.norm(residual, axis=0)
            step = np.nan_to_num(_solve(mapped[:, 1:], residual))
            moved = self._clipped(places[:, active] + step)
            change = np.abs(moved - places[:, active]).max(axis=0)
            places[:, active] = moved
            # Stop for a point that has converged, or that clipping holds at its cell's side.
            active = active[change > 1e-13 + 1e-4 * np.abs(step).max(axis=0)]
            if not len(active):
                break
        return misses

    def _clipped(self, places: np.ndarray) -> np.ndarray:
        places = places.clip(0, 1)
        return places / np.maximum(places.sum(axis=0), 1) if self._simplex else places

    def _basis(self, places: np.ndarray) -> np.ndarray:
        """Return the basis as [node, place]. Products are several times faster than Basix."""
        if self._simplex:
            return self._element.tabulate(0, np.ascontiguousarray(places.T))[0, :, :, 0].T
        nodes = self._element.points.T
        ticks = np.sort(nodes[0])[:: (self._order + 1) ** (self.dimension - 1)]
        factors = np.ones((self.dimension, len(ticks), places.shape[1]))
        for i, j in itertools.permutations(range(len(ticks)), 2):
            factors[:, i] *= (places - ticks[j]) / (ticks[i] - ticks[j])
        steps = np.searchsorted(ticks, nodes - 1e-9)
        basis = factors[0, steps[0]]
        for factor, step in zip(factors[1:], steps[1:], strict=True):
            basis *= factor[step]
        return basis


def _whole_cells(small: np.ndarray, lattice: Lattice) -> np.ndarray | None:
    """Return the nodes of the cells that were cut into `small`, or None if `lattice` is not it."""
    if len(small) % len(lattice.cells):
        return None
    blocks, pattern = small.reshape(-1, lattice.cells.size), lattice.cells.ravel()
    first = np.unique(pattern, return_index=True)[1]
    nodes = blocks[:, first]
    if len(lattice.cells) == 1:
        return nodes
    odd = np.flatnonzero((nodes[:, pattern] != blocks).any(axis=1))
    if len(odd) and lattice.name != "interval":  # inverted cells were written mirrored
        pattern = lattice.cells[:, lattice.mirrored].ravel()
        nodes[odd] = blocks[odd][:, np.unique(pattern, return_index=True)[1]]
    return nodes if (nodes[odd][:, pattern] == blocks[odd]).all() else None


def _solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve many small systems, [row, column, system], by least squares and Cramer's rule."""
    if len(matrix) > matrix.shape[1]:
        right = np.einsum("gic,gc->ic", matrix, right)
        matrix = np.einsum("gic,gjc->ijc", matrix, matrix)
    if len(matrix) == 1:
        return right / matrix[0]
    if len(matrix) == 2:
        (a, b), (c, d) = matrix
        return np.array([d * right[0] - b * right[1], a * right[1] - c * right[0]]) / (
            a * d - b * c
        )
    duals = [np.cross(matrix[:, i - 2], matrix[:, i - 1], axis=0) for i in range(3)]
    return np.einsum("igc,gc->ic", duals, right) / (duals[0] * matrix[:, 0]).sum(axis=0)


def _chunks(count: int, width: int) -> Iterator[slice]:
    step = max(_NUMBERS // width, 1)
    return (slice(start, start + step) for start in range(0, count, step))
