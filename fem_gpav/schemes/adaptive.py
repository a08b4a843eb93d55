"""Steps that choose their own size.

The matrix depends on τ = Δt/γ alone. So the controller picks τ from a ladder of powers of two, and
takes the Δt that gives this τ after the step before. A change of step then needs no matrix but that
of its new rung.
"""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

from fem_gpav.equation import Fields
from fem_gpav.equation.forcing import Window
from fem_gpav.runtime.errors import SimulationError, SolveError
from fem_gpav.schemes.convergence import Regime
from fem_gpav.schemes.error import ErrorNorm
from fem_gpav.schemes.estimates import REJECT, Estimates
from fem_gpav.schemes.fixed import blown_up
from fem_gpav.schemes.onset import SENSITIVE, Onset
from fem_gpav.schemes.settings import Adaptive, Scheme, order_of, stabiliser_of
from fem_gpav.schemes.state import Level, Step
from fem_gpav.schemes.stepper import Stepper
from fem_gpav.space.adapted import Adapted

# Errors are in units of the tolerance, and grow fourfold from one rung to the next.
_CLIMB = 0.2
_UNSEEN = 0.1
# Shorter steps let the motion that the stabiliser held back catch up, which counts as lag too.
# Longer ones would then keep its speed, and overshoot. So for this many steps lag changes no rung.
_SETTLING = 12
_MOST_ATTEMPTS = 40
_BRIEF = 1e-3  # a share of a time scale, within which nothing needs to be followed
_JUMPED = "_jumped"  # in the books of a level at which the held values have just jumped


class AdaptiveSteps:
    """Accepts a step if its error is small and its energy has not risen, and redoes it otherwise.

    Attributes:
        unit: The τ of rung 0.
        monotone: Whether it holds the energy to falling. Without relaxation, ξ strays too far.
        rejected: How many attempts have been thrown away.
    """

    def __init__(
        self, settings: Adaptive, scheme: Scheme, norm: ErrorNorm, warn: Callable[..., None]
    ) -> None:
        self._settings, self._norm, self._warn = settings, norm, warn
        self._equation, self._order = equation, order = norm.equation, order_of(scheme)
        relaxed, stabiliser = bool(scheme.relaxation), stabiliser_of(scheme, equation.stabiliser)
        self._implicit = scheme.name == "implicit"
        default = scheme.name == "2R" and relaxed and equation.found(stabiliser)
        self._regime = Regime(equation) if default else None
        self._always = self._implicit or bool(self._regime and self._regime.always)
        self._estimates = Estimates(norm, settings.tolerance, stabiliser, relaxed or self._implicit)
        self.onset = Onset(equation, stabiliser, settings.tolerance)
        self.monotone = (relaxed or self._implicit) and not (equation.loads or equation.driven)
        self._dt_min, self._dt_max = settings.dt_min or 0.0, settings.dt_max or math.inf
        gamma = 1.5 if order == 2 else 1.0
        self._natural = equation.relaxation  # the unit, unless a bound has to lie on the ladder
        bound = settings.dt_max or settings.dt_min
        self.unit = bound / gamma if bound else self._natural
        self._lowest = self._rung_below(self._dt_min / gamma) if settings.dt_min else -math.inf
        self._highest = 0 if settings.dt_max else math.inf
        self._rung: int | None = None
        self._calm = 0  # steps in a row that would have allowed the next rung, or minus a wait
        self._unseen = True  # whether the last step's error showed nothing of what bounded it
        self._causes = Counter(error=1)
        self.rejected = 0

    def next_tau(self, now: Level) -> float:
        """Return the τ of the next attempt."""
        if self._rung is None:
            self._move(0, self._rung_below(now.dt or self._first_step(now)))
        assert self._rung is not None
        return self.unit * 2.0**self._rung

    def advance(self, stepper: Stepper, before: Level, now: Level, run: Window) -> Level:
        """Return the next accepted level, at no later time than `run.last`."""
        order, after = self._order, now.time + 8 * math.ulp(now.time) + 1e-12 * now.dt
        jumped = any(
            forcing.jump(now.time, after) < math.inf for forcing in self._equation.forcings
        )
        if (jumped or not now.dt) and self._equation.dirichlet:
            return self._jump(stepper, now, run)
        if jumped or now.books.get(_JUMPED):
            before = now = self._afresh(now, after)
        # What grows from nothing has no error to bound its first step, so the run's length does.
        brief = 10 * _BRIEF * (run.end - run.start)
        if now.time == run.start and not self._norm.closed and 0 < brief < self.next_tau(now):
            self._move(self._rung_below(brief), 0)
        for _ in range(_MOST_ATTEMPTS):
            if (stable := min(stepper.longest(now), self._equation.longest)) < 1.5 * self.next_tau(
                now
            ):
                self._move(self._rung_below(stable / 1.5), 0)
            step = self._foreseen(before, now, order, run, after)
            level, error = self._attempt(stepper, step)
            rose = level is not None and self._estimates.rose(step, level, error)
            if level is not None and now.dt and self._norm.wakes(level.fields):
                before = now = self._afresh(now, after)
            elif level is not None and error <= REJECT and not rose:
                self._adjust(step, error)
                return self._accepted(step, level)
            elif rose and step.order == 2 and error <= REJECT:
                order = 1  # a second-order step has inertia, and a first-order one has none
            elif self._rung != self._lowest:
                self._descend(step, error)
            elif level is None:
                raise blown_up(stepper, step)
            else:
                self._warn_of_dt_min(now)
                return self._accepted(step, level)
            self._causes["error"] += 1
            self.rejected += 1
        raise SimulationError(
            f"no step from t = {now.time:g} is accurate, down to {step.dt:g}. Check that the "
            "potential is smooth, and defined wherever phi can go."
        )

    def restart(self) -> None:
        """Forget the steps so far."""
        self._rung, self.onset.grown = None, 0.0

    def take_cause(self) -> str:
        """Return what has most often held the steps down since the last call."""
        causes, self._causes = self._causes, Counter(error=1)
        return causes.most_common(1)[0][0]

    def separating(self, now: Level) -> bool:
        """Return whether a seed may be growing unseen."""
        return self.onset.pending(now)

    def export(self) -> dict[str, Any]:
        """Return the controller's state."""
        return {
            "unit": self.unit,
            "rung": self._rung,
            "calm": self._calm,
            "unseen": self._unseen,
            "grown": self.onset.grown,
            "rings": self._regime.rings if self._regime else 0.0,
            "extents": self._norm.extents.tolist(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Continue from `export`, unless that was of another controller."""
        if state.get("rung") is not None:
            self._move(0, self._rung_below(state["unit"] * 2.0 ** state["rung"]))
            self._calm, self.onset.grown = state["calm"], state.get("grown", 0.0)
            self._unseen = state.get("unseen", True)
        if self._regime:
            self._regime.rings = state.get("rings", 0.0)
        self._norm.extents[:] = state.get("extents", self._norm.extents)

    def _jump(self, stepper: Stepper, now: Level, run: Window) -> Level:
        """Return the level just after the walls take their values, whatever its error."""
        now, instant = now._replace(dt=0.0), self._equation.instant
        dt = max(min(instant, self._first_step(now)), 1e-3 * instant, 1e3 * math.ulp(now.time))
        if isinstance(self._equation.discretization, Adapted):  # or it would chase a thinner layer
            dt = max(dt, _BRIEF * min(self._natural, 10 * (run.end - run.start)))
        after = now.time + 1e3 * math.ulp(now.time)
        jumps = (forcing.jump(after, after + dt) for forcing in self._equation.forcings)
        step = self._plan(now, now, 1, min(dt, stepper.longest(now)), min([run.last, *jumps]))
        step.loosest = 1e-6
        step.converged |= self._regime is not None  # a held μ fixes φ at the wall, at any step
        level = stepper.attempt(step)
        if not math.isfinite(level.energy):
            raise blown_up(stepper, step)
        self._move(0, self._rung_below(step.dt))
        return self._accepted(step, level._replace(books={**level.books, _JUMPED: 1.0}))

    def _afresh(self, now: Level, after: float) -> Level:
        """Return a level with no past, since that says nothing of what follows it."""
        fields = Fields(now.fields.rows, after, now.fields.layout, now.fields.others)
        books = {name: value for name, value in now.books.items() if name != _JUMPED}
        if self._rung is not None and not now.books.get(_JUMPED):
            self._move(
                min(self._rung, self._rung_below(self._first_step(now._replace(fields=fields)))), 0
            )
        self.onset.grown = 0.0
        return now._replace(dt=0.0, fields=fields, books=books)

    def _accepted(self, step: Step, level: Level) -> Level:
        self._norm.accept(level.fields)
        self.onset.accept(step, level)
        if self._regime:
            self._regime.accept(step)
        if self.onset.grown > SENSITIVE and self._equation.exchanges:
            self._warn(
                "sensitive",
                f"by t = {level.time:g} a region has been unstable for so long that a seed of "
                "round-off size could have grown there, so the result may be sensitive to it. "
                "Give that region the seed or the noise that it should have.",
            )
        return level

    def _foreseen(self, before: Level, now: Level, order: int, run: Window, after: float) -> Step:
        """Return the longest step on the ladder that the forcing and any growing seed allow."""
        forcings, tolerance = self._equation.forcings, self._settings.tolerance
        longest = self.onset.longest(now, self._order, self._always)
        if longest < 1.5 * self.next_tau(now):
            self._move(self._rung_below(longest / 1.5), 0)
        while True:
            tau = self.next_tau(now)
            leap = tau > 4 * now.dt  # extrapolating so far would magnify round-off
            jumps = (forcing.jump(after, after + 4 * tau) for forcing in forcings)
            step = self._plan(before, now, 1 if leap else order, tau, min([run.last, *jumps]))
            if longest < math.inf and (self._unseen or step.order == 1):
                step.loosest = self.onset.loosest(step, longest)
            if step.time == now.time:
                raise SimulationError(
                    f"the step that is needed, {step.dt:g}, is lost in the round-off of t = "
                    f"{now.time:g}. Start a new run from this state, at t = 0."
                )
            window = run._replace(first=min(after, step.time), last=step.time)
            error = max(
                (forcing.error(window, tolerance, step.order) for forcing in forcings), default=0.0
            )
            if error <= 1 or step.dt < 1e-13 * abs(now.time):
                return step
            if self._rung == self._lowest:
                self._warn_of_dt_min(now)
                return step
            self._causes["forcing"] += 1
            self._descend(step, min(error / 4, 64))

    def _plan(self, before: Level, now: Level, order: int, tau: float, limit: float) -> Step:
        dt = tau
        if order == 2:  # the positive root of Δt (1 + ω) = τ (1 + 2ω), with ω = Δt/Δtⁿ
            dt = tau + tau * tau / (math.hypot(now.dt / 2, tau) + now.dt / 2)
        dt = min(max(dt, self._dt_min), self._dt_max)
        remaining = limit - now.time
        if dt < remaining < 2 * dt:
            dt = remaining / 2  # two even steps, and no sliver
        ends = (remaining, limit) if remaining <= dt else (dt, now.time + dt)
        step = Step(before, now, *ends, order)
        step.tolerance = self._settings.tolerance
        step.converged = self._implicit or bool(self._regime and self._regime(step))
        return step

    def _attempt(self, stepper: Stepper, step: Step) -> tuple[Level | None, float]:
        """Return the level, or None if the attempt broke down, and its error."""
        try:
            level = stepper.attempt(step)
        except SolveError:
            if self._rung == self._lowest or step.dt < 1e-3 * min(
                self._equation.instant, 1e-3 * self._natural
            ):
                raise
            self._causes["solver"] += 2
            return None, 2 * REJECT
        if not math.isfinite(level.energy + level.R):
            return None, math.inf
        if step.dt > 4 * self.onset.longest(level, self._order, self._always):
            return level, 4 * REJECT  # a region became unstable within the step
        error = self._estimates.error(stepper, step, level, settling=self._calm < 0)
        return level, max(error, stepper.error(step, level, self._settings.tolerance))

    def _warn_of_dt_min(self, now: Level) -> None:
        self._warn(
            "dt_min",
            f"at t = {now.time:g} the tolerance needs a step below dt_min = {self._dt_min:g}, so "
            "the result is less accurate than asked. Lower dt_min.",
        )

    def _adjust(self, step: Step, error: float) -> None:
        """Choose the next rung after an accepted step."""
        assert self._rung is not None
        if step.order == 2:  # what the error would be once the steps are even
            even = 1.5 * self.next_tau(step.now)
            error *= 2 * (even / step.dt) * (even / (step.dt + step.now.dt))
        elif self._estimates.is_whole_change(step):
            error *= error * self._estimates.allowed
        self._unseen = error < _UNSEEN
        self._calm = self._calm + 1 if error < _CLIMB or self._calm < 0 else 0
        if error > 1:
            self._move(self._rung, -1)
            self._calm = -_SETTLING * step.lagging
        elif self._calm < 0:
            return
        elif error < 1e-5:
            self._move(self._rung, 4)
        elif error < _CLIMB / 16:
            self._move(self._rung, 2)
        elif self._calm >= 2 or error < _CLIMB / 2:
            self._move(self._rung, 1)

    def _descend(self, step: Step, error: float) -> None:
        """Choose a lower rung after a rejected step."""
        assert self._rung is not None
        rungs = math.ceil(math.log(error, 4)) if REJECT < error < math.inf else 1
        self._move(min(self._rung, self._rung_below(2 * step.tau)), -min(rungs, 8))

    def _move(self, rung: int, change: int) -> None:
        self._rung = int(min(max(rung + change, self._lowest), self._highest))
        self._calm = 0

    def _first_step(self, now: Level) -> float:
        """Return the time in which φ, at its initial rate, changes by the tolerance."""
        fields, speed = now.fields, self._equation.speed(now.fields)
        equation, longest = self._equation, self._natural
        if not any(own.separate for own in equation.scales.values()):  # so it has no interfaces
            longest = max(longest, _BRIEF**2 * equation.crossing)
        change = self._norm.pace(fields, longest * speed)
        return longest * min(self._estimates.allowed / (change or 1e-300), 1.0)

    def _rung_below(self, tau: float) -> int:
        return math.floor(math.log2(tau / self.unit) + 1e-9)
