"""The plain path: the mixed UFL form, assembled and factorized by PETSc."""

from collections.abc import Mapping

import numpy as np
import ufl
from petsc4py import PETSc

from fem_gpav.equation import Equation
from fem_gpav.equation.matrix import mixed_form
from fem_gpav.runtime.errors import SolveError
from fem_gpav.solvers.petsc.options import configure
from fem_gpav.space.blocked import Blocked
from fem_gpav.space.halo import placed

MUMPS = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 100,  # room for pivoting, in per cent
}


class MixedSpace(Blocked):
    """All the fields, and then all their chemical potentials. The constructor is collective.

    Attributes:
        units: The size of each unknown, in the order of a PETSc vector.
        weights: Likewise what brings each equation to a size of about 1.
    """

    def __init__(self, equation: Equation) -> None:
        space, units = equation.discretization, np.array([equation.gaps, equation.mu_scales])
        super().__init__(space, units.size)
        self.units = self.packed(np.outer(units, np.ones(space.nodes.size)))
        self.weights = self.packed(1 / np.outer(units[::-1], space.mass.diagonal))

    def scale(self, matrix: PETSc.Mat) -> None:
        """Make a matrix act on the unknowns in their `units`, and weigh its rows."""
        vectors = matrix.createVecs()
        with placed(vectors, self.weights, self.units):
            matrix.diagonalScale(*vectors)


class MixedLU:
    """The LU factorization of the constant matrix of all the fields.

    Args:
        mobility: τ times the mobility matrix.
        bulk: The matrix λ + S.
    """

    exact = True

    def __init__(
        self,
        equation: Equation,
        mixed: MixedSpace,
        mobility: np.ndarray,
        bulk: np.ndarray,
        options: Mapping[str, object],
    ) -> None:
        self._space, self._mixed, count = equation.discretization, mixed, len(bulk)
        self._relaxing = np.flatnonzero(~equation.spec.conserved)
        unknowns, tests = (list(f(mixed.space)) for f in (ufl.TrialFunction, ufl.TestFunction))
        losses = equation.mobility.uniform_form(mobility, unknowns[count:], tests[count:])
        form = mixed_form(equation, unknowns, tests, losses, equation.modes.gradient, bulk)
        self._matrix = self._space.assemble_matrix(form)
        mixed.scale(self._matrix)
        self._vectors = self._matrix.createVecs()
        self._krylov = PETSc.KSP().create(self._space.nodes.comm)
        self._krylov.setOperators(self._matrix)
        configure(self._space.nodes.comm, self._krylov, MUMPS, options)
        self.size = int(120 * self._matrix.getInfo(PETSc.Mat.InfoType.LOCAL)["nz_used"])

    def apply(self, residual: np.ndarray) -> np.ndarray:
        """Overwrite a residual [field, row, node] with the change, and return it."""
        mixed, mass = self._mixed, self._space.mass
        for i in self._relaxing:
            residual[i, 0] = mass @ (residual[i, 0] / mass.diagonal)
        rhs = mixed.weights * mixed.packed(np.vstack([residual[:, 1], residual[:, 0]]))
        with placed(self._vectors, rhs, solution := np.empty_like(rhs)):
            self._krylov.solve(*self._vectors)
        if self._krylov.getConvergedReason() < 0:
            raise SolveError('the LU solve failed. Check the mesh, or use the method "auto".')
        residual[:, 0], residual[:, 1] = np.split(mixed.unpacked(mixed.units * solution), 2)
        return residual

    def close(self) -> None:
        """Free what PETSc holds for it."""
        for finished in (self._krylov, self._matrix, *self._vectors):
            finished.destroy()
