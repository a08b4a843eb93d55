"""PETSc's multigrid cycle as a rough inverse of M + αK, for users who give it options."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc

from fem_gpav.solvers.petsc.options import configure
from fem_gpav.space import Discretization
from fem_gpav.space.halo import placed
from fem_gpav.space.matrices import Rows
from fem_gpav.space.nodes import Nodes

_GAMG = {
    "ksp_type": "preonly",
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.0,
    "pc_gamg_coarse_eq_limit": 200,
    "mg_levels_ksp_type": "chebyshev",
    "mg_levels_pc_type": "jacobi",
    "mg_levels_ksp_max_it": 2,
}


def petsc_matrix(nodes: Nodes, rows: Rows) -> Any:
    """Return a positive definite matrix, given its owned rows with global columns. Collective."""
    size, (start, columns, values) = (nodes.size, nodes.total), rows
    csr = start.astype(PETSc.IntType), columns.astype(PETSc.IntType), values
    matrix = PETSc.Mat().createAIJ((size, size), csr=csr, comm=nodes.comm)
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    return matrix


class Algebraic:
    """One cycle of GAMG, or of what `options` make of it. Its methods are collective.

    Args:
        matrices: Two others in the place of M and K, as `Discretization.assembled` gives them.
    """

    exact = False

    def __init__(
        self,
        space: Discretization,
        alpha: float,
        options: Mapping[str, Any],
        matrices: tuple[np.ndarray, ...] | None = None,
    ) -> None:
        start, columns, mass, stiffness = matrices or space.assembled()
        # PETSc's own thresholds expect entries of order 1, whatever the user's units.
        self._scale = space.nodes.total / space.volume
        values = self._scale * (mass + alpha * stiffness)
        self._matrix = petsc_matrix(space.nodes, (start, columns, values))
        self._vectors = self._matrix.createVecs()
        self._krylov = PETSc.KSP().create(space.nodes.comm)
        self._krylov.setOperators(self._matrix)
        configure(space.nodes.comm, self._krylov, _GAMG, options)
        self.size = int(36 * self._matrix.getInfo(PETSc.Mat.InfoType.LOCAL)["nz_used"])

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        with placed(self._vectors, self._scale * rhs, rhs):
            self._krylov.solve(*self._vectors)
        return rhs

    def close(self) -> None:
        for finished in (self._krylov, self._matrix, *self._vectors):
            finished.destroy()
