"""The direct solver of M + αK on any number of ranks, by substructuring.

Each rank eliminates the nodes that only its own cells touch. That leaves a small system for the
nodes on the cuts between ranks, which every rank factorizes. A solve takes one reduction.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fem_gpav import native
from fem_gpav.discretization import Discretization
from fem_gpav.discretization.nodes import Nodes
from fem_gpav.parallel import together
from fem_gpav.solvers.cholesky import Elimination
from fem_gpav.solvers.ordering import by_cells

_ONE = np.ones((1, 1))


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

    Attributes:
        typical: The mean of M's diagonal. In its units, a factor fits single precision.
    """

    def __init__(self, discretization: Discretization) -> None:
        self.nodes = nodes = discretization.nodes
        self.typical = nodes.sum(discretization.mass.diagonal.sum())[0] / nodes.total
        self.kernels = native.load(nodes.comm, "orders")
        self.cut = cut_nodes(nodes)
        numbers = nodes.numbers[self.cut]
        every = nodes.comm.allgather(numbers)
        self.cut_numbers = np.unique(np.concatenate(every))
        self._blocks = [np.searchsorted(self.cut_numbers, part) for part in every]
        with together(nodes.comm):
            parts = [
                self._entries(m.rows()) for m in (discretization.mass, discretization.stiffness)
            ]
            self.inner_entries, self.cut_entries = (
                Entries(*pair) for pair in zip(*parts, strict=True)
            )
            entries = self.inner_entries
            geometry = discretization.geometry
            gridded = geometry.affine and not geometry.simplex
            size = len(nodes.numbers)
            order = by_cells(nodes.cells, geometry.centres(), size) if gridded else None
            self.inner = Elimination(entries.rows, entries.columns, size, self.cut, order)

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

    def _entries(self, rows: tuple[np.ndarray, ...]) -> tuple[tuple[np.ndarray, ...], ...]:
        """Return one of each symmetric pair of entries: those with an inner node, and the rest."""
        start, numbers, values = rows
        nodes = self.nodes
        row = np.repeat(np.arange(nodes.size, dtype=np.int32), np.diff(start))
        on_cut = np.zeros(len(nodes.numbers), bool)
        on_cut[self.cut] = True
        from_cut = on_cut[row]

        column = (numbers[~from_cut] - nodes.first).astype(np.int32)
        ghost = (column < 0) | (column >= nodes.size)
        ghosts = nodes.numbers[nodes.size :]
        by_number = np.argsort(ghosts)
        found = np.searchsorted(ghosts, numbers[~from_cut][ghost], sorter=by_number)
        column[ghost] = nodes.size + by_number[found]
        once = on_cut[column] | (row[~from_cut] <= column)
        inner = row[~from_cut][once], column[once], values[~from_cut][once]

        pairs = np.array([row[from_cut] + nodes.first, numbers[from_cut]])
        once = np.isin(pairs[1], self.cut_numbers) & (pairs[0] <= pairs[1])
        return inner, (*np.searchsorted(self.cut_numbers, pairs[:, once]), values[from_cut][once])


class Entries:
    """Some entries of M, followed by some of K."""

    def __init__(self, mass: tuple[np.ndarray, ...], stiffness: tuple[np.ndarray, ...]) -> None:
        self._split = len(mass[0])
        self.rows, self.columns, self._values = map(
            np.concatenate, zip(mass, stiffness, strict=True)
        )

    def values(self, alpha: complex, unit: float) -> np.ndarray:
        """Return the entries of (M + αK) / `unit`."""
        values = self._values * (alpha / unit)
        values[: self._split] = self._values[: self._split] / unit
        return values


class DirectFactor:
    """The factorization of M + αK for one complex α, or for one or two real ones. Collective."""

    exact = True

    def __init__(self, parts: Substructures, alphas: Sequence[complex]) -> None:
        self._nodes, self._parts = parts.nodes, parts
        comm, inner = parts.nodes.comm, parts.inner
        with together(comm):
            matrices = [parts.inner_entries.values(alpha, parts.typical) for alpha in alphas]
            self._inner, schurs = inner.factorize(matrices)
        del matrices
        self._x = np.zeros((inner.size, self._inner.parts), np.float32)
        self._position = inner.position * np.int32(self._inner.parts)
        self.size = self._inner.entries.nbytes
        self._outer = None
        if len(parts.cut_numbers):
            upper = np.triu_indices(schurs.shape[1])
            own = [
                np.append(schur[upper], parts.cut_entries.values(alpha, parts.typical))
                for alpha, schur in zip(alphas, schurs, strict=True)
            ]
            values = np.hstack(comm.allgather(np.array(own)))
            elimination, self._slots = parts.outer, parts.slots
            with together(comm):
                self._outer, _ = elimination.factorize(list(values))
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
