"""A number in one field's loads, found in each state so that its mass changes at a given rate."""

import math
from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from fem_gpav.equation.forcing import watch
from fem_gpav.equation.state import Fields, State
from fem_gpav.equation.terms.dirichlet import Dirichlet
from fem_gpav.equation.terms.instant import Instant
from fem_gpav.equation.terms.term import Integral, LoadTerm, Problem, Term
from fem_gpav.model import Control
from fem_gpav.runtime.errors import InputError, SolveError
from fem_gpav.space.pieces import Pieces


class MassControl(Instant):
    """A `Control`. A state holds it as a uniform array, which steps and meshes carry as any other.

    Attributes:
        field: The place of the field whose mass it controls.
        loads: That field's loads.
    """

    @classmethod
    def made(cls, problem: Problem, earlier: Sequence[Term]) -> Sequence[Term]:
        stated = (term for term in problem.model.spec.terms if isinstance(term, Control))
        return [cls(problem, one, earlier) for one in stated]

    def __init__(self, problem: Problem, stated: Control, earlier: Sequence[Term]) -> None:
        super().__init__(problem)
        space, spec, name = self.space, self.spec, stated.name
        self.stated, self.uniform = stated, (name,)
        self.field = spec.names.index(str(stated.field))
        self.loads = [t for t in earlier if isinstance(t, LoadTerm) and t.field == self.field]
        users = [t for t in earlier if isinstance(t, Integral) and name in t.functional.uses]
        elsewhere = any(name in formula.variables for formula in spec.coefficients())
        if not users or elsewhere or any(term not in self.loads for term in users):
            raise InputError(
                f"the control {name} must appear in a flux or the source of {stated.field}, and "
                "nowhere else. Put it there, or remove it."
            )
        if any(isinstance(t, Dirichlet) and t.field == self.field for t in earlier):
            raise InputError(
                f"the control {name} cannot be combined with a wall that holds {stated.field} or "
                "its mu. Give that wall a flux."
            )
        if not spec.conserved[self.field] and any(d[self.field] for d, _ in spec.channels):
            raise InputError(
                f"the control {name} needs a constant mobility, since {stated.field} is not "
                "conserved. Make it constant."
            )
        for term in self.loads:
            term.implicit |= term in users
            term.exchanges |= term in users
        self._shares = Pieces(space).shares(space.weights) / space.volume
        self.coupled = space.live.watch(live.source for live in stated.mass_rate.live)
        amount = self.phases.each[spec.names[self.field]].gap * space.volume
        self.forcing = watch(space, [stated.mass_rate], amount)

    def rate(self, time: float) -> float:
        """Return the rate at which the mass is to change."""
        return float(self.stated.mass_rate(t=time))

    def solved(
        self, state: Fields, guess: Mapping[str, np.ndarray], tolerance: float
    ) -> dict[str, np.ndarray]:
        """Bracket it by widening steps to either side of the guess, and close in."""
        from scipy.optimize import brentq  # slow to import

        space, name, rate = self.space, self.stated.name, self.rate(state.time)
        start = space.nodes.span(guess[name])[1] if name in guess else self.stated.guess
        relaxing = 0.0
        if not self.spec.conserved[self.field]:
            mu = state.mu.reshape(state.layout.shape)
            relaxing = self.spec.mobility[self.field] @ mu @ space.weights

        def uniform(value: float) -> dict[str, np.ndarray]:
            return {name: np.full(space.nodes.size, value)}

        @cache
        def excess(value: float) -> float:
            trial = Fields(state.rows, state.time, state.layout, state.others | uniform(value))
            with np.errstate(all="ignore"):
                share = sum(term.load(trial).sum() for term in self.loads) - relaxing
            return space.nodes.sum(share)[0] - rate

        first, reach = excess(start), 1e-3 * abs(start) or 1e-9
        if first == 0:
            return uniform(start)
        ends = {1: start, -1: start}
        while ends and math.isfinite(first) and reach < 1e40:
            for side in list(ends):
                found = excess(value := start + side * reach)
                if np.sign(found) == -np.sign(first):
                    close = 1e-14 * reach
                    return uniform(brentq(excess, ends[side], value, xtol=close, disp=False))
                ends[side] = value
                if math.isnan(found):
                    del ends[side]
            reach *= 4
        raise SolveError(
            f"no value of the control {name} makes the mass of {self.stated.field} change at the "
            f"rate {rate:g}, at t = {state.time:g}. The walls may be full or empty, or the flux "
            "may level off. Lower mass_rate, or give the control a cutoff."
        )

    def make_exact(self, lacking: np.ndarray, load: np.ndarray, tau: float, time: float) -> None:
        """Change the mass that each piece is `lacking` under a load, so as to meet the rate."""
        share = -tau * load.sum()
        if not self.spec.conserved[self.field]:  # only the whole has a known mass
            share += lacking.sum()
            lacking[:] = 0
        total = self.space.nodes.sum(share)[0] + tau * self.rate(time)
        lacking += total * self._shares

    def book(self, accounts: Mapping[int, str], rates: np.ndarray, time: float) -> None:
        """Make the `rates` of the field's accounts add up to its own."""
        own = [i for i, name in accounts.items() if any(name in t.accounts for t in self.loads)]
        shares = np.abs(rates[own]) + 1e-300
        rates[own] += (self.rate(time) - rates[own].sum()) * (shares / shares.sum())

    def passed(self, before: State, now: State) -> bool:
        """Return whether a step has taken it out of the range of its cutoff. Collective."""
        if self.stated.cutoff is None:
            return False
        (low, high), name = self.stated.cutoff, self.stated.name
        old, new = (self.space.nodes.span(state[name])[1] for state in (before, now))
        return new < min(low, old) or new > max(high, old)
