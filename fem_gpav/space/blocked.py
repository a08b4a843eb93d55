"""Several nodal arrays as one DOLFINx function, for the matrices that PETSc holds."""

import numpy as np

from fem_gpav.runtime.compat import fem as compat
from fem_gpav.runtime.compat.mesh import global_numbers
from fem_gpav.space.discretization import Discretization


class Blocked:
    """The space with `count` components at each node. Its constructor is collective."""

    def __init__(self, space: Discretization, count: int) -> None:
        self.count, nodes = count, space.nodes
        self.space = compat.lagrange_space(space.domain.mesh, space.geometry.degree, count)
        index_map = self.space.dofmap.index_map
        numbers = global_numbers(index_map)[compat.cell_dofs(self.space)[: len(nodes.cells)]]
        self._first = index_map.local_range[0]
        self._place = nodes.from_cells(numbers).astype(int) - self._first
        self._node = np.argsort(self._place)

    def packed(self, rows: np.ndarray) -> np.ndarray:
        """Return an array [component, node] in the order of a PETSc vector."""
        return rows.T.take(self._node, axis=0).ravel()

    def unpacked(self, values: np.ndarray) -> np.ndarray:
        """Undo `packed`."""
        return np.ascontiguousarray(values.reshape(-1, self.count).take(self._place, axis=0).T)

    def numbers(self, chosen: np.ndarray) -> np.ndarray:
        """Return the matrix's global rows where an array [component, node] is true."""
        return (np.flatnonzero(self.packed(chosen)) + self._first * self.count).astype(np.int32)
