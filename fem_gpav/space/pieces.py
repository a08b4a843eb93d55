"""The separate pieces of a mesh, each of which keeps its own mass."""

import numpy as np

from fem_gpav.space import Discretization


class Pieces:
    """Sums over each connected piece. Its constructor is collective.

    Attributes:
        count: The number of pieces.
        labels: The piece of each owned node, or a null pointer if there is only one.
    """

    def __init__(self, discretization: Discretization) -> None:
        self._nodes = nodes = discretization.nodes
        labels = nodes.connect(nodes.cells)[: nodes.size]
        names = np.unique(np.concatenate(nodes.comm.allgather(np.unique(labels))))
        self.count = len(names)
        self.labels = np.searchsorted(names, labels) if self.count > 1 else 0
        self._weights = discretization.weights
        self._volumes = nodes.reduce(self.shares(self._weights))

    def shares(self, values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """Return this rank's share of the sum of a nodal array over each piece."""
        if self.count == 1:
            return np.array([values.sum() if weights is None else values @ weights])
        return np.bincount(self.labels, values if weights is None else values * weights, self.count)

    def densities(self, shares: np.ndarray) -> np.ndarray:
        """Return each piece's sum of the ranks' `shares`, over its volume. Collective."""
        return self._nodes.reduce(shares) / self._volumes

    def remove_means(self, load: np.ndarray) -> np.ndarray:
        """Take from a load that of its mean on each piece. Collective.

        Returns:
            The mean at each node, or with one piece a single number.
        """
        means = self.densities(self.shares(load))
        if self.count > 1:
            means = means[self.labels]
            load -= means * self._weights
        else:
            self._nodes.combine(1, load, -means[0], self._weights, out=load)
        return means
