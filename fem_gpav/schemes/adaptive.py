"""Steps that choose their own size.

The matrix depends on τ = Δt/γ alone. So the controller picks τ from a ladder of powers of two, and
takes the Δt that gives this τ after the step before. A change of step then needs no matrix but that
of its new rung.
"""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from fem_gpav.equation.forcing import Window
from fem_gpav.runtime.errors import SimulationError
from fem_gpav.schemes.error import Yardstick
from fem_gpav.schemes.fixed import blown_up
from fem_gpav.schemes.onset import Onset
from fem_gpav.schemes.settings import Adaptive, Scheme, order_of, stabiliser_of
from fem_gpav.schemes.state import Level, Step
from fem_gpav.schemes.stepper import Stepper
from fem_gpav.solvers.inverse import SolveError

# Errors are in units of the tolerance, and grow fourfold from one rung to the next.
_REJECT = 2.0
_CLIMB = 0.2
_UNSEEN = 0.1
_LAG = 12.0  # the stabiliser's share of the energy's fall, in tolerances, that counts as 1
# By this much that share and a large S together may raise an error. Soft modes ring under a large
# S, which would count as lag, and each change of step would keep them ringing.
_MOST_WEIGHT = 8.0
# Shorter steps let the motion that was held back catch up, which counts as lag too. Longer ones
# would then keep its speed, and overshoot. So for this many steps lag alone changes no rung.
_SETTLING = 12
_SETTLING_LAG = 0.8  # the most that it counts for then: below 1 even after `_adjust`
_MOST_ATTEMPTS = 40
_DRIFT = 4e-3  # the change of ξ in one step that counts as an error of 1


class AdaptiveSteps:
    """Accepts a step if its error is small and its energy has not risen, and redoes it otherwise.

    Attributes:
        unit: The τ of rung 0.
        monotone: Whether it holds the energy to falling. Only relaxation keeps ξ near enough to 1.
        rejected: How many attempts have been thrown away.
    """

    def __init__(
        self, settings: Adaptive, scheme: Scheme, yardstick: Yardstick, warn: Callable[..., None]
    ) -> None:
        self._settings, self._yardstick, self._warn = settings, yardstick, warn
        self._equation, self._order = equation, order = yardstick.equation, order_of(scheme)
        self._relaxed = relaxed = bool(scheme.relaxation)
        self._inertia = stabiliser = stabiliser_of(scheme, equation.stabiliser)
        # A miss δ puts an error of S δ in μ, and a large S holds δ down while it does so.
        self._allowed = settings.tolerance / max(1.0, stabiliser / equation.curvature)
        found = stabiliser > 0 and math.isclose(stabiliser, equation.stabiliser, rel_tol=1e-9)
        self._stabiliser = equation.follower() if found else None
        self._local = self._stabiliser is not None and self._stabiliser.always
        self.onset = Onset(equation, stabiliser, settings.tolerance)
        self.monotone = relaxed and not (equation.loads or equation.driven)
        self._dt_min, self._dt_max = settings.dt_min or 0.0, settings.dt_max or math.inf
        gamma = 1.5 if order == 2 else 1.0
        self._natural = equation.relaxation  # the unit, unless a bound has to lie on the ladder
        bound = settings.dt_max or settings.dt_min
        self.unit = bound / gamma if bound else self._natural
        self._lowest = self._rung_below(self._dt_min / gamma) if settings.dt_min else -math.inf
        self._highest = 0 if settings.dt_max else math.inf
        if equation.longest < self._dt_max:
            self._highest = max(self._rung_below(equation.longest / gamma), self._lowest)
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
        order = self._order
        for _ in range(_MOST_ATTEMPTS):
            if (stable := stepper.longest(now)) < 1.5 * self.next_tau(now):
                self._move(self._rung_below(stable / 1.5), 0)
            step = self._foreseen(before, now, order, run)
            level, error = self._attempt(stepper, step)
            if level is not None:
                error = max(error, stepper.error(step, level, self._settings.tolerance))
            rose = level is not None and self._rose(step, level, error)
            if level is not None and error <= _REJECT and not rose:
                self._adjust(step, error)
                self.onset.accept(step, level)
                return level
            if rose and step.order == 2 and error <= _REJECT:
                order = 1  # the stabiliser acts as inertia, and a first-order step has none
            elif self._rung != self._lowest:
                self._descend(step, error)
            elif level is None:
                raise blown_up(stepper, step)
            else:
                self._warn_of_dt_min(now)
                return level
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
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Continue from `export`, unless that was of another controller."""
        if state.get("rung") is not None:
            self._move(0, self._rung_below(state["unit"] * 2.0 ** state["rung"]))
            self._calm, self.onset.grown = state["calm"], state.get("grown", 0.0)
            self._unseen = state.get("unseen", True)

    def _foreseen(self, before: Level, now: Level, order: int, run: Window) -> Step:
        """Return the longest step on the ladder that the forcing and any growing seed allow."""
        forcings, tolerance = self._equation.forcings, self._settings.tolerance
        after = now.time + 8 * math.ulp(now.time) + 1e-12 * now.dt  # past a jump that was landed on
        if any(forcing.jump(now.time, after) < math.inf for forcing in forcings):
            order, self.onset.grown = 1, 0.0
        longest = self.onset.longest(before, now, self._order, self._local)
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
        if remaining <= dt:
            return Step(before, now, remaining, limit, order)
        if remaining < 2 * dt:
            dt = remaining / 2  # two even steps, and no sliver
        return Step(before, now, dt, now.time + dt, order)

    def _attempt(self, stepper: Stepper, step: Step) -> tuple[Level | None, float]:
        """Return the level, or None if the attempt broke down, and its error."""
        step.local = self._stabiliser(step.bar, step.tau) if self._stabiliser else None
        allowed = self._settings.tolerance if step.local else self._allowed
        try:
            level = stepper.attempt(step)
        except SolveError:
            if self._rung == self._lowest or step.dt < 1e-6 * self._natural:
                raise
            self._causes["solver"] += 2
            return None, math.inf
        if not math.isfinite(level.energy + level.R):
            return None, math.inf
        error = self._yardstick(level.fields, step.predicted.phi, allowed)
        if error > _REJECT and step.dt < self._equation.instant:  # a held value has jumped
            return level, 1.0
        if step.dt > 4 * self.onset.longest(step.now, level, self._order, self._local):
            return level, 4 * _REJECT  # a region became unstable within the step
        if error < _CLIMB and self._yardstick.same(level.fields.phi, step.now.fields.phi):
            return level, 0.0
        most = _MOST_WEIGHT * error * allowed / self._settings.tolerance
        if step.order == 2 and not step.local and most > max(_CLIMB, error) and error <= _REJECT:
            lag = self._lag(step, level) / (_LAG * self._settings.tolerance)
            lag = min(lag, most, _REJECT if self._calm >= 0 else _SETTLING_LAG)
            step.lagging, error = lag > max(error, 1), max(error, lag)
        if self._relaxed:  # the energy may change much even where φ is easy to predict
            drift = abs(level.xi - step.now.R / stepper.rho(step.now.energy))
            if drift > 1e-9:
                error = max(error, drift / max(_DRIFT, self._settings.tolerance))
        return level, error

    def _lag(self, step: Step, level: Level) -> float:
        """Return the share of the energy's fall that went into speeding up the stabiliser.

        The stabiliser acts as inertia. Where the driving force is weak, as between two drops of
        nearly one size, that holds back a motion that is all the same easy to predict.
        """
        equation, fall = self._equation, step.now.energy - level.energy
        if (
            not (self._inertia and fall > 0)
            or equation.driven
            or (level.load is not None and equation.total(level.load.any())[0])
        ):
            return 0.0
        moves = (
            equation.inertia(one.phi, step.now.fields.phi, self._inertia, step.tau)
            for one in (level.fields, step.bar)
        )
        new, old = equation.total(*moves)
        return (new - old) / 2 / fall

    def _rose(self, step: Step, level: Level, error: float) -> bool:
        """Return whether the energy rose by more than any forcing can account for."""
        equation, now = self._equation, step.now
        rise = level.energy - now.energy - 1e-14 * (abs(now.energy) + now.energy - equation.floor)
        if not (self._relaxed and error > 0 and rise > 0) or equation.driven:
            return False
        loads = [one.load for one in (now, level) if one.load is not None]
        mu = np.abs(level.fields.mu) + equation.mu_scale if loads else 0
        return not loads or rise > step.dt * equation.total(sum(np.abs(a) @ mu for a in loads))[0]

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
            error *= 2 * even**2 / (step.dt * (step.dt + step.now.dt))
        elif step.before is step.now:  # with nothing to extrapolate from, it was the whole change
            error *= error * self._allowed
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
        rungs = math.ceil(math.log(error, 4)) if _REJECT < error < math.inf else 1
        self._move(min(self._rung, self._rung_below(2 * step.tau)), -min(rungs, 8))

    def _move(self, rung: int, change: int) -> None:
        self._rung = int(min(max(rung + change, self._lowest), self._highest))
        self._calm = 0

    def _first_step(self, now: Level) -> float:
        """Return the time in which φ, at its initial rate, changes by the tolerance."""
        fields, rate = now.fields, self._equation.rate(now.fields, now.load)
        change = self._yardstick(fields, fields.phi + self._natural * rate)
        return self._natural * min(self._allowed / (change or 1e-300), 1.0)

    def _rung_below(self, tau: float) -> int:
        return math.floor(math.log2(tau / self.unit) + 1e-9)
