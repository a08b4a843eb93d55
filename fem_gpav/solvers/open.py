"""The step's system with walls that pass matter, and with reactions.

A load that answers to the state is taken at the extrapolated one, which keeps the constant matrix
and costs no further solve. Only in a step too long for that does its slope join the matrix.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from fem_gpav.equation import Equation
from fem_gpav.equation.exchange import EXPLICIT, Damping, Exchange
from fem_gpav.solvers.dirichlet.iteration import Holds
from fem_gpav.solvers.inverse import Coefficients
from fem_gpav.solvers.iterative.tolerance import tied_tolerance
from fem_gpav.solvers.settings import Solver
from fem_gpav.solvers.system import Operator, StepSystem, Task

_HOPELESS = 1e5  # a contrast at which an inverse in single precision preconditions nothing
_LOCAL = 1e-5  # the tolerance under a stabiliser that varies in space, as in `Stiff`


class OpenSystem(StepSystem):
    """A `StepSystem` that takes an `Exchange`, and books in it what has passed."""

    def __init__(
        self, equation: Equation, stabiliser: float, unit: float, solver: Solver, changing: bool
    ) -> None:
        super().__init__(equation, stabiliser, unit, solver, changing)
        self._longest = math.inf  # μ need not become uniform. The controller bounds the step.
        self._holds: Holds | None = None

    def _exchanged(
        self, task: Task, residual: np.ndarray, load: np.ndarray | None, exchange: Exchange | None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        assert exchange is not None
        tau, guess, bar, acting = task.tau, task.guess, task.bar, exchange.load
        if acting is not None:
            self._combine(1, residual[0], tau, acting, out=residual[0])
        if acting is None:
            acting = np.zeros(residual.shape[1])
        if load is not None:
            acting += load

        gains = [self._gain(task, damping) for _, damping in exchange.dampings]
        stiff = exchange.dampings if sum(gains) > EXPLICIT else []
        dampings = [damping for _, damping in stiff]
        lag: np.ndarray | float = 0.0  # of the loads' state behind the guess
        if stiff and guess.fraction != bar.fraction:
            lag = np.array([guess.phi - bar.phi, guess.mu - bar.mu])
            residual[0] -= tau * sum(damping(lag) for damping in dampings)

        if stiff or task.local:
            solve = self._damped(task, dampings, sum(gains))
        elif exchange.holds:
            solve = self._balanced(task, [], partial(self._change, task))
        else:
            solve = partial(self._change, task)
        if exchange.holds:
            self._holds = self._holds or Holds(
                self._space, exchange.holds, self._units, self._pieces
            )
            coefficients, tolerance = self._nearest(tau, task.local)[1], self._loose(task)
            change = self._holds.solve(
                task, solve, residual, exchange, acting, coefficients, tolerance
            )
        else:
            change = solve(residual)
        for account, damping in stiff:
            correction = -damping(change + lag)
            exchange.book(account, correction)
            acting += correction
        return change, acting

    def _loose(self, task: Task) -> float:
        """Return the share of the guess's error that an iteration may leave."""
        if self.tolerance:
            return self.tolerance
        tied = tied_tolerance(self._equation, task.guess, self._changing)
        return self._tightened(task.tau, min(tied, task.loosest))

    def _gain(self, task: Task, damping: Damping) -> float:
        """Return about how much of an error in the extrapolation its load would hand back."""
        space, equation, tau = self._space, self._equation, task.tau
        by_phi, by_mu = space.nodes.largest(*damping.slopes)
        c = equation.lambda_ + (4 * task.local.typical if task.local else equation.stabiliser)
        # A load spreads within the step over these lengths: as a sharp front, and as a smooth one.
        a = tau * equation.mobility * equation.constant_mobility
        sharp = max((a * equation.beta) ** 0.25, space.stiffest**-0.5)
        gain = tau * (by_phi + by_mu * (c + equation.beta / sharp**2))
        if not damping.area:
            return gain
        return gain / min(max(sharp, math.sqrt(a * c)), space.volume / damping.area)

    def _damped(self, task: Task, dampings: Sequence[Damping], gain: float) -> Operator:
        """Return the solver of the system that has these slopes in its matrix.

        Uniform slopes k and b of a reaction, in φ and μ, only change the constant matrix's three
        numbers. With d = 1 + τ(k + bc) and s = τbβ/a, it is that of a/d and c + s, for μ + sφ.
        """
        tau, (a, beta, c), matches = self._nearest(task.tau, task.local)
        (k, b), uniform = self._typical(dampings)
        d, s = 1 + tau * (k + b * c), tau * b * beta / a
        inverse, accuracy, _ = self._store.get(Coefficients(a / d, beta, c + s))

        def shifted(residual: np.ndarray) -> np.ndarray:
            if d > 1:
                self._combine(1 / d, residual[0], -tau * b / d, residual[1], out=residual[0])
            change = inverse.apply(residual)
            if s:
                self._combine(1, change[1], -s, change[0], out=change[1])
            return change

        def multiply(x: np.ndarray) -> np.ndarray:
            product = self._multiply(task.tau, task.diffusion, task.local, x)
            for damping in dampings:
                self._combine(1, product[0], task.tau, damping(x), out=product[0])
            return product

        rough, loose = self._balanced(task, dampings, shifted), self._loose(task)
        exact = matches and uniform and not (task.local or self._options) and accuracy.worst < loose
        # The inverse weighs the errors unevenly, by up to the contrast in the slopes.
        everywhere = [] if exact else [one.slopes[0] for one in dampings if one.whole]
        least = sum(self._space.nodes.span(np.atleast_1d(slope))[0] for slope in everywhere)
        tolerance = min(loose * (1 + task.tau * least) / (1 + gain), loose)
        tolerance = min(tolerance, _LOCAL) if task.local else tolerance

        def iterated(residual: np.ndarray) -> np.ndarray:
            change, iterations = self._stiff.solve(
                multiply, rough, residual, tolerance, gain > _HOPELESS * (1 + task.tau * least)
            )
            self.iterations += iterations
            return change

        finished = rough if exact else self._balanced(task, dampings, iterated)

        def solve(residual: np.ndarray) -> np.ndarray:
            self.solves, self.iterations = self.solves + 1, self.iterations + 1
            return finished(residual)

        return solve

    def _typical(self, dampings: Sequence[Damping]) -> tuple[list[float], bool]:
        """Return slopes to stand for the volume's, from a ladder, and if they are all there is."""
        if len(dampings) == 1 and dampings[0].uniform:
            return [*map(float, dampings[0].slopes)], True
        sums = np.zeros(2)
        for damping in dampings:
            sums += 0 if damping.area else damping.weights(self._space.nodes.size).sum(axis=1)
        means = self._space.nodes.reduce(sums) / self._space.volume
        return [2.0 ** round(math.log2(mean)) if mean > 0 else 0.0 for mean in means], False

    def _balanced(self, task: Task, dampings: Sequence[Damping], solve: Operator) -> Operator:
        """Return a solver whose result, after a uniform shift, has the mass of its load."""
        pieces, c = self._pieces, self._nearest(task.tau, task.local)[1].c
        by_phi, by_mu = self._space.weights, np.zeros(0)
        if dampings:
            by_phi, by_mu = task.tau * sum(d.weights(len(by_phi)) for d in dampings)  # type: ignore
            by_phi += self._space.weights
        room = pieces.densities(pieces.shares(by_phi + c * by_mu)) if dampings else 1.0

        def balanced(residual: np.ndarray) -> np.ndarray:
            lacking = pieces.shares(residual[0])
            change = solve(residual)
            lacking -= pieces.shares(change[0], by_phi)
            lacking -= pieces.shares(change[1], by_mu) if dampings else 0
            shift = (pieces.densities(lacking) / room)[pieces.labels]
            change[0] += shift
            change[1] += c * shift
            return change

        return balanced


def step_system(
    equation: Equation, stabiliser: float, unit: float, solver: Solver, changing: bool
) -> StepSystem:
    """Return the system that an equation needs."""
    kind = OpenSystem if equation.exchanges else StepSystem
    return kind(equation, stabiliser, unit, solver, changing)
