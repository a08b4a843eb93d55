"""Quadrature on the facets of one named boundary."""

from functools import cached_property

import basix
import numpy as np
import ufl
from ufl.core.expr import Expr

from fem_gpav.runtime.compat.fem import facet_measure
from fem_gpav.runtime.deferred import sparse
from fem_gpav.runtime.errors import InputError
from fem_gpav.space.discretization import Discretization
from fem_gpav.space.geometry import Geometry, lagrange


class Patch:
    """Points on a wall, with the weights that integrate over it. Its methods are collective.

    Args:
        degree: That of a Gauss rule, in place of the rule that goes with the cells'.
        nodal: Whether the points are the wall's nodes, on any kind of cell.

    Attributes:
        name: The boundary's own name.
        points: Their places, as [axis, point], with three axes.
        normals: The outward unit normal at each, as [axis, point].
        weights: The area that each stands for.
        nodes: The owned nodes that lie on the wall.
        area: The whole wall's.
    """

    def __init__(
        self, space: Discretization, boundary: str | int, degree: int = 0, nodal: bool = False
    ) -> None:
        geometry, self._nodes = space.geometry, space.nodes
        self._space, self._degree = space, degree or _degree(geometry)
        self._nodal = nodal or (space.forms.nodal and not (degree or geometry.simplex))
        self._rule = rule = _rule(geometry, self._nodal, self._degree)
        self.name = space.domain.boundaries.find(boundary)
        pairs = space.domain.boundaries.pairs[self.name]
        sides = range(len(basix.topology(geometry.cell)[-2]))
        parts = [_side(space, side, pairs[pairs[:, 1] == side, 0], *rule) for side in sides]
        points, normals, self.weights, columns, values = map(
            np.concatenate, zip(*parts, strict=True)
        )
        self.points, self.normals = np.pad(points.T, ((0, 3 - geometry.gdim), (0, 0))), normals.T
        self._local, places = np.unique(columns, return_inverse=True)
        starts = columns.shape[1] * np.arange(len(columns) + 1)
        shape = len(columns), len(self._local)
        self._basis = sparse.csr_matrix((values.ravel(), places.ravel(), starts), shape)
        self._tests = self._basis.T.tocsr()
        self.nodes = np.flatnonzero(self._spread(np.ones(len(self._local))))
        (self.area,) = space.nodes.sum(self.weights.sum())

    def at(self, nodal: np.ndarray) -> np.ndarray:
        """Return a nodal array's values at the points."""
        return self._basis @ self._nodes.with_ghosts(nodal)[self._local]

    def load(self, values: np.ndarray | float) -> np.ndarray:
        """Return the integral over the wall of these values, against each basis function."""
        return self.spread(self.weights * values)

    def spread(self, weighted: np.ndarray) -> np.ndarray:
        """Return the `load` of values that already hold the weights."""
        return self._spread(self._tests @ weighted)

    def integral(self, integrand: Expr) -> ufl.Form:
        """Return an integral over the wall in UFL, by the same points."""
        return self._space.forms.weight * integrand * self._measure

    @cached_property
    def _measure(self) -> ufl.Measure:
        space, geometry = self._space, self._space.geometry
        rule: dict[str, object] = {"quadrature_degree": self._degree}
        if self._nodal and geometry.simplex and geometry.tdim > 1:
            points, weights = self._rule
            rule = {
                "quadrature_rule": "custom",
                "quadrature_points": points,
                "quadrature_weights": weights,
            }
        elif self._nodal and geometry.tdim > 1:
            rule = {"quadrature_rule": "GLL", "quadrature_degree": 2 * geometry.degree - 1}
        return facet_measure(space.domain.mesh, space.domain.facets(self.name))(metadata=rule)

    def lumped(self) -> np.ndarray:
        """Return the diagonal of a matrix that is at least the wall's mass matrix."""
        sizes = abs(self._basis)
        return self._spread(sizes.T @ (self.weights * (sizes @ np.ones(sizes.shape[1]))))

    def _spread(self, values: np.ndarray) -> np.ndarray:
        local = np.zeros(len(self._nodes.numbers))
        local[self._local] = values
        return self._nodes.collected(local)


def wall(space: Discretization, boundary: str | int, condition: str, nodal: bool = False) -> Patch:
    """Return the patch of a boundary that is to take a condition, if it has an area. Collective."""
    patch = Patch(space, boundary, nodal=nodal)
    if not patch.area > 1e-13 * space.volume / space.length:
        where = "on the axis" if space.symmetry else "inside the mesh"
        raise InputError(
            f"the boundary {boundary!r} is no wall: it is periodic, or lies {where}. "
            f"Remove its {condition}."
        )
    return patch


def _side(
    space: Discretization, side: int, cells: np.ndarray, across: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Return points, normals, weights, nodes and basis values, on one side of some cells."""
    geometry = space.geometry
    corners = basix.geometry(geometry.cell)
    first, *others = corners[basix.topology(geometry.cell)[-2][side]]
    axes = np.reshape(others[: geometry.tdim - 1], (-1, geometry.tdim)) - first
    points = first + across @ axes
    outward = np.linalg.svd(np.vstack([axes, 0 * first]))[2][-1]
    outward *= np.sign(outward @ (first - corners.mean(axis=0)))
    outward *= np.sqrt(np.linalg.det(axes @ axes.T))

    normals = outward @ geometry.inverses(points, cells)  # Nanson's formula
    sizes = np.linalg.norm(normals, axis=2, keepdims=True)
    areas = weights * geometry.scales(points, cells) * sizes[..., 0]
    on = geometry.element.entity_closure_dofs[geometry.tdim - 1][side]
    values = geometry.element.tabulate(0, points)[0, :, on, 0].T
    return (
        geometry.positions(points, cells).reshape(-1, geometry.gdim),
        (normals / sizes).reshape(-1, geometry.gdim),
        areas.ravel(),
        space.nodes.cells[cells][:, on].repeat(len(points), axis=0),
        np.tile(values, (len(cells), 1)),
    )


def _degree(geometry: Geometry) -> int:
    return 2 * (geometry.degree + geometry.shape_degree)


def _rule(geometry: Geometry, nodal: bool, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a rule on a facet. Gauss's theorem holds under one that is of the cells' kind."""
    if geometry.tdim == 1:
        return np.zeros((1, 0)), np.ones(1)
    solid = "triangle" if geometry.simplex else "quadrilateral"
    cell = getattr(basix.CellType, "interval" if geometry.tdim == 2 else solid)
    points, weights = basix.make_quadrature(cell, degree)
    if nodal:
        element = lagrange(cell, geometry.degree, basix.LagrangeVariant.gll_warped)
        return element.points, weights @ element.tabulate(0, points)[0, :, :, 0]
    return points, weights
