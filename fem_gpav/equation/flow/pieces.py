"""Sums over the separate pieces of a mesh, handed back to their nodes."""

import numpy as np

from fem_gpav.space.nodes import Nodes

Where = np.ndarray | slice


class PieceSums:
    """The constructor and `sums` are collective."""

    def __init__(self, nodes: Nodes) -> None:
        labels = nodes.connect(nodes.cells)[: nodes.size]
        names = np.unique(np.concatenate(nodes.comm.allgather(np.unique(labels))))
        self._nodes, self._count, self._labels = nodes, len(names), np.searchsorted(names, labels)

    def sums(
        self, *arrays: np.ndarray, at: Where = slice(None), back: Where = slice(None)
    ) -> np.ndarray:
        """Return each array's sum over each node's piece. With one piece there is one column.

        The arrays hold values `at` some owned nodes, and the sums are handed `back` to some.
        """
        if self._count == 1:
            return self._nodes.reduce(np.array([[values.sum()] for values in arrays], float))
        shares = [np.bincount(self._labels[at], values, self._count) for values in arrays]
        return self._nodes.reduce(np.array(shares, float))[:, self._labels[back]]
