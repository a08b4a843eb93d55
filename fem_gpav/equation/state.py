"""The state at one time, as named nodal arrays, and on the line through two times."""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from fem_gpav.runtime.native import Library


class Fields:
    """Nodal arrays by name. Instances are never changed once made.

    Attributes:
        arrays: "phi", "mu", and any others. Checkpoints, frames and probes go over this map.
        rows: φ, μ, Kφ and Kμ in one block, for the kernels. The products with K extrapolate as φ
            and μ do, so carrying them spares a step all but two products with a matrix.
        time: When they hold.
        phi_square: This rank's share of φ·Kφ, which is ∫ |∇φ|².
        others: The arrays besides φ and μ.

    With several fields, each row and each of `others` holds them all end to end, and `naming`
    parts them into the nodal arrays of `arrays`.
    """

    def __init__(
        self,
        rows: np.ndarray,
        time: float,
        kernels: Library,
        others: Mapping[str, np.ndarray | None],
        naming: Callable[[dict[str, np.ndarray]], dict[str, np.ndarray]] = dict,
    ) -> None:
        self.rows, self.time, self.kernels, self._naming = rows, time, kernels, naming
        self.phi, self.mu = rows[0], rows[1]
        self.others = {name: values for name, values in others.items() if values is not None}
        self.arrays = naming({"phi": self.phi, "mu": self.mu, **self.others})
        self.phi_square = kernels.product(len(self.phi), self.phi, rows[2])

    @property
    def mu_square(self) -> float:
        """This rank's share of μ·Kμ."""
        return self.kernels.product(len(self.mu), self.mu, self.rows[3])

    def including(self, others: Mapping[str, np.ndarray]) -> "Fields":
        """Return this state with more arrays."""
        return Fields(self.rows, self.time, self.kernels, {**others, **self.others}, self._naming)

    def toward(self, other: "Fields", fraction: float) -> "Fields":
        """Return self + fraction × (other − self)."""
        others = {n: blend(a, other.others.get(n), fraction) for n, a in self.others.items()}
        rows = _between(self.kernels, self.rows, other.rows, fraction)
        time = self.time + fraction * (other.time - self.time)
        return Fields(rows, time, self.kernels, others, self._naming)


class Blend:
    """`here` + `fraction` × (`there` − `here`), for φ and μ, standing for the state at `time`.

    A negative fraction extrapolates. Only φ is written out at once, since a step on a large mesh
    takes as long as the memory that it moves.
    """

    def __init__(self, here: Fields, there: Fields, fraction: float, time: float) -> None:
        self.here, self.there, self.fraction, self.time = here, there, fraction, time
        self.phi, self.phi_square = here.phi, here.phi_square
        if fraction:
            self.phi = np.empty(len(here.phi))
            self.phi_square = self._square(0, self.phi)

    @cached_property
    def mu(self) -> np.ndarray:
        """μ."""
        return _between(self.here.kernels, self.here.mu, self.there.mu, self.fraction)

    @property
    def mu_square(self) -> float:
        """This rank's share of μ·Kμ."""
        return self._square(1, 0)

    def _square(self, row: int, out: np.ndarray | int) -> float:
        here, there = self.here, self.there
        return here.kernels.blend(len(here.phi), here.rows, there.rows, self.fraction, row, out)


State = Fields | Blend


def blend(here: np.ndarray | None, there: np.ndarray | None, fraction: float) -> np.ndarray | None:
    """Return the array that lies `fraction` of the way from `here` to `there`, if both exist."""
    return None if here is None or there is None else here + fraction * (there - here)


def _between(kernels: Library, here: np.ndarray, there: np.ndarray, fraction: float) -> np.ndarray:
    out = np.empty_like(here)
    kernels.between(out.size, here, there, fraction, out)
    return out
