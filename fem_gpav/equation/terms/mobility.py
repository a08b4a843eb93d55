"""Diffusion at a mobility that no multiple of K stands for."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from fem_gpav.equation.forcing import watch
from fem_gpav.equation.places import sample_nodes
from fem_gpav.equation.terms.term import Problem, State, Term
from fem_gpav.equation.trials import at_wells
from fem_gpav.expression import apply
from fem_gpav.runtime.errors import InputError
from fem_gpav.space.accelerated.fluxes import Fluxes

Operator = Callable[[np.ndarray], np.ndarray]


class VariableMobility(Term):
    """Gives the operator μ ↦ (m ∇μ, ∇v), in which a negative or undefined m counts as 0."""

    @classmethod
    def made(cls, problem: Problem, earlier: Sequence[Term]) -> Sequence[Term]:
        return [cls(problem)] if problem.model.m.variables else []

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        (space, model, phases), mobility = problem, problem.model.m
        self.mobility = space.integrand(apply("where", mobility > 0, mobility, 0))
        self._fluxes = Fluxes(space.rule)
        if "t" in mobility.variables:
            unit = phases.thickness**4 / model.beta
            self.forcing = watch(
                space, at_wells(mobility, phases), unit, sample_nodes(space, model)
            )

    def __call__(self, state: State) -> Operator:
        conductances = self._fluxes.conductances(self.mobility.weighted(state.phi, state.time))
        return partial(self._fluxes.diffuse, conductances)


class TensorMobility(Term):
    """Gives that operator for a constant matrix m."""

    argument = "anisotropy"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        space, rows = self.space, len(self.model.anisotropy)
        if rows != space.geometry.gdim:
            raise InputError(
                f"the tensor mobility has {rows} rows, and the mesh has {space.geometry.gdim} "
                "coordinates. Give a row and a column for each."
            )
        self._matrix = space.conduction(self.phases.mobility * self.model.anisotropy)

    def __call__(self, state: State) -> Operator:
        return self._matrix.__matmul__
