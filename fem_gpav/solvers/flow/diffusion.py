"""An implicit step of diffusion whose coefficients change with every step."""

import numpy as np
from petsc4py import PETSc

from fem_gpav.expression import variable
from fem_gpav.model.spec import clipped
from fem_gpav.runtime.errors import SolveError
from fem_gpav.space import Discretization
from fem_gpav.space.accelerated.formulas import Formulas
from fem_gpav.space.halo import placed

_LEFT = 1e-4  # of a solve's first residual


class NodalDiffusion:
    """PETSc's conjugate gradients, with no matrix. The constructor and `change` are collective."""

    def __init__(self, space: Discretization) -> None:
        self._space, size = space, (space.nodes.size, space.nodes.total)
        self._conductivity = Formulas(space, [clipped(variable("conductivity"))])
        self._operator = _Scaled(space)
        matrix = PETSc.Mat().createPython((size, size), self._operator, comm=space.nodes.comm)
        matrix.setUp()
        self._vectors = matrix.createVecs()
        self._krylov = PETSc.KSP().create(space.nodes.comm)
        self._krylov.setOperators(matrix)
        self._krylov.setType("cg")
        self._krylov.getPC().setType("none")
        self._krylov.setTolerances(rtol=_LEFT)

    def change(
        self,
        conductivity: np.ndarray,
        diagonal: np.ndarray,
        load: np.ndarray,
        start: np.ndarray,
        held: np.ndarray,
    ) -> np.ndarray:
        """Return the x for which `diagonal` x + (`conductivity` ∇(`start` + x), ∇v) is `load`.

        At the nodes that are `held` it is 0.
        """
        space, operator, x = self._space, self._operator, np.zeros(len(start))
        (weighted,) = self._conductivity.weighted(lambda _: conductivity, 0.0)
        operator.conductances, operator.diagonal = space.fluxes.conductances(weighted), diagonal
        operator.scales = (diagonal + conductivity * space.stiffness.diagonal) ** -0.5
        operator.scales[held] = 0
        residual = operator.scales * (load - space.fluxes.diffuse(operator.conductances, start))
        with placed(self._vectors, residual, x):
            self._krylov.solve(*self._vectors)
        if self._krylov.getConvergedReason() < 0:
            raise SolveError("the surfactant's diffusion could not be solved. Use a smaller step.")
        return operator.scales * x


class _Scaled:
    """The matrix, scaled on both sides so that its diagonal is about 1."""

    conductances: np.ndarray
    diagonal: np.ndarray
    scales: np.ndarray

    def __init__(self, space: Discretization) -> None:
        self._fluxes = space.fluxes

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        scaled = self.scales * x.array_r
        y.array_w[:] = self.scales * (
            self._fluxes.diffuse(self.conductances, scaled) + self.diagonal * scaled
        )
