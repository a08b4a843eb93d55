"""How accurate an inverse is, from solving for a known answer."""

import math
from typing import NamedTuple

import numpy as np

from fem_gpav.runtime.errors import SolveError
from fem_gpav.solvers.inverse import Coefficients, Inverse
from fem_gpav.space import Discretization

_SMALL = 1e5  # nodes, up to which the known answer is worth its memory


class Accuracy(NamedTuple):
    """The relative error in φ of one application of an inverse.

    At a long step round-off grows with the row r, which is large while μ is far from its balance.
    Past a run's first steps it seldom is.

    Attributes:
        worst: The error for a rough μ. It is 1 for a mere preconditioner.
        least: That for no μ at all.
        leverage: ‖r‖/‖φ‖ for the rough μ.
    """

    worst: float = 1.0
    least: float = 1.0
    leverage: float = 1.0

    def at(self, leverage: float) -> float:
        """Return the error to expect where ‖r‖/‖φ‖ is `leverage`."""
        return self.least + self.worst * leverage / self.leverage


class Probe:
    """A rough φ and μ, of the sizes `units`. Its methods are collective."""

    def __init__(self, discretization: Discretization, units: np.ndarray, tolerance: float) -> None:
        self._space, self._units, self._tolerance = discretization, units, tolerance
        self._kept: tuple[np.ndarray, ...] = ()

    def accuracy(self, inverse: Inverse, coefficients: Coefficients) -> Accuracy:
        """Measure an inverse, which also proves that its factorization is sound."""
        if not inverse.exact:
            return Accuracy()
        known = self._kept or self._known()
        worst, leverage = self._miss(inverse, coefficients, known, 1.0)
        if worst <= self._tolerance:
            return Accuracy(worst, worst, leverage)
        return Accuracy(worst, self._miss(inverse, coefficients, known, 0.0)[0], leverage)

    def _miss(
        self, inverse: Inverse, coefficients: Coefficients, known: tuple[np.ndarray, ...], mu: float
    ) -> tuple[float, float]:
        """Return the relative error, and ‖r‖/‖φ‖, with `mu` times the rough μ."""
        space, nodes, (a, beta, c) = self._space, self._space.nodes, coefficients
        phi, mass_phi, mass_mu, k_phi, k_mu = known
        r, g = residual = np.empty((2, nodes.size))
        nodes.combine(1, mass_phi, mu * a, k_mu, out=r)
        nodes.combine(1, nodes.combine(mu, mass_mu, -c, mass_phi, out=g), -beta, k_phi, out=g)
        load = r @ r
        miss = inverse.apply(residual)[0] - phi
        (offset,) = nodes.sum(space.weights @ miss / space.volume)  # a solve restores the mass
        miss -= offset
        missed, given, wanted = nodes.sum(miss @ miss, load, phi @ phi)
        if not math.isfinite(missed):
            inverse.close()
            raise SolveError(
                "the matrix of the step could not be factorized. Check the mesh for flat cells, "
                "or use a smaller step."
            )
        return min(math.sqrt(missed / wanted), 1.0), math.sqrt(given / wanted)

    def _known(self) -> tuple[np.ndarray, ...]:
        """Return φ, and the products of M and of K with φ and μ."""
        space = self._space
        rough = np.random.default_rng(space.nodes.comm.rank).uniform(-1, 1, (2, space.nodes.size))
        rough *= self._units[:, None]
        known = (rough[0], *(space.mass @ rough), *(space.stiffness @ rough))
        if space.nodes.total <= _SMALL:
            self._kept = known
        return known
