"""The numerical core: it holds the state and advances it. It writes no file."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fem_gpav.equation import Equation, Fields, Problem
from fem_gpav.equation.forcing import Window
from fem_gpav.equation.initial import Nodal, Start, starting
from fem_gpav.equation.sampled_scales import check_model, landscape_of, span_of
from fem_gpav.equation.state import is_internal
from fem_gpav.runtime.errors import InputError, finite
from fem_gpav.runtime.values import Table
from fem_gpav.schemes.adaptive import AdaptiveSteps
from fem_gpav.schemes.fixed import take_step
from fem_gpav.schemes.langevin import DRAW, first_draw
from fem_gpav.schemes.settings import order_of
from fem_gpav.schemes.state import Level, Step
from fem_gpav.schemes.stepper import BelowFloor
from fem_gpav.simulation.checks.advice import CRAWL_WINDOW, MESH_WINDOW, Advisor
from fem_gpav.simulation.numerics import Numerics, Settings
from fem_gpav.simulation.time_levels import TimeLevels
from fem_gpav.space import Discretization


class Integrator(TimeLevels):
    """Advances the two newest time levels. Collective.

    Attributes:
        spent: The seconds of the last step that went into something besides, by account.
    """

    spent: Mapping[str, float] = Table({})

    def __init__(self, space: Discretization, model: Any, start: Start, settings: Settings) -> None:
        self.discretization, self.model, self.settings = space, model, settings
        self.start, self.steps = finite("start", start.time), 0
        self._advisor = Advisor(space.nodes.comm)
        problem, phi = starting(space, model, start)
        self.numerics = numerics = Numerics(problem, settings, phi, self.start, self._advisor)
        fields, self._draw = (
            numerics.equation.with_potential(phi, self.start),
            first_draw(start.seed),
        )
        first = next(iter(start.phi.values())) if isinstance(start.phi, Mapping) else start.phi
        if isinstance(first, Nodal) and first.velocity and model.flow:
            fields = fields.including(first.velocity(space))
        self._now = self._before = self._booked(numerics, self.start, fields, {})
        self._earlier = {}
        self.marks = _marks(numerics.equation, phi)
        self._scaled = self.start
        self._shaped = self.start  # when the user last gave φ its shape
        self._advisor.relay(numerics.equation)
        self._advisor.check_mesh(numerics.equation, self._now.fields)

    def prepare(self) -> None:
        """Factorize for the next step."""
        self.numerics.system.prepare(self.numerics.controller.next_tau(self._now))

    def revise(self, time: float, model: Any, settings: Settings, phi: np.ndarray | None) -> None:
        """Start afresh from a time within the last step, and from `phi` if it is given."""
        check_model(model)
        if type(model) is not type(self.model) or model.layout != self.model.layout:
            raise InputError("the new model must have the same fields. Start a new simulation.")
        if bool(model.flow) != bool(self.model.flow):
            raise InputError("a flow cannot be added or removed. Start a new run from this one.")
        space, numerics, level = self.discretization, self.numerics, self._level_at(time)
        same_energy = phi is None and model is self.model
        rescaled = model is not self.model or (phi is not None and not self.steps)
        phi = level.fields.phi if phi is None else phi
        if rescaled or settings is not self.settings:
            span = span_of(space, model, phi)
            phases = landscape_of(space, model, span, (time, time)) if rescaled else self.phases
            numerics = Numerics(Problem(space, model, phases), settings, phi, time, self._advisor)
        kept = {name: a for name, a in level.fields.others.items() if not is_internal(name)}
        fields = numerics.checked_state(phi, time).including(kept)
        first = self._booked(numerics, time, fields, level.books)
        if same_energy and numerics.auxiliary == self.numerics.auxiliary:
            first = first._replace(R=level.R)
        if numerics is not self.numerics:
            self._earlier = self.counts | {"assemblies": self._earlier.get("assemblies", 0)}
        numerics.controller.restart()
        self.numerics, self.model, self.settings = numerics, model, settings
        self._before = self._now = first
        self._scaled = time if rescaled else self._scaled
        self._shaped = self._shaped if same_energy else time
        self.marks = self.marks if self.steps else _marks(numerics.equation, phi)
        self._advisor.relay(numerics.equation)
        if not same_energy:
            self._advisor.check_mesh(numerics.equation, self._now.fields)

    def foresee(self, end: float) -> None:
        """Advise on the run to `end` that is about to begin."""
        for term in self.numerics.equation.loads:
            term.foresee(Window(self.start, self.time, end, end))
        self._advisor.relay(self.numerics.equation)

    def advance(self, end: float, limit: float, dt: float | None = None) -> None:
        """Take one accepted step of a run to `end`, of the controller's size or else of `dt`.

        The step may pass `end` and `limit`, so that no result depends on where a run stops. Only
        forcing that the user's program may change at `limit` makes the step land there, and
        thermal noise, which an interpolation would smooth.
        """
        self._keep_up(dt)
        now, numerics, scheme = self._now, self.numerics, self.settings.scheme
        equation = numerics.equation
        with np.errstate(all="ignore"):  # a blow-up is reported once, by its energy
            try:
                level = self._stepped(end, limit, dt)
            except BelowFloor as fall:
                if not self._unbounded:
                    raise
                self._lift(fall.energy)
                level = self._stepped(end, limit, dt)
            if dt or not numerics.adaptive:
                self._advisor.check_pulses(equation, now.time, level.time)
        self._before, self._now = self._now, level
        self.steps += 1
        self._advisor.relay(equation)
        if self.steps % MESH_WINDOW == 0:
            self._advisor.check_mesh(equation, level.fields, level.time - self._shaped)
        if isinstance(numerics.controller, AdaptiveSteps) and self.steps % CRAWL_WINDOW == 0:
            self._advisor.check_pace(
                level, end, scheme, numerics.controller.take_cause(), numerics.norm
            )
        if not (equation.dirichlet and level.dt <= equation.instant):
            self._advisor.check_xi(level.xi, level.time, scheme, numerics.adaptive)

    def cut_off(self) -> bool:
        """Return whether the last step has taken a control past its cutoff."""
        states = self._before.fields, self._now.fields
        return any(term.passed(*states) for term in self.numerics.equation.controls)

    def at_rest(self, threshold: float, end: float) -> bool:
        """Return whether, at the present rate, running as long again would change next to nothing.

        The time counts as at least that of diffusion across the domain. No forcing may be still to
        come before `end`, and no seed may be growing unseen.
        """
        now, numerics, equation = self._now, self.numerics, self.numerics.equation
        if not now.dt:
            return False
        change = numerics.norm.drift(now.fields, self._before.fields.phi)
        again = max(now.time - self.start, equation.crossing)
        change = max(change, numerics.stepper.change(now.fields, self._before.fields, again))
        if change / now.dt * again > threshold:
            return False
        ahead = Window(self.start, now.time, end, end)
        with np.errstate(all="ignore"):
            settled = all(forcing.settled(ahead, threshold) for forcing in equation.forcings)
        return settled and not numerics.controller.separating(now)

    def _keep_up(self, dt: float | None) -> None:
        """Take up what the user's program has changed, and find new scales if they are due."""
        touched = self.discretization.live.refresh()
        if changes := self.numerics.rescaling.changes(self._now, dt or self.settings.dt, touched):
            arrays, scalars = self.export()
            self._scaled = math.nan
            self.restore((arrays, scalars | changes))
        if touched:
            self._relevel(lambda _, level: self._reweighed(level))
        if (
            self._unbounded
            and self._now.energy + self.numerics.stepper.c0 < self.numerics.margin / 2
        ):
            self._lift(self._now.energy)

    def _reweighed(self, level: Level) -> Level:
        """Return a level under coefficients that have changed. R follows the energy."""
        stepper = self.numerics.stepper
        new = stepper.relevelled(level._replace(fields=stepper.equation.balanced(level.fields)))
        return new._replace(R=math.sqrt(max(level.R**2 + new.energy - level.energy, 1e-300)))

    def _lift(self, energy: float) -> None:
        """Raise c₀ for an energy that has fallen so far, with room for it to fall as far again."""
        numerics = self.numerics
        rise = 2 * (numerics.margin - energy - numerics.stepper.c0) + abs(energy)
        numerics.stepper.c0, numerics.lifted = numerics.stepper.c0 + rise, True
        self._relevel(lambda _, level: level._replace(R=math.sqrt(level.R**2 + rise)))

    def _stepped(self, end: float, limit: float, dt: float | None) -> Level:
        before, now, numerics = self._before, self._now, self.numerics
        if dt is not None:
            order = order_of(self.settings.scheme)
            return take_step(numerics.stepper, Step(before, now, dt, now.time + dt, order))
        lands = numerics.equation.noise or numerics.equation.coupled
        epoch = self.phases.epoch if numerics.adaptive else None
        limit = min(limit if lands else math.inf, epoch.last if epoch else math.inf)
        return numerics.controller.advance(
            numerics.stepper, before, now, Window(self.start, now.time, limit, end)
        )

    def _booked(
        self, numerics: Numerics, time: float, fields: Fields, books: Mapping[str, float]
    ) -> Level:
        """Return a first level, which carries on the totals of some earlier `books`."""
        first = numerics.stepper.first_level(time, fields)
        draw = {DRAW: self._draw} if numerics.equation.noise else {}
        kept = {k: v for k, v in books.items() if k == DRAW or k.startswith(("mass_", "heat"))}
        return first._replace(books={**first.books, **draw, **kept})


def _marks(equation: Equation, phi: np.ndarray) -> list[float]:
    space = equation.discretization
    places = (space.nodes.coordinates - space.nodes.bounds[0]) / space.length
    phase = places @ [1.0, 1.618, 2.414] + 0.3
    weighted = [space.weights * values / space.volume for values in equation.named(phi).values()]
    return space.nodes.sum(*(w @ np.sin(wave * phase) for w in weighted for wave in (3, 37, 411)))
