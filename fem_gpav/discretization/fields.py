"""φ and μ at one time."""

import numpy as np

from fem_gpav.native import Library


class Fields:
    """The nodal arrays φ, μ, Kφ and Kμ.

    The products with K extrapolate as φ and μ do, so carrying them spares a step all but two
    products with a matrix. Instances are never changed once made.
    """

    def __init__(self, rows: np.ndarray, kernels: Library) -> None:
        self.rows = rows
        self.phi, self.mu, self.k_phi, self.k_mu = rows
        self._kernels = kernels

    def toward(self, other: "Fields", fraction: float) -> "Fields":
        """Return self + fraction × (other − self). A negative fraction extrapolates."""
        if fraction == 0 or other is self:
            return self
        return Fields(self._between(self.rows, other.rows, fraction), self._kernels)

    def phi_toward(self, other: "Fields", fraction: float) -> np.ndarray:
        """Return φ alone of `toward`."""
        return self._between(self.phi, other.phi, fraction)

    def _between(self, here: np.ndarray, there: np.ndarray, fraction: float) -> np.ndarray:
        out = np.empty_like(here)
        self._kernels.shifted(out.size, out, here, float(fraction), there, here)
        return out
