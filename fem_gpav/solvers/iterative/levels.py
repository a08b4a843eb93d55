"""Ever coarser spaces within the mesh's, for a multilevel preconditioner (Zhang, 1992).

The preconditioner restricts a residual to every level, divides it by the diagonal of the matrix
there, and adds the results up. So a level needs no matrix, only the diagonals of M and K, and one
hierarchy serves every step size. Constructors and methods are collective.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import basix
import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from fem_gpav.runtime import native
from fem_gpav.runtime.deferred import sparse
from fem_gpav.solvers.petsc.algebraic import petsc_matrix
from fem_gpav.solvers.petsc.options import configure
from fem_gpav.space import Discretization
from fem_gpav.space.accelerated.pairs import Slices, localized, offset, pairs, singles
from fem_gpav.space.geometry import lagrange
from fem_gpav.space.matrices import Rows

# GAMG only finds the interpolations. With no smoother between them, levels must be close together.
_AGGREGATES = {
    "ksp_type": "preonly",
    "pc_type": "gamg",
    "pc_gamg_aggressive_coarsening": 0,
    "pc_gamg_coarse_eq_limit": 8,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "jacobi",
    "mg_coarse_pc_type": "jacobi",
}
_CONSISTENT = 0.5  # about what share of a row of M is on the diagonal


class Level:
    """The diagonals of M and K on one level, in `units` of each, and room for its vectors.

    Attributes:
        stiffness_ratio: The typical ratio of K's diagonal to M's.
        r: The residual, as a pair for each owned and ghost node.
        z: The correction.
    """

    def __init__(
        self, comm: MPI.Comm, diagonals: np.ndarray, units: np.ndarray, ghosts: int
    ) -> None:
        self.size = len(diagonals[0])
        self.mass, self.stiffness = (
            singles(diagonal / unit, 1) for diagonal, unit in zip(diagonals, units, strict=True)
        )
        sums = comm.allreduce(np.array([np.sum(diagonals[1] / diagonals[0]), self.size]))
        self.stiffness_ratio = float(sums[0] / sums[1])
        self.r, self.z = pairs(self.size + ghosts), pairs(self.size + ghosts)


class Coarser(Level):
    """A level with its `interpolation` to the next finer, as owned rows and global columns."""

    def __init__(
        self,
        comm: MPI.Comm,
        diagonals: np.ndarray,
        units: np.ndarray,
        interpolation: Rows,
    ) -> None:
        size = len(diagonals[0])
        up, self._halo = localized(comm, size, interpolation)
        super().__init__(comm, diagonals, units, up.shape[1] - size)
        self._up, self._down = (Slices(one, transfer=True) for one in (up, up.T.tocsr()))
        self._times = native.load(comm, "pairs").slices_times

    def restrict(self, fine: np.ndarray) -> None:
        """Set `r` to the restriction of the finer level's pairs."""
        self._times(self._down.record, False, fine, self.r)
        if self._halo:
            self._halo.collect(self.r[: self.size], self.r[self.size :])
            self.r[self.size :] = 0

    def prolong(self, fine: np.ndarray) -> None:
        """Add `z` to the finer level's pairs."""
        if self._halo:
            self._halo.update(self.z[: self.size], self.z[self.size :])
        self._times(self._up.record, True, self.z, fine)


def coarser_levels(space: Discretization, units: np.ndarray) -> Iterator[Coarser]:
    """Yield the space of degree 1, if the mesh's is of a higher one, and then its aggregates."""
    nodes, linear, rows = space.nodes, space, np.arange(space.nodes.size)
    if space.geometry.degree > 1:
        element = lagrange(space.geometry.cell, 1, basix.LagrangeVariant.equispaced)
        corners = np.ascontiguousarray(nodes.cells[:, : element.dim])
        vertices = np.flatnonzero(nodes.summed(corners, np.ones(corners.shape)))
        fine = space.mass.diagonal[vertices], space.stiffness.diagonal[vertices]
        diagonals = _growth(space, element) * fine
        yield Coarser(nodes.comm, diagonals, units, _from_vertices(space, element, vertices))

        linear = Discretization(space.domain, 1, "auto")
        space.assemblies += linear.assemblies
        there = np.zeros(len(nodes.numbers))
        there[corners] = linear.nodes.numbers[linear.nodes.cells]
        rows = nodes.collected(there, largest=True)[vertices].astype(int) - linear.nodes.first
    for index, (up, diagonals) in enumerate(_aggregates(linear)):
        up = up if index else up[rows]
        yield Coarser(nodes.comm, diagonals, units, (up.indptr, up.indices, up.data))


def _growth(space: Discretization, linear: Any) -> np.ndarray:
    """Return how many times larger a vertex's entries of M and of K are at degree 1."""
    points, weights = space.rule.points, space.rule.weights
    coarse, fine = (
        element.tabulate(1, points)[:, :, 0, 0] ** 2 @ weights
        for element in (linear, space.geometry.element)
    )
    return np.array([[coarse[0] / fine[0]], [coarse[1:].sum() / fine[1:].sum()]])


def _from_vertices(space: Discretization, linear: Any, vertices: np.ndarray) -> Rows:
    """Return the interpolation from the space of degree 1, whose owned nodes are `vertices`."""
    nodes, cells, size = space.nodes, space.nodes.cells, space.nodes.size
    numbers = np.zeros(size)
    numbers[vertices] = offset(nodes.comm, len(vertices)) + np.arange(len(vertices))
    numbers = nodes.with_ghosts(numbers).astype(np.int64)
    values = linear.tabulate(0, space.geometry.element.points)[0, :, :, 0]
    where = np.zeros(len(nodes.numbers), int)  # some cell, and place in it, of each node
    where[cells.ravel()] = np.arange(cells.size)
    cell, place = np.divmod(where[:size], cells.shape[1])
    used = (np.abs(values) > 1e-12)[place]
    used[cells[cell, place] != np.arange(size)] = False  # only in ghost cells
    row, corner = np.nonzero(used)
    start = np.append(0, np.cumsum(np.bincount(row, minlength=size)))
    return start, numbers[cells[cell[row], corner]], values[place[row], corner]


def _aggregates(linear: Discretization) -> list[tuple[sparse.csr_matrix, np.ndarray]]:
    """Return the interpolation from each level of smoothed aggregation, and its two diagonals."""
    nodes, (start, columns, _, values) = linear.nodes, linear.assembled()
    unit = nodes.span(linear.stiffness.diagonal)[1]  # PETSc's thresholds expect entries of order 1
    matrix = petsc_matrix(nodes, (start, columns, values / unit))
    # The shift keeps the diagonal positive where one aggregate is a whole piece of the mesh.
    matrix.setDiagonal(matrix.getDiagonal() * (1 + 1e-7))
    krylov = PETSc.KSP().create(nodes.comm)
    krylov.setOperators(matrix)
    configure(nodes.comm, krylov, _AGGREGATES | {"pc_gamg_threshold": _threshold(linear)}, {})
    own = np.arange(nodes.size + 1)
    mass = petsc_matrix(nodes, (own, nodes.first + own[:-1], linear.weights))
    cycle, found = krylov.getPC(), []
    for level in range(cycle.getMGLevels() - 1, 0, -1):
        up = cycle.getMGInterpolation(level)
        mass, stiffness = mass.PtAP(up), cycle.getMGSmoother(level - 1).getOperators()[0]
        shape = up.getLocalSize()[0], up.getSize()[1]
        diagonals = np.array([_CONSISTENT * _diagonal(mass), unit * _diagonal(stiffness)])
        found.append((sparse.csr_matrix(up.getValuesCSR()[::-1], shape), diagonals))
    for finished in (krylov, matrix, mass):
        finished.destroy()
    return found


def _threshold(linear: Discretization) -> float:
    """Return the weakest link that an aggregate may follow.

    In stretched cells only the strong ones will do. Elsewhere that would make too many levels.
    """
    nodes, tdim = linear.nodes, linear.geometry.tdim
    if_square = 2 * tdim * linear.weights ** (1 - 2 / tdim)
    (stretched,) = nodes.sum(np.count_nonzero(linear.stiffness.diagonal > 3 * if_square))
    return 0.0 if stretched < 0.005 * nodes.total else 0.02 if tdim == 3 else 0.05


def _diagonal(matrix: Any) -> np.ndarray:
    return matrix.getDiagonal().array.copy()
