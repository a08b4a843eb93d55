"""The Cahn-Hilliard equation on a discretization: the sums of its terms."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property

import numpy as np

from fem_gpav.equation.exchange import SOURCE, Exchange
from fem_gpav.equation.local_growth import LocalSeeds
from fem_gpav.equation.overlap import check_overlaps
from fem_gpav.equation.seeds import Seeds
from fem_gpav.equation.stabiliser import Stabiliser
from fem_gpav.equation.state import Fields, State
from fem_gpav.equation.terms import TERMS
from fem_gpav.equation.terms.held import Held
from fem_gpav.equation.terms.mobility import Operator, TensorMobility, VariableMobility
from fem_gpav.equation.terms.noise import Noise
from fem_gpav.equation.terms.reaction import Reaction
from fem_gpav.equation.terms.term import EnergyTerm, ExchangeTerm, LoadTerm, Problem, Term
from fem_gpav.expression import derivative
from fem_gpav.model.scales.phases import bulk_energy
from fem_gpav.model.scales.varying import typical
from fem_gpav.runtime.errors import InputError
from fem_gpav.space.accelerated.formulas import Integrand


class Equation:
    """Energy, its gradient, dissipation and forcing, for nodal arrays. Methods are collective.

    A method that returns a number returns this rank's share of it. `total` adds up any number of
    shares in one reduction.

    Attributes:
        mobility: m if it is constant, and otherwise its largest value.
        curvature: H″ at the wells of the quartic that resembles the potential. It converts a
            change in φ to one in μ.
        relaxation: The time in which an interface takes its shape.
        crossing: That in which φ diffuses across the domain.
        mu_scale: The size of μ in an interface.
        scales: The wells and the thickness of each field, by its name.
        conserved: The names of the fields that only fluxes and sources change the amount of.
        columns: For each field, the history's names for its mass, least and greatest value.
        legend: What a run's summary says of the fields.
        stabiliser: The S under which the explicit terms are stable at any step.
        floor: A lower bound of the energy.
        loads: The terms that do work on the mixture, so that its energy may rise.
        forcings: The watches on what the terms are given that changes in time.
        mobility_law: m as a formula in phi alone, at the place where it is largest.
        timed: The parts of the energy that change in time.
        exchanges: The open walls and the reactions.
        accounts: The history's columns for the mass that has entered, by each way.
        driven: Whether anything works on the mixture whose work is not known before the step.
        reserve: What c₀ holds besides, so that the work of an exchange hardly moves ξ. A ξ that
            scales the force would shift μ, and with it that work.
        relaxing: Whether some field is not conserved.
        longest: The longest step that a controller may take.
        instant: With held values, a step so short that they may jump within it. Otherwise 0.
    """

    exchanges: Sequence[ExchangeTerm] = ()
    accounts: Sequence[str] = ()
    timed: Sequence[EnergyTerm] = ()
    noise: Noise | None = None
    anisotropy: np.ndarray | None = None
    driven, longest, instant, reserve = False, math.inf, 0.0, 0.0
    relaxing = False

    def __init__(self, problem: Problem) -> None:
        self.discretization, self.model, self.phases = _, model, phases = problem
        self.total = self.discretization.nodes.sum
        self.beta, self.lambda_, self.mobility = model.beta, model.lambda_, phases.mobility
        self.curvature = 2 * self.beta / phases.thickness**2
        self.relaxation = self.beta / self.mobility / self.curvature**2
        self.crossing = self.discretization.length**2 / (self.mobility * self.curvature)
        self.mu_scale: float | np.ndarray = self.curvature * phases.gap
        self.scales, self.conserved = {"phi": phases}, ["phi"]
        self.legend: dict[str, list] = {}
        self.columns = {"phi": ("mass", "phi_min", "phi_max")}
        self.mobility_law, self.anisotropy = typical(model, phases).m, model.anisotropy
        check_overlaps(self.discretization, model)
        terms: list[Term] = []
        for kind in TERMS:
            terms += kind.made(problem, terms)
        self.terms = terms
        self._variable = next(
            (t for t in terms if isinstance(t, VariableMobility | TensorMobility)), None
        )
        self.constant_mobility = self._variable is None
        self.noise = next((term for term in terms if isinstance(term, Noise)), None)
        self._energies = [term for term in terms if isinstance(term, EnergyTerm)]
        self.loads = [term for term in terms if isinstance(term, LoadTerm)]
        self.forcings = [term.forcing for term in terms if term.forcing]
        self.exchanges = [term for term in terms if isinstance(term, ExchangeTerm)]
        self.timed = [term for term in self._energies if term.timed]
        self.driven = bool(self.exchanges or self.timed or self.noise)
        accounts = [SOURCE for term in self.loads if term.makes_mass]
        accounts += [term.account for term in self.exchanges if term.account]
        self.accounts = list(dict.fromkeys(accounts))
        if self.exchanges:
            mu = np.abs(derivative(phases.potential, "phi")(phi=phases.wells)).max() + self.mu_scale
            self.reserve = float(10 * self.discretization.volume * mu**2 / self.curvature)
            # Beyond this step the matrix loses M to round-off.
            self.longest = 1e9 / (self.discretization.stiffest * self.mobility * self.curvature)
        if self.noise:
            self.longest = self.noise.longest
        if any(isinstance(term, Held) for term in terms):
            self.instant = 0.1 / (self.discretization.stiffest**2 * self.mobility * self.beta)
        self.stabiliser = sum(term.stabiliser for term in self._energies)
        self.floor = sum(term.floor for term in self._energies)

    def fields(
        self, phi: np.ndarray, mu: np.ndarray, time: float, **others: np.ndarray | None
    ) -> Fields:
        """Return the state of these nodal arrays."""
        rows = np.empty((4, len(phi)))
        rows[0], rows[1] = phi, mu
        return self.completed(rows, time, **others)

    def restored(self, arrays: Mapping[str, np.ndarray], time: float) -> Fields:
        """Return the state that had these `Fields.arrays`."""
        return self.fields(**arrays, time=time)

    def named(self, phi: np.ndarray) -> dict[str, np.ndarray]:
        """Return the nodal array of each field, by its name."""
        return {"phi": phi}

    def completed(self, rows: np.ndarray, time: float, **others: np.ndarray | None) -> Fields:
        """Return the state whose φ and μ are the first two of four `rows`."""
        self.discretization.stiffness.apply(rows[:2], rows[2:])
        return Fields(rows, time, self.discretization.nodes.kernels, others)

    def with_potential(self, phi: np.ndarray, time: float) -> Fields:
        """Return φ with its discrete chemical potential."""
        space, force = self.discretization, self.force(self.fields(phi, 0 * phi, time))
        mu = space.solve_mass(self.beta * (space.stiffness @ phi) + force)
        return self.fields(phi, mu + self.lambda_ * phi, time)

    def energy(self, state: State) -> float:
        """E[φ] = ∫ β/2 |∇φ|² + λ/2 φ², and the terms' energies."""
        energy = self.beta / 2 * state.phi_square + self.potential_energy(state)
        if self.lambda_:
            energy += self.lambda_ / 2 * float(state.phi @ (self.discretization.mass @ state.phi))
        return energy

    def potential_energy(self, state: State) -> float:
        """The terms' energies: the part of E that the schemes treat explicitly."""
        return sum([term.energy(state) for term in self._energies])

    def force(self, state: State) -> np.ndarray:
        """Return (h(φ), w) for each basis function: the exact gradient of `potential_energy`."""
        first, *others = [term.force(state) for term in self._energies]
        return sum(others, first)

    def diffusion(self, state: State) -> Operator:
        """Return the operator μ ↦ (m(φ) ∇μ, ∇v)."""
        if self._variable:
            return self._variable(state)
        return lambda mu: self.mobility * (self.discretization.stiffness @ mu)

    def mobilities(self, phi: np.ndarray) -> dict[str, np.ndarray]:
        """Return each mobility that varies, at the nodes and as a share of its largest value."""
        return {"phi": self.mobility_law(phi=phi) / self.mobility} if self._variable else {}

    def mean_square(self, phi: np.ndarray, other: np.ndarray) -> float:
        """The mean of (φ − `other`)²."""
        return self.discretization.mean_square(phi, other)

    def moments(self, phi: np.ndarray, other: np.ndarray) -> tuple[float, float]:
        """Return the variance of φ, and the mean of φ − `other`, over all the ranks."""
        return self.discretization.moments(phi, other, self.phases.middle)

    def spread(self, fields: Fields) -> float:
        """The mean of η² |∇φ|²: what `mean_square` is if the interfaces move by their thickness."""
        return self.phases.thickness**2 / self.discretization.volume * fields.phi_square

    def stable(self, fields: Fields) -> bool:
        """Return whether small ripples die away in a uniform mixture of a state's mean."""
        space, bulk = self.discretization, bulk_energy(self.model, self.phases.potential)
        (mass,) = self.total(space.weights @ fields.phi)
        return bool(derivative(derivative(bulk, "phi"), "phi")(phi=mass / space.volume) > 0)

    def rate(self, fields: Fields, load: np.ndarray | None) -> np.ndarray:
        """Return ∂φ/∂t, roughly."""
        flux = -self.diffusion(fields)(fields.mu)
        return self.discretization.solve_mass(flux if load is None else flux + load, 1e-3)

    def tapered(self, stabiliser: float, tau: float) -> float:
        """Return the S of an adaptive step of `tau`, under a scheme's `stabiliser`.

        A wave of number k that changes sign at every second-order step dies away if
        8/(3τ) + m k² (β k² + 4S − 3H″) > 0. That holds for every k once S ≥ 3H″/4 − √(2β/(3mτ)).
        So the S that was found covers the same H″ without that root, and has less inertia.
        That fails at a wall that holds μ, and thermal noise needs all of S.
        """
        if (
            self.noise
            or self.exchanges
            or not math.isclose(stabiliser, self.stabiliser, rel_tol=1e-9)
        ):
            return stabiliser
        return max(stabiliser - math.sqrt(2 * self.beta / (3 * self.mobility * tau)), 0.0)

    def inertia(self, phi: np.ndarray, other: np.ndarray, stabiliser: float, tau: float) -> float:
        """∫ S (φ − `other`)², with the S that a step of `tau` has under a scheme's `stabiliser`."""
        space = self.discretization
        return self.tapered(stabiliser, tau) * space.volume * space.mean_square(phi, other)

    def concave(self, state: Fields) -> np.ndarray:
        """Return at which nodes the energy curves downwards, so that a seed could grow.

        Where something can drive the mixture there, those nodes count that are close to it.
        """
        near = 0.4 * self.curvature * bool(self.accounts or self.timed)
        return self._bend.values(state.phi, state.phi, state.time) < near - self.lambda_

    @cached_property
    def _bend(self) -> Integrand:
        potential = self.phases.true_potential
        return self.discretization.integrand(derivative(derivative(potential, "phi"), "phi"))

    def seeds(self) -> Seeds:
        """Return what finds the regions in which a seed would grow."""
        local = self.phases.epoch or any(isinstance(term, Reaction) for term in self.exchanges)
        return LocalSeeds(self) if local else Seeds(self)

    def follower(self) -> Stabiliser:
        """Return what gives a step a stabiliser that varies in space."""
        return Stabiliser(self)

    def dissipation(self, state: State) -> float:
        """D[μ] = ∫ m |∇μ|²."""
        if self._variable:
            return float(state.mu @ self._variable(state)(state.mu))
        return self.mobility * state.mu_square

    def load(self, time: float, state: State) -> np.ndarray | None:
        """Return the sum of the terms' loads, or None if no term has one."""
        parts = [term.load(time, state) for term in self.loads]
        return sum(parts[1:], parts[0]) if parts else None

    def exchange(self, state: State, load: np.ndarray | None) -> Exchange | None:
        """Return what enters in a step that ends near `state`, or None if nothing can."""
        if not (self.accounts or self.exchanges):
            return None
        exchange = Exchange(self.discretization.nodes, self.accounts, lambda: state.mu)
        if load is not None and any(term.makes_mass for term in self.loads):
            exchange.rates[SOURCE] += load.sum()
        for term in self.exchanges:
            term.state_in(exchange, state)
        return exchange

    def check_exchanges(self, state: Fields) -> None:
        """Raise an `InputError` if an open wall or a reaction has no finite value in a state."""
        for term in self.exchanges:
            exchange = Exchange(self.discretization.nodes, self.accounts, lambda: state.mu)
            with np.errstate(all="ignore"):
                term.state_in(exchange, state)
                values = [exchange.power, *(hold.values.sum() for hold in exchange.holds)]
            if not math.isfinite(*self.total(sum(values))):
                raise InputError(
                    f"{term.label} is not finite at t = {state.time:g}. Look for a division by "
                    "zero, a root or logarithm of a negative number, or an exponent in wrong units."
                )

    def heat(self, state: State, first: float, last: float) -> float:
        """What the energy of a state gains between two times, as the conditions change."""
        gain = 0.0
        for time, sign in ((first, -1), (last, 1)) if self.timed else ():
            then = copy(state)
            then.time = time
            gain += sign * sum(term.energy(then) for term in self.timed)
        return gain

    def work(self, load: np.ndarray | None, state: State) -> float:
        """W[μ], the rate at which a load raises the energy."""
        return 0.0 if load is None else float(load @ state.mu)
