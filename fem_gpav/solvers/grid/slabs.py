"""Sharing a grid among the ranks in slabs, so that each holds whole lines of it."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fem_gpav.runtime import native
from fem_gpav.space.nodes import Nodes


class _Parcels(NamedTuple):
    """Where some nodes stand among the values, and an MPI buffer for them, rank by rank."""

    position: np.ndarray
    pairs: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, positions: list[np.ndarray]) -> "_Parcels":
        counts = 2 * np.array([len(part) for part in positions])
        return cls(np.concatenate(positions), np.zeros(counts.sum(), np.float32), counts)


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
        self._kernels, self._alone = native.load(comm, "orders"), comm.size == 1
        self._apart = width = shape[1]
        tops, lefts = (np.arange(comm.size + 1) * count // comm.size for count in shape)
        height, parts = np.diff(tops)[comm.rank], [slice(*ends) for ends in pairwise(lefts)]
        self.my_columns = parts[comm.rank]

        # A node of another rank's slab waits in spare layers below this rank's own.
        rank = np.searchsorted(tops, layer, "right") - 1
        self._position = ((layer - tops[rank]) * 2 * width + column).astype(np.int32)
        leaving = np.flatnonzero(rank != comm.rank)
        leaving = leaving[np.argsort(rank[leaving], kind="stable")]
        cuts = np.searchsorted(rank[leaving], np.arange(1, comm.size))
        self._arriving = _Parcels.of(comm.alltoall(np.split(self._position[leaving], cuts)))
        spare_layer, spare_column = np.divmod(np.arange(len(leaving)), width)
        self._position[leaving] = (height + spare_layer) * 2 * width + spare_column
        self._leaving = _Parcels.of(np.split(self._position[leaving], cuts))
        self._values = np.zeros((height + len(leaving) // width + 1, 2, width), np.float32)
        self.layers = self.columns = self._values[:height]
        if not self._alone:
            self._plan_turning(tops, parts)

    def load(self, mixing: np.ndarray, rows: np.ndarray) -> None:
        """Fill `layers` with `mixing` @ two nodal arrays."""
        self._kernels.load(
            rows.shape[1], 2, mixing, rows, self._position, self._apart, self._values
        )
        if not self._alone:
            self._send(self._leaving, self._arriving)

    def unload(self, mixing: np.ndarray, rows: np.ndarray) -> None:
        """Overwrite two nodal arrays with `mixing` @ what `layers` holds."""
        if not self._alone:
            self._send(self._arriving, self._leaving)
        self._kernels.unload(
            rows.shape[1], 2, mixing, rows, self._position, self._apart, self._values
        )

    def to_columns(self) -> None:
        """Fill `columns` from `layers`."""
        if not self._alone:
            for block, part in self._blocks:
                block[:] = part
            self._comm.Alltoallv(self._of_layers, self._of_columns)

    def to_layers(self) -> None:
        """Fill `layers` from `columns`."""
        if not self._alone:
            self._comm.Alltoallv(self._of_columns, self._of_layers)
            for block, part in self._blocks:
                part[:] = block

    def _send(self, source: _Parcels, target: _Parcels) -> None:
        kernels, place = self._kernels, (self._apart, self._values)
        kernels.collect(len(source.position), source.pairs, source.position, *place)
        self._comm.Alltoallv((source.pairs, source.counts), (target.pairs, target.counts))
        kernels.spread(len(target.position), target.pairs, target.position, *place)

    def _plan_turning(self, tops: np.ndarray, parts: list[slice]) -> None:
        """Give each rank's columns of these layers a block: in `columns`, or else in a buffer."""
        me, shares = self._comm.rank, [self.layers[..., part] for part in parts]
        width = shares[me].shape[-1]
        self.columns = np.zeros((tops[-1], 2, width), np.float32)
        others = np.arange(self._comm.size) != me
        counts = others * [share.size for share in shares]
        self._of_layers = np.zeros(counts.sum(), np.float32), counts
        self._of_columns = self.columns, (2 * width * others * np.diff(tops), 2 * width * tops[:-1])
        blocks = np.split(self._of_layers[0], np.cumsum(counts)[:-1])
        blocks[me] = self.columns[tops[me] : tops[me + 1]]
        self._blocks = [(b.reshape(s.shape), s) for b, s in zip(blocks, shares, strict=True)]
