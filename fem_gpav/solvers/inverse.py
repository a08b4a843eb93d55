"""What every solver provides: an exact or approximate inverse of the step's constant matrix.

[ M            aK ] [φ]   [r]
[ −βK − cM     M  ] [μ] = [g]          a = mΔt/γ,  c = λ + S
"""

import cmath
from typing import NamedTuple, Protocol

import numpy as np


class Coefficients(NamedTuple):
    """The three numbers that set the matrix."""

    a: float
    beta: float
    c: float

    def roots(self) -> tuple[complex, complex]:
        """Return α₁ and α₂, with α₁ + α₂ = ac and α₁α₂ = aβ. If they are real, α₁ is the larger.

        Eliminating μ leaves (M + α₁K) M⁻¹ (M + α₂K).
        """
        size = (self.a * self.beta) ** 0.5
        damping = self.a * self.c / (2 * size)
        if abs(damping - 1) < 1e-12:
            return complex(size), complex(size)
        first = damping + cmath.sqrt(damping**2 - 1)
        return size * first, size / first


class Inverse(Protocol):
    """Solves the system for one set of coefficients. Its methods are collective.

    Attributes:
        exact: Whether only round-off, or a set accuracy, parts it from the true inverse.
        size: The bytes that it holds on this rank.
    """

    exact: bool
    size: int

    def apply(self, residual: np.ndarray) -> np.ndarray:
        """Return the rows (φ, μ) for the rows (r, g), which it may overwrite."""

    def close(self) -> None:
        """Free what PETSc holds for it."""
