"""The equation of any number of fields on a discretization: the sums of its terms."""

import math
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from fem_gpav.equation.modes import mixed
from fem_gpav.equation.overlap import check_overlaps
from fem_gpav.equation.scales import EquationScales
from fem_gpav.equation.seeds import Seeds
from fem_gpav.equation.state import Fields, Layout, State
from fem_gpav.equation.terms import TERMS, Bulk, Dirichlet, MassControl, Mobility, Noise
from fem_gpav.equation.terms.heat import HeatBalance
from fem_gpav.equation.terms.instant import Instant
from fem_gpav.equation.terms.term import EnergyTerm, Integral, LoadTerm, Problem, Term
from fem_gpav.expression.calculus import rate_name
from fem_gpav.runtime.errors import InputError

Kind = TypeVar("Kind")
_INTERNAL = ("load", "_acceleration", "_mu_acceleration", "_linearised", "_mu_linearised")


class Loads(NamedTuple):
    """The sum of some loads, and this rank's share of the mass that they bring, by account."""

    total: np.ndarray | None
    rates: np.ndarray

    def plus(self, other: "Loads") -> "Loads":
        """Return the sum of the two."""
        totals = [one.total for one in (self, other) if one.total is not None]
        return Loads(sum(totals[1:], totals[0]) if totals else None, self.rates + other.rates)


class Equation(EquationScales):
    """Energy, its gradient, dissipation and forcing. Its methods are collective.

    φ stands for all the unknown fields, end to end, and μ for all their chemical potentials. A
    method that returns a number returns this rank's share of it. `total` adds up any number of
    shares in one reduction.

    Args:
        method: The solver's. Under "lu", DOLFINx assembles the terms in place of the kernels.

    Attributes:
        columns: For each field, the history's names for its mass, least and greatest value.
        legend: What a run's summary says of the fields.
        accounts: The history's columns for the mass that has entered, by each way.
        timed: The parts of the energy that change in time.
        rated: The fields whose rate of change some load takes.
        forcings: The watches on what the terms are given that changes in time.
        exchanges: Whether an open wall or a reaction works on the mixture, which R cannot follow.
        driven: Whether anything works on it whose work is not known before the step.
        coupled: Whether the user's program may change something between two steps.
        beta: The third row of a state times this is the gradient of the gradient energy.
        rate: Likewise the fourth row gives the losses by the constant mobility.
    """

    def __init__(self, problem: Problem, method: str = "auto") -> None:
        space, self.model, self.phases = problem
        self.discretization, self.spec = space, self.model.spec
        spec, self.total = self.spec, space.nodes.sum
        self.layout = Layout(spec, space.nodes.size, space.nodes.kernels)
        self.named = self.layout.named
        for walls in spec.walls.values():
            check_overlaps(space, walls)
        self.terms: list[Term] = []
        for kind in TERMS:
            self.terms += kind.made(problem, self.terms)
        for term in self._of(Integral):
            term.functional.plain = method == "lu"
            term.coupled |= term.functional.live
        self.energies, self.loads = self._of(EnergyTerm), self._of(LoadTerm)
        self.dirichlet, self.auxiliaries = self._of(Dirichlet), self._of(Instant)
        self.controls = self._of(MassControl)
        (self.bulk,), (self.mobility,) = self._of(Bulk), self._of(Mobility)
        self.noise = next(iter(self._of(Noise)), None)
        self.heat = next(iter(self._of(HeatBalance)), None)
        self.rated = sorted({name for term in self.loads for name in term.functional.rates})
        for auxiliary in self.auxiliaries:
            auxiliary.method = method

        accounts = [name for term in self.loads for name in term.accounts]
        self.accounts = list(
            dict.fromkeys([*accounts, *filter(None, (t.account for t in self.dirichlet))])
        )
        self.timed = [term for term in self.energies if "t" in term.functional.uses]
        self.forcings = [term.forcing for term in self.terms if term.forcing]
        self.exchanges = bool(self.dirichlet) or any(term.exchanges for term in self.loads)
        self.exchanges |= bool(self.heat or (self.auxiliaries and self.forcings))
        self.driven = bool(self.exchanges or self.timed or self.noise)
        self.coupled = any(term.coupled for term in self.terms)
        self.columns = {n: (spec.named("mass", n), f"{n}_min", f"{n}_max") for n in spec.shown}
        phases = spec.completed(self.phases.phases).T.round(14).tolist()
        listed = [dict(zip(spec.shown, phase, strict=True)) for phase in phases]
        self.legend: dict[str, list] = {"phases": listed} if spec.suffixed else {}
        self.legend |= {"controls": [c.stated.name for c in self.controls]} if self.controls else {}
        self.beta, self._gradients = _factored(self.phases.gradient)
        self.rate, self._mobilities = _factored(self.mobility.carried)
        self.find_scales()

    def rows(self, values: np.ndarray) -> np.ndarray:
        """Return an array of all the unknowns, as a view with a row for each field."""
        return values.reshape(self.layout.shape)

    def fields(
        self, phi: np.ndarray, mu: np.ndarray, time: float, **others: np.ndarray | None
    ) -> Fields:
        """Return the state of these arrays."""
        rows = np.empty((4, len(phi)))
        rows[0], rows[1] = phi, mu
        return self.completed(rows, time, **others)

    def completed(self, rows: np.ndarray, time: float, **others: np.ndarray | None) -> Fields:
        """Return the state whose φ and μ are the first two of four `rows`."""
        space, count = self.discretization, self.layout.shape[0]
        given, found = rows.reshape(2, 2 * count, -1)
        diffusing, k = [*[True] * count, *self.spec.conserved, None], 0
        while k < len(given):  # two rows take little longer than one
            some = slice(k, k + 1 + (diffusing[k] == diffusing[k + 1]))
            (space.stiffness if diffusing[k] else space.mass).apply(given[some], found[some])
            k = some.stop
        for matrix, part in ((self._gradients, found[:count]), (self._mobilities, found[count:])):
            if matrix is not None:
                mixed(matrix, part, out=part)
        return Fields(rows, time, self.layout, others)

    def restored(self, arrays: Mapping[str, np.ndarray], time: float) -> Fields:
        """Return the state that had these `Fields.arrays`."""
        layout, first = self.layout, self.spec.names[0]
        kinds = [kind for kind in _INTERNAL if self.spec.named(kind, first) in arrays]
        taken = {self.spec.named(kind, n) for kind in ("mu", *kinds) for n in self.spec.names}
        others = {n: a for n, a in arrays.items() if n not in taken and n not in self.spec.shown}
        others |= {kind: layout.joined(arrays, kind) for kind in kinds}
        return self.fields(layout.joined(arrays), layout.joined(arrays, "mu"), time, **others)

    def balanced(
        self, fields: Fields, near: State | None = None, tolerance: float = 1e-10
    ) -> Fields:
        """Return a state with its auxiliary fields, found from those of one `near` it."""
        for term in self.auxiliaries:
            solved = term.solved(fields, (near or fields).others, tolerance)
            fields = Fields(fields.rows, fields.time, self.layout, fields.others | solved)
        return fields

    def moving(self, state: Fields, base: Fields, tau: float) -> Fields:
        """Return the end of a step with the rates of change that the loads take."""
        rates = {rate_name(name): (state[name] - base[name]) / tau for name in self.rated}
        return state.including(rates) if rates else state

    def with_potential(self, phi: np.ndarray, time: float) -> Fields:
        """Return φ with its discrete chemical potential."""
        state = self.balanced(self.fields(phi, 0 * phi, time))
        loads = self.rows(self.beta * state.rows[2] + self.force(state))
        mu = np.concatenate([*map(self.discretization.solve_mass, loads)])
        state = self.fields(phi, mu + self.spec.lambda_ * phi, time, **state.others)
        return self.balanced(state) if self.controls else state

    def energy(self, state: State) -> float:
        """E = ∫ ½ Σ Kᵢⱼ ∇uᵢ·∇uⱼ + λ/2 |u|², and the terms' energies."""
        energy = self.beta / 2 * state.phi_square + self.potential_energy(state)
        energy -= self.heat.energy(state) if self.heat else 0
        for row in self.rows(state.phi) if self.spec.lambda_ else ():
            energy += self.spec.lambda_ / 2 * float(row @ (self.discretization.mass @ row))
        return energy

    def potential_energy(self, state: State) -> float:
        """The terms' energies: the part of E that a single solve treats explicitly."""
        return sum([term.energy(state) for term in self.energies])

    def force(self, state: State) -> np.ndarray:
        """Return the exact gradient of `potential_energy`, as a new array."""
        total = self.energies[0].force(state)
        for term in self.energies[1:]:
            total += term.force(state)
        return total.ravel()

    def dissipation(self, state: State) -> float:
        """D[μ] = ∫ ∇μ·M∇μ, with μ·Mμ for the fields that are not conserved."""
        dissipation = self.rate and self.rate * state.mu_square
        if not self.mobility.constant:
            mu = self.rows(state.mu)
            dissipation += float(np.vdot(self.mobility(state)(mu), mu))
        return dissipation

    def load(self, state: State, terms: Sequence[LoadTerm] | None = None) -> Loads:
        """Return the sum of the loads of some terms, or of all."""
        terms, rates = self.loads if terms is None else terms, np.zeros(len(self.accounts))
        total = np.zeros(self.layout.shape) if terms else None
        for term in terms:
            assert total is not None
            total[term.field] += (load := term.load(state))
            for account, rate in zip(term.accounts, term.rates(state, load), strict=True):
                rates[self.accounts.index(account)] += rate
        return Loads(None if total is None else total.ravel(), rates)

    def work(self, load: np.ndarray | None, state: State) -> float:
        """W[μ], the rate at which a load raises the energy."""
        return 0.0 if load is None else float(load @ state.mu)

    def energy_gain(self, state: State, first: float, last: float) -> float:
        """What the energy of a state gains between two times, as the conditions change."""
        gain = 0.0
        for time, sign in ((first, -1), (last, 1)) if self.timed else ():
            then = copy(state)
            then.time = time
            gain += sign * sum(term.energy(then) for term in self.timed)
        return gain

    def speed(self, fields: Fields) -> np.ndarray:
        """Return ∂φ/∂t, roughly, and as if no wall held a value."""
        gains, load = -self.rate * self.rows(fields.rows[3]), self.load(fields).total
        gains -= 0 if self.mobility.constant else self.mobility(fields)(self.rows(fields.mu))
        gains += 0 if load is None else self.rows(load)
        return np.concatenate([self.discretization.solve_mass(gain, 1e-3) for gain in gains])

    def check_loads(self, state: Fields) -> None:
        """Raise an `InputError` if an open wall or a reaction has no finite value in a state."""
        for term in self.loads:
            with np.errstate(all="ignore"):
                share = term.load(state).sum()
            if not math.isfinite(*self.total(share)):
                raise InputError(
                    f"{term.label} is not finite at t = {state.time:g}. Look for a division by "
                    "zero, a root or logarithm of a negative number, or an exponent in wrong units."
                )
        for held in self.dirichlet:
            held.values(state.time)

    @cached_property
    def seeds(self) -> Seeds:
        """What finds the regions in which a seed would grow."""
        return Seeds(self)

    def concave(self, state: Fields) -> np.ndarray:
        """Return at which nodes the energy curves downwards, so that a seed could grow."""
        return self.seeds.concave(state)

    def _of(self, kind: Callable[..., Kind]) -> list[Kind]:
        return [term for term in self.terms if isinstance(term, kind)]  # type: ignore[arg-type, misc]


def _factored(matrix: np.ndarray) -> tuple[float, np.ndarray | None]:
    """Return a matrix as a number times another, which is None for the identity."""
    plain = (matrix == matrix[0, 0] * np.eye(len(matrix))).all()
    return (float(matrix[0, 0]), None) if plain else (1.0, matrix)
