"""Solving an implicit step by sweeps, or by Newton's method for as long as that is cheaper."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fem_gpav.runtime.errors import SolveError
from fem_gpav.solvers.conservation import Solution
from fem_gpav.solvers.implicit import ImplicitStep, Sweeps
from fem_gpav.solvers.system import StepSystem

if TYPE_CHECKING:
    from fem_gpav.solvers.petsc.newton import Newton

_MOST_WORK = 400  # solves that the sweeps of a step may take, where Newton's method does not fit
_WAIT = 16  # steps of Newton's method before sweeps are tried again. Each failure doubles it.


class Outcome(NamedTuple):
    """A solution, with the arrays and the numbers that its level must keep."""

    solution: Solution
    arrays: dict[str, np.ndarray]
    books: dict[str, float]


class Handover:
    """Chooses by counts that the state holds, so that a resumed run chooses alike. Collective.

    Args:
        sweeping: Whether sweeps are tried at all.

    Attributes:
        newton_steps: How many attempts Newton's method has solved.
    """

    def __init__(self, system: StepSystem, sweeping: bool) -> None:
        self._system, self._sweeping = system, sweeping
        self.sweeps, self.newton_steps = Sweeps(system), 0
        self._newtons: dict[bool, Newton] = {}

    @property
    def factorizations(self) -> int:
        """How many Jacobians have been factorized."""
        return sum(newton.factorizations for newton in self._newtons.values())

    def solve(
        self, step: ImplicitStep, arrays: Mapping[str, np.ndarray], books: Mapping[str, float]
    ) -> Outcome:
        """Solve a step from the level that has these arrays and books."""
        cost, blocks = self._system.builder.newton_cost, self._system.blocks
        left, wait = books.get("_newton_left", 0), books.get("_newton_wait", _WAIT)
        if self._sweeping and not left:
            before = blocks.work
            try:
                solution, others = self.sweeps.solve(
                    step, 3 * cost if cost < math.inf else _MOST_WORK
                )
            except SolveError:
                if cost == math.inf:
                    raise
                left = wait
            else:
                # The mean over the last few steps counts, so that one hard step changes nothing.
                work = 0.7 * books.get("_work", 0.0) + 0.3 * (blocks.work - before)
                counts = {"_work": work * (work < cost), "_newton_left": wait * (work >= cost)}
                return Outcome(solution, dict(others), counts | {"_newton_wait": wait})
        counts = {"_newton_left": max(left - 1, 0), "_newton_wait": wait * (1 + (left == 1))}
        outcome = self._by_newton(step, arrays, books)
        return outcome._replace(
            books=outcome.books | counts | {"_work": 0.9 * min(cost, _MOST_WORK)}
        )

    def _by_newton(
        self, step: ImplicitStep, arrays: Mapping[str, np.ndarray], books: Mapping[str, float]
    ) -> Outcome:
        from fem_gpav.solvers.petsc.newton import Linearisation, Newton  # few runs need it

        if step.lagged not in self._newtons:
            self._newtons[step.lagged] = Newton(self._system, step.lagged)
        known = None
        if "_linearised" in arrays and "_linearised_tau" in books:
            state = arrays["_linearised"], arrays["_mu_linearised"]
            known = Linearisation(*state, books["_linearised_time"], books["_linearised_tau"])
        solution, others, at = self._newtons[step.lagged].solve(step, known)
        self.newton_steps += 1
        if at is None or step.lagged:
            return Outcome(solution, dict(others), {})
        kept = {**others, "_linearised": at.phi, "_mu_linearised": at.mu}
        return Outcome(solution, kept, {"_linearised_time": at.time, "_linearised_tau": at.tau})
