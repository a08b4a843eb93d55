"""The state that a scheme advances, and the backward differences that every scheme shares."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fem_gpav.discretization import Fields


class Level(NamedTuple):
    """Everything known at one time.

    Attributes:
        dt: The step that led here.
        load: The source and the flow against each basis function, if there are any.
    """

    time: float
    dt: float
    fields: Fields
    load: np.ndarray | None
    energy: float
    R: float
    xi: float

    def toward(self, other: "Level", fraction: float) -> "Level":
        """Return the linear interpolation of everything, the energy included."""
        return Level(
            self.time + fraction * (other.time - self.time),
            other.dt,
            self.fields.toward(other.fields, fraction),
            blend(self.load, other.load, fraction),
            self.energy + fraction * (other.energy - self.energy),
            self.R + fraction * (other.R - self.R),
            self.xi + fraction * (other.xi - self.xi),
        )


def blend(
    first: np.ndarray | None, second: np.ndarray | None, fraction: float
) -> np.ndarray | None:
    """Return the load that lies `fraction` of the way from `first` to `second`."""
    return None if first is None or second is None else first + fraction * (second - first)


@dataclass(frozen=True)
class Step:
    """A step of `dt` from `now` to `time`, by backward differences of the given order.

    With ω = Δt/Δtⁿ at second order, and ω = 0 at first:

        γ = (1 + 2ω)/(1 + ω)      φ̂ = (1 + ω) φⁿ − ω²/(1 + ω) φⁿ⁻¹      φ̄ = φⁿ + ω (φⁿ − φⁿ⁻¹)
    """

    before: Level
    now: Level
    dt: float
    time: float
    order: int

    @property
    def ratio(self) -> float:
        """Δt/Δtⁿ. At the start, where `before` is `now`, it is 1."""
        return self.dt / self.now.dt if self.now.dt else 1.0

    @property
    def omega(self) -> float:
        """ω."""
        return self.ratio if self.order == 2 else 0.0

    @property
    def tau(self) -> float:
        """Δt/γ, which alone sets the matrix."""
        return self.dt * (1 + self.omega) / (1 + 2 * self.omega)

    @property
    def memory(self) -> float:
        """The weight of φⁿ − φⁿ⁻¹ in φ̂/γ."""
        return self.omega**2 / (1 + 2 * self.omega)

    @property
    def base(self) -> np.ndarray:
        """φ̂/γ."""
        return self.now.fields.phi_toward(self.before.fields, -self.memory)

    @cached_property
    def predicted(self) -> Fields:
        """The extrapolation to the end of the step, at either order."""
        return self.now.fields.toward(self.before.fields, -self.ratio)

    @property
    def bar(self) -> Fields:
        """φ̄."""
        return self.predicted if self.order == 2 else self.now.fields

    @cached_property
    def tilde(self) -> Fields:
        """φ̃ and μ̃: the extrapolation to the half step, or φⁿ and μⁿ at first order."""
        return self.now.fields.toward(self.before.fields, -self.omega / 2)
