"""The shape of each cell: its map from the reference cell."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import basix
import numpy as np
from mpi4py import MPI

from fem_gpav.model.symmetry import DIMENSIONS, swept
from fem_gpav.runtime import native
from fem_gpav.runtime.compat import mesh as compat
from fem_gpav.runtime.errors import InputError

Cells = np.ndarray | None  # the numbers of some owned cells, or all of them
_CHUNK = 2**17  # numbers held at once, which keeps temporaries in the cache


class Geometry:
    """The owned cells of a mesh, with the reference element of the fields on them.

    Attributes:
        element: The Basix element of φ and μ.
        simplex: Whether the cells are intervals, triangles or tetrahedra.
        straight: Whether the cells' edges are straight by construction.
        affine: Whether each cell, on every rank, has one Jacobian throughout.
        right_angled: Whether each is a rectangle or a brick.
        symmetry: That of the body for which the mesh stands. `scales` then measures that body.
    """

    def __init__(self, mesh: Any, degree: int, symmetry: str | None = None) -> None:
        self.symmetry = symmetry
        self.name = compat.cell_name(mesh)
        self.cell = getattr(basix.CellType, self.name)
        self.tdim, self.gdim = mesh.topology.dim, mesh.geometry.dim
        self.degree = degree
        self.element = lagrange(self.cell, degree, basix.LagrangeVariant.gll_warped)
        self.simplex = self.name in ("interval", "triangle", "tetrahedron")
        self.shape_degree = compat.geometry_degree(mesh)
        self.straight = self.shape_degree == 1
        points, self._cells = compat.equispaced_geometry(mesh)
        self._points = np.ascontiguousarray(points)
        self._map = lagrange(self.cell, self.shape_degree, basix.LagrangeVariant.equispaced)
        self._kernels = native.load(mesh.comm, "geometry")
        self.count = len(self._cells)
        if symmetry:
            self._check_symmetry(symmetry, mesh.comm)
        self.affine = self.straight and self.simplex
        if not self.affine:
            self.affine = mesh.comm.allreduce(self._is_affine(), op=MPI.LAND)
        self.right_angled = self.affine and not self.simplex
        if self.right_angled:
            self.right_angled = mesh.comm.allreduce(self._is_right_angled(), op=MPI.LAND)

    def jacobians(self, points: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the Jacobians at reference `points`, as [gdim, tdim, point, cell], in chunks."""
        slopes = self._map.tabulate(1, points)[1:, :, :, 0].reshape(self.tdim * len(points), -1)
        for offsets in self._offsets(9 * len(points)):
            yield (slopes @ offsets).reshape(self.gdim, self.tdim, len(points), -1)

    def scales(self, points: np.ndarray, cells: Cells = None) -> np.ndarray:
        """Return |det J| at reference `points`, as [cell, point], with any symmetry's weight."""
        scales = self._measured(points, cells, ())
        if self.symmetry:
            scales *= swept(self.symmetry, np.abs(self.positions(points, cells)[..., 0]))
        return scales

    def positions(self, points: np.ndarray, cells: Cells = None) -> np.ndarray:
        """Return where reference `points` lie, as [cell, point, gdim]."""
        nodes = self._cells if cells is None else self._cells[cells]
        return self._map.tabulate(0, points)[0, :, :, 0] @ self._points[nodes]

    def inverses(self, points: np.ndarray, cells: Cells = None) -> np.ndarray:
        """Return the pseudo-inverse of J at reference `points`, as [cell, point, tdim, gdim]."""
        return self._measured(points, cells, (self.tdim, self.gdim))

    @cached_property
    def bent(self) -> np.ndarray:
        """Whether each cell's scale varies. A curved mesh is mostly of cells that are not."""
        if self.affine or self.symmetry:
            return np.full(self.count, bool(self.symmetry))
        places = self._map.points
        ends = [np.abs(places - axis).sum(axis=1).argmin() for axis in np.eye(self.tdim)]
        bent = []
        for offsets in self._offsets(0):
            edges = offsets[:, ends]
            bulge = np.abs(offsets - places @ edges).max(axis=(0, 1))
            bent.append(bulge > 1e-11 * np.abs(edges).max(axis=0).min(axis=0))
        return np.concatenate(bent)

    def node_positions(self) -> np.ndarray:
        """Return where each cell places the nodes of its fields, as [cell, node, gdim]."""
        return self.positions(self.element.points)

    def corners(self) -> np.ndarray:
        """Return each cell's first vertex, as [gdim, cell]."""
        return self._points[self._cells[:, 0]].T

    def edges(self) -> np.ndarray:
        """Return the edges that leave that vertex of an affine cell, as [gdim, tdim, cell]."""
        chunks = self.jacobians(np.zeros((1, self.tdim)))
        return np.concatenate([chunk[:, :, 0] for chunk in chunks], axis=-1)

    def lattice(self) -> np.ndarray:
        """Return each node's place along each edge of a quadrilateral or hexahedron, from 0."""
        points = self.element.points.T
        ticks = np.sort(points[0])[:: (self.degree + 1) ** (self.tdim - 1)]
        return np.searchsorted(ticks, points - 1e-9)

    def centres(self) -> np.ndarray:
        """Return a point within each cell."""
        return sum(self._points[corners] for corners in self._cells.T) / self._cells.shape[1]

    def spacings(self, cells: np.ndarray) -> np.ndarray:
        """Return the distance between nodes in some cells, along their coarsest direction.

        A simplex counts as the square or cube whose diagonal is its longest edge.
        """
        edges = np.array(basix.topology(self.cell)[1])
        ends = self._points[self._cells[cells][:, edges]]
        longest = np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=-1).max(axis=1)
        return longest / (math.sqrt(self.tdim) if self.simplex else 1) / self.degree

    def _offsets(self, extra: int) -> Iterator[np.ndarray]:
        """Yield each node's offset from its cell's first, as [gdim, node, cell], in chunks."""
        step = max(_CHUNK // (extra + 3 * self._cells.shape[1]), 1)
        for first in range(0, self.count, step):
            nodes = self._points.take(self._cells[first : first + step], axis=0).T
            yield np.subtract(nodes, nodes[:, :1], order="C")

    def _measured(self, points: np.ndarray, cells: Cells, shape: tuple[int, ...]) -> np.ndarray:
        """Return the inverses if they are given their `shape`, and else the scales."""
        chosen = np.arange(self.count) if cells is None else np.ascontiguousarray(cells, np.int64)
        slopes = np.ascontiguousarray(self._map.tabulate(1, points)[1:, :, :, 0].swapaxes(0, 1))
        out = np.empty((len(chosen), len(points), *shape))
        record, results = native.record(self._shapes), (0, out) if shape else (out, 0)
        self._kernels.measure(record, len(chosen), chosen, len(points), slopes, *results)
        return out

    @cached_property
    def _shapes(self) -> list[int | np.ndarray]:
        """The fields of the `Shapes` record of geometry.c."""
        cells = np.ascontiguousarray(self._cells, np.int32)
        points = np.pad(self._points.astype(float), ((0, 0), (0, 3 - self.gdim)))
        return [self.tdim, self.gdim, cells.shape[1], cells, points, self.bent]

    def _check_symmetry(self, symmetry: str, comm: MPI.Comm) -> None:
        if self.gdim not in DIMENSIONS[symmetry]:
            needs = "an interval" if symmetry == "spherical" else "a plane mesh"
            raise InputError(
                f"{symmetry} symmetry needs {needs} whose x is the radius, and this mesh is in "
                f"{self.gdim}D. Remove the symmetry, or mesh only the section."
            )
        radii = self._points[:, 0]
        least, most = comm.allreduce(radii.min(), op=min), comm.allreduce(radii.max(), op=max)
        if least < -1e-9 * abs(most):
            raise InputError(
                f"under {symmetry} symmetry x is the radius, and the mesh reaches x = {least:g}. "
                "Mesh only the half with x of 0 and more."
            )

    def _is_affine(self) -> bool:
        for chunk in self.jacobians(self._map.points):
            change = np.abs(chunk - chunk[:, :, :1]).max(axis=(0, 2))
            if (change > 1e-9 * np.abs(chunk).max(axis=(0, 2))).any():
                return False
        return True

    def _is_right_angled(self) -> bool:
        edges = self.edges()
        metric = np.einsum("gic,gjc->ijc", edges, edges)
        i, j = np.triu_indices(self.tdim, 1)
        return bool((metric[i, j] ** 2 < 1e-24 * metric[i, i] * metric[j, j]).all())


def lagrange(cell: Any, degree: int, variant: Any) -> Any:
    """Return a Basix element."""
    try:
        return basix.create_element(basix.ElementFamily.P, cell, degree, variant)
    except RuntimeError as error:
        raise InputError(f"there is no Lagrange element of degree {degree}: {error}") from None
