"""Short steps while a mixture has yet to separate.

A seed that is still small hardly shows in a step's error, least of all beside a larger change, and
a long implicit step damps it where it should grow. So its rate of growth bounds the step.
"""

import math

from fem_gpav.equation import Equation, Fields
from fem_gpav.equation.seeds import Growth
from fem_gpav.schemes.state import Level, Step

_E_FOLDS = 40.0  # after which a seed of round-off size would have shown
SENSITIVE = 23.0  # e-folds, which make a seed of round-off size a millionth of the field
_TIGHT = 1e-5  # the tolerance of a solve that leaves no seeds of its own


class Onset:
    """Follows the unstable regions from one accepted level to the next. Collective.

    Attributes:
        grown: The e-folds by which a seed has grown since such a region appeared.
    """

    def __init__(self, equation: Equation, stabiliser: float, tolerance: float) -> None:
        self._equation, self._stabiliser, self._tolerance = equation, stabiliser, tolerance
        self._known: list[tuple[Fields, Growth]] = []
        self.grown = 0.0

    def pending(self, level: Level) -> bool:
        """Return whether a seed may be growing unseen."""
        return self.grown < _E_FOLDS and self._growth(level).rate > 0

    def longest(self, level: Level, order: int, converged: bool) -> float:
        """Return the step at which a seed's rate of growth is wrong by four times the tolerance."""
        if not self.pending(level):
            return math.inf
        rate, concavity = self._growth(level)

        def bound(inertia: float) -> float:
            return min((4 * self._tolerance / inertia) ** (1 / order), 0.25) / rate

        if converged:
            return bound(1)
        tau = bound(2) / (1.5 if order == 2 else 1)  # of a step that none can exceed
        matrix = self._equation.modes.matrix(self._equation.stabilisers(self._stabiliser, tau))
        return bound(2 + 2 * matrix.diagonal().max() / concavity)

    def loosest(self, step: Step, longest: float) -> float:
        """Return the tolerance at which a solve leaves no more of a seed than the first ones did.

        A second-order step shorter than the `longest` has less to correct. And what the first
        solves left has grown since: by half of `grown`, say, where growth is slower.
        """
        shorter = (longest / step.dt) ** 2 if step.order == 2 else 1.0
        return min(_TIGHT * shorter * math.exp(self.grown / 2), 1.0)

    def accept(self, step: Step, level: Level) -> None:
        """Count the growth over a step."""
        rate = self._growth(level).rate
        self.grown = self.grown + rate * step.dt if rate else 0.0

    def _growth(self, level: Level) -> Growth:
        for known, growth in self._known:
            if known is level.fields:
                return growth
        self._known = [*self._known[-2:], (level.fields, self._equation.seeds(level.fields))]
        return self._known[-1][1]
