"""Solving M + αK with no factorization and no reduction, where M is diagonal.

The eigenvalues of M⁻¹(M + αK) lie on the line from 1 to 1 + αλ, for a complex α too. Chebyshev's
polynomial on that line reaches any accuracy in a number of sweeps that is known beforehand, and
that grows as √(|α|λ).
"""

import cmath
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from fem_gpav.discretization import Discretization


def recurrence(low: Any, high: Any) -> Iterator[tuple[Any, Any, float]]:
    """Yield Chebyshev's iteration for eigenvalues on the line from `low` to `high`.

    Each item is (inertia, gain, error), for x ← x + inertia (x − previous) + gain (b − Ax).
    """
    centre, half = (high + low) / 2, (high - low) / 2
    rho = error = half / centre
    yield 0.0, 1 / centre, abs(error)
    while True:
        before, gain = rho, 2 / (2 * centre - half * rho)
        rho = gain * half / 2
        error *= rho
        yield before * rho, gain, abs(error)


def sweeps_needed(alpha: complex, largest: float, accuracy: float) -> int:
    """Return the least k with 1/|Tₖ| ≤ `accuracy`, to within one, without listing the sweeps."""
    rate = abs(cmath.acosh(1 + 2 / (alpha * largest)).real)
    return math.ceil(math.log(2 / accuracy) / max(rate, 1e-9))


def schedule(alpha: complex, largest: float, accuracy: float) -> np.ndarray:
    """Return the three coefficients of each sweep, as `sweep` in matrices.c takes them."""
    sweeps = []
    for inertia, gain, error in recurrence(1, 1 + alpha * largest):
        sweeps.append((inertia, gain, gain * alpha))
        if not error > accuracy:
            break
    return np.array(sweeps, complex)


class ChebyshevFactor:
    """The inverse of M + αK to a relative `accuracy`. `largest` bounds the eigenvalues of M⁻¹K."""

    exact = True

    def __init__(
        self, discretization: Discretization, alpha: complex, largest: float, accuracy: float
    ) -> None:
        self._stiffness = discretization.stiffness.assembled
        self._inverse_mass = 1 / discretization.weights
        self._sweeps = schedule(alpha, largest, accuracy)
        self.size = self._inverse_mass.nbytes

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        stiffness, first = self._stiffness, self._sweeps[0, 1]
        b = rhs * self._inverse_mass
        x = first.real * b
        if len(b) == 2:
            x[0] -= first.imag * b[1]
            x[1] += first.imag * b[0]
        previous = rhs
        previous[:] = 0
        for numbers in self._sweeps[1:]:
            stiffness.kernels.sweep(
                stiffness.record,
                len(b),
                x,
                stiffness.ghosts(x),
                self._inverse_mass,
                b,
                numbers,
                previous,
            )
            x, previous = previous, x
        if x is not rhs:
            rhs[:] = x
        return rhs

    def solve_mixed(self, rows: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        return np.matmul(after, self.solve(before @ rows), out=rows)

    def close(self) -> None:
        """Do nothing: NumPy holds everything."""
