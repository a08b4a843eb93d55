"""What the iterative solver works on: a pair of numbers in single precision for each node."""

from __future__ import annotations

from typing import Protocol

import numpy as np
from mpi4py import MPI

from fem_gpav.runtime import native
from fem_gpav.runtime.deferred import sparse
from fem_gpav.space.halo import Halo
from fem_gpav.space.matrices import Rows, SparseMass
from fem_gpav.space.nodes import Nodes


class Pencil(Protocol):
    """Multiplies by M and K at once."""

    def pencil(self, mix: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
        """Add M (b x) + K (a x) to `out`, where `mix` holds the 2 × 2 matrices b and a. Collective.

        `x` and `out` are `pairs`, of the owned nodes and then of `Pencil.ghosts` others. Those of
        `out` are zero before and after, and those of `x` may be overwritten.
        """

    @property
    def ghosts(self) -> int:
        """How many pairs of other ranks' nodes a product needs room for."""


def pairs(count: int) -> np.ndarray:
    """Return zeros for `count` nodes, padded for pairs.c. NumPy and MPI see complex numbers."""
    room = np.zeros(1 + count + 4 + 8, np.complex64)[1:]  # with a zero for column -1 before it
    return room[-room.ctypes.data % 64 // 8 :][: count + -count % 4]


def singles(values: np.ndarray, padding: float) -> np.ndarray:
    """Return one number for each node, in single precision and padded as `pairs` are."""
    spare = -len(values) % 4 + 4  # `twice` reads on past the end
    return np.pad(values.astype(np.float32), (0, spare), constant_values=padding)[:-4]


def offset(comm: MPI.Comm, size: int) -> int:
    """Return the sum of `size` over the lower ranks. Collective."""
    return sum(comm.allgather(size)[: comm.rank])


def localized(comm: MPI.Comm, size: int, rows: Rows) -> tuple[sparse.csr_matrix, Halo | None]:
    """Renumber global columns as this rank's `size`, then ghosts with a halo. Collective."""
    start, numbers, values = rows
    columns = numbers - offset(comm, size)
    foreign = (columns < 0) | (columns >= size)
    ghosts, places = np.unique(numbers[foreign], return_inverse=True)
    columns[foreign] = size + places
    matrix = sparse.csr_matrix((values, columns, start), (len(start) - 1, size + len(ghosts)))
    return matrix, Halo(comm, size, ghosts) if comm.size > 1 else None


class Slices:
    """A sparse matrix as pairs.c reads it.

    Args:
        transfer: Whether it is for `slices_times` alone.

    Attributes:
        record: The `Slices` record.
    """

    def __init__(self, matrix: sparse.csr_matrix, transfer: bool = False) -> None:
        # The interpolation to simplices of degree 2 needs no values, once a 1 is listed twice.
        ones = np.abs(matrix.data - 1) < 1e-9
        if halves := transfer and bool(np.all(ones | (np.abs(matrix.data - 0.5) < 1e-9))):
            starts = np.append(0, np.cumsum(1 + ones))[matrix.indptr]
            indices = matrix.indices.repeat(1 + ones)
        else:
            starts, indices = matrix.indptr, matrix.indices
        lengths = np.diff(starts)
        longest = np.pad(lengths, (0, -len(lengths) % 4)).reshape(-1, 4).max(axis=1)
        start = np.append(0, np.cumsum(longest, dtype=np.int64))
        rows = np.arange(len(lengths))
        places = np.repeat(4 * (start[rows // 4] - starts[:-1]) + rows % 4, lengths)
        places += np.arange(0, 4 * len(indices), 4)
        columns = np.full(4 * start[-1], -1, np.int32)
        columns[places] = indices
        self._fields = [len(longest), start, columns, 0]
        if not halves:
            self._fields[-1] = values = np.zeros(len(columns) + 4, np.float32)
            values[places] = matrix.data
        self.record = native.record(self._fields)


class SparsePencil:
    """The `Pencil` of a diagonal M and a sparse K, given that and the owned rows. Collective."""

    def __init__(self, nodes: Nodes, mass: np.ndarray, stiffness: Rows) -> None:
        matrix, self._halo = localized(nodes.comm, nodes.size, stiffness)
        self._size, self.ghosts = nodes.size, matrix.shape[1] - nodes.size
        units = [float(values.max(initial=0)) or 1.0 for values in (mass, matrix.data)]
        matrix = matrix / units[1]
        matrix.setdiag(0)  # it multiplies no difference
        matrix.eliminate_zeros()
        self._units = np.reshape(units, (2, 1, 1))
        self._mass, self._slices = singles(mass / units[0], 0), Slices(matrix)
        self._kernels = native.load(nodes.comm, "pairs")

    def pencil(self, mix: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
        """See `Pencil`."""
        if self._halo:
            self._halo.update(x[: self._size], x[self._size :])
        self._kernels.slices_pencil(self._slices.record, self._mass, mix * self._units, x, out)


class FullPencil:
    """The `Pencil` of a sparse M and K. Collective."""

    def __init__(self, nodes: Nodes, mass: SparseMass, stiffness: Rows) -> None:
        self._first = SparsePencil(nodes, mass.sums, stiffness)
        self._second = SparsePencil(nodes, mass.sums, mass.differences.rows())
        self.ghosts = max(self._first.ghosts, self._second.ghosts)

    def pencil(self, mix: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
        """See `Pencil`."""
        self._first.pencil(mix, x, out)
        self._second.pencil(np.array([0 * mix[0], mix[0]]), x, out)
