"""Rough inverses of M + αK for scalar fields that are held at zero on some nodes."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fem_gpav.runtime.memory import available_bytes
from fem_gpav.solvers.costs import estimate
from fem_gpav.solvers.direct.split import Factor
from fem_gpav.solvers.direct.substructures import DirectFactor, Substructures, cut_nodes
from fem_gpav.solvers.grid.lines import Lines, held_ends
from fem_gpav.solvers.grid.separable import prospect
from fem_gpav.solvers.petsc.algebraic import Algebraic
from fem_gpav.space import Discretization

_KEPT = 3  # values of α whose factors are kept
_DEAREST = 2e4  # nanoseconds for each node that a factorization may take
_MOST_CUT_ENTRIES = 3e7
_LU = {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
_MULTIGRID = {"ksp_type": "cg", "ksp_rtol": 1e-3, "ksp_max_it": 30}


class Constraint(NamedTuple):
    """Whether each node is held, and what the diagonal of K gains at each."""

    held: np.ndarray
    added: np.ndarray


class ScalarSolver:
    """Solves for one field for each of `constraints`. The constructor and methods are collective.

    A grid is transformed. Any other mesh is factorized, or gets multigrid where that is too dear.
    The method "lu" leaves every factorization to PETSc.

    Attributes:
        factorizations: How many matrices have needed a factorization or a like set-up.
    """

    def __init__(
        self, space: Discretization, constraints: Sequence[Constraint], method: str
    ) -> None:
        self._space, self._constraints, self._method = space, constraints, method
        nodes = space.nodes
        self._room = nodes.comm.allreduce(available_bytes(), op=min) / nodes.comm.size
        (added,) = nodes.sum(any(constraint.added.any() for constraint in constraints))
        axes = prospect(space.rule, self._room / 2)[0] if method == "auto" and not added else []
        ends = (
            [held_ends(nodes, axes, constraint.held) for constraint in constraints] if axes else []
        )
        found = [one for one in ends if one]
        self._grids = []
        if len(found) == len(constraints):
            self._grids = [Lines(nodes, axes, found[i : i + 2]) for i in range(0, len(found), 2)]
            self._pair = np.zeros((2, nodes.size))
        self._factors: dict[float, dict[int, Factor]] = {}
        self.factorizations = len(self._grids)

    def solve(self, alpha: float, rows: np.ndarray) -> np.ndarray:
        """Overwrite a load for each field, which is zero at its held nodes, with the solutions."""
        (square,) = self._space.nodes.sum(np.vdot(rows, rows) / self._space.nodes.total)
        if not 0 < square < math.inf:
            return rows
        size = math.sqrt(square)
        for index, grid in enumerate(self._grids):
            pair = rows[2 * index : 2 * index + 2]
            if len(pair) == 2:
                grid.solve(alpha, pair, size)
            else:
                self._pair[0], self._pair[1] = pair[0], 0
                grid.solve(alpha, self._pair, size)
                pair[0] = self._pair[0]
        if not self._grids:
            factors, unit = self._factorized(alpha), size * self._space.nodes.total
            rows *= self._space.volume / unit  # to suit single precision
            for row, kind in zip(rows, self._kinds, strict=True):
                factors[kind].solve(row[None])
            rows *= unit / self._space.volume
        return rows

    def _factorized(self, alpha: float) -> dict[int, Factor]:
        factors = self._factors.pop(alpha, None)
        if factors is None:
            if len(self._factors) >= _KEPT:
                for factor in self._factors.pop(next(iter(self._factors))).values():
                    factor.close()
            factors = {kind: self._factor(kind, alpha) for kind in sorted(set(self._kinds))}
            self.factorizations += len(factors)
        self._factors[alpha] = factors
        return factors

    def _factor(self, kind: int, alpha: float) -> Factor:
        if self._parts:
            return DirectFactor(self._parts[kind], [alpha])
        options = _LU if self._method == "lu" else _MULTIGRID
        return Algebraic(self._space, alpha, options, self._matrices(self._constraints[kind]))

    @cached_property
    def _kinds(self) -> list[int]:
        """For each field, the first that has its matrix."""

        def same(one: Constraint, other: Constraint) -> bool:
            differ = any((a != b).any() for a, b in zip(one, other, strict=True))
            return not self._space.nodes.sum(differ)[0]

        return [
            [same(one, other) for other in self._constraints].index(True)
            for one in self._constraints
        ]

    @cached_property
    def _parts(self) -> dict[int, Substructures]:
        """The analysis of each matrix for a direct factor, or none where that is too dear."""
        space, nodes, kinds = self._space, self._space.nodes, sorted(set(self._kinds))
        costs = estimate(space)
        size = (4 * _KEPT * costs.fill + 400) * len(kinds) * nodes.total / nodes.comm.size
        dear = (
            costs.factorization > _DEAREST
            or 4 * size > self._room
            or nodes.sum(len(cut_nodes(nodes)) ** 2)[0] > _MOST_CUT_ENTRIES
        )
        if self._method in ("amg", "lu") or (self._method == "auto" and dear):
            return {}
        return {
            kind: Substructures(space, self._matrices(self._constraints[kind])) for kind in kinds
        }

    def _matrices(
        self, constraint: Constraint
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return what `Discretization.assembled` does, with the held nodes cut off."""
        nodes, (start, columns, mass, stiffness) = self._space.nodes, self._space.assembled()
        rows = np.repeat(np.arange(nodes.size), np.diff(start))
        held = np.concatenate(nodes.comm.allgather(np.flatnonzero(constraint.held) + nodes.first))
        diagonal = rows + nodes.first == columns
        kept = diagonal | ~(constraint.held[rows] | np.isin(columns, held))
        return start, columns, mass * kept, stiffness * kept + diagonal * constraint.added[rows]
