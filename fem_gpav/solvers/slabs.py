"""Sharing a grid among the ranks in slabs, so that each holds whole lines of it."""

from itertools import pairwise

import numpy as np

from fem_gpav import native
from fem_gpav.discretization.nodes import Nodes


class Slabs:
    """Two fields on a grid, as an array [layer, field, column] in single precision.

    Its constructor and methods are collective.

    Args:
        nodes: The nodes.
        shape: The numbers of layers and columns.
        layer: That of each owned node.
        column: Likewise.

    Attributes:
        layers: This rank's layers, with all their columns.
        columns: This rank's columns of every layer. On one rank it is the same array.
        my_columns: Which columns those are.
    """

    def __init__(
        self, nodes: Nodes, shape: tuple[int, int], layer: np.ndarray, column: np.ndarray
    ) -> None:
        self._comm = comm = nodes.comm
        self._kernels = native.load(comm, "orders")
        layers, columns = shape
        self._apart, self._alone = columns, comm.size == 1
        tops, lefts = (np.arange(comm.size + 1) * n // comm.size for n in (layers, columns))
        self._parts = [slice(*ends) for ends in pairwise(lefts.tolist())]
        self.my_columns = self._parts[comm.rank]
        heights, widths = np.diff(tops), np.diff(lefts)
        self.layers = self.columns = np.zeros((heights[comm.rank], 2, columns), np.float32)
        rank = np.searchsorted(tops, layer, "right") - 1
        self._position = ((layer - tops[rank]) * 2 * columns + column).astype(np.int32)
        if self._alone:
            return

        self.columns = np.zeros((layers, 2, widths[comm.rank]), np.float32)
        self._of_columns = self.columns, 2 * heights * widths[comm.rank]
        counts = 2 * heights[comm.rank] * widths
        self._of_layers = np.zeros(self.layers.size, np.float32), counts
        self._parcels = [
            parcel.reshape(*self.layers.shape[:-1], width)
            for parcel, width in zip(
                np.split(self._of_layers[0], np.cumsum(counts)[:-1]), widths, strict=True
            )
        ]
        order = np.argsort(rank, kind="stable")
        sent = np.bincount(rank, minlength=comm.size)
        arrivals = comm.alltoall(np.split(self._position[order], np.cumsum(sent)[:-1]))
        self._slots = np.concatenate(arrivals)
        self._position[order] = 2 * np.arange(len(order))
        self._of_nodes = np.zeros(2 * len(order), np.float32), 2 * sent
        self._of_slots = np.zeros(2 * len(self._slots), np.float32), [2 * len(a) for a in arrivals]

    def load(self, mixing: np.ndarray, rows: np.ndarray) -> None:
        """Fill `layers` with `mixing` @ two nodal arrays."""
        given = len(self._position), 2, mixing, rows, self._position
        if self._alone:
            self._kernels.load(*given, self._apart, self.layers)
            return
        self._kernels.load(*given, 1, self._of_nodes[0])
        self._comm.Alltoallv(self._of_nodes, self._of_slots)
        self._kernels.spread(*self._slotted)

    def unload(self, mixing: np.ndarray, rows: np.ndarray) -> None:
        """Overwrite two nodal arrays with `mixing` @ what `layers` holds."""
        wanted = len(self._position), 2, mixing, rows, self._position
        if self._alone:
            self._kernels.unload(*wanted, self._apart, self.layers)
            return
        self._kernels.collect(*self._slotted)
        self._comm.Alltoallv(self._of_slots, self._of_nodes)
        self._kernels.unload(*wanted, 1, self._of_nodes[0])

    def to_columns(self) -> None:
        """Fill `columns` from `layers`."""
        if not self._alone:
            for parcel, part in zip(self._parcels, self._parts, strict=True):
                parcel[:] = self.layers[..., part]
            self._comm.Alltoallv(self._of_layers, self._of_columns)

    def to_layers(self) -> None:
        """Fill `layers` from `columns`."""
        if not self._alone:
            self._comm.Alltoallv(self._of_columns, self._of_layers)
            for parcel, part in zip(self._parcels, self._parts, strict=True):
                self.layers[..., part] = parcel

    @property
    def _slotted(self) -> tuple[int | np.ndarray, ...]:
        return len(self._slots), self._of_slots[0], self._slots, self._apart, self.layers
