"""Which time a run must report next, and which frame or observers are due then."""

import math
from collections.abc import Callable, Iterable, Sequence

from fem_gpav.runtime.errors import InputError
from fem_gpav.simulation.recording.options import Observer
from fem_gpav.simulation.recording.run_log import RunLog
from fem_gpav.simulation.recording.schedule import Schedule
from fem_gpav.simulation.time_levels import Report
from fem_gpav.storage.history import same_time


def as_observers(given: object) -> list[Observer]:
    """Return one or several observers or bare functions as a list of `Observer`."""
    if isinstance(given, Observer) or callable(given):
        given = [given]
    if not isinstance(given, Iterable):
        raise InputError(f"observers must be a list of functions or of Observer, not {given!r}.")
    return [one if isinstance(one, Observer) else Observer(one) for one in given]


class OutputSchedule:
    """Leads a run from one row of its history to the next.

    Args:
        fresh: Whether the program has taken no step of its own. If its observers keep the model's
            coefficients up to date, they are then called first, since no checkpoint holds those.

    Attributes:
        at_end: Whether the latest row is that of the run's end.
        frame_due: Whether the output asks for a frame of it.
        calls: The observers' functions that ask to see it.
    """

    def __init__(self, log: RunLog, frames: Schedule, observers: Sequence[Observer], fresh: bool):
        self._log, self._observers = log, observers
        self._schedules = [frames, *(o.schedule for o in observers)]
        self._counting = [(o.function, o.steps) for o in observers if o.steps]
        integrator, time = log.integrator, log.time
        self.at_end = same_time(time, log.end) or (not log.ahead and integrator.reached(log.end))
        self.frame_due = self._schedules[0].holds(time)
        spec = integrator.model.spec
        due = fresh and integrator.numerics.equation.coupled
        due &= bool(spec.terms or any(formula.live for formula in spec.coefficients()))
        self.calls: list[Callable] = [
            observer.function
            for observer in observers
            if (integrator.steps == 0 and observer.schedule.holds(time)) or (due and observer.steps)
        ]
        self._plan([time] * len(self._schedules))

    def proceed(self) -> tuple[Report, bool]:
        """Return the next report, and whether the integrator is ahead of it. Collective."""
        log, integrator = self._log, self._log.integrator
        if not log.ahead:
            log.take_step(self._limit)
            if log.time <= 0:  # `per_decade` starts from the time of the first step
                self._plan([log.time] * len(self._schedules))
        if not integrator.reached(self._target):
            self.frame_due = False
            self.calls = [call for call, steps in self._counting if integrator.steps % steps == 0]
            return integrator.report(), False

        ahead, target = integrator.passed(self._target), self._target
        met = (lambda time: same_time(time, target)) if ahead else integrator.reached
        self.at_end = met(log.end)
        self.frame_due = met(self._due[0])
        counted = self.at_end or not ahead
        self.calls = [
            observer.function
            for observer, due in zip(self._observers, self._due[1:], strict=True)
            if met(due) or (counted and observer.steps and integrator.steps % observer.steps == 0)
        ]
        report = integrator.report(log.end if self.at_end else target)
        self._plan([due if met(due) else target for due in self._due])
        return report, ahead

    def _plan(self, times: Sequence[float]) -> None:
        """Look up each schedule's first time after the one given for it."""
        earliest = self._log.integrator.time
        self._due = [
            schedule.after(time, earliest) if schedule else math.inf
            for schedule, time in zip(self._schedules, times, strict=True)
        ]
        self._target = min(self._log.end, *self._due)
        # Where an observer may change the model's inputs, the step has to stop for it.
        # Thermal noise makes it stop for a frame too, which an interpolation would smooth.
        noisy = self._log.integrator.model.spec.thermal_noise
        self._limit = self._target if noisy else min([self._log.end, *self._due[1:]])
