"""Approximate inverses of M + αK that scale to any size: multigrid, or a polynomial."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc

from fem_gpav.discretization import Discretization
from fem_gpav.solvers.inverse import SolveError
from fem_gpav.solvers.options import configure, solve_arrays

_GAMG = {
    "ksp_type": "preonly",
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.02,
    "pc_gamg_coarse_eq_limit": 200,
    "mg_levels_ksp_type": "chebyshev",
    "mg_levels_pc_type": "jacobi",
    "mg_levels_ksp_max_it": 2,
}


def multigrid_options() -> dict[str, Any]:
    """Return the options of one multigrid cycle."""
    return dict(_GAMG)


def polynomial_options(condition: float) -> dict[str, Any]:
    """Return the options of Chebyshev sweeps that gain one digit at this condition number."""
    return {
        "ksp_type": "chebyshev",
        "pc_type": "jacobi",
        "ksp_norm_type": "none",
        "ksp_max_it": math.ceil(1.5 * math.sqrt(condition)),
        "ksp_chebyshev_esteig": f"0,{1 / condition},0,1.1",
        "ksp_chebyshev_esteig_noisy": True,
    }


class PetscFactor:
    """A fixed linear approximation of (M + αK)⁻¹, for a real α. Collective."""

    exact = False

    def __init__(
        self, discretization: Discretization, alpha: float, options: Mapping[str, Any]
    ) -> None:
        self._matrix = discretization.stiffness.petsc.duplicate(copy=True)
        self._matrix.scale(alpha)
        discretization.mass.add_to(self._matrix)
        # PETSc's own thresholds expect entries of order 1, whatever the user's units.
        self._scale = discretization.nodes.total / discretization.volume
        self._matrix.scale(self._scale)
        self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._vectors = self._matrix.createVecs()
        self._krylov = PETSc.KSP().create(discretization.nodes.comm)
        self._krylov.setOperators(self._matrix)
        try:
            configure(self._krylov, options)
        except PETSc.Error as error:
            raise SolveError(
                f"setting up the preconditioner failed (PETSc's error {error.ierr}). "
                "Check the solver's PETSc options, and the memory available."
            ) from error
        self.size = int(24 * self._matrix.getInfo(PETSc.Mat.InfoType.LOCAL)["nz_used"])

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        solve_arrays(self._krylov, self._vectors, self._scale * rhs, rhs)
        return rhs

    def close(self) -> None:
        for finished in (self._krylov, self._matrix, *self._vectors):
            finished.destroy()
