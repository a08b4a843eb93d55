"""The plain path: the mixed UFL form, assembled and factorized by PETSc. It checks the others."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from fem_gpav.runtime.compat import fem as compat
from fem_gpav.runtime.compat.mesh import global_numbers
from fem_gpav.solvers.inverse import Coefficients, SolveError
from fem_gpav.solvers.petsc.options import configure
from fem_gpav.space import Discretization
from fem_gpav.space.halo import placed

_MUMPS = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 100,  # room for pivoting, in per cent
}


class MixedLU:
    """The LU factorization of the mixed matrix."""

    exact = True

    def __init__(
        self,
        discretization: Discretization,
        coefficients: Coefficients,
        options: Mapping[str, Any],
        anisotropy: np.ndarray | None = None,
    ) -> None:
        mesh, nodes = discretization.domain.mesh, discretization.nodes
        space = compat.lagrange_space(mesh, discretization.geometry.degree, components=2)
        index_map = space.dofmap.index_map
        numbers = global_numbers(index_map)[compat.cell_dofs(space)[: len(nodes.cells)]]
        self._place = nodes.from_cells(numbers).astype(int) - index_map.local_range[0]

        # Measuring μ in units of √(β/a) gives the four blocks one size, whatever the user's units.
        a, beta, c = coefficients
        self._unit = (beta / a) ** 0.5
        scaled = (a * self._unit, beta / self._unit, c / self._unit)
        constants = [fem.Constant(mesh, PETSc.ScalarType(value)) for value in scaled]
        constants += [] if anisotropy is None else [fem.Constant(mesh, anisotropy)]
        self._matrix = discretization.assemble_matrix(discretization.forms.mixed(space, *constants))
        self._vectors = self._matrix.createVecs()
        self._krylov = PETSc.KSP().create(mesh.comm)
        self._krylov.setOperators(self._matrix)
        configure(mesh.comm, self._krylov, _MUMPS, options)
        self.size = int(120 * self._matrix.getInfo(PETSc.Mat.InfoType.LOCAL)["nz_used"])

    def apply(self, residual: np.ndarray) -> np.ndarray:
        rhs, solution = np.empty((2, residual.shape[1], 2))
        rhs[self._place, 0], rhs[self._place, 1] = residual[0], residual[1] / self._unit
        with placed(self._vectors, rhs, solution):
            self._krylov.solve(*self._vectors)
        if self._krylov.getConvergedReason() < 0:
            raise SolveError('the LU solve failed. Check the mesh, or use the method "auto".')
        return np.array([solution[self._place, 0], solution[self._place, 1] * self._unit])

    def close(self) -> None:
        for finished in (self._krylov, self._matrix, *self._vectors):
            finished.destroy()
