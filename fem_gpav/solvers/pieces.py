"""The separate pieces of a mesh, each of which keeps its own mass."""

import numpy as np

from fem_gpav.discretization import Discretization


class Pieces:
    """Sums over each connected piece. Its constructor and methods are collective."""

    def __init__(self, discretization: Discretization) -> None:
        self._nodes = nodes = discretization.nodes
        labels = nodes.connect(nodes.cells)[: nodes.size]
        names = np.unique(np.concatenate(nodes.comm.allgather(np.unique(labels))))
        self._count = len(names)
        self._piece = np.searchsorted(names, labels) if self._count > 1 else None
        self._volumes = self._sums(discretization.weights)

    def spread(self, amounts: np.ndarray) -> np.ndarray:
        """Return the density, constant on each piece, that holds that piece's nodal `amounts`."""
        densities = self._sums(amounts) / self._volumes
        return densities if self._piece is None else densities[self._piece]

    def _sums(self, values: np.ndarray) -> np.ndarray:
        if self._piece is None:
            return self._nodes.reduce(np.array([values.sum()]))
        return self._nodes.reduce(np.bincount(self._piece, values, self._count))
