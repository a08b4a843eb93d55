"""The step's system as M (b x) + K (a x), in unknowns that suit conjugate gradients.

With ν = μ − cφ and y = (φ, ν), the system is M y + K A y = (r, g), where A = [[ac, a], [−β, 0]]
acts on each node's pair. The eigenvalues of A are the two roots α. Along its eigenvectors the
system falls into scalar ones, M + αK: one complex, or two real. Where the roots meet, or the
mobility varies, there are no such eigenvectors, but the system still has a symmetric form.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fem_gpav.solvers.inverse import Coefficients

Sums = list[float]  # of the four products of a part of one vector with a part of another
_CLOSE = 0.9, 1.3  # the range of the damping in which the eigenvectors are too nearly parallel


class Basis(NamedTuple):
    """One form of the system.

    Attributes:
        before: The matrix that turns (r, g) into its right-hand side.
        mix: b and a.
        after: The matrix that turns its solution into (φ, μ).
        ratio: Gives the quotient of two inner products, as the 2 × 2 matrix that multiplies by it.
        separate: Whether the two parts are systems of their own.
    """

    before: np.ndarray
    mix: np.ndarray
    after: np.ndarray
    ratio: Callable[[Sums, Sums], np.ndarray]
    separate: bool = False

    def shrinkage(self, now: list[float], first: list[float]) -> float:
        """Return by how much a squared size has fallen, given that of each part."""
        return max(map(_quotient, now, first)) if self.separate else _quotient(sum(now), sum(first))


def basis_for(coefficients: Coefficients, varying: bool) -> Basis:
    """Return the form that converges soonest, given whether the mobility is `varying`."""
    a, beta, c = coefficients
    size, (first, second) = (a * beta) ** 0.5, coefficients.roots()
    damping, unit = a * c / (2 * size), size / a
    if varying or _CLOSE[0] < damping < _CLOSE[1]:
        # The rows are those of −g and −r, and μ is in units that give K one factor in both.
        mix = np.array([[[c / unit, -1], [-1, 0]], [[size, 0], [0, -size]]])
        return Basis(np.array([[0, -1 / unit], [-1, 0]]), mix, np.diag([1, unit]), _real)
    if first.imag:  # y is the real part of the eigenvector times x₀ + i x₁
        nu = -beta / first
        vectors = np.array([[1, 0], [nu.real, -nu.imag]])
        stiffness = np.array([[first.real, -first.imag], [first.imag, first.real]])
    else:
        vectors = np.array([[1, 1], [-beta / first.real, -beta / second.real]])
        stiffness = np.diag([first.real, second.real])
    (p, q), (r, s) = vectors.tolist()
    before, after = np.array([[s, -q], [-r, p]]) / (p * s - q * r), [[1, 0], [c, 1]] @ vectors
    ratio = _complex if first.imag else _each
    return Basis(before, np.array([np.eye(2), stiffness]), after, ratio, not first.imag)


def _real(top: Sums, bottom: Sums) -> np.ndarray:
    value = _quotient(top[0] + top[3], bottom[0] + bottom[3])
    return np.array([value, 0, 0, value])


def _complex(top: Sums, bottom: Sums) -> np.ndarray:
    """The product is bilinear, with no conjugate, since M + αK is complex symmetric."""
    above, below = (complex(sums[0] - sums[3], sums[1] + sums[2]) for sums in (top, bottom))
    value = above / below if below else 0j
    return np.array([value.real, -value.imag, value.imag, value.real])


def _each(top: Sums, bottom: Sums) -> np.ndarray:
    return np.array([_quotient(top[0], bottom[0]), 0, 0, _quotient(top[3], bottom[3])])


def _quotient(top: float, bottom: float) -> float:
    return top / bottom if bottom else 0.0
