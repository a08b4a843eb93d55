"""When a step must be converged, and when an iteration on it has got there."""

import math

import numpy as np

from fem_gpav.equation import Equation, Fields
from fem_gpav.equation.modes import excess
from fem_gpav.schemes.error import ErrorNorm
from fem_gpav.schemes.state import Step

_STIFF = 3.0  # how many times more than a quartic's the stabiliser may hold an interface back
_COVERED = 4 / 3  # the Hessian over S, up to which long second-order steps are stable
_OF_ERROR, _OF_CHANGE = 0.05, 0.01  # what an iteration may leave of a step's
_FIXED = 1e-5  # and of the change in a fixed step, which has no tolerance
_MEMORY = 16  # steps


class Regime:
    """Tells whether a single solve is enough for a step. Calling it is collective.

    It is for a mixture that only separates: at a constant mobility, in a vessel that no matter
    enters, and under a smooth potential whose curvature a modest stabiliser covers. If
    such steps come to oscillate all the same, the rest of the run is converged.

    Attributes:
        always: Whether it is enough for no step of this equation.
        rings: The share of the latest steps that oscillated, until it is too large.
    """

    def __init__(self, equation: Equation) -> None:
        self._equation, modes, spec = equation, equation.modes, equation.spec
        stiff = equation.inertia_of(modes.matrix(modes.stabilisers - modes.added)) > _STIFF
        plain = all(term.single_solve for term in equation.terms)
        separate = all(equation.scales[name].separate for name in spec.names)
        # Thermal noise sets the step itself, and only the stabiliser's inertia could spoil it.
        self.always = stiff or not (equation.noise or (plain and separate))
        self.rings = 0.0
        self._ranges = {} if self.always else {name: self._range(name) for name in spec.shown}

    def __call__(self, step: Step) -> bool:
        """Return whether a step must be converged."""
        equation, space = self._equation, self._equation.discretization
        if self.always or self.rings > 0.5:
            return True
        ends = (
            (*space.survey(row)[1:], *self._ranges[n])
            for n, row in equation.named(step.bar.phi).items()
        )
        if all(least <= low and high <= most for low, high, least, most in ends):
            return False
        bends = equation.extreme_bends(step.bar)
        stiff = excess(bends, equation.stiffnesses) > _COVERED
        return stiff and excess(bends, equation.spared(step.tau)) > 1

    def accept(self, step: Step) -> None:
        """Take note of an accepted step."""
        if not step.converged:
            self.rings += (step.ringing - self.rings) / _MEMORY

    def _range(self, name: str) -> tuple[float, float]:
        """Return how far a field may go beyond its phases before S stops covering the Hessian."""
        equation, place = self._equation, self._equation.spec.shown.index(name)
        states, count = equation.phases.states, len(equation.gaps)
        direction = np.eye(count)[place] if place < count else -np.ones(count) / count
        values, ends = equation.spec.completed(states)[place], []
        for side, start in ((-1, values.argmin()), (1, values.argmax())):
            offsets = side * equation.scales[name].gap * np.append(0, np.geomspace(1e-6, 1e3, 300))
            bends = equation.bends(
                states[:, [start]] + np.outer(direction, offsets), equation.phases.where["t"]
            )
            roots = np.sqrt(equation.stiffnesses)
            over = np.linalg.eigvalsh(bends / roots / roots[:, None])[:, -1] > _COVERED
            ends.append(values[start] + offsets[over.argmax()] if over.any() else side * math.inf)
        return ends[0], ends[1]


class Convergence:
    """The `Criterion` of one step: a correction must be small beside its error and its change.

    Args:
        share: The solver's tolerance, if the user has set one.
    """

    def __init__(self, norm: ErrorNorm, step: Step, share: float | None) -> None:
        self._norm, self._now = norm, step.now.fields.phi
        self._most = _OF_ERROR * step.tolerance**1.5 if step.tolerance else math.inf
        self._share = min(_OF_CHANGE if step.tolerance else _FIXED, math.sqrt(share or 1))

    def __call__(self, state: Fields, phi: np.ndarray) -> float:
        """Return how far an iterate is from a better φ, in units of what may be left."""
        change = self._norm(state, self._now, 1.0, 1.0)
        return self._norm(state, phi, min(self._most, self._share * change), 1.0)

    def scales(self, state: Fields, phi: np.ndarray) -> np.ndarray:
        """Return the size by which each field's error counts."""
        return self._norm.scales(state, phi)
