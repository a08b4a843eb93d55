"""Held values of φ and μ, with the solvers of the closed vessel.

A value is held by an unknown load at its node: matter for μ, and a force for φ. Those loads are
found by an iteration on the wall's nodes alone, each round of which is one ordinary solve.
"""

import math
from collections.abc import Sequence

import numpy as np

from fem_gpav.equation.exchange import Exchange, Hold
from fem_gpav.solvers.dirichlet.preconditioner import Strip
from fem_gpav.solvers.inverse import Coefficients, SolveError
from fem_gpav.solvers.pieces import Pieces
from fem_gpav.solvers.system import Operator, Task
from fem_gpav.space import Discretization

_MOST_ROUNDS, _KEPT = 300, 30
_ROUND_OFF = 1e-15


class Holds:
    """Solves with the nodes of some `holds` held. Every rank has all their values. Collective."""

    def __init__(
        self, space: Discretization, holds: Sequence[Hold], units: np.ndarray, pieces: Pieces
    ) -> None:
        self._space, self._nodes, self._units, self._pieces = space, space.nodes, units, pieces
        self._rows = np.concatenate([np.full(len(hold.nodes), hold.row) for hold in holds])
        self._held = np.concatenate([hold.nodes for hold in holds])
        self._counts = self._nodes.comm.allgather(len(self._held))
        first = sum(self._counts[: self._nodes.comm.rank])
        self._mine = slice(first, first + len(self._held))
        rows, numbers = (
            self._joined(a).astype(np.int64) for a in (self._rows, self._held + self._nodes.first)
        )
        self._scales = 1 / units[rows] / math.sqrt(len(rows))
        self._strip = Strip(space, self._held, rows, numbers, units)
        free, self._of_phi = np.ones(space.nodes.size), not rows.all()
        free[self._held[self._rows == 0]] = 0
        self._room = np.maximum(pieces.densities(pieces.shares(free, space.weights)), 1e-9)

    def solve(
        self,
        task: Task,
        solve: Operator,
        residual: np.ndarray,
        exchange: Exchange,
        acting: np.ndarray,
        coefficients: Coefficients,
        tolerance: float,
    ) -> np.ndarray:
        """Return the change from the guess. What has passed is booked, and added to `acting`."""
        rows, held, guess = self._rows, self._held, task.guess
        now, before = guess.here.rows[rows, held], guess.there.rows[rows, held]
        values = np.concatenate([hold.values for hold in exchange.holds])
        wanted = values if exchange.linear else values - now - guess.fraction * (before - now)

        loads = -residual[1 - rows, held]  # those that the guess implies
        residual[1 - rows, held] = 0
        change = solve(residual)
        loads += self._iterate(solve, change, wanted, coefficients, tolerance)
        self._settle(change, wanted)

        of_mu, speeds = rows == 1, (values - now - task.memory * (now - before)) / task.tau
        exchange.power -= loads[~of_mu] @ speeds[~of_mu]
        acting[held[of_mu]] += loads[of_mu] / task.tau
        ends = np.cumsum([len(hold.nodes) for hold in exchange.holds])
        for hold, passed in zip(exchange.holds, np.split(loads, ends[:-1]), strict=True):
            if hold.row:
                exchange.book(hold.account, passed / task.tau, hold.nodes)
        return change

    def _iterate(
        self,
        solve: Operator,
        change: np.ndarray,
        wanted: np.ndarray,
        coefficients: Coefficients,
        tolerance: float,
    ) -> np.ndarray:
        """Bring `change` to the `wanted` values by conjugate residuals, and return the loads."""
        places, scales = (self._rows, self._held), self._scales
        miss = scales * self._joined(wanted - change[places])
        squares = self._nodes.sum(*(row @ row / self._nodes.total for row in change))
        size = math.sqrt(np.dot(squares, self._units**-2)) + np.linalg.norm(miss)
        loads, kept = np.zeros(len(miss)), []  # type: ignore[var-annotated]
        for _ in range(_MOST_ROUNDS):
            if not np.linalg.norm(miss) > max(tolerance * size, _ROUND_OFF):
                return loads[self._mine]
            trial, rhs = self._strip.loads(coefficients, miss / scales), np.zeros_like(change)
            rhs[1 - self._rows, self._held] = trial[self._mine]
            response = solve(rhs)
            effect = scales * self._joined(response[places])
            for direction in kept:
                overlap = direction[0] @ effect / (direction[0] @ direction[0])
                for new, old in zip((effect, trial, response), direction, strict=True):
                    new -= overlap * old
            kept = [*kept[1 - _KEPT :], (effect, trial, response)]
            step = effect @ miss / (effect @ effect)
            self._nodes.combine(1, change, step, response, out=change)
            loads += step * trial
            miss -= step * effect
        raise SolveError(
            f"the held values were not reached in {_MOST_ROUNDS} rounds. Use a smaller step, and "
            "check that the mobility does not vanish at that wall."
        )

    def _settle(self, change: np.ndarray, wanted: np.ndarray) -> None:
        """Give the held nodes their very values, and the others the mass that this takes."""
        pieces, of_phi = self._pieces, self._rows == 0
        if self._of_phi:
            nodes, labels = self._held[of_phi], pieces.labels
            lost = self._space.weights[nodes] * (change[0, nodes] - wanted[of_phi])
            lost = np.bincount(np.broadcast_to(labels, change.shape[1])[nodes], lost, pieces.count)
            change[0] += (pieces.densities(lost.astype(float)) / self._room)[labels]
        change[self._rows, self._held] = wanted

    def _joined(self, mine: np.ndarray) -> np.ndarray:
        if len(self._counts) == 1:
            return np.array(mine, float)
        whole = np.empty(sum(self._counts))
        self._nodes.comm.Allgatherv(np.ascontiguousarray(mine, float), (whole, self._counts))
        return whole
