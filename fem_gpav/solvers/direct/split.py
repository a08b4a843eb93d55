"""The mixed system as two scalar ones.

If α is a root of α² − ac α + aβ and α′ the other, then w = aμ − α′φ solves

    (M + αK) w = α r + a g.

The two roots give two such solves, and φ and μ are combinations of their results. If the roots are
complex, one solve is the conjugate of the other. With real roots, φ also follows from
(M + α′K) φ = (M w − a g)/α, which holds where they are equal. Nothing needs M⁻¹, so this works for
any element and any quadrature.
"""

from typing import Protocol

import numpy as np

from fem_gpav.space import Discretization


class Factor(Protocol):
    """Solves (M + αK) x = b for one real α. The attributes are those of `Inverse`."""

    exact: bool
    size: int

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        """Overwrite the one row `rhs` with x, and return it."""

    def close(self) -> None:
        """Free what PETSc holds for it."""


class PairFactor(Factor, Protocol):
    """Solves for two rows: one for each real root, or the two parts of a complex vector."""

    def solve_mixed(self, rows: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """Overwrite `rows` with `after` @ x, for b = `before` @ `rows`, and return it."""


class PairSplit:
    """Both scalar solves in one pass, for two distinct `roots`."""

    def __init__(
        self, a: float, roots: tuple[complex, complex], factor: PairFactor, gap: float
    ) -> None:
        self._factor = factor
        self.exact, self.size = factor.exact, factor.size
        # In units of |α| times the range of φ, w is of order 1 and fits single precision.
        unit = abs(roots[0]) * gap
        before = np.array([[roots[0], a], [roots[1], a]]) / unit
        fields = np.array([[-roots[1], a], [-roots[0], a]]) / unit  # from (φ, μ) to each w
        if roots[0].imag:
            before, fields = (np.array([m[0].real, m[0].imag]) for m in (before, fields))
        (p, q), (r, s) = fields.real
        self._mixing = before.real.copy(), np.array([[s, -q], [-r, p]]) / (p * s - q * r)

    def apply(self, residual: np.ndarray) -> np.ndarray:
        return self._factor.solve_mixed(residual, *self._mixing)

    def close(self) -> None:
        self._factor.close()


class RealSplit:
    """Two positive definite solves, one after the other.

    It is the exact inverse when `roots` are the true ones. For complex roots, α = α′ = √(aβ) makes
    it a preconditioner with eigenvalues in [1/2, 1].
    """

    def __init__(
        self,
        discretization: Discretization,
        a: float,
        roots: tuple[float, float],
        factors: tuple[Factor, Factor],
        gap: float,
        true_roots: bool,
    ) -> None:
        self._combine, self._mass = discretization.nodes.combine, discretization.mass
        self._factors = factors
        self.exact = true_roots and all(factor.exact for factor in factors)
        self.size = sum(factor.size for factor in set(factors))
        self._ratio, self._a, self._gap = roots[1] / roots[0], a / roots[0], gap

    def apply(self, residual: np.ndarray) -> np.ndarray:
        (r, g), a, gap = residual, self._a, self._gap
        w = self._factors[0].solve(self._combine(1 / gap, r, a / gap, g)[None])[0]
        phi = self._factors[1].solve(self._combine(1, self._mass @ w, -a / gap, g, out=r)[None])[0]
        self._combine(gap / a, w, gap * self._ratio / a, phi, out=g)
        phi *= gap
        return residual

    def close(self) -> None:
        for factor in set(self._factors):
            factor.close()
