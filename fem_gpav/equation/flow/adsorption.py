"""A surfactant that is in equilibrium with the interfaces beside it, by Langmuir's isotherm.

With the concentration c, a volume holds s = ξ c + δ Γ(c) in all. ξ is the fluid's solubility, and δ
the area of interface in a volume. Then

    ∂s/∂t + u·∇s = ∇·(D ∂s/∂c ∇c)

The surface stress is σ(c) δ (I − nn). Its divergence is the force μ∇φ of the clean interface times
σ/σ₀, and Marangoni's force δ (I − nn) ∇σ.
"""

import numpy as np

from fem_gpav.equation.flow.integrals import FlowIntegrals
from fem_gpav.model.surfactant import Surfactant

CONCENTRATION, AMOUNT = "concentration", "surfactant"  # the names of the nodal c and s
LEAST_TENSION = 0.1  # of the clean one. Langmuir's equation would go on to negative ones.


class Adsorption:
    """The surfactant on the interfaces of one state. The constructor and `stress` are collective.

    Args:
        tension: σ₀, that of a clean interface.
        share: The nodal share of the second fluid.

    Attributes:
        area: δ.
    """

    def __init__(
        self, surfactant: Surfactant, tension: float, integrals: FlowIntegrals, share: np.ndarray
    ) -> None:
        self._surfactant, self._tension, self._integrals = surfactant, tension, integrals
        slope = integrals.gradient(share)
        steepness = np.linalg.norm(slope, axis=0)
        self._normal = slope / np.where(steepness, steepness, 1)
        # The slope of a smooth step, whose integral across an interface is 1 whatever its profile.
        self.area = 6 * share * (1 - share) * steepness
        first, second = surfactant.solubility
        self._solubility = first + (second - first) * share

    def amount(self, c: np.ndarray) -> np.ndarray:
        """Return s. Below 0 the isotherm goes on as a straight line."""
        adsorbed = self._surfactant.saturation * self._surfactant.langmuir_constant * c
        return self._solubility * c + self.area * adsorbed / self._crowding(c)

    def capacity(self, c: np.ndarray) -> np.ndarray:
        """Return ∂s/∂c."""
        slope = self._surfactant.saturation * self._surfactant.langmuir_constant
        return self._solubility + self.area * slope / self._crowding(c) ** 2

    def tension(self, c: np.ndarray) -> np.ndarray:
        """Return σ/σ₀."""
        lowering = self._surfactant.thermal_energy * self._surfactant.saturation / self._tension
        return np.maximum(1 - lowering * np.log(self._crowding(c)), LEAST_TENSION)

    def stress(self, c: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return σ/σ₀, and the rows of Marangoni's force."""
        tension = self.tension(c)
        slope = self._integrals.gradient(tension)
        slope -= self._normal * np.einsum("an,an->n", slope, self._normal)
        return tension, self._tension * self.area * slope

    def _crowding(self, c: np.ndarray) -> np.ndarray:
        return 1 + self._surfactant.langmuir_constant * c.clip(0)
