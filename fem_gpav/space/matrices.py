"""What the mass and stiffness matrices offer, and their assembled kinds."""

from abc import ABC, abstractmethod

import numpy as np

from fem_gpav.runtime import native
from fem_gpav.runtime.deferred import sparse
from fem_gpav.space.halo import Halo
from fem_gpav.space.nodes import Nodes

Rows = tuple[np.ndarray, np.ndarray, np.ndarray]  # compressed rows: starts, columns and values
_CHUNK = 2**14  # rows handled at once, which keeps temporaries small


class LinearMap(ABC):
    """A matrix, applied to nodal arrays with `@`. Its constructor and products are collective."""

    diagonal: np.ndarray

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        return self.apply(np.ascontiguousarray(x, float), np.empty(x.shape))

    @abstractmethod
    def apply(self, x: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Write the product with `x`, one nodal array or two rows of them, into `out`."""


class Stiffness(LinearMap):
    """K as a sparse matrix. Entries of round-off size are dropped, as across a square's diagonal.

    Args:
        nodes: The nodes.
        rows: The owned rows, with global column numbers.
    """

    def __init__(self, nodes: Nodes, rows: Rows) -> None:
        self._nodes, self._kernels = nodes, native.load(nodes.comm, "matrices")
        self.diagonal = _diagonal(nodes, rows)
        self._own, (start, numbers, values) = _split(nodes, rows, 1e-12 * self.diagonal)
        self._outside, columns = np.unique(numbers, return_inverse=True)
        self._foreign = start, columns.astype(np.int32), values
        self._record = native.record([nodes.size, len(self._outside), *self._own, *self._foreign])
        self._ghosts, self._pairs = np.zeros((2, len(self._outside))), np.empty((nodes.size, 2))
        self._halo = Halo(nodes.comm, nodes.size, self._outside) if nodes.halo else None

    def apply(self, x: np.ndarray, out: np.ndarray) -> np.ndarray:
        if self._halo:
            self._halo.update(x, self._ghosts)
        parts = len(x) if x.ndim == 2 else 1
        self._kernels.multiply(self._record, parts, x, self._ghosts, self._pairs, out)
        return out

    @property
    def assembled(self) -> "Stiffness":
        """This very matrix, as `Bricks` has it."""
        return self

    def rows(self) -> Rows:
        """Return the owned rows, with global column numbers."""
        nodes, (start, columns, values) = self._nodes, self._own
        shape = nodes.size, nodes.total
        matrix = sparse.csr_matrix((values, columns + nodes.first, start), shape)
        if len(self._outside):
            start, columns, values = self._foreign
            matrix = matrix + sparse.csr_matrix((values, self._outside[columns], start), shape)
        return matrix.indptr, matrix.indices, matrix.data


class DiagonalMass(LinearMap):
    """M under nodal quadrature."""

    def __init__(self, diagonal: np.ndarray) -> None:
        self.diagonal = diagonal

    def apply(self, x: np.ndarray, out: np.ndarray) -> np.ndarray:
        return np.multiply(self.diagonal, x, out=out)


class SparseMass(LinearMap):
    """M as a sparse matrix, given its owned rows with global column numbers.

    Attributes:
        sums: The sum of each row.
        differences: The rest of it, whose rows sum to zero as those of K do.
    """

    def __init__(self, nodes: Nodes, rows: Rows) -> None:
        self.differences, self.sums = Stiffness(nodes, rows), np.add.reduceat(rows[2], rows[0][:-1])
        self.diagonal = self.differences.diagonal

    def apply(self, x: np.ndarray, out: np.ndarray) -> np.ndarray:
        return np.add(self.differences.apply(x, out), self.sums * x, out=out)


def _diagonal(nodes: Nodes, rows: Rows) -> np.ndarray:
    start, columns, values = rows
    return values[
        columns == np.repeat(nodes.numbers[: nodes.size].astype(columns.dtype), np.diff(start))
    ]


def _split(nodes: Nodes, rows: Rows, least: np.ndarray) -> tuple[Rows, Rows]:
    """Return the entries of at least each row's `least` size.

    They come in two blocks: the owned columns by local number, and the others by global number.
    """
    (start, columns, values), size, first = rows, nodes.size, nodes.first
    kind = np.empty(len(values), np.int8)  # 0: dropped, 1: own, 2: foreign
    counts = np.zeros((2, size + 1), np.int32)
    for top in range(0, size, _CHUNK):
        edges = start[top : top + _CHUNK + 1]
        part = slice(edges[0], edges[-1])
        large = ~(np.abs(values[part]) < np.repeat(least[top : top + _CHUNK], np.diff(edges)))
        kind[part] = large * (1 + ((columns[part] < first) | (columns[part] >= first + size)))
        for which, count in enumerate(counts, 1):
            found = np.add.reduceat(kind[part] == which, edges[:-1] - edges[0], dtype=np.int32)
            count[top + 1 : top + len(edges)] = found
    starts = np.cumsum(counts, axis=1, dtype=np.int32)
    own, foreign = kind == 1, kind == 2
    local = columns[own]
    local -= first
    return (
        (starts[0], local.astype(np.int32, copy=False), values[own]),
        (starts[1], columns[foreign], values[foreign]),
    )
