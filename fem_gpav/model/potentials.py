"""The named potentials, and the energy of a wall, as formulas in phi."""

import math
from dataclasses import dataclass

from fem_gpav.expression import Expression, apply, variable
from fem_gpav.runtime.errors import InputError, finite, positive
from fem_gpav.runtime.values import unchanging

PHI = variable("phi")


def double_well(
    surface_tension: float | Expression, thickness: float | Expression
) -> tuple[float | Expression, Expression]:
    """Return β = 3ση/(2√2) and H = β/(4η²) (φ² − 1)²."""
    beta = 3 * surface_tension * thickness / (2 * math.sqrt(2))
    return beta, beta / 4 / thickness / thickness * (PHI**2 - 1) ** 2


def wall_energy(middle: float, gap: float) -> Expression:
    """Return −ψ(3 − ψ²)/4, where ψ is φ scaled to ±1 at the wells and held there beyond them.

    Times σ cos θ, it makes a wall cheaper by σ cos θ under the upper phase: Young's law.
    """
    psi = apply("min", apply("max", (PHI - middle) * (2 / gap), -1), 1)
    return psi * (psi**2 - 3) / 4


@unchanging
@dataclass(frozen=True)
class FloryHuggins:
    """H = scale [φ ln φ / N₁ + (1 − φ) ln(1 − φ) / N₂ + χ φ (1 − φ)].

    Args:
        chi: The interaction parameter χ.
        lengths: The chain lengths N₁ and N₂.
        scale: The energy per volume that multiplies the whole, kT over a monomer's volume.
        cutoff: Within this distance of 0 and 1, and beyond them, each logarithmic term goes on as
            the parabola of the same value, slope and curvature.
    """

    chi: float
    lengths: tuple[float, float] = (1.0, 1.0)
    scale: float = 1.0
    cutoff: float = 1e-4

    def __post_init__(self) -> None:
        finite("chi", self.chi)
        positive("scale", self.scale)
        if not hasattr(self.lengths, "__len__") or len(self.lengths) != 2:
            raise InputError(f"lengths must be two chain lengths, not {self.lengths!r}.")
        for length in self.lengths:
            positive("each of lengths", length)
        if positive("cutoff", self.cutoff) >= 0.5:
            raise InputError(f"cutoff must be below 0.5, not {self.cutoff!r}.")

    def __call__(self, phi: Expression) -> Expression:
        """Return H as a formula in `phi`."""
        first, second = self.lengths
        entropy = self._x_log_x(phi) / first + self._x_log_x(1 - phi) / second
        return self.scale * (entropy + self.chi * phi * (1 - phi))

    def _x_log_x(self, x: Expression) -> Expression:
        cutoff = self.cutoff
        parabola = x * math.log(cutoff) + (x**2 / cutoff - cutoff) / 2
        return apply("where", x < cutoff, parabola, x * apply("log", apply("max", x, cutoff)))
