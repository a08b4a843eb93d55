"""The heat equation c (∂T/∂t + u·∇T) = ∇·(k ∇T) + s, and its accounts.

It is divided by a typical capacity c₀. The constant matrix holds a typical conductivity k₀, and the
rest is loads.
"""

from collections.abc import Callable, Mapping, Sequence
from copy import copy

import numpy as np
import ufl
from ufl.core.expr import Expr

from fem_gpav.equation.forcing import watch
from fem_gpav.equation.functional import Functional
from fem_gpav.equation.state import Fields, State
from fem_gpav.equation.symbols import Symbols
from fem_gpav.equation.terms.advection import GivenVelocity
from fem_gpav.equation.terms.dirichlet import Dirichlet
from fem_gpav.equation.terms.flux import WallFlux
from fem_gpav.equation.terms.reaction import Reaction
from fem_gpav.equation.terms.source import Source
from fem_gpav.equation.terms.term import LoadTerm, Problem, Term, through
from fem_gpav.equation.trials import at_phases
from fem_gpav.expression import Expression, derivative
from fem_gpav.expression.calculus import rate_name
from fem_gpav.model.heat import GIVEN, TEMPERATURE
from fem_gpav.model.scales.heated import typical_coefficients
from fem_gpav.model.scales.varying import at
from fem_gpav.model.walls import Wall
from fem_gpav.runtime.values import settle

STORED = "heat"


class Conduction(LoadTerm):
    """The load −((k − k₀) ∇T, ∇v)/c₀ − ((c/c₀ − 1) ∂T/∂t, v)."""

    label, implicit, exchanges = "the heat's capacity or conductivity", True, True

    def __init__(self, problem: Problem, capacity: Expression, conductivity: Expression) -> None:
        super().__init__(problem, problem.model.spec.names.index(TEMPERATURE))
        self._capacity, self._conductivity = capacity, conductivity
        timed = (one for one in (capacity, conductivity) if "t" in one.variables)
        if trials := [trial for one in timed for trial in at_phases(one, self.spec, self.phases)]:
            self.forcing = watch(self.space, trials, 1e-300)

    def integrand(self, f: Symbols, v: Expr) -> Expr:
        conducted = f[self._conductivity] * ufl.inner(ufl.grad(f.T), ufl.grad(v))
        return -conducted - f[self._capacity] * f.d_dt(TEMPERATURE) * v


class CarriedHeat(LoadTerm):
    """The load −(c u·∇T, v)/c₀, which is the same whatever the zero of T."""

    label, implicit, exchanges = "the heat that the flow carries", True, True

    def __init__(
        self, problem: Problem, capacity: Expression, velocity: GivenVelocity | None
    ) -> None:
        super().__init__(problem, problem.model.spec.names.index(TEMPERATURE))
        self._capacity, self._velocity = capacity, velocity

    def integrand(self, f: Symbols, v: Expr) -> Expr:
        velocity = self._velocity.symbol(f) if self._velocity else f.velocity
        return -f[self._capacity] * ufl.dot(velocity, ufl.grad(f.T)) * v

    def given(self, state: State) -> Mapping[str, np.ndarray]:
        return self._velocity(state) if self._velocity else {}


class HeatBalance(Term):
    """Makes the temperature's loads, and books the heat that each brings. It is collective.

    Attributes:
        accounts: The history's columns for the heat that is stored, and that has entered.
        least_range: What T's range counts as, at least, when its errors are judged.
    """

    @classmethod
    def made(cls, problem: Problem, earlier: Sequence[Term]) -> Sequence[Term]:
        if problem.model.spec.heat is None:
            return []
        balance = cls(problem, earlier)
        return [balance, *(term for term in balance._loads if term not in earlier)]

    def __init__(self, problem: Problem, earlier: Sequence[Term]) -> None:
        super().__init__(problem)
        spec, heat, field = self.spec, self.spec.heat, len(self.spec.names) - 1
        assert heat is not None
        self._capacity, conductivity = c0, k0 = typical_coefficients(spec, self.phases)
        self._diffusivity = conductivity / c0
        source = {} if heat.source is None else {TEMPERATURE: _over(heat.source, c0)}
        fluxes = {side: Wall(flux=flux / c0) for side, flux in (heat.heat_flux or {}).items()}
        model = copy(self.model)
        settle(model, spec=spec._replace(sources=source, walls={TEMPERATURE: fluxes}))
        divided = problem._replace(model=model)
        loads = [term for kind in (Source, Reaction, WallFlux) for term in kind.made(divided, ())]
        self._loads = {
            term: f"heat_{through(term.wall.name) if term.wall else 'from_source'}"
            for term in [*earlier, *loads]
            if isinstance(term, LoadTerm) and term.field == field
        }
        velocity = next((term for term in earlier if isinstance(term, GivenVelocity)), None)
        if velocity or spec.flow:
            self._loads[CarriedHeat(problem, heat.capacity / c0, velocity)] = "heat_from_flow"
        if heat.capacity.variables or heat.conductivity.variables:
            excess = heat.capacity / c0 - 1, (heat.conductivity - k0) / c0
            self._loads[Conduction(problem, *excess)] = STORED
        held = (term for term in earlier if isinstance(term, Dirichlet) and term.field == field)
        self._held = {term: f"heat_{through(term.patch.name)}" for term in held}
        self.accounts = list(dict.fromkeys([STORED, *self._loads.values(), *self._held.values()]))
        # What answers to T is known only as well as T is, and so takes what a step leaves over.
        answering = [name for t, name in self._loads.items() if TEMPERATURE in t.functional.uses]
        answering = [name for name in answering if name != STORED or heat.capacity.variables]
        self._takers = np.isin(self.accounts, [*self._held.values()] or answering)
        stated = heat.source
        self.least_range = self._expected_range(stated) if isinstance(stated, Expression) else 0.0
        self._content = Functional(
            self.space, spec, lambda f: f[heat.capacity] * f.T, None, "the heat's capacity"
        )

    def opening(self, state: Fields) -> dict[str, float]:
        """Return the accounts at the start, where the heat is ∫ c T."""
        return dict.fromkeys(self.accounts, 0.0) | {STORED: self.content(state)}

    def content(self, state: Fields) -> float:
        """Return ∫ c T."""
        return self.space.nodes.sum(self._content.value(state.__getitem__, state.time))[0]

    def closed(self, state: Fields, base: Fields, tau: float) -> tuple[float, np.ndarray]:
        """Return what to add to T at the end of a step so that its heat is exact, and each rate.

        Args:
            state: That end, with the rates of change that the loads use.
            base: The state from which the backward difference is taken, over the time `tau`.
        """
        space, place, temperature = self.space, self.accounts.index, state[TEMPERATURE]
        gains = space.mass @ ((temperature - base[TEMPERATURE]) / tau)
        rates = np.zeros(len(self.accounts))
        rates[0] = gains.sum()
        for term, account in self._loads.items():
            gains -= (load := term.load(state))
            rates[place(account)] += -load.sum() if account == STORED else load.sum()
        if self._held:
            gains += self._diffusivity * (space.stiffness @ temperature)
        for held, account in self._held.items():
            rates[place(account)] += gains[held.nodes].sum()
        rates = space.nodes.reduce(rates)
        surplus, shares = rates[0] - rates[1:].sum(), self._takers * (np.abs(rates) + 1e-300)
        if shares.any():
            shares[0] *= -1
            return 0.0, self._capacity * (rates + surplus * (shares / np.abs(shares).sum()))
        rates[0] -= surplus
        return -tau * surplus / space.volume, self._capacity * rates

    def energy(self, state: State) -> float:
        """Return this rank's share of what T's gradient seems to add to the free energy."""
        temperature = state[TEMPERATURE]
        product = float(temperature @ (self.space.stiffness @ temperature))
        return float(self.phases.gradient[-1, -1]) / 2 * product

    def _expected_range(self, source: Expression) -> float:
        """Return how far latent heat will move T: to the melting point, if there is enough."""
        phases, rise = self.phases, 0.0
        for interface in phases.interfaces:
            states, released = dict(zip(self.spec.names, interface.states, strict=True)), 0.0
            for name, path in states.items():
                latent = at(derivative(source, rate_name(name)), phases.where, states)
                released += np.nan_to_num(latent(**states)) @ np.gradient(path)
            rise = max(rise, abs(released) / self._capacity)
        met = np.array(phases.each[TEMPERATURE].span)
        undercooling = np.abs(met - phases.where.get(GIVEN, met)).max()
        return float(np.clip(undercooling, rise / 100, rise))


def _over(source: Expression | Callable, capacity: float) -> Expression | Callable:
    """Return a formula or a Python function, divided by a number."""
    if isinstance(source, Expression):
        return source / capacity
    return lambda x, t: np.asarray(source(x, t)) / capacity
