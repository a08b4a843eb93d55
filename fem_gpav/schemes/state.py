"""The state that a scheme advances, and the backward differences that every scheme shares."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fem_gpav.equation import Blend, Fields, State
from fem_gpav.runtime.values import Table
from fem_gpav.solvers.system import Task


class Level(NamedTuple):
    """Everything known at one time.

    Attributes:
        dt: The step that led here.
        books: Further numbers by name, such as the mass that has come through each open wall.
    """

    time: float
    dt: float
    fields: Fields
    energy: float
    R: float
    xi: float
    books: Mapping[str, float] = Table({})

    @property
    def load(self) -> np.ndarray | None:
        """The sum of the terms' loads, if there are any."""
        return self.fields.others.get("load")

    def toward(self, other: "Level", fraction: float) -> "Level":
        """Return the linear interpolation of everything, the energy included."""

        def between(here: float, there: float) -> float:
            return here + fraction * (there - here)

        fields = self.fields.toward(other.fields, fraction)
        energy, R, xi = map(between, self[3:6], other[3:6])
        books = {
            name: between(value, other.books.get(name, value)) for name, value in self.books.items()
        }
        return Level(between(self.time, other.time), other.dt, fields, energy, R, xi, books)


class Step:
    """A step of `dt` from `now` to `time`, by backward differences of the given order.

    With ω = Δt/Δtⁿ at second order, and ω = 0 at first:

        γ = (1 + 2ω)/(1 + ω)      φ̂ = (1 + ω) φⁿ − ω²/(1 + ω) φⁿ⁻¹      φ̄ = φⁿ + ω (φⁿ − φⁿ⁻¹)

    Attributes:
        ratio: Δt/Δtⁿ. At the start, where `before` is `now`, it is 1.
        tau: Δt/γ, which alone sets the matrix.
        memory: The weight of φⁿ − φⁿ⁻¹ in φ̂/γ.
        predicted: The extrapolation to the end of the step, at either order.
        bar: φ̄.
        latest: The state at which the loads that are not implicit are taken. That is φ̄, unless an
            earlier attempt has found a better one.
        converged: Whether the controller asks for the implicit step, and not a single solve.
        tolerance: The controller's, or None for a fixed step.
        loosest: The largest tolerance of its solves. While a seed that is too small to show
            bounds the step, what a loose solve leaves would outgrow it.
        lagging: Whether the controller found that the stabiliser holds it back too much.
        ringing: Whether it found that the step ends nearer to its start than to `predicted`.
    """

    def __init__(self, before: Level, now: Level, dt: float, time: float, order: int) -> None:
        self.before, self.now, self.dt, self.time, self.order = before, now, dt, time, order
        self.ratio = dt / now.dt if now.dt else 1.0
        self.omega = omega = self.ratio if order == 2 else 0.0
        self.tau = dt * (1 + omega) / (1 + 2 * omega)
        self.memory = omega**2 / (1 + 2 * omega)
        self.predicted = self.ahead(self.ratio)
        self.bar = self.predicted if order == 2 else self.ahead(0.0)
        self.latest: State = self.bar
        self.converged = False
        self.tolerance: float | None = None
        self.loosest = 1.0
        self.lagging = self.ringing = False

    def ahead(self, by: float) -> Blend:
        """Return φⁿ + `by` × (φⁿ − φⁿ⁻¹), and μ likewise, as a state at the end of the step."""
        return Blend(self.now.fields, self.before.fields, -by, self.time)

    def tilde(self) -> Blend:
        """Return φ̃ and μ̃: the extrapolation to the half step, or φⁿ and μⁿ at first order."""
        time = self.now.time + (self.order - 1) * self.dt / 2
        return Blend(self.now.fields, self.before.fields, -self.omega / 2, time)

    @property
    def task(self) -> Task:
        """What a solver needs to know of it."""
        return Task(self.tau, self.memory, self.bar, self.predicted, self.loosest)

    @cached_property
    def parabola(self) -> tuple[np.ndarray, np.ndarray] | None:
        """φ and μ by extrapolation from the last three levels, if the newest has kept enough."""
        kept = self.now.fields.others
        if self.order == 1 or self.before is self.now or "_acceleration" not in kept:
            return None
        reach = self.dt * (self.dt + self.now.dt) / 2
        phi, mu = self.predicted.phi, self.predicted.mu
        return phi + reach * kept["_acceleration"], mu + reach * kept["_mu_acceleration"]

    def accelerations(self, fields: Fields) -> dict[str, np.ndarray]:
        """Return what a level at its end keeps for the next `parabola`."""
        if self.order == 1 or self.before is self.now:
            return {}
        reach = self.dt * (self.dt + self.now.dt) / 2
        return {
            "_acceleration": (fields.phi - self.predicted.phi) / reach,
            "_mu_acceleration": (fields.mu - self.predicted.mu) / reach,
        }

    def books(self, accounts: Sequence[str], rates: np.ndarray) -> dict[str, float]:
        """Return the books at its end. Each account is stepped as the mass is, so they add up."""
        books = dict(self.now.books)
        for name, rate in zip(accounts, rates.tolist(), strict=True):
            now, before = (level.books.get(name, 0.0) for level in (self.now, self.before))
            books[name] = now + self.memory * (now - before) + self.tau * rate
        return books
