"""K on rectangles and bricks under nodal quadrature, where few of a cell's nodes couple.

An assembler computes and stores every pair of a cell's nodes. Here only those on a line along one
of its edges' directions have an entry: 13 of 125 in a row at degree 4 in 3D.
"""

from __future__ import annotations

from functools import cached_property, reduce

import basix
import numpy as np
from petsc4py import PETSc

from fem_gpav.runtime import native
from fem_gpav.runtime.deferred import sparse
from fem_gpav.space.geometry import Geometry, lagrange
from fem_gpav.space.matrices import LinearMap, Stiffness
from fem_gpav.space.nodes import Nodes


class Bricks(LinearMap):
    """K, as the matrices of an interval and each cell's lengths. Its methods are collective.

    From degree 3 on, a product is quicker this way than with the assembled matrix.
    """

    def __init__(self, geometry: Geometry, nodes: Nodes) -> None:
        self._nodes, self._shape = nodes, (geometry.degree + 1,) * geometry.tdim
        order = np.argsort(np.ravel_multi_index(tuple(geometry.lattice()[::-1]), self._shape))
        self._cells = nodes.cells.take(order, axis=1)
        squares = (geometry.edges() ** 2).sum(axis=0)
        self._metric = np.ascontiguousarray((np.sqrt(squares).prod(axis=0) / squares).T)
        if geometry.count % 2:  # the kernel takes two at a time
            self._cells = np.vstack([self._cells, self._cells[-1]])
            self._metric = np.vstack([self._metric, np.zeros(geometry.tdim)])
        self._weights, self._line = unit_interval(geometry.degree)
        self._ghosts = np.zeros((2, 2, len(nodes.numbers) - nodes.size))  # of x, and of the product
        parts = self._metric @ self._along(self._weights, np.diag(self._line))
        self.diagonal = nodes.summed(self._cells, parts)

    def apply(self, x: np.ndarray, out: np.ndarray) -> np.ndarray:
        halo, (kernels, record, _) = self._nodes.halo, self._compiled
        if halo:
            halo.update(x, self._ghosts[0])
        kernels.multiply(
            record, len(x) if x.ndim == 2 else 1, x, self._ghosts[0], out, self._ghosts[1]
        )
        if halo:
            halo.collect(out, self._ghosts[1])
        return out

    @cached_property
    def assembled(self) -> Stiffness:
        """K as a sparse matrix."""
        nodes, reference = self._nodes, self._along(np.diag(self._weights), self._line)
        rows, columns = np.nonzero(reference.any(axis=0))
        values = self._metric @ reference[:, rows, columns]
        numbers = nodes.numbers.astype(PETSc.IntType)[self._cells]
        places = self._cells.take(rows, axis=1).ravel(), numbers.take(columns, axis=1).ravel()
        matrix = sparse.csr_matrix((values.ravel(), places), (len(nodes.numbers), nodes.total))
        del values, places
        matrix = _at_owners(nodes, matrix) if nodes.halo else matrix
        matrix.sort_indices()
        start, columns = (part.astype(PETSc.IntType) for part in (matrix.indptr, matrix.indices))
        return Stiffness(nodes, (start, columns, matrix.data.copy()))

    def _along(self, across: np.ndarray, along: np.ndarray) -> np.ndarray:
        """Return, for each direction, the Kronecker product with `along` in that direction."""
        axes = range(len(self._shape))
        factors = ([along if axis == d else across for axis in reversed(axes)] for d in axes)
        return np.array([reduce(np.kron, each) for each in factors])

    @cached_property
    def _compiled(self) -> tuple[native.Library, np.ndarray, list[int | np.ndarray]]:
        """The kernels, their `Bricks` record, and the arrays that it points to."""
        nodes, (size, *others) = self._nodes, self._shape
        sizes = f"#define N {size}\n#define TDIM {len(self._shape)}\n"
        section = reduce(np.kron, [self._weights] * len(others))
        fields: list[int | np.ndarray] = [nodes.size, self._ghosts.shape[2], len(self._cells)]
        fields += [self._cells, self._metric, self._line, section]
        return native.load(nodes.comm, "bricks", preamble=sizes), native.record(fields), fields


def unit_interval(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the diagonal of M, and K, for one cell of length 1 with its nodes in order."""
    element = lagrange(basix.CellType.interval, degree, basix.LagrangeVariant.gll_warped)
    points, weights = basix.make_quadrature(basix.CellType.interval, 2 * degree)
    order = np.argsort(element.points[:, 0])
    values, slopes = element.tabulate(1, points)[..., 0][..., order]
    return weights @ values, slopes.T * weights @ slopes


def _at_owners(nodes: Nodes, local: sparse.csr_matrix) -> sparse.csr_matrix:
    """Return the owned rows, with what other ranks hold for them added."""
    ghosts = local[nodes.size :].tocoo()
    numbers = nodes.numbers[nodes.size :][ghosts.row]
    owners = np.searchsorted(nodes.comm.allgather(nodes.first), numbers, "right") - 1
    entries = np.array([numbers, ghosts.col, ghosts.data])
    parcels = [entries[:, owners == rank] for rank in range(nodes.comm.size)]
    rows, columns, values = np.hstack(nodes.comm.alltoall(parcels))
    places = rows.astype(int) - nodes.first, columns.astype(int)
    return local[: nodes.size] + sparse.csr_matrix((values, places), (nodes.size, nodes.total))
