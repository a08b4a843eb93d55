"""Solving M + αK with no factorization and no reduction, where M is diagonal.

The eigenvalues of M⁻¹(M + αK) lie on the line from 1 to 1 + αλ, for a complex α too. Chebyshev's
polynomial on that line reaches any accuracy in a number of sweeps that is known beforehand, and
that grows as √(|α|λ).
"""

import numpy as np

from fem_gpav.discretization import Discretization

_MOST = 1000


def schedule(alpha: complex, largest: float, accuracy: float) -> np.ndarray:
    """Return the three coefficients of each sweep, as `sweep` in stiffness.c takes them.

    The list is cut off at a length that no other solver would lose to.
    """
    half = alpha * largest / 2
    centre = 1 + half
    rho = error = half / centre
    sweeps: list[tuple[complex, complex, complex]] = []
    while abs(error) > accuracy and len(sweeps) < _MOST:
        before, rho = rho, 1 / (2 * centre / half - rho)
        sweeps.append((before * rho, 2 * rho / half, 2 * rho / half * alpha))
        error *= rho
    return np.array(sweeps, complex).reshape(-1, 3)


class ChebyshevFactor:
    """The inverse of M + αK to a relative `accuracy`. `largest` bounds the eigenvalues of M⁻¹K."""

    exact = True

    def __init__(
        self, discretization: Discretization, alpha: complex, largest: float, accuracy: float
    ) -> None:
        self._stiffness = discretization.stiffness
        self._inverse_mass = 1 / discretization.weights
        self._first = 1 / (1 + alpha * largest / 2)
        self._sweeps = schedule(alpha, largest, accuracy)
        self.size = self._inverse_mass.nbytes

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        stiffness, first = self._stiffness, self._first
        b = rhs * self._inverse_mass
        x = first.real * b
        if len(b) == 2:
            x[0] -= first.imag * b[1]
            x[1] += first.imag * b[0]
        previous = rhs
        previous[:] = 0
        for numbers in self._sweeps:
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

    def close(self) -> None:
        """Do nothing: NumPy holds everything."""
