"""A stabiliser that follows the potential from place to place: S(x) = H″(φ̄(x)).

One S for the whole domain must cover the largest H″ that φ meets. With logarithms that is up to
thousands of times H″ in the interfaces, where it acts as inertia and shortens the steps to match.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fem_gpav.equation.state import State
from fem_gpav.expression import derivative
from fem_gpav.space.accelerated.formulas import Integrand

if TYPE_CHECKING:
    from fem_gpav.equation.equation import Equation

_STIFF = 3.0  # S over the interfaces' curvature, above which a constant S does not pay
_COVERED = 4 / 3  # H″ over S, up to which long second-order steps are stable


class Local(NamedTuple):
    """S(x) for one step.

    Attributes:
        weigh: Takes δ to (S(x) δ, w).
        typical: A constant S whose matrix preconditions this one, from a ladder of powers of four.
        mobility: Likewise a constant mobility.
    """

    weigh: Callable[[np.ndarray], np.ndarray]
    typical: float
    mobility: float


class Stabiliser:
    """Decides, from a step's φ̄ and τ alone, whether the constant S serves it. Collective."""

    def __init__(self, equation: "Equation") -> None:
        self._equation, self._space, phases = equation, equation.discretization, equation.phases
        self._curvature = derivative(derivative(phases.potential, "phi"), "phi")
        self._walls = equation.stabiliser - phases.stabiliser
        self.always = phases.stabiliser > _STIFF * equation.curvature
        self._tame = self._reach(-1), self._reach(1)

    def __call__(self, state: State, tau: float) -> Local | None:
        """Return S(x) for a step about `state`, or None if the constant S is the cheaper."""
        equation, space, phi = self._equation, self._space, state.phi
        _, low, high = space.survey(phi)
        if not math.isfinite(low + high):
            return None
        if not self.always and self._tame[0] <= low and high <= self._tame[1]:
            return None
        largest = max(self._curvature(phi=np.array([low, high])).max(), equation.curvature)
        mobility = self._mobility(low, high)
        rate = mobility * tau / equation.beta
        if not math.isfinite(largest) or (not self.always and rate * largest**2 < 1):
            return None
        # No mode of the matrix can vanish while S(x) stays above −2 √(β/(mτ)). Keep half as far.
        weigh = self._integrand.weigher(phi, -1 / math.sqrt(rate), self._walls, state.time)
        rungs = math.floor(math.log((largest + self._walls) / equation.curvature, 4))
        return Local(weigh, equation.curvature * 4.0**rungs, mobility)

    def _mobility(self, low: float, high: float) -> float:
        """Return a rung at or above the mobility of every φ in a range."""
        equation = self._equation
        if equation.constant_mobility:
            return equation.mobility
        share = (
            np.fmax.reduce(equation.mobility_law(phi=np.linspace(low, high, 33)))
            / equation.mobility
        )
        return equation.mobility * 4.0 ** (math.ceil(math.log(share, 4) - 0.01) if share > 0 else 0)

    @cached_property
    def _integrand(self) -> Integrand:
        return self._space.integrand(
            derivative(derivative(self._equation.phases.true_potential, "phi"), "phi")
        )

    def _reach(self, side: int) -> float:
        """Return how far past a well φ may go before the constant S stops covering H″."""
        equation, phases = self._equation, self._equation.phases
        points = phases.wells[side > 0] + side * phases.gap * np.geomspace(1e-6, 1e3, 600)
        over = self._curvature(phi=points) > _COVERED * equation.stabiliser + equation.lambda_ / 3
        return points[over.argmax()] if over.any() else side * math.inf
