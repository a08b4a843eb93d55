"""The direct solver of M + αK on any number of ranks, by substructuring.

Each rank eliminates the nodes that only its own cells touch. That leaves a small system for the
nodes on the cuts between ranks, which every rank factorizes. A solve takes one reduction.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fem_gpav.runtime import native
from fem_gpav.runtime.parallel import together
from fem_gpav.solvers.direct.cholesky import Elimination
from fem_gpav.solvers.direct.ordering import by_cells, by_vertices
from fem_gpav.space import Discretization
from fem_gpav.space.nodes import Nodes

_ONE = np.ones((1, 1))


class Entries(NamedTuple):
    """Some places in the pattern of K, and two rows of `values` there: those of M and of K."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


def cut_nodes(nodes: Nodes) -> np.ndarray:
    """Return the local nodes that a cell of some rank other than their owner touches."""
    foreign = np.zeros(len(nodes.numbers))
    foreign[nodes.cells] = 1
    foreign[: nodes.size] = 0
    cut = nodes.with_ghosts(nodes.collected(foreign)) > 0
    cut[nodes.size :] = foreign[nodes.size :] > 0
    return np.flatnonzero(cut)


class Substructures:
    """The analysis of M and K that every α shares. Collective.

    Args:
        matrices: Two others in their place, as `Discretization.assembled` gives them.

    Attributes:
        typical: The mean of M's diagonal. Values are in its units, to fit single precision.
        inner_values: The values of M and of K, in the order that `inner` takes them.
    """

    def __init__(
        self, discretization: Discretization, matrices: tuple[np.ndarray, ...] | None = None
    ) -> None:
        self.nodes = nodes = discretization.nodes
        self.typical = nodes.sum(discretization.mass.diagonal.sum())[0] / nodes.total
        self.kernels = native.load(nodes.comm, "orders")
        self.cut = cut_nodes(nodes)
        numbers = nodes.numbers[self.cut]
        every = nodes.comm.allgather(numbers)
        self.cut_numbers = np.unique(np.concatenate(every))
        self._blocks = [np.searchsorted(self.cut_numbers, part) for part in every]
        matrices = matrices or discretization.assembled()
        with together(nodes.comm):
            free = np.ones(len(nodes.numbers), bool)
            free[self.cut] = False
            inner, self.cut_entries = self._entries(matrices, free)
            geometry, order = discretization.geometry, None
            if geometry.affine and not geometry.simplex:
                order = by_cells(nodes.cells, geometry.centres(), len(free))
            elif geometry.degree > 1:
                order = by_vertices(geometry.element, nodes.cells, free)
            self.inner = Elimination(inner.rows, inner.columns, len(free), self.cut, order)
            self.inner_values = inner.values.take(self.inner.sorting, axis=1)

    @cached_property
    def outer(self) -> Elimination:
        """The elimination of the cut nodes. Collective.

        Its entries are each rank's Schur complement, then that rank's own entries among them.
        """
        own = self.nodes.comm.allgather((self.cut_entries.rows, self.cut_entries.columns))
        pairs = []
        for block, entries in zip(self._blocks, own, strict=True):
            pairs += [block[np.array(np.triu_indices(len(block)))], np.array(entries)]
        rows, columns = np.hstack(pairs)
        with together(self.nodes.comm):
            return Elimination(rows, columns, len(self.cut_numbers), np.empty(0, int))

    @cached_property
    def slots(self) -> np.ndarray:
        """Where this rank's cut nodes stand in the order of `outer`. Collective."""
        return self.outer.position[self._blocks[self.nodes.comm.rank]]

    def _entries(
        self, matrices: tuple[np.ndarray, ...], free: np.ndarray
    ) -> tuple[Entries, Entries]:
        """Return one of each symmetric pair of entries: those with an inner node, and the rest."""
        nodes = self.nodes
        start, numbers, mass, stiffness = matrices
        row = np.repeat(np.arange(nodes.size, dtype=np.int32), np.diff(start))
        column = (numbers - nodes.first).astype(np.int32)

        def chosen(where: np.ndarray) -> np.ndarray:
            return np.array([mass[where], stiffness[where]]) / self.typical

        cut = np.flatnonzero(~free[row])
        pairs = np.array([row[cut] + nodes.first, numbers[cut]])
        once = np.isin(pairs[1], self.cut_numbers) & (pairs[0] <= pairs[1])
        low, high = np.searchsorted(self.cut_numbers, pairs[:, once])
        rest = Entries(low, high, chosen(cut[once]))

        column[cut] = 0  # these rows are done, and may reach beyond the ghosts
        ghost = np.flatnonzero((column < 0) | (column >= nodes.size))
        ghosts = nodes.numbers[nodes.size :]
        by_number = np.argsort(ghosts)
        found = np.searchsorted(ghosts, numbers[ghost], sorter=by_number)
        column[ghost] = nodes.size + by_number[found]
        inner = np.flatnonzero(free[row] & (~free[column] | (row <= column)))
        return Entries(row[inner], column[inner], chosen(inner)), rest


class DirectFactor:
    """The factorization of M + αK for one complex α, or for one or two real ones. Collective."""

    exact = True

    def __init__(self, parts: Substructures, alphas: Sequence[complex]) -> None:
        self._nodes, self._parts = parts.nodes, parts
        comm, inner = parts.nodes.comm, parts.inner
        with together(comm):
            self._inner, schurs = inner.factorize([_blend(parts.inner_values, a) for a in alphas])
        self._x = np.zeros((inner.size, self._inner.parts), np.float32)
        self._position = inner.position * np.int32(self._inner.parts)
        self.size = self._inner.entries.nbytes
        self._outer = None
        if len(parts.cut_numbers):
            upper = np.triu_indices(schurs.shape[1])
            own = [
                np.append(schur[upper], _blend(parts.cut_entries.values, alpha))
                for alpha, schur in zip(alphas, schurs, strict=True)
            ]
            values = np.hstack(comm.allgather(np.array(own)))
            elimination, self._slots = parts.outer, parts.slots
            with together(comm):
                self._outer, _ = elimination.factorize(
                    list(values.take(elimination.sorting, axis=1))
                )
            self.size += self._outer.entries.nbytes

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        return self.solve_mixed(rhs, _ONE, _ONE)

    def solve_mixed(self, rows: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        parts, x, shape = self._parts, self._x, (self._nodes.size, self._inner.parts)
        if self._outer is not None:
            x[parts.inner.position[shape[0] :]] = 0
        parts.kernels.load(*shape, before / parts.typical, rows, self._position, 1, x)
        self._inner.forward(x)
        if self._outer is not None:
            cut = np.zeros((len(parts.cut_numbers), x.shape[1]), np.float32)
            cut[self._slots] = x[parts.inner.free :]
            self._outer.forward(self._nodes.reduce(cut))
            self._outer.backward(cut)
            x[parts.inner.free :] = cut[self._slots]
        self._inner.backward(x)
        parts.kernels.unload(*shape, after, rows, self._position, 1, x)
        return rows

    def close(self) -> None:
        """Do nothing: NumPy holds everything."""


def _blend(values: np.ndarray, alpha: complex) -> np.ndarray:
    blend = alpha * values[1]
    blend += values[0]
    return blend
