"""A step's solve by conjugate gradients alone, as accurate as that step needs and no more."""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from fem_gpav.equation import Blend, Equation
from fem_gpav.solvers.inverse import Coefficients
from fem_gpav.solvers.iterative.conjugate import LEAST_TOLERANCE, Conjugate
from fem_gpav.space.accelerated.mobility_matrix import MobilityMatrix, linkable

Operator = Callable[[np.ndarray], np.ndarray]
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


class Iterative:
    """Solves the system with its true mobility, in rounds of single precision. Collective."""

    def __init__(self, equation: Equation, conjugate: Conjugate) -> None:
        self._space, self._mobility = equation.discretization, equation.mobility
        self._conjugate = conjugate

    def takes(self, diffusion: Operator | None) -> bool:
        """Return whether it can solve with this operator for a variable mobility, if any."""
        return diffusion is None or (isinstance(diffusion, partial) and linkable(self._space.rule))

    def solve(
        self,
        coefficients: Coefficients,
        diffusion: Operator | None,
        multiply: Operator,
        residual: np.ndarray,
        tolerance: float,
    ) -> tuple[np.ndarray, int]:
        """Return the solution for `residual`, which it may overwrite, and the iterations taken."""
        links, conjugate = None, self._conjugate
        if isinstance(diffusion, partial):  # `Fluxes.diffuse`, with its conductances
            links = self._links
            links.find(diffusion.args[0], self._mobility)
        rounds = math.ceil(math.log(tolerance, LEAST_TOLERANCE) - 1e-9)
        each = tolerance ** (1 / rounds)
        first = residual if rounds == 1 else residual.copy()
        change, iterations = conjugate.solve(coefficients, first, each, links)
        for _ in range(1, rounds):
            more, taken = conjugate.solve(coefficients, residual - multiply(change), each, links)
            change += more
            iterations += taken
        return change, iterations

    @cached_property
    def _links(self) -> MobilityMatrix:
        return MobilityMatrix(self._space.rule, self._space.stiffness.diagonal)
