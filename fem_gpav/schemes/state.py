"""The state that a scheme advances, and the backward differences that every scheme shares."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fem_gpav.equation import Blend, Fields
from fem_gpav.equation.exchange import POWER, Exchange
from fem_gpav.equation.stabiliser import Local
from fem_gpav.runtime.values import Table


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
        books = {name: between(value, other.books[name]) for name, value in self.books.items()}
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
        exchange: What has entered in the latest attempt at it, if anything can.
        local: A stabiliser that varies in space, if the controller has chosen one.
        loosest: The largest tolerance of its solves. While a seed that is too small to show
            bounds the step, what a loose solve leaves would outgrow it.
        lagging: Whether the controller found that the stabiliser holds it back too much.
    """

    def __init__(self, before: Level, now: Level, dt: float, time: float, order: int) -> None:
        self.before, self.now, self.dt, self.time, self.order = before, now, dt, time, order
        self.ratio = dt / now.dt if now.dt else 1.0
        self.omega = omega = self.ratio if order == 2 else 0.0
        self.tau = dt * (1 + omega) / (1 + 2 * omega)
        self.memory = omega**2 / (1 + 2 * omega)
        self.predicted = self.ahead(self.ratio)
        self.bar = self.predicted if order == 2 else self.ahead(0.0)
        self.local: Local | None = None
        self.exchange: Exchange | None = None
        self.loosest, self.lagging = 1.0, False

    def ahead(self, by: float) -> Blend:
        """Return φⁿ + `by` × (φⁿ − φⁿ⁻¹), and μ likewise, as a state at the end of the step."""
        return Blend(self.now.fields, self.before.fields, -by, self.time)

    def tilde(self) -> Blend:
        """Return φ̃ and μ̃: the extrapolation to the half step, or φⁿ and μⁿ at first order."""
        time = self.now.time + (self.order - 1) * self.dt / 2
        return Blend(self.now.fields, self.before.fields, -self.omega / 2, time)

    def expected_power(self) -> float:
        """Return the rate at which the exchange works at the half step, by extrapolation."""
        now, before = (level.books.get(POWER, 0.0) for level in (self.now, self.before))
        return now + self.omega / 2 * (now - before)

    def books(self) -> tuple[Mapping[str, float], float]:
        """Return the books after the solve, and that rate as it has turned out. Collective.

        Each account is stepped as the mass is, so that together they add up to it.
        """
        if self.exchange is None:
            return self.now.books, 0.0
        books, rates = dict(self.now.books), self.exchange.totals()
        power = rates.pop(POWER)
        for name, rate in rates.items():
            now, before = (level.books.get(name, 0.0) for level in (self.now, self.before))
            books[name] = now + self.memory * (now - before) + self.tau * rate
        known = self.order == 2 and POWER in books
        return books | {POWER: power}, (books[POWER] + power) / 2 if known else power
