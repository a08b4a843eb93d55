"""The bulk energy ∫ H(u)."""

from ufl.core.expr import Expr

from fem_gpav.equation.forcing import watch
from fem_gpav.equation.sampled_scales import sample_nodes
from fem_gpav.equation.symbols import Symbols
from fem_gpav.equation.terms.term import EnergyTerm, Problem
from fem_gpav.equation.trials import at_phases
from fem_gpav.expression import derivative
from fem_gpav.model.scales.compiled import Potential
from fem_gpav.model.scales.kinks import rounded


class Bulk(EnergyTerm):
    """H and its slope share one quadrature, so the force is the energy's exact gradient.

    Attributes:
        potential: H, for its second derivatives at a few points.
    """

    label = "the potential"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        space, spec, phases = self.space, self.spec, self.phases
        self._formula = rounded(phases.true_potential, spec.names, phases.states, phases.where)
        self.potential = Potential(self._formula, spec.names, space.nodes.comm)
        self.floor = phases.floor * space.volume
        timed, uniform = "t" in self._formula.variables, self.potential.inputs == list(spec.names)
        self.single_solve = self._formula is phases.true_potential and uniform
        self.single_solve &= not (timed or self._formula.live)
        if timed:
            slopes = (derivative(self._formula, name) for name in spec.names)
            trials = [trial for slope in slopes for trial in at_phases(slope, spec, phases)]
            unit = phases.gap * phases.thickness**2 / phases.mobility
            self.forcing = watch(space, trials, unit, sample_nodes(space, spec))

    def density(self, f: Symbols) -> Expr:
        return f[self._formula]
