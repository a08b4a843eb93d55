"""The state at one time, as named nodal arrays, and on the line through two times."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from fem_gpav.expression.calculus import rated
from fem_gpav.model.heat import GIVEN
from fem_gpav.model.spec import Spec
from fem_gpav.runtime.native import Library


def is_internal(name: str) -> bool:
    """Return whether an array serves the scheme alone. It then holds all fields end to end."""
    return name.startswith(("load", "_"))


class Layout:
    """Where each field lies in an array that holds them all, end to end."""

    def __init__(self, spec: Spec, size: int, kernels: Library) -> None:
        self.spec, self.kernels, self.shape = spec, kernels, (len(spec.names), size)
        parts = [slice(i * size, (i + 1) * size) for i in range(len(spec.names))]
        self._parts = dict(zip(spec.names, parts, strict=True))
        self.of_phi = self._parts | ({GIVEN: parts[-1]} if spec.heat else {})
        self.of_mu = dict(zip(spec.potentials, parts, strict=True))

    def named(self, phi: np.ndarray) -> dict[str, np.ndarray]:
        """Return the nodal array of each field, the one that fills the rest included."""
        named = {name: phi[part] for name, part in self._parts.items()}
        if self.spec.rest:
            named[self.spec.rest] = 1 - phi.reshape(self.shape).sum(axis=0)
        return named

    def split(self, kind: str, values: np.ndarray) -> dict[str, np.ndarray]:
        """Return each field's part of an array of some kind, under its stored name."""
        return {self.spec.named(kind, name): values[part] for name, part in self._parts.items()}

    def joined(self, arrays: Mapping[str, np.ndarray], kind: str | None = None) -> np.ndarray:
        """Return the fields among some named arrays, or undo `split`."""
        names = (self.spec.named(kind, name) if kind else name for name in self.spec.names)
        return np.concatenate([arrays[name] for name in names])


class Fields:
    """A state. `state[name]` is a nodal array. Instances are never changed once made.

    Attributes:
        rows: φ, μ, and their products with the matrices, in one block for the kernels. Each row
            holds all the fields. The products extrapolate as φ and μ do, so carrying them spares a
            step all but two products with a matrix.
        time: When they hold.
        others: The arrays besides φ and μ, such as the velocity.
    """

    def __init__(
        self, rows: np.ndarray, time: float, layout: Layout, others: Mapping[str, np.ndarray | None]
    ) -> None:
        self.rows, self.time, self.layout = rows, time, layout
        self.phi, self.mu = rows[0], rows[1]
        self.others = {name: values for name, values in others.items() if values is not None}

    def __getitem__(self, name: str) -> np.ndarray:
        if name in self.layout.of_phi:
            return self.phi[self.layout.of_phi[name]]
        if name not in self.others and rated(name):  # outside a step, nothing changes
            return np.zeros(self.layout.shape[1])
        return self.mu[self.layout.of_mu[name]] if name in self.layout.of_mu else self.others[name]

    @cached_property
    def arrays(self) -> dict[str, np.ndarray]:
        """Every nodal array by its name. Checkpoints, frames and probes go over this map."""
        arrays = self.layout.named(self.phi) | self.layout.split("mu", self.mu)
        for name, values in self.others.items():
            arrays |= self.layout.split(name, values) if is_internal(name) else {name: values}
        return arrays

    @cached_property
    def phi_square(self) -> float:
        """This rank's share of φ times the third row, which for one field is ∫ |∇φ|²."""
        return self.layout.kernels.product(len(self.phi), self.phi, self.rows[2])

    @property
    def mu_square(self) -> float:
        """Likewise that of μ times the fourth."""
        return self.layout.kernels.product(len(self.mu), self.mu, self.rows[3])

    def including(self, others: Mapping[str, np.ndarray]) -> "Fields":
        """Return this state with more arrays."""
        return Fields(self.rows, self.time, self.layout, {**others, **self.others})

    def toward(self, other: "Fields", fraction: float) -> "Fields":
        """Return self + fraction × (other − self)."""
        blended = (name for name in self.others if name[0] != "_")
        others = {n: blend(self.others[n], other.others.get(n), fraction) for n in blended}
        rows = _between(self.layout, self.rows, other.rows, fraction)
        return Fields(rows, self.time + fraction * (other.time - self.time), self.layout, others)


class Blend:
    """`here` + `fraction` × (`there` − `here`), standing for the state at `time`.

    A negative fraction extrapolates. Only φ is written out at once, since a step on a large mesh
    takes as long as the memory that it moves.
    """

    def __init__(self, here: Fields, there: Fields, fraction: float, time: float) -> None:
        self.here, self.there, self.fraction, self.time = here, there, fraction, time
        self.layout, self.phi = here.layout, np.empty(len(here.phi)) if fraction else here.phi
        self.phi_square = self._square(0, self.phi) if fraction else here.phi_square

    def __getitem__(self, name: str) -> np.ndarray:
        if name in self.layout.of_phi:
            return self.phi[self.layout.of_phi[name]]
        if name in self.layout.of_mu:
            return self.mu[self.layout.of_mu[name]]
        return _between(self.layout, self.here[name], self.there[name], self.fraction)

    @cached_property
    def mu(self) -> np.ndarray:
        """μ."""
        return _between(self.layout, self.here.mu, self.there.mu, self.fraction)

    @cached_property
    def others(self) -> dict[str, np.ndarray]:
        """The arrays besides φ and μ that are not internal."""
        return {name: self[name] for name in self.here.others if not is_internal(name)}

    @property
    def mu_square(self) -> float:
        """As that of `Fields`."""
        return self._square(1, 0)

    def _square(self, row: int, out: np.ndarray | int) -> float:
        here, there = self.here, self.there
        return self.layout.kernels.blend(
            len(here.phi), here.rows, there.rows, self.fraction, row, out
        )


State = Fields | Blend


def blend(here: np.ndarray | None, there: np.ndarray | None, fraction: float) -> np.ndarray | None:
    """Return the array that lies `fraction` of the way from `here` to `there`, if both exist."""
    return None if here is None or there is None else here + fraction * (there - here)


def _between(layout: Layout, here: np.ndarray, there: np.ndarray, fraction: float) -> np.ndarray:
    out = np.empty_like(here)
    layout.kernels.between(out.size, here, there, fraction, out)
    return out
