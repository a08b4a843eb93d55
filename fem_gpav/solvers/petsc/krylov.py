"""GMRES, for the solves that one application of a cached inverse does not finish."""

import math
from collections.abc import Callable, Mapping

import numpy as np
from petsc4py import PETSc

from fem_gpav.runtime.errors import InputError, SolveError
from fem_gpav.solvers.petsc.options import cause_of, configure
from fem_gpav.space.halo import placed
from fem_gpav.space.nodes import Nodes

Operator = Callable[[np.ndarray], np.ndarray]
_LARGE = 3e-3  # a larger correction is allowed no more error than one of this size
_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}


class Krylov:
    """PETSc's Krylov method on an operator that is already preconditioned from the left.

    Its residual is then an estimate of the error, which `units` scales to order 1 in each row.
    """

    def __init__(
        self,
        nodes: Nodes,
        units: np.ndarray,
        tolerance: float,
        options: Mapping[str, object],
    ) -> None:
        self._nodes, self._shell = nodes, _Shell(units)
        size = (len(units) * nodes.size, len(units) * nodes.total)
        self._matrix = PETSc.Mat().createPython((size, size), self._shell, comm=nodes.comm)
        self._matrix.setUp()
        self._vectors = self._matrix.createVecs()
        self._krylov = PETSc.KSP().create(nodes.comm)
        self._krylov.setOperators(self._matrix)
        self._krylov.setTolerances(rtol=tolerance, atol=1e-15 * nodes.total**0.5, max_it=1000)
        defaults = {"ksp_type": "gmres", "ksp_gmres_restart": 30, "pc_type": "none"}
        configure(nodes.comm, self._krylov, defaults, options)
        self._options = dict(options)
        self._tolerance, *_, self._most = self._krylov.getTolerances()

    def solve(
        self, operator: Operator, rhs: np.ndarray, tolerance: float | None, most: int
    ) -> tuple[np.ndarray, int]:
        """Return the solution, and the iterations that it took. Collective."""
        solution, rhs = np.zeros_like(rhs), rhs / self._shell.units
        size = math.sqrt(*self._nodes.sum(np.vdot(rhs, rhs) / self._nodes.total))
        tolerance = tolerance or self._tolerance
        self._krylov.setTolerances(
            rtol=tolerance / min(max(1.0, size / _LARGE), 100), max_it=min(most, self._most)
        )
        self._shell.operator = operator
        try:
            with placed(self._vectors, rhs, solution):
                self._krylov.solve(*self._vectors)
        except PETSc.Error as error:
            if not self._options:
                raise
            raise InputError(
                f"PETSc cannot solve with the options {self._options}: {cause_of(error)}. Choose "
                "others."
            ) from error
        finally:
            self._shell.operator = None
        reason, iterations = self._krylov.getConvergedReason(), self._krylov.getIterationNumber()
        if reason < 0:
            raise SolveError(
                f"the linear solve failed after {iterations} iterations ({_REASONS[reason]}). "
                "Use a smaller step, or another solver method."
            )
        solution *= self._shell.units
        return solution, iterations


class _Shell:
    def __init__(self, units: np.ndarray) -> None:
        self.units = units[:, None]
        self.operator: Operator | None = None

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        assert self.operator is not None
        result = self.operator(x.array_r.reshape(len(self.units), -1) * self.units)
        np.divide(result, self.units, out=y.array_w.reshape(len(self.units), -1))
