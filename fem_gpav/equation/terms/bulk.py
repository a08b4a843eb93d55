"""The bulk energy ∫ H(φ)."""

import numpy as np

from fem_gpav.equation.forcing import watch
from fem_gpav.equation.places import sample_nodes
from fem_gpav.equation.terms.term import EnergyTerm, Problem, State
from fem_gpav.equation.trials import at_wells
from fem_gpav.expression import derivative


class Bulk(EnergyTerm):
    """H and its slope share one quadrature, so the force is the energy's exact gradient."""

    argument = "H"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        space, model, phases = problem
        slope = derivative(phases.true_potential, "phi")
        self._density, self._slope = map(space.integrand, (phases.true_potential, slope))
        self.floor, self.stabiliser = phases.floor * space.volume, phases.stabiliser
        self.timed = "t" in model.H.variables
        if self.timed:
            unit = phases.gap * phases.thickness**2 / phases.mobility
            self.forcing = watch(space, at_wells(slope, phases), unit, sample_nodes(space, model))

    def energy(self, state: State) -> float:
        return self._density.integral(state.phi, state.time)

    def force(self, state: State) -> np.ndarray:
        return self._slope.load(state.phi, state.time)
