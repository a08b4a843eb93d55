"""What the families of schemes have in common."""

import math
from abc import ABC, abstractmethod

import numpy as np

from fem_gpav.equation import Equation, Fields, State
from fem_gpav.runtime.errors import SimulationError
from fem_gpav.schemes.settings import Scheme
from fem_gpav.schemes.state import Level, Step
from fem_gpav.solvers import StepSystem


class Stepper(ABC):
    """Attempts steps. It keeps no state, so an attempt can be thrown away or repeated."""

    def __init__(self, scheme: Scheme, equation: Equation, system: StepSystem, c0: float) -> None:
        self.scheme, self.equation, self.system, self.c0 = scheme, equation, system, c0

    @property
    def work(self) -> dict[str, int]:
        """What it has done besides solving for φ, under the names of a run's summary."""
        return {}

    @abstractmethod
    def attempt(self, step: Step) -> Level:
        """Return the level at the end of `step`."""

    def auxiliary_energy(self, fields: State) -> float:
        """Return this rank's share of the energy whose root R follows."""
        return self.equation.energy(fields)

    def first_level(self, time: float, fields: Fields) -> Level:
        """Return the level at which R is exact."""
        equation = self.equation
        energy, followed = equation.total(equation.energy(fields), self.auxiliary_energy(fields))
        load, others = equation.load(time, fields), fields.others
        fields = equation.completed(fields.rows, time, **others | {"load": load})
        equation.check_exchanges(fields)
        books = dict.fromkeys(equation.accounts, 0.0)
        level = Level(time, 0.0, fields, energy, self.rho(followed), 1.0, books)
        return self._with_walls_held(level) if equation.instant else level

    def _with_walls_held(self, level: Level) -> Level:
        """Return a first level with the μ that goes with a held φ, if it starts at that value.

        Alone, φ implies a wall that it meets at a right angle, and so a spike in μ.
        """
        equation, time, phi = self.equation, level.time, level.fields.phi.copy()
        exchange = equation.exchange(level.fields, None)
        holds = [hold for hold in exchange.holds if hold.row == 0] if exchange else []
        for hold in holds:
            phi[hold.nodes] = hold.values
        (miss,) = equation.discretization.nodes.largest(np.abs(phi - level.fields.phi))
        if not holds or miss > 1e-3 * equation.phases.gap:
            return level
        start = level._replace(
            fields=equation.fields(phi, level.fields.mu, time, **level.fields.others)
        )
        step = Step(start, start, equation.instant, time + equation.instant, 1)
        step.loosest = 1e-8
        mu = self.solve(step, 1.0, equation.force(step.bar), equation.load(step.time, step.bar))[1]
        return level._replace(fields=equation.fields(level.fields.phi, mu, time, load=level.load))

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
            raise SimulationError(
                f"the energy fell to {energy:g}, so that c0 = {self.c0:g} does not keep E + c0 "
                "positive. Raise c0, and check that the potential is bounded below."
            )
        return math.sqrt(energy + self.c0)

    def solve(
        self, step: Step, weight: float, force: np.ndarray, load: np.ndarray | None
    ) -> np.ndarray:
        """Solve the step's system, with `weight` × `force` in the place of s² (h(φ̄), w)."""
        step.exchange = self.equation.exchange(step.bar, load)
        return self.system.solve(
            step.tau,
            step.memory,
            step.bar,
            weight,
            force,
            load,
            step.predicted,
            step.local,
            step.loosest,
            step.exchange,
        )
