"""Dirichlet conditions on φ and μ, with the solvers of the closed vessel.

A value is held by an unknown load at its node: matter for μ, and a force for φ. Those loads are
found by an iteration on the walls' nodes alone, each round of which is one ordinary solve.
"""

import math
from collections.abc import Callable

import numpy as np

from fem_gpav.equation import Equation, State
from fem_gpav.equation.matrix import StepMatrix
from fem_gpav.runtime.errors import SolveError
from fem_gpav.solvers.dirichlet.preconditioner import WallPreconditioner
from fem_gpav.solvers.inverse import Coefficients
from fem_gpav.space.pieces import Pieces

Operator = Callable[[np.ndarray], np.ndarray]
_MOST_ROUNDS, _KEPT = 300, 30
_ROUND_OFF = 1e-15


class DirichletIteration:
    """Solves with the walls' values held. Every rank has all those values. Collective.

    Args:
        units: The size of each field and of its μ, as [field, row].
    """

    def __init__(self, equation: Equation, units: np.ndarray, pieces: Pieces) -> None:
        self._equation, self._space = equation, equation.discretization
        self._nodes, self._units, self._pieces = self._space.nodes, units, pieces
        terms, comm = equation.dirichlet, self._nodes.comm
        sizes = [len(term.nodes) for term in terms]
        self._fields, self._rows = np.repeat([(t.field, t.row) for t in terms], sizes, axis=0).T
        self._held, self._ends = np.concatenate([term.nodes for term in terms]), np.cumsum(sizes)
        self._counts = comm.allgather(len(self._held))
        first = sum(self._counts[: comm.rank])
        self._mine = slice(first, first + len(self._held))
        fields, rows, numbers = (
            self._joined(a).astype(np.int64)
            for a in (self._fields, self._rows, self._held + self._nodes.first)
        )
        self._scales = 1 / units[fields, rows] / math.sqrt(len(rows))
        self._preconditioners = {}
        for i in sorted({term.field for term in terms}):
            own, chosen = self._held[self._fields == i], fields == i
            given = own, rows[chosen], numbers[chosen], units[i], equation.spec.conserved[i]
            self._preconditioners[i] = chosen, WallPreconditioner(self._space, *given)

    def solve(
        self,
        solve: Operator,
        residual: np.ndarray,
        state: State,
        tau: float,
        matrix: StepMatrix,
        tolerance: float,
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return the change from a state, and each condition's loads. `tau` need only be near."""
        equation, where = self._equation, (self._fields, 1 - self._rows, self._held)
        wanted = np.concatenate(
            [
                term.values(state.time)
                - equation.rows(state.mu if term.row else state.phi)[term.field, term.nodes]
                for term in equation.dirichlet
            ]
        )
        loads = -residual[where]  # those that the state implies
        residual[where] = 0
        change = solve(residual)
        modes, coefficients = equation.modes, {}
        mobility, bulk = modes.shapes**2 @ modes.rates, modes.matrix(matrix.stabilisers(tau))
        for i in self._preconditioners:
            a = tau * mobility[i] / (1 if matrix.decay is None else matrix.decay[i])
            coefficients[i] = Coefficients(
                a, modes.gradient[i, i], bulk[i, i] + equation.spec.lambda_
            )
        loads += self._iterate(solve, change, wanted, coefficients, tolerance)
        for i in (i for i in self._preconditioners if not equation.spec.conserved[i]):
            # Its μ is its own rate of change, and must go with the value that the node is given.
            chosen = (self._fields == i) & (self._rows == 0)
            nodes, a = self._held[chosen], coefficients[i].a * matrix.tau / tau
            change[i, 1, nodes] -= (wanted[chosen] - change[i, 0, nodes]) / a
        self._settle(change, wanted)
        return change, np.split(loads, self._ends[:-1])

    def _iterate(
        self,
        solve: Operator,
        change: np.ndarray,
        wanted: np.ndarray,
        coefficients: dict[int, Coefficients],
        tolerance: float,
    ) -> np.ndarray:
        """Bring `change` to the `wanted` values by conjugate residuals, and return the loads."""
        places, scales = (self._fields, self._rows, self._held), self._scales
        miss = scales * self._joined(wanted - change[places])
        held = list(self._preconditioners)
        squares = self._nodes.reduce(
            np.einsum("frn,frn->fr", change, change)[held] / self._nodes.total
        )
        size = math.sqrt((squares / self._units[held] ** 2).sum()) + np.linalg.norm(miss)
        loads = np.zeros(len(miss))
        kept: list[tuple[np.ndarray, ...]] = []
        for _ in range(_MOST_ROUNDS):
            if not np.linalg.norm(miss) > max(tolerance * size, _ROUND_OFF):
                return loads[self._mine]
            trial, rhs = np.empty(len(miss)), np.zeros_like(change)
            for i, (chosen, preconditioner) in self._preconditioners.items():
                trial[chosen] = preconditioner.loads(coefficients[i], (miss / scales)[chosen])
            rhs[self._fields, 1 - self._rows, self._held] = trial[self._mine]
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
        """Give the held nodes their exact values, at the cost of the nodes that moved."""
        pieces, weights = self._pieces, self._space.weights
        for i in {
            t.field
            for t in self._equation.dirichlet
            if not t.row and self._equation.spec.conserved[t.field]
        }:
            chosen, phi = (self._fields == i) & (self._rows == 0), change[i, 0]
            lost, moved = np.zeros(len(phi)), np.abs(phi) * (weights > 0)
            lost[self._held[chosen]] = phi[self._held[chosen]] - wanted[chosen]
            moved[self._held[chosen]] = 0
            mass, room = pieces.densities(
                np.array([pieces.shares(a, weights) for a in (lost, moved)])
            )
            phi += moved * (mass / np.where(room > 0, room, np.inf))[pieces.labels]
        change[self._fields, self._rows, self._held] = wanted

    def _joined(self, mine: np.ndarray) -> np.ndarray:
        if len(self._counts) == 1:
            return np.array(mine, float)
        whole = np.empty(sum(self._counts))
        self._nodes.comm.Allgatherv(np.ascontiguousarray(mine, float), (whole, self._counts))
        return whole
