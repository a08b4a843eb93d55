"""The inverse for a mobility that differs much by direction, where the scalar factors fail."""

from typing import Any

import numpy as np

from fem_gpav.solvers.choice import Builder
from fem_gpav.solvers.inverse import Coefficients, Inverse
from fem_gpav.solvers.petsc.mixed import MixedLU

_STRONG = 30  # the ratio from which GMRES under the isotropic inverse is the slower


class AnisotropicBuilder(Builder):
    """Factorizes the mixed matrix with its tensor, if that pays and fits."""

    def __init__(self, anisotropy: np.ndarray, *arguments: Any) -> None:
        super().__init__(*arguments)
        pays = self._method == "auto" and np.linalg.cond(anisotropy) > _STRONG
        self._whole = self._method == "lu" or (pays and 24 * self._estimated_bytes() < self.room)
        self._anisotropy = anisotropy

    def build(self, coefficients: Coefficients) -> Inverse:
        if not self._whole:
            return super().build(coefficients)
        self._check_fits(8 * self._estimated_bytes())
        self.factorizations += 1
        return MixedLU(self._space, coefficients, self._options, self._anisotropy)
