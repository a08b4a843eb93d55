"""What the families of schemes have in common: a single solve, and a converged step."""

import math

import numpy as np

from fem_gpav.equation import Equation, Fields, State
from fem_gpav.equation.equation import Loads
from fem_gpav.runtime.errors import SimulationError
from fem_gpav.schemes.convergence import Convergence
from fem_gpav.schemes.error import ErrorNorm
from fem_gpav.schemes.heat import with_exact_heat
from fem_gpav.schemes.settings import Scheme
from fem_gpav.schemes.state import Level, Step
from fem_gpav.solvers import StepSystem
from fem_gpav.solvers.conservation import Solution
from fem_gpav.solvers.handover import Handover, Outcome
from fem_gpav.solvers.implicit import ImplicitStep

# An error in the extrapolated state comes back, through a load, times a gain. It dies away in
# second-order steps while that is below 1/3. So up to this gain, a load may lag behind the state.
_EXPLICIT = 0.25


class BelowFloor(SimulationError):
    """The energy has fallen below −c₀."""

    def __init__(self, energy: float, c0: float) -> None:
        super().__init__(
            f"the energy fell to {energy:g}, so that c0 = {c0:g} does not keep E + c0 positive. "
            "Raise c0, and check that the potential is bounded below."
        )
        self.energy = energy


class Stepper:
    """Attempts steps. It keeps no state, so an attempt can be thrown away or repeated.

    Attributes:
        sweeping: Whether a converged step tries sweeps before Newton's method.
    """

    sweeping = True
    norm: ErrorNorm

    def __init__(self, scheme: Scheme, equation: Equation, system: StepSystem, c0: float) -> None:
        self.scheme, self.equation, self.system, self.c0 = scheme, equation, system, c0
        self._handover = Handover(system, self.sweeping)
        self._given = [term for term in equation.loads if not term.implicit]
        self._feedback = [term for term in equation.loads if term.implicit and equation.exchanges]

    @property
    def work(self) -> dict[str, int]:
        """What it has done besides linear solves for φ, under the names of a run's summary."""
        handover = self._handover
        counts = {"sweeps": handover.sweeps.count, "implicit_steps": handover.newton_steps}
        return counts | {"factorizations": handover.factorizations}

    def attempt(self, step: Step) -> Level:
        """Return the level at the end of `step`."""
        converged = step.converged or self.equation.heat or self.equation.rated
        return self.converged(step) if converged else self.single(step)

    def single(self, step: Step) -> Level:
        """Return that level by the scheme's own formula."""
        raise NotImplementedError

    def converged(
        self, step: Step, kicks: Loads | None = None, force: np.ndarray | None = None
    ) -> Level:
        """Return that level with every term at the end of the step, besides a given load and force.

        Such a step needs no ξ. R is ρ[φ], but does not rise if nothing works on the mixture.
        """
        equation, loads = self.equation, self.equation.load(step.latest, self._given)
        phi, mu = step.parabola or (step.predicted.phi, step.predicted.mu)
        if equation.dirichlet:  # a parabola would magnify what the sweeps leave in μ at the wall
            mu = step.predicted.mu
        start = equation.fields(phi, mu, step.time, **step.latest.others)
        outcome = self._implicit(step, start, loads.plus(kicks) if kicks else loads, force, False)
        level = self.level(step, outcome.solution, outcome)
        fields = level.fields.including({} if kicks else step.accelerations(level.fields))
        R = level.R if equation.loads or equation.driven else min(level.R, step.now.R)
        return level._replace(fields=fields, R=R, xi=R / level.R if level.R else 1.0)

    def loads(self, step: Step) -> Loads:
        """Return the loads that `solve` must be given."""
        return self.equation.load(step.bar, self._given if self._feedback else None)

    def solve(self, step: Step, weight: float, force: np.ndarray, loads: Loads) -> Solution:
        """Solve the linear system, with `weight` × `force` in the place of s² (h(φ̄), w).

        An open wall or a reaction is taken at φ̄, unless it answers too strongly to lag behind.
        """
        if not self._feedback:
            return self.system.solve(step.task, weight, force, loads)
        equation, lagging = self.equation, self.equation.load(step.bar, self._feedback)
        solution = self.system.solve(step.task, weight, force, loads.plus(lagging))
        found = Fields(solution.rows, step.time, equation.layout, step.bar.others)
        answer, masses = (
            equation.load(found, self._feedback).total,
            equation.discretization.mass.diagonal,
        )
        assert answer is not None and lagging.total is not None
        pushes = equation.rows(answer - lagging.total) * (step.tau / masses)
        moves = equation.rows(found.phi - step.bar.phi)
        pushed, moved = equation.total(
            *(x**2 @ masses @ equation.gaps**-2 for x in (pushes, moves))
        )
        if pushed <= _EXPLICIT**2 * moved:
            return solution
        start = equation.fields(step.predicted.phi, step.predicted.mu, step.time, **step.bar.others)
        return self._implicit(step, start, loads, weight * force, True).solution

    def level(self, step: Step, solution: Solution, outcome: Outcome | None = None) -> Level:
        """Return the level of a solution, with R = ρ[φ]."""
        equation, arrays = self.equation, outcome.arrays if outcome else {}
        own = {name: values for name, values in arrays.items() if name[0] == "_"}
        load = None if equation.exchanges else solution.load
        fields = equation.completed(solution.rows, step.time, load=load, **own)
        if equation.auxiliaries:
            near = Fields(fields.rows, step.time, fields.layout, step.bar.others | arrays)
            fields = equation.balanced(fields, near, self.system.tolerance or 1e-4)
        (energy,) = equation.total(equation.energy(fields))
        books = step.books(equation.accounts, solution.rates) | (outcome.books if outcome else {})
        R = math.sqrt(max(energy + self.c0, 0)) if math.isfinite(energy) else energy
        return Level(step.time, step.dt, fields, energy, R, 1.0, books)

    def auxiliary_energy(self, fields: State) -> float:
        """Return this rank's share of the energy whose root R follows."""
        return self.equation.energy(fields)

    def first_level(self, time: float, fields: Fields) -> Level:
        """Return the level at which R is exact."""
        equation = self.equation
        equation.check_loads(fields)
        (followed,) = equation.total(self.auxiliary_energy(fields))
        books = dict.fromkeys(equation.accounts, 0.0)
        books |= equation.heat.opening(fields) if equation.heat else {}
        level = self.relevelled(Level(time, 0.0, fields, 0.0, self.rho(followed), 1.0, books))
        return self._with_walls_held(level)

    def relevelled(self, level: Level) -> Level:
        """Return a level with the energy and the load that belong to its fields."""
        equation, fields = self.equation, level.fields
        load = None if equation.exchanges else equation.load(fields).total
        fields = Fields(fields.rows, level.time, fields.layout, fields.others | {"load": load})
        return level._replace(fields=fields, energy=equation.total(equation.energy(fields))[0])

    def longest(self, now: Level) -> float:
        """Return the longest step at which the unknowns besides φ, if any, stay stable."""
        return math.inf

    def error(self, step: Step, level: Level, tolerance: float) -> float:
        """Return a step's error in those unknowns, in units of the tolerance."""
        return 0.0

    def change(self, fields: Fields, other: State, duration: float) -> float:
        """Return by what share they differ in two states, as far as that tells over `duration`."""
        return 0.0

    def rho(self, energy: float) -> float:
        """Return √(E + c₀)."""
        if energy + self.c0 <= 0:
            raise BelowFloor(energy, self.c0)
        return math.sqrt(energy + self.c0)

    def _implicit(
        self, step: Step, start: Fields, loads: Loads, force: np.ndarray | None, lagged: bool
    ) -> Outcome:
        now, criterion = step.now, Convergence(self.norm, step, self.system.tolerance)
        base = now.fields.toward(step.before.fields, -step.memory)
        start = self.equation.balanced(start, None, 1e-3)
        posed = ImplicitStep(step.task, base, start, loads, force, lagged, criterion)
        outcome = self._handover.solve(posed, now.fields.others, now.books)
        return (
            with_exact_heat(self.equation, step, base, outcome) if self.equation.heat else outcome
        )

    def _with_walls_held(self, level: Level) -> Level:
        """Return a first level with the μ that goes with a held φ, if it starts at that value.

        Alone, φ implies a wall that it meets at a right angle, and so a spike in μ.
        """
        equation, time, fields = self.equation, level.time, level.fields
        holds = [term for term in equation.dirichlet if term.row == 0]
        if not holds:
            return level
        phi = fields.phi.copy()
        for term in holds:
            equation.rows(phi)[term.field, term.nodes] = term.values(time)
        misses = np.abs(equation.rows(phi - fields.phi)) / equation.gaps[:, None]
        if equation.discretization.nodes.largest(misses)[0] > 1e-3:
            return level
        start = level._replace(fields=equation.fields(phi, fields.mu, time, **fields.others))
        step = Step(start, start, equation.instant, time + equation.instant, 1)
        task, loads = step.task._replace(loosest=1e-8), equation.load(step.bar)
        mu = self.system.solve(task, 1.0, equation.force(step.bar), loads).rows[1]
        return level._replace(fields=equation.fields(fields.phi, mu, time, **fields.others))
