"""The stiffness matrix K, whose entries PETSc and the compiled kernels share."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from fem_gpav import native
from fem_gpav.discretization.matrices import Matrix, Rows
from fem_gpav.discretization.nodes import Nodes

_CHUNK = 2**14  # rows handled at once, which keeps temporaries small


class Stiffness(Matrix):
    """K. Its constructor and products are collective.

    Args:
        nodes: The nodes.
        assembled: K as DOLFINx assembled it, which is destroyed.
        sparsify: Whether to drop entries of round-off size. Under nodal quadrature on rectangles
            and boxes, most pairs of a cell's nodes do not couple.
    """

    def __init__(self, nodes: Nodes, assembled: Any, sparsify: bool) -> None:
        self._nodes = nodes
        self.kernels = native.load(nodes.comm, "stiffness")
        diagonal = assembled.getDiagonal()
        least = diagonal.array * (1e-12 if sparsify else 0)
        rows = assembled.getValuesCSR()
        assembled.destroy()
        own, foreign = _split(rows, least, nodes.first)
        del rows

        # PETSc renumbers the foreign columns in place, so it gets a copy of those.
        blocks = own if nodes.comm.size == 1 else (own, tuple(part.copy() for part in foreign))
        size = (nodes.size, nodes.total)
        super().__init__(PETSc.Mat().createAIJWithArrays((size, size), blocks, comm=nodes.comm))
        ghosts, columns = np.unique(foreign[1], return_inverse=True)
        self._fields = [
            nodes.size,
            len(ghosts),
            *own,
            foreign[0],
            columns.astype(np.int32),
            foreign[2],
        ]
        self.record = native.record(self._fields)
        self._ghosts = np.zeros((2, len(ghosts)))
        self._receivers = [
            PETSc.Vec().createWithArray(row, comm=PETSc.COMM_SELF) for row in self._ghosts
        ]
        wanted = PETSc.IS().createGeneral(ghosts.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
        self._scatter = PETSc.Scatter().create(self._x, wanted, self._receivers[0], None)

    def apply(self, x: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Write the product with `x`, one nodal array or two rows of them, into `out`."""
        x = np.ascontiguousarray(x, float)
        parts = x.reshape(-1, x.shape[-1])
        self.kernels.multiply(self.record, len(parts), x, self.ghosts(parts), out)
        return out

    def ghosts(self, parts: np.ndarray) -> np.ndarray:
        """Return the other ranks' values that a product with these rows needs."""
        if self._nodes.comm.size > 1:
            for part, receiver in zip(parts, self._receivers, strict=False):
                self._x.placeArray(part)
                self._scatter.scatter(self._x, receiver)
                self._x.resetArray()
        return self._ghosts


def _split(rows: Rows, least: np.ndarray, first: int) -> tuple[Rows, Rows]:
    """Return the entries of at least each row's `least` size: in owned columns, and in others."""
    start, columns, values = rows
    size = len(least)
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

    def block(which: int, offset: int) -> Rows:
        chosen = kind == which
        numbers = columns[chosen]
        numbers -= offset
        numbers = numbers.astype(np.int32, copy=False) if which == 1 else numbers
        return np.cumsum(counts[which - 1], dtype=np.int32), numbers, values[chosen]

    return block(1, first), block(2, 0)
