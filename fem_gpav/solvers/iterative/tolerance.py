"""How accurately an iteration solves a step: as that step needs, and no more."""

import math

from fem_gpav.equation import Blend, Equation
from fem_gpav.solvers.iterative.conjugate import LEAST_TOLERANCE

# The tolerance for each unit of δ, and its least and greatest: under a controller, and without.
_RULES = {True: (20, 0.01, 0.15), False: (1, LEAST_TOLERANCE, 0.03)}
_LEAP = 0.1  # after a longer move than this, the guess is poor and more of its error must go


def tied_tolerance(equation: Equation, guess: Blend, changing: bool) -> float:
    """Return the share of the guess's error that a solve may leave. Collective.

    If the last step moved the interfaces by δ of their thickness, the guess is off by about δ², and
    the step's own error is about δ³. A share in proportion to δ keeps the scheme's order. A
    controller measures what a solve leaves along with the rest, so there the share can be larger.
    """
    now = guess.here
    move, scale = equation.total(
        equation.mean_square(now.phi, guess.there.phi), equation.spread(now)
    )
    delta = math.sqrt(move / scale) if scale > 0 else 0.0
    slope, tightest, loosest = _RULES[changing]
    return max(tightest, min(slope * delta, loosest, loosest * _LEAP / (delta or 1)))
