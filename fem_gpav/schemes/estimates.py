"""The error of an attempted step, in units of the tolerance."""

import math

from fem_gpav.schemes.error import ErrorNorm
from fem_gpav.schemes.state import Level, Step
from fem_gpav.schemes.stepper import Stepper

REJECT = 2.0
_LAG = 12.0  # the stabiliser's share of the energy's fall, in tolerances, that counts as 1
# The most that this share, and a large S, may multiply an error by. Slow modes oscillate under a
# large S, which looks like lag, and every change of step would excite them again.
_MOST_WEIGHT = 8.0
_DRIFT = 4e-3  # the change of ξ in one step that counts as an error of 1


class Estimates:
    """Its methods are collective.

    A single solve is judged by its distance from the linear extrapolation, which is about Δt² φ″. A
    converged step is judged by its local error, which Milne's device finds from its distance from
    the parabola. That is of the order Δt³, so it counts to the power 2/3.

    Args:
        falling: Whether the scheme keeps the energy from rising.

    Attributes:
        allowed: The distance that a single solve may land from the extrapolation.
    """

    def __init__(self, norm: ErrorNorm, tolerance: float, stabiliser: float, falling: bool) -> None:
        self._norm, self._equation = norm, norm.equation
        self._tolerance, self._stabiliser, self._falling = tolerance, stabiliser, falling
        # A miss δ puts an error of S δ in μ, and a large S holds δ down while it does so.
        matrix = self._equation.modes.matrix(self._equation.stabilisers(stabiliser))
        self.allowed = tolerance / max(1.0, self._equation.inertia_of(matrix))

    def is_whole_change(self, step: Step) -> bool:
        """Return whether a step can be compared only with the level that it starts from."""
        return step.before is step.now and bool(self._norm.closed or self._equation.dirichlet)

    def error(self, stepper: Stepper, step: Step, level: Level, settling: bool) -> float:
        """Return a step's error. While it is `settling`, lag alone must not shorten the next."""
        norm, fields, tolerance = self._norm, level.fields, self._tolerance
        allowed = tolerance if step.converged else self.allowed
        if step.before is step.now:
            speed = 0 if self.is_whole_change(step) else self._equation.speed(step.now.fields)
            error = norm.first(fields, step.now.fields.phi + step.dt * speed, allowed)
        elif step.converged and step.parabola:
            steps = step.dt + step.now.dt + (step.before.dt or step.now.dt)
            third = norm(fields, step.parabola[0], tolerance**1.5, 1.0) * step.tau / steps
            # A time within the step is interpolated linearly, which misses by an eighth of this.
            error = max(third ** (2 / 3), norm(fields, step.predicted.phi, 8 * tolerance))
        else:
            error = norm(fields, step.predicted.phi, allowed)
        moved = norm(fields, step.now.fields.phi, allowed)
        if error < 1 and moved < 1 and norm.same(fields, step.now.fields.phi):
            return 0.0
        if step.converged:
            return max(error, self._growth(step, level, error))
        step.ringing = step.order == 2 and error > max(moved, 0.1) and not self._equation.noise
        most = _MOST_WEIGHT * error * allowed / tolerance
        if step.order == 2 and most > 0.2 and error <= REJECT:
            lag = min(
                self._lag(step, level) / (_LAG * tolerance), most, 0.8 if settling else REJECT
            )
            step.lagging, error = lag > max(error, 1), max(error, lag)
        if self._falling:  # the energy may change much even where φ is easy to predict
            drift = abs(level.xi - step.now.R / stepper.rho(step.now.energy))
            error = max(error, drift / max(_DRIFT, tolerance) * (drift > 1e-9))
        return error

    def rose(self, step: Step, level: Level, error: float) -> bool:
        """Return whether the energy rose by more than any forcing can account for."""
        equation, now = self._equation, step.now
        rise = (
            level.energy - now.energy - 1e-14 * (abs(now.energy) + abs(now.energy - equation.floor))
        )
        if not (self._falling and error > 0 and rise > 0) or equation.driven:
            return False
        loads = [abs(equation.rows(one.load)) for one in (now, level) if one.load is not None]
        if not loads:
            return True
        mu = abs(equation.rows(level.fields.mu)) + equation.mu_scales[:, None]
        return rise > step.dt * equation.total(sum((load * mu).sum() for load in loads))[0]

    def _growth(self, step: Step, level: Level, error: float) -> float:
        """Return the error by how much the ripples of an unstable mixture have grown in a step.

        Such errors add up over every e-fold, as do those of ripples that fall and will rise again.
        """
        equation, least = self._equation, self._norm.floor**2
        new, old = equation.total(*(equation.spread(one.fields) for one in (level, step.now)))
        if step.order == 1 or min(new, old) <= least:
            return 0.0
        growth = math.log(new / old) ** 2 / 4 / self._tolerance
        if growth <= error or equation.timed:
            return growth
        return growth * bool(new > old and equation.total(equation.concave(level.fields).any())[0])

    def _lag(self, step: Step, level: Level) -> float:
        """Return the share of the energy's fall that went into speeding up the stabiliser.

        The stabiliser acts as inertia. Where the driving force is weak, as between two drops of
        nearly one size, that holds back a motion that is all the same easy to predict.
        """
        equation, fall = self._equation, step.now.energy - level.energy
        if not (self._stabiliser and fall > 0) or equation.driven:
            return 0.0
        if level.load is not None and equation.total(level.load.any())[0]:
            return 0.0
        moves = (
            equation.inertia(one.phi, step.now.fields.phi, self._stabiliser, step.tau)
            for one in (level.fields, step.bar)
        )
        new, old = equation.total(*moves)
        return (new - old) / 2 / fall
