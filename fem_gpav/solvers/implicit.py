"""A step whose terms are taken at its end, and its solution by sweeps with the constant matrix.

A sweep solves the linear system of a single solve for the residual of that step. Anderson's method
combines the sweeps. Where they would cost more than Newton's method, that takes over.
"""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import NamedTuple, Protocol

import numpy as np

from fem_gpav.equation import Blend, Fields
from fem_gpav.equation.equation import Loads
from fem_gpav.equation.terms import Reaction
from fem_gpav.runtime.errors import SolveError
from fem_gpav.solvers.anderson import Anderson
from fem_gpav.solvers.conservation import Solution
from fem_gpav.solvers.system import StepSystem, Task

_DEPTH = 12  # sweeps that Anderson's method remembers
_INNER = 0.05  # the share of its correction that the solve within a sweep may leave


class Criterion(Protocol):
    """Says when an iteration has converged. Its methods are collective."""

    def __call__(self, state: Fields, phi: np.ndarray) -> float:
        """Return how far an iterate is from a better φ, in units of what may be left."""

    def scales(self, state: Fields, phi: np.ndarray) -> np.ndarray:
        """Return the size by which each field's error counts."""


class ImplicitStep(NamedTuple):
    """The system of a step, with the `implicit` loads at its end.

    Attributes:
        base: φ̂/γ.
        start: The first iterate.
        loads: Those that do not depend on the fields.
        force: What stands for the terms' force, or is added to it, if anything.
        lagged: Whether `force` stands for it, with the stabilisers and the mobility of a single
            solve. Otherwise the force and the mobility are taken at the end, and S is 0.
    """

    task: Task
    base: Fields
    start: Fields
    loads: Loads
    force: np.ndarray | None
    lagged: bool
    criterion: Criterion


class Sweeps:
    """The constructor and methods are collective.

    Attributes:
        count: How many sweeps have been made.
    """

    def __init__(self, system: StepSystem) -> None:
        self._system, self._equation = system, system.equation
        self._implicit = [term for term in self._equation.loads if term.implicit]
        self.count = 0

    def solve(self, step: ImplicitStep, budget: float) -> tuple[Solution, Mapping[str, np.ndarray]]:
        """Return the solution, and its auxiliary fields as far as they are known.

        Raises:
            SolveError: If it takes more than the `budget`, in the units of `Blocks.work`.
        """
        system, equation, task, state = self._system, self._equation, step.task, step.start
        anderson, spent = (
            Anderson(equation.discretization.nodes, _DEPTH),
            system.blocks.work + budget,
        )
        stabilisers = None
        if not step.lagged:
            stabilisers = partial(equation.tapered, equation.present_stabilisers(state))
        decay, scales, first = self._decay(state, task.tau), None, None
        tolerance = min(system.tolerance or _INNER, _INNER)
        while system.blocks.work < spent:
            self.count += 1
            matrix = system.matrix(task.tau, task.bar if step.lagged else state, stabilisers, decay)
            if step.lagged:
                force = step.force + matrix.stabilised(state.phi - task.bar.phi)
            else:
                force = (
                    equation.force(state)
                    if step.force is None
                    else equation.force(state) + step.force
                )
            loads = step.loads.plus(
                equation.load(equation.moving(state, step.base, task.tau), self._implicit)
            )
            line = Blend(state, step.base, 0.0, state.time)
            residual = matrix.residual(
                line, 1.0, 1.0, force, loads.total, np.empty_like(system.room)
            )
            if not np.isfinite(equation.total(residual.sum())[0]):
                break
            change, passed = system.correction(
                matrix, residual, state, task._replace(most=round(budget)), tolerance
            )
            present = state.rows[:2].reshape(2, len(change), -1).swapaxes(0, 1)
            result = change + present
            plain = np.ascontiguousarray(result[:, 0]).ravel()
            scales = step.criterion.scales(state, plain) if scales is None else scales
            better = anderson(result, change[:, 0] / scales[:, None])
            rows = np.empty_like(state.rows)
            rows[:2].reshape(2, len(change), -1)[:] = better.swapaxes(0, 1)
            left = step.criterion(state, rows[0])
            if not np.isfinite(left):
                break
            # One sweep does not reveal the error, unless it finds nothing at all to correct.
            if left <= (1 if first else 1e-3) and (not first or step.criterion(state, plain) <= 1):
                answers = loads.rates - (first or loads).rates
                change = np.subtract(better, present, out=change)
                return system.conservation.finished(
                    matrix, line, 1.0, change, loads, passed, answers
                ), state.others
            first = first or loads
            state = equation.balanced(
                equation.completed(rows, state.time, **state.others), None, _INNER**2
            )
        raise SolveError("the sweeps of a step did not converge. Use a smaller step.")

    def _decay(self, state: Fields, tau: float) -> np.ndarray | None:
        """Return 1 + τk for each field whose reaction makes it decay at about the rate k."""
        if not self._reactions:
            return None
        space, rates = self._equation.discretization, np.zeros(len(self._equation.gaps))
        for term in self._reactions:
            rates[term.field] -= np.nan_to_num(term.slopes(state)[term.field]) @ space.weights
        factors = 1 + tau * space.nodes.reduce(rates).clip(0, 1e300) / space.volume
        return 2 ** np.log2(factors).round() if factors.max() > 2**0.5 else None

    @cached_property
    def _reactions(self) -> list[Reaction]:
        coupled = self._equation.modes.coupled
        return [] if coupled else [term for term in self._implicit if isinstance(term, Reaction)]
