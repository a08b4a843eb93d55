"""One step's system for several fields: its matrix, and the residual of a guess."""

import math
from typing import Any

import numpy as np

from fem_gpav.equation.exchange import EXPLICIT, Exchange
from fem_gpav.equation.several.equation import Coupled
from fem_gpav.equation.several.modes import mixed, row_kernels
from fem_gpav.equation.stabiliser import Local
from fem_gpav.equation.state import Blend


class StepMatrix:
    """The system of `StepSystem`, with matrices for m, β and S. Its methods are collective.

    Residuals and changes are arrays [row, field, node]. The first row of a field that is not
    conserved holds at the nodes, and is weighted by M's diagonal. A held value takes the place of
    the second row at its nodes.

    Args:
        slowed: What multiplies the mobility matrix, if the step is too long for some mode.

    Attributes:
        constant: Whether it consists of the constant matrices alone.
        dampings: The loads that answer to the state too quickly to lag behind it: each term, with
            its linear part.
    """

    def __init__(
        self,
        equation: Coupled,
        tau: float,
        stabiliser: np.ndarray,
        bar: Blend,
        local: Local | None,
        slowed: np.ndarray | None,
    ) -> None:
        self._equation, self._space, self._bar = equation, equation.discretization, bar
        self.tau, self.stabiliser, self.local, self._slowed = tau, stabiliser, local, slowed
        self._losses = equation.diffusion(bar)
        relaxing = ~equation.coupling.conserved & (not self._space.forms.nodal)
        self._relaxing: list[int] = np.flatnonzero(relaxing).tolist()
        slopes = [(term, *term.linearized(bar)) for term in equation.answering]
        stiff = tau * sum(gain for _, gain, _ in slopes) > EXPLICIT
        self.dampings = [(term, part) for term, _, part in slopes if stiff]
        self._holds = [(i, term, self._firmness(i, term.nodes)) for i, term in equation.held]
        self.constant = equation.constant_mobility and not (local or stiff or self._holds)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Return the product with `x`."""
        product = self._product(x)
        for i, term, firmness in self._holds:
            product[1, i, term.nodes] = -firmness * x[0, i, term.nodes]
        return product

    def _product(self, x: np.ndarray) -> np.ndarray:
        space, (phi, mu) = self._space, x
        product = _paired(space.mass, x, np.empty_like(x))
        for i in self._relaxing:
            product[0, i] = space.mass.diagonal * phi[i]
        product[0] += self._lost(mu)
        if self.dampings:
            product[0] -= self.tau * self.answer(phi)
        bent = _paired(space.stiffness, phi, np.empty_like(phi))
        product[1] -= mixed(self._equation.coupling.gradient, bent, out=bent)
        product[1] -= self._weighed(phi)
        return product

    def residual(
        self, guess: Blend, lack: float, weight: float, force: np.ndarray, load: np.ndarray | None
    ) -> np.ndarray:
        """Return that of a guess, which lacks `lack` of its line to reach φ̂/γ."""
        equation, space, tau, rows = self._equation, self._space, self.tau, self._equation.rows
        carried = equation.constant_mobility and self._slowed is None  # by the states' last row
        numbers = np.array([guess.fraction, lack, 0, 0, tau * carried, 1, weight])  # a `Guess`
        line = len(force), guess.here.rows, guess.there.rows, numbers
        residual, kernels = np.empty((2, *equation.shape)), row_kernels()
        if not space.forms.nodal:
            offsets = np.empty_like(residual)
            kernels.offsets(*line, offsets)
            _paired(space.mass, offsets, residual)
        kernels.residual(*line, equation.weights if space.forms.nodal else 0, force, residual)
        for i in self._relaxing:
            lost = tau * carried * equation.coupling.mobility[i] @ rows(guess.mu)
            residual[0, i] = space.mass.diagonal * (offsets[0, i] - lost)
        if not carried:
            residual[0] -= self._lost(rows(guess.mu))
        if load is not None:
            gains = tau * rows(load)
            for i in self._relaxing:
                gains[i] = space.mass.diagonal * space.solve_mass(gains[i])
            residual[0] += gains
        if guess.fraction != self._bar.fraction:
            ahead = rows(guess.phi - self._bar.phi)
            residual[1] += self._weighed(ahead)
            residual[0] += tau * self.answer(ahead)
        self._unheld = residual[1].copy() if self._holds else residual[1]
        for i, term, firmness in self._holds:
            miss = rows(guess.phi)[i, term.nodes] - term.values(self._bar.time)
            residual[1, i, term.nodes] = firmness * miss
        return residual

    def forced(self, force: np.ndarray) -> np.ndarray:
        """Return the residual that a `force` alone leaves."""
        residual = np.array([np.zeros(self._equation.shape), self._equation.rows(force)])
        for i, term, _ in self._holds:
            residual[1, i, term.nodes] = 0
        return residual

    def answer(self, change: np.ndarray, exchange: Exchange | None = None) -> np.ndarray:
        """Return what a change in the fields adds to the load, and book that in `exchange`."""
        load = np.zeros_like(change)
        for term, part in self.dampings:
            load[term.place] += (added := part(change))
            if exchange and term.account:
                exchange.rates[term.account] += added.sum()
        return load

    def power(self, change: np.ndarray, guess: Blend, lack: float) -> float:
        """Return this rank's share of the rate at which the held values raise the energy."""
        if not self._holds:
            return 0.0
        rows = self._equation.rows
        forces = self._unheld - self._product(change)[1]
        moves = change[0] - lack * rows(guess.there.phi - guess.here.phi)
        shares = (forces[i, term.nodes] @ moves[i, term.nodes] for i, term, _ in self._holds)
        return float(sum(shares)) / self.tau

    def _lost(self, mu: np.ndarray) -> np.ndarray:
        losses = self._losses(mu)
        return self.tau * (losses if self._slowed is None else self._slowed @ losses)

    def _weighed(self, change: np.ndarray) -> np.ndarray:
        """Return (S `change`, w)."""
        if self.local:
            return self.local.weigh(change)
        return _paired(self._space.mass, mixed(self.stabiliser, change), np.empty_like(change))

    def _firmness(self, i: int, nodes: np.ndarray) -> np.ndarray:
        """Return about the force that moves a field by 1 at each of some nodes."""
        coupling, own = self._equation.coupling, self._equation.scales
        mass, stiffness = self._space.mass.diagonal[nodes], self._space.stiffness.diagonal[nodes]
        phases = own[coupling.names[i]]
        drag = mass / stiffness if coupling.conserved[i] else phases.thickness**2
        drag = drag / (self.tau * phases.mobility)
        return mass * (drag + self.stabiliser[i, i]) + coupling.gradient[i, i] * stiffness


def _paired(matrix: Any, x: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Apply M or K to every nodal array of `x`, two at a time."""
    given, found = (a.reshape(math.prod(a.shape[:-1]), a.shape[-1]) for a in (x, out))
    for k in range(0, len(given), 2):
        matrix.apply(given[k : k + 2], found[k : k + 2])
    return out
