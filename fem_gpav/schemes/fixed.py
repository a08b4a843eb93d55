"""Steps of one size."""

import math
from typing import Any

from fem_gpav.equation.forcing import Window
from fem_gpav.runtime.errors import SimulationError
from fem_gpav.schemes.state import Level, Step
from fem_gpav.schemes.stepper import Stepper

_LONGEST_RATIO = 5  # a step that much longer than the last cannot extrapolate, and starts afresh


class FixedSteps:
    """Accepts every step that stays finite.

    Attributes:
        unit: The τ of the one matrix that the steps need.
    """

    monotone = False
    rejected = 0

    def __init__(self, dt: float, order: int) -> None:
        self._dt, self._order = dt, order
        self.unit = dt if order == 1 else 2 * dt / 3
        # Times are origin + count × dt, since a running sum would drift.
        self._origin, self._count = math.nan, 0

    def next_tau(self, now: Level) -> float:
        """Return the τ of the next step."""
        return self.unit

    def advance(self, stepper: Stepper, before: Level, now: Level, run: Window) -> Level:
        """Return the next level, at no later time than `run.last`."""
        if now.time != self._origin + self._count * self._dt:
            self._origin, self._count = now.time, 0
        dt, time = self._dt, self._origin + (self._count + 1) * self._dt
        if time > run.last + 1e-9 * dt:
            dt, time = run.last - now.time, run.last
        level = take_step(stepper, Step(before, now, dt, time, self._order))
        self._count += 1
        return level

    def restart(self) -> None:
        """Forget the steps so far."""
        self._origin = math.nan

    def separating(self, now: Level) -> bool:
        """Return whether a seed is known to be growing unseen. Fixed steps do not look."""
        return False

    def export(self) -> dict[str, Any]:
        """Return the controller's state."""
        started = not math.isnan(self._origin)
        return {"dt": self._dt, "origin": self._origin, "count": self._count} if started else {}

    def restore(self, state: dict[str, Any]) -> None:
        """Continue from `export`, unless that was of another controller."""
        if state.get("dt") == self._dt:
            self._origin, self._count = state["origin"], state["count"]


def take_step(stepper: Stepper, step: Step) -> Level:
    """Take a step of the size given, whatever its error."""
    if step.time == step.now.time:
        raise SimulationError(
            f"a step of {step.dt:g} is lost in the round-off of t = {step.time:g}. Raise dt."
        )
    if step.ratio > _LONGEST_RATIO:
        now = step.now._replace(dt=0.0)
        step = Step(now, now, step.dt, step.time, step.order)
    starting = step.order == 2 and step.before is step.now
    corrected = starting and stepper.scheme.startup == "corrected"
    level = _averaged_start(stepper, step) if corrected else stepper.attempt(step)
    if not math.isfinite(level.energy + level.R):
        raise blown_up(stepper, step)
    return level


def blown_up(stepper: Stepper, step: Step) -> SimulationError:
    """Return the error for a step that did not stay finite."""
    if stepper.scheme.name == "semi-implicit":
        remedy = "The semi-implicit scheme is stable only at small steps: lower dt, or use 2R."
    else:
        remedy = (
            "Lower dt or let the step adapt, and check that the potential is defined wherever phi "
            "can go."
        )
    return SimulationError(
        f"the solution blew up: it is not finite after the step of {step.dt:g} from "
        f"t = {step.now.time:g}. {remedy}"
    )


def _averaged_start(stepper: Stepper, step: Step) -> Level:
    """Average two first-order steps of 2Δt/3. That is second order, on the matrix of BDF2."""
    equation, now, dt = stepper.equation, step.now, 2 * step.dt / 3
    first = stepper.attempt(Step(now, now, dt, now.time + dt, 1))
    second = stepper.attempt(Step(now, first, dt, now.time + 2 * dt, 1))
    mean = first.toward(second, 0.5)
    fields = equation.balanced(
        equation.completed(mean.fields.rows, step.time, **mean.fields.others)
    )
    return stepper.relevelled(mean._replace(time=step.time, dt=step.dt, fields=fields))
