"""Solving a step whose stabiliser varies in space, so that its matrix is new each time."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from fem_gpav.runtime.deferred import sparse
from fem_gpav.solvers.inverse import SolveError
from fem_gpav.solvers.petsc.krylov import Krylov
from fem_gpav.space import Discretization

Operator = Callable[[np.ndarray], np.ndarray]
_MOST_NODES = (1e5, 1e5, 1e4)  # for a factorization on every rank, in 1, 2 and 3 dimensions
_RESTART = 200


class Stiff:
    """GMRES under a constant matrix's inverse, and a factorization where that is too slow.

    The iterations grow with the contrast in H″ times that in the mobility. Beside a pure component
    both are huge. GMRES is given up once it has cost about as much as factorizing. Collective.
    """

    def __init__(
        self, space: Discretization, units: np.ndarray, tolerance: float, options: Mapping[str, Any]
    ) -> None:
        self._nodes = nodes = space.nodes
        self._units = units  # of each row of the unknowns
        dimension, total = space.geometry.tdim, nodes.total
        self._small = total <= _MOST_NODES[dimension - 1]
        if self._small:
            products = len(units) * (2 * space.geometry.degree + 1) ** dimension
            patience = products + (20, 1.5 * math.sqrt(total), total / 5)[dimension - 1]
            options = {"ksp_max_it": round(patience), **options}
        # The constant matrix's inverse understates the error in the interfaces, by their contrast.
        self._krylov = Krylov(nodes, self._units, min(tolerance, 1e-5), options, _RESTART)

    def solve(
        self,
        multiply: Operator,
        inverse: Operator,
        residual: np.ndarray,
        tolerance: float | None = None,
        hopeless: bool = False,
    ) -> tuple[np.ndarray, int]:
        """Return the solution, and how many products with the matrix it took."""
        try:
            if not (hopeless and self._small):
                first = inverse(residual.copy())
                return self._krylov.solve(lambda x: inverse(multiply(x)), first, tolerance)
        except SolveError:
            if not self._small:
                raise
        return self._factorized(multiply, residual), len(residual) * int(self._pattern[1].max() + 1)

    def _factorized(self, multiply: Operator, residual: np.ndarray) -> np.ndarray:
        """Read the matrix off its products with groups of nodes that lie far apart, and solve."""
        from scipy.sparse.linalg import splu  # slow to import

        nodes, (pattern, colours) = self._nodes, self._pattern
        owned = slice(nodes.first, nodes.first + nodes.size)
        groups = colours[owned] == np.arange(colours.max() + 1)[:, None]
        local = [
            [multiply(np.outer(unit, group)) for group in groups] for unit in np.diag(self._units)
        ]
        products, residual = (
            np.concatenate(nodes.comm.allgather(np.array(a)), axis=-1) for a in (local, residual)
        )
        places = pattern.row, pattern.col
        blocks = [
            [
                sparse.coo_matrix((field[colours[places[1]], row, places[0]], places))
                for field in products
            ]
            for row in range(len(residual))
        ]
        matrix = sparse.bmat(blocks, "csr")
        scales = 1 / abs(matrix).max(axis=1).toarray().ravel()
        try:
            change = splu((sparse.diags(scales) @ matrix).tocsc()).solve(scales * residual.ravel())
        except RuntimeError:
            raise SolveError("the matrix of the step is singular. Use a smaller step.") from None
        return change.reshape(len(residual), -1)[:, owned] * self._units[:, None]

    @cached_property
    def _pattern(self) -> tuple[Any, np.ndarray]:
        """The pairs of nodes that share a cell, and colours that no row of them holds twice."""
        nodes = self._nodes
        cells = np.vstack(nodes.comm.allgather(nodes.numbers[nodes.cells]))
        rows = np.arange(len(cells)).repeat(cells.shape[1])
        holds = sparse.csr_matrix((np.ones(cells.size, np.float32), (rows, cells.ravel())))
        pattern = (holds.T @ holds).tocsr()
        near, colours = pattern @ pattern, np.full(nodes.total, -1)
        for node, others in enumerate(np.split(near.indices, near.indptr[1:-1])):
            colours[node] = np.bincount(colours[others] + 1, minlength=len(others) + 2)[1:].argmin()
        return pattern.tocoo(), colours
