"""The step's system on a few layers of cells along the held walls, as a preconditioner."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from fem_gpav.runtime.deferred import sparse
from fem_gpav.solvers.inverse import Coefficients
from fem_gpav.space import Discretization

_DEPTH = (64, 8, 4)  # in nodes, in 1, 2 and 3 dimensions
_MOST_NODES = (2e5, 2e5, 3e4)  # for a factorization on every rank. Beyond it, only the diagonal.


class WallPreconditioner:
    """Tells about what loads would move the held values by given amounts.

    Every rank holds the same matrices, so only the constructor is collective.

    Args:
        held: This rank's held nodes.
        rows: For those of all ranks, whether φ (0) or μ (1) is held.
        numbers: Their global numbers.
        units: The sizes of φ and of μ.
        conserved: Whether the field is.
    """

    def __init__(
        self,
        space: Discretization,
        held: np.ndarray,
        rows: np.ndarray,
        numbers: np.ndarray,
        units: np.ndarray,
        conserved: bool,
    ) -> None:
        self._conserved = conserved
        cells, small = _layers(space, held)
        corners = space.nodes.numbers[space.nodes.cells[cells]]
        blocks = _matrices(space, cells)
        first, second = np.nonzero(np.ones(blocks.shape[2:]) if small else np.eye(blocks.shape[2]))
        mine = (
            corners[:, first].ravel(),
            corners[:, second].ravel(),
            blocks[:, :, first, second].reshape(2, -1),
        )
        *places, values = (
            np.hstack(parts) for parts in zip(*space.nodes.comm.allgather(mine), strict=True)
        )
        names = np.unique(places[0])
        pattern = tuple(np.searchsorted(names, part) for part in places)
        self._mass, self._stiffness = (sparse.csr_matrix((part, pattern)) for part in values)
        self._mass.eliminate_zeros()

        nodes, size = np.searchsorted(names, numbers), len(names)
        self._values, self._loads = rows * size + nodes, (1 - rows) * size + nodes
        self._unknowns, self._equations = (
            np.setdiff1d(np.arange(2 * size), taken) for taken in (self._values, self._loads)
        )
        self._units = np.repeat(units, size)
        self._model = lru_cache(maxsize=4)(self._factorized)

    def loads(self, coefficients: Coefficients, moves: np.ndarray) -> np.ndarray:
        """Return the loads that would move the held values by `moves`."""
        direct, inward, factor, outward = self._model(coefficients)
        moves = moves / self._units[self._values]
        return direct @ moves - outward @ factor.solve(inward @ moves)

    def _factorized(self, coefficients: Coefficients) -> tuple[Any, ...]:
        from scipy.sparse.linalg import splu  # slow to import

        (a, beta, c), mass, stiffness = coefficients, self._mass, self._stiffness
        blocks = [
            [mass, a * (stiffness if self._conserved else mass)],
            [-beta * stiffness - c * mass, mass],
        ]
        matrix = (sparse.bmat(blocks) @ sparse.diags(self._units)).tocsr()
        inner, walls = matrix[self._equations], matrix[self._loads]
        inner = sparse.diags(1 / abs(inner).max(axis=1).toarray().ravel()) @ inner
        return (
            walls[:, self._values],
            inner[:, self._values],
            splu(inner[:, self._unknowns].tocsc()),
            walls[:, self._unknowns],
        )


def _layers(space: Discretization, held: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return the cells along the walls on this rank, and whether they are few enough for LU."""
    nodes, geometry = space.nodes, space.geometry
    marks, cells = np.zeros(nodes.size), None
    marks[held] = 1
    for _ in range(math.ceil(_DEPTH[geometry.tdim - 1] / geometry.degree)):
        touched = np.flatnonzero(nodes.with_ghosts(marks)[nodes.cells].any(axis=1))
        marks = nodes.summed(nodes.cells[touched], np.ones((len(touched), nodes.cells.shape[1])))
        if nodes.sum(np.count_nonzero(marks))[0] > _MOST_NODES[geometry.tdim - 1]:
            return (touched, False) if cells is None else (cells, True)
        cells = touched
    return touched, True


def _matrices(space: Discretization, cells: np.ndarray) -> np.ndarray:
    """Return M and K of some cells, as [matrix, cell, node, node]."""
    geometry, points = space.geometry, space.rule.points
    values, *slopes = geometry.element.tabulate(1, points)[..., 0]
    values = np.where(np.abs(values) > 1e-12, values, 0)
    weights = space.rule.weights * geometry.scales(points, cells)
    gradients = geometry.inverses(points, cells).swapaxes(2, 3) @ np.swapaxes(slopes, 0, 1)
    shape = len(cells), len(points) * geometry.gdim, values.shape[1]
    weighted = (gradients * weights[:, :, None, None]).reshape(shape)
    stiffness = gradients.reshape(shape).swapaxes(1, 2) @ weighted
    stiffness[
        np.abs(stiffness) < 1e-12 * np.abs(stiffness).max(axis=(1, 2), keepdims=True, initial=0)
    ] = 0
    return np.array([(values.T * weights[:, None]) @ values, stiffness])
