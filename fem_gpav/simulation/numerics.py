"""The objects that take a step, built from a problem and the user's settings."""

import math
from typing import Any, NamedTuple

import numpy as np

from fem_gpav.equation import Equation, Fields, Problem
from fem_gpav.runtime.errors import InputError, positive
from fem_gpav.schemes import Adaptive, Scheme
from fem_gpav.schemes.adaptive import AdaptiveSteps
from fem_gpav.schemes.comparison import Implicit, Sav, SemiImplicit
from fem_gpav.schemes.error import ErrorNorm
from fem_gpav.schemes.fixed import FixedSteps
from fem_gpav.schemes.flow import with_flow
from fem_gpav.schemes.gpav import SchemeA, SchemeB
from fem_gpav.schemes.langevin import Langevin
from fem_gpav.schemes.settings import order_of, stabiliser_of
from fem_gpav.schemes.stepper import Stepper
from fem_gpav.simulation.checks.advice import Advisor
from fem_gpav.simulation.rescaling import Rescaling
from fem_gpav.solvers import Solver, StepSystem

_FAMILIES: dict[str, type[Stepper]] = {
    **dict.fromkeys(["1A", "2A", "2R"], SchemeA),
    **dict.fromkeys(["1B", "2B"], SchemeB),
    "sav": Sav,
    "semi-implicit": SemiImplicit,
    "implicit": Implicit,
}


class Settings(NamedTuple):
    """How to step, as the user chose it."""

    scheme: Scheme
    dt: float | Adaptive
    solver: Solver

    @classmethod
    def checked(cls, scheme: Any, dt: Any, solver: Any) -> "Settings":
        """Return the settings that `Simulation`'s arguments of these names stand for."""
        if not isinstance(dt, Adaptive):
            dt = Adaptive() if dt is None else positive("dt", dt)
        scheme = scheme if isinstance(scheme, Scheme) else Scheme(scheme)
        return cls(scheme, dt, solver if isinstance(solver, Solver) else Solver(solver))


class Numerics:
    """The equation, its linear system, the stepper and the controller, made collectively.

    Attributes:
        margin: What E + c₀ is at least, by default: the energy of one interface across the domain.
        lifted: Whether c₀ has had to be raised, since the energy fell below its expected floor.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        phi: np.ndarray,
        time: float,
        advisor: Advisor,
        least_c0: float = -math.inf,
    ) -> None:
        (space, _, phases), (scheme, dt, solver) = problem, settings
        self.equation = equation = Equation(problem, solver.method)
        fields = self._checked(phi, time)
        self.norm, self.rescaling = ErrorNorm(equation, fields), Rescaling(equation, time)
        self.stabiliser = stabiliser_of(scheme, equation.stabiliser)
        self.adaptive = isinstance(dt, Adaptive)
        self.controller: FixedSteps | AdaptiveSteps
        if isinstance(dt, Adaptive):
            self.controller = AdaptiveSteps(dt, scheme, self.norm, advisor.once)
        else:
            self.controller = FixedSteps(dt, order_of(scheme))
        unit = self.controller.unit
        self.system = StepSystem(equation, self.stabiliser, unit, solver, self.adaptive)

        self.margin = phases.surface_tension * space.volume ** (1 - 1 / space.dimension)
        family = _FAMILIES[scheme.name]
        if equation.noise or (equation.exchanges and family in (SchemeA, SchemeB)):
            family = Langevin if equation.noise else SemiImplicit
        stepper = family(scheme, equation, self.system, 0.0)
        (followed,) = equation.total(stepper.auxiliary_energy(fields))
        found = max(self.margin - min(equation.floor, followed), least_c0)
        self.lifted = found > self.margin - equation.floor
        stepper.c0 = c0 = found if scheme.c0 is None else float(scheme.c0)
        stepper.norm = self.norm
        self.stepper = with_flow(stepper, solver)
        if followed + c0 <= 0:
            raise InputError(
                f"c0 = {c0:g} does not make E + c0 positive: the energy is {followed:g}. "
                "Raise c0, or leave it out."
            )

    def checked_state(self, phi: np.ndarray, time: float) -> Fields:
        """Return φ with its chemical potential, if the potential is defined there."""
        return self.equation.with_potential(self._checked(phi, time).phi, time)

    def _checked(self, phi: np.ndarray, time: float) -> Fields:
        equation, space = self.equation, self.equation.discretization
        state = equation.fields(phi, 0 * phi, time)
        with np.errstate(all="ignore"):
            state = equation.balanced(state)
            share = np.abs(equation.force(state)).sum() + equation.potential_energy(state)
        if not math.isfinite(*equation.total(share)):
            ranges = (
                "{}, which runs from {:g} to {:g}".format(name, *space.nodes.span(values))
                for name, values in equation.named(phi).items()
            )
            raise InputError(
                f"the potential or its slope is not finite for the initial {', and '.join(ranges)}"
                ". Start within the range where it is defined."
            )
        return state

    @property
    def auxiliary(self) -> dict[str, Any]:
        """What R means. A stored R carries over only while this stays the same."""
        follows = "potential" if self.stepper.scheme.name == "sav" else "energy"
        return {"follows": follows, "c0": self.stepper.c0}
