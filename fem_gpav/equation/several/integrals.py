"""Integrals of formulas in several fields, under the discretization's quadrature."""

from collections.abc import Callable

import numpy as np

from fem_gpav.model.scales.compiled import Compiled
from fem_gpav.space.discretization import Discretization
from fem_gpav.space.quadrature import LANES


class Integrals:
    """Its methods take a row of nodal values for each field, and are collective."""

    def __init__(self, space: Discretization, formulas: Compiled) -> None:
        self._rule, self._nodes, self._weights = space.rule, space.nodes, space.weights
        self._formulas, self._kernels = formulas, formulas.kernels

    def integral(self, u: np.ndarray) -> float:
        """Return this rank's share of the first formula's integral."""
        if self._rule.nodal:
            return self._kernels.over_points(u.shape[1], self._weights, u, self._formulas.numbers)
        return self._over_cells(u)

    def loads(self, u: np.ndarray) -> np.ndarray:
        """Return each formula's integral against each basis function."""
        if self._rule.nodal:
            return self._formulas(u, self._weights)
        loads = np.zeros((self._formulas.count, len(self._nodes.numbers)))
        self._over_cells(u, loads=loads)
        return self._collected(loads)

    def weighted(self, u: np.ndarray) -> np.ndarray:
        """Return each formula times the quadrature weights, as [formula, batch, point, lane]."""
        batches = -(-self._rule.geometry.count // LANES)
        weighted = np.empty((self._formulas.count, batches, len(self._rule.points), LANES))
        self._over_cells(u, weighted=weighted)
        return weighted

    def linearized(self, u: np.ndarray, scales: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Return the operator that takes a change in `u` to the change in `loads`."""
        evaluate = self.loads if self._rule.nodal else self.weighted
        base, steps = evaluate(u), np.diag(1e-8 * scales)
        slopes = np.array([(evaluate(u + step[:, None]) - base) / step.max() for step in steps])

        def weigh(change: np.ndarray) -> np.ndarray:
            if self._rule.nodal:
                return np.einsum("jkn,jn->kn", slopes, change)
            local = self._with_ghosts(change)
            out = np.zeros_like(local)
            self._kernels.weigh_all(self._rule.cells, local.shape[1], slopes, local, out)
            return self._collected(out)

        return weigh

    def _over_cells(
        self, u: np.ndarray, loads: np.ndarray | int = 0, weighted: np.ndarray | int = 0
    ) -> float:
        local, numbers = self._with_ghosts(u), self._formulas.numbers
        return self._kernels.over_cells(
            self._rule.cells, local.shape[1], local, numbers, loads, weighted
        )

    def _with_ghosts(self, u: np.ndarray) -> np.ndarray:
        rows = [*map(self._nodes.with_ghosts, u)] if self._nodes.halo else u
        return np.ascontiguousarray(rows)

    def _collected(self, local: np.ndarray) -> np.ndarray:
        return np.array([*map(self._nodes.collected, local)]) if self._nodes.halo else local
