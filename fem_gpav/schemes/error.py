"""How large a change in φ is, on a scale that has no units and ignores the empty bulk."""

import math

import numpy as np

from fem_gpav.equation import Equation, Fields

# Changes in φ of these sizes, relative to the distance between the wells, are lost in round-off,
# and the least that can be asked of a step.
_NOISE, _LEAST_ALLOWANCE = 1e-12, 1e-11
# What a driven mixture's changes are measured against: a share of a smooth profile's height, up to
# a share of the gap, and for a uniform change a share of the gap.
_SMOOTH, _PROFILE, _UNIFORM = 0.2, 0.03, 0.15


class Yardstick:
    """Measures a change δ as ‖δ‖ / ‖η ∇φ‖. Its methods are collective.

    Both norms gather only at the interfaces, so the ratio is their displacement in units of their
    thickness η, for one small drop as for hundreds. Before the mixture separates, it is the change
    relative to the perturbation.

    Attributes:
        floor: The least that the denominator counts for, as a root mean square.
    """

    def __init__(self, equation: Equation, fields: Fields) -> None:
        self.equation, phases = equation, equation.phases
        (spread,) = equation.total(equation.spread(fields))
        ripples, stable = math.sqrt(max(spread, 0)), equation.stable(fields)
        # A perturbation of an unstable mixture matters however small it is. One that dies away, or
        # that a source is about to swamp, does not. But a driven mixture may yet turn unstable.
        floors = [1e-7 * phases.gap, 1e-2 * ripples * (stable and not equation.driven)]
        if any(term.makes_mass for term in equation.loads):
            floors.append(1e-2 * phases.gap)
        if equation.driven and stable and ripples < _NOISE * phases.gap:
            floors.append(1e-3 * phases.gap)
        self.floor = max(floors)

    def __call__(self, fields: Fields, other: np.ndarray, allowed: float = 1.0) -> float:
        """Return how far φ of `fields` is from the nodal array `other`, in units of `allowed`."""
        equation = self.equation
        change, spread = equation.total(
            equation.mean_square(fields.phi, other), equation.spread(fields)
        )
        scale = math.sqrt(max(spread, self.floor**2))
        if equation.driven or equation.relaxing:
            change, scale = self._driven(fields.phi, other, change, scale)
        least = equation.noise.allowance if equation.noise else 0.0
        return math.sqrt(change) / max(
            allowed * scale, _LEAST_ALLOWANCE * equation.phases.gap, least
        )

    def same(self, phi: np.ndarray, other: np.ndarray) -> bool:
        """Return whether two nodal arrays differ by no more than round-off."""
        (change,) = self.equation.total(self.equation.mean_square(phi, other))
        return change < (_NOISE * self.equation.phases.gap) ** 2

    def _driven(
        self, phi: np.ndarray, other: np.ndarray, change: float, scale: float
    ) -> tuple[float, float]:
        """Return the mean square and the scale, where φ may change with no interface to move.

        A smooth profile is measured by its height. A uniform change is measured by the gap, and
        apart from the rest, so that it cannot hide a small ripple.
        """
        equation = self.equation
        height, shift = equation.moments(phi, other)
        if equation.timed and height < (_PROFILE * equation.phases.gap) ** 2:
            scale /= 3  # in a ramp, the ripples' errors pile up as they fall and rise again
        scale = max(scale, min(_SMOOTH * math.sqrt(height), _PROFILE * equation.phases.gap))
        uniform = shift * scale / max(scale, _UNIFORM * equation.phases.gap)
        return max(change - shift**2, 0) + uniform**2, scale
