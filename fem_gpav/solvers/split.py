"""The mixed system as two scalar ones.

If α is a root of α² − ac α + aβ and α′ the other, then w = aμ − α′φ solves

    (M + αK) w = α r + a g.

With real roots, φ follows from (M + α′K) φ = (M w − a g)/α. With complex ones, w holds both
fields. Neither needs M⁻¹, so this works for any element and any quadrature.
"""

from typing import Protocol

import numpy as np

from fem_gpav.discretization import Discretization


class Factor(Protocol):
    """Solves (M + αK) x = b for one α. The attributes are those of `Inverse`."""

    exact: bool
    size: int

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        """Overwrite `rhs` with x and return it. A complex array is two rows: real and imaginary."""

    def close(self) -> None:
        """Free what PETSc holds for it."""


class ComplexSplit:
    """One complex solve, for the small steps at which the roots are complex."""

    def __init__(
        self, discretization: Discretization, a: float, root: complex, factor: Factor, gap: float
    ) -> None:
        self._combine = discretization.nodes.combine
        self._factor = factor
        self.exact, self.size = factor.exact, factor.size
        # In units of |α| times the range of φ, w is of order 1 and fits single precision.
        self._phase, self._a, self._gap = root / abs(root), a / abs(root), gap

    def apply(self, residual: np.ndarray) -> np.ndarray:
        (r, g), phase, gap = residual, self._phase, self._gap
        w = np.empty_like(residual)
        self._combine(phase.real / gap, r, self._a / gap, g, out=w[0])
        np.multiply(r, phase.imag / gap, out=w[1])
        real, imaginary = self._factor.solve(w)
        phi = np.multiply(imaginary, gap / phase.imag, out=residual[0])
        self._combine(gap / self._a, real, phase.real / self._a, phi, out=residual[1])
        return residual

    def close(self) -> None:
        self._factor.close()


class RealSplit:
    """Two positive definite solves.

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
