"""The nodes of a space, shared among ranks. A nodal array holds one value for each owned node."""

from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI

from fem_gpav.runtime import native
from fem_gpav.runtime.compat import fem as compat
from fem_gpav.runtime.compat.mesh import global_numbers, owned_cells
from fem_gpav.space.geometry import Geometry
from fem_gpav.space.halo import Halo


class Nodes:
    """Who owns which node, and the exchanges and sums that follow from it.

    Attributes:
        size: The number of nodes that this rank owns. Local numbers list them first.
        first: The global number of the first of them.
        total: The number of nodes on all ranks.
        numbers: The global number of each owned and ghost node.
        cells: The local numbers of each owned cell's nodes.
        halo: The exchange with the ghost nodes, or None on one rank.
    """

    def __init__(self, space: Any, geometry: Geometry, periodic: bool) -> None:
        index_map = space.dofmap.index_map
        self.comm = space.mesh.comm
        self._alone = self.comm.size == 1
        self.size = int(index_map.size_local)
        self.first = int(index_map.local_range[0])
        self.total = int(index_map.size_global)
        self.numbers = global_numbers(index_map)
        self.cells = np.ascontiguousarray(
            compat.cell_dofs(space)[: owned_cells(space.mesh)], np.int32
        )
        self.kernels = native.load(self.comm, "sums", "vectors")
        self.halo = None if self._alone else Halo(self.comm, self.size, self.numbers[self.size :])
        # Coordinates (n × 3) of the owned nodes, and the period along each axis, or 0.
        self.coordinates, self.periods = space.tabulate_dof_coordinates()[: self.size], np.zeros(3)
        if periodic:
            self._settle_seams(geometry)

    def sum(self, *shares: Any) -> list[float]:
        """Return the sum of each share over the ranks, in one reduction."""
        if self._alone:
            return [*map(float, shares)]
        return self.reduce(np.array(shares, dtype=float)).tolist()

    def reduce(self, shares: np.ndarray, op: MPI.Op = MPI.SUM) -> np.ndarray:
        """Combine an array over the ranks, in place."""
        if not self._alone:
            self.comm.Allreduce(MPI.IN_PLACE, shares, op=op)
        return shares

    def span(self, values: np.ndarray) -> tuple[float, float]:
        """Return the least and the greatest of `values` over the ranks."""
        ends = np.array([-values.min(initial=np.inf), values.max(initial=-np.inf)])
        low, high = self.reduce(ends, MPI.MAX).tolist()
        return -low, high

    def largest(self, *values: Any) -> list[float]:
        """Return the greatest entry of each array over the ranks, or 0 if that is greater."""
        return self.reduce(np.array([np.max(v, initial=0.0) for v in values]), MPI.MAX).tolist()

    def combine(
        self, a: float, x: np.ndarray, b: float, y: np.ndarray, out: np.ndarray | None = None
    ) -> np.ndarray:
        """Return a x + b y, in one pass over contiguous arrays. `out` may be x or y."""
        out = np.empty_like(x) if out is None else out
        self.kernels.combine(out.size, out, a, x, b, y)
        return out

    def with_ghosts(self, values: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Return a nodal array extended to the ghosts. On one rank, only `out` makes it a copy."""
        if out is None and self._alone:
            return np.ascontiguousarray(values, float)
        out = np.empty(len(self.numbers)) if out is None else out
        out[: self.size] = values
        if self.halo:
            self.halo.update(out[: self.size], out[self.size :])
        return out

    def collected(self, local: np.ndarray, largest: bool = False) -> np.ndarray:
        """Return the sum, or the largest, of what the ranks hold for each owned node.

        `local` is overwritten, and the result is a view of it.
        """
        if self.halo:
            self.halo.collect(local[: self.size], local[self.size :], largest)
        return local[: self.size]

    def summed(self, cells: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return the nodal array that sums, over the ranks, these values at the nodes `cells`."""
        local = np.zeros(len(self.numbers))
        self.kernels.accumulate(cells.size, cells, np.ascontiguousarray(values, float), local)
        return self.collected(local)

    def from_cells(self, values: np.ndarray) -> np.ndarray:
        """Return the nodal array with these values at `cells`. Where they differ, the largest."""
        local = np.full(len(self.numbers), -np.inf)
        np.maximum.at(local, self.cells.ravel(), np.ravel(values))
        return self.collected(local, largest=True)

    def connect(self, groups: np.ndarray) -> np.ndarray:
        """Label the connected parts of a graph that spans the ranks.

        Args:
            groups: Rows of local nodes. Those in one row are connected.

        Returns:
            For each owned and ghost node, the global number of one node of its part.
        """
        labels = self.numbers[self._components(len(self.numbers), groups)]
        if self._alone:
            return labels
        at_owner = self.with_ghosts(labels[: self.size])[self.size :].astype(np.int64)
        links = np.unique(np.column_stack([labels[self.size :], at_owner]), axis=0)
        names, links = np.unique(np.vstack(self.comm.allgather(links)), return_inverse=True)
        if names.size:
            merged = names[self._components(names.size, links.reshape(-1, 2))]
            place = np.searchsorted(names, labels).clip(max=names.size - 1)
            labels = np.where(names[place] == labels, merged[place], labels)
        return labels

    @cached_property
    def bounds(self) -> np.ndarray:
        """The lowest and the highest corner of the box around the nodes. Collective."""
        return np.array([self.span(axis) for axis in self.coordinates.T]).T

    def _components(self, count: int, groups: np.ndarray) -> np.ndarray:
        groups = np.ascontiguousarray(groups, np.int32)
        labels = np.empty(count, np.int32)
        if count:
            self.kernels.components(count, labels, *groups.shape, groups)
        return labels

    def _settle_seams(self, geometry: Geometry) -> None:
        """Give a node that lies on several sides its lowest position, on any number of ranks."""
        positions = geometry.node_positions()
        candidate = np.ones(self.cells.shape, bool)
        for axis, places in enumerate(np.moveaxis(positions, -1, 0)):
            low, high = self.span(places)
            lowest = -self.from_cells(np.where(candidate, -places, -np.inf))
            offsets = places - self.with_ghosts(lowest)[self.cells]
            candidate &= offsets <= 1e-9 * (high - low)
            self.coordinates[:, axis] = lowest
            if self.span(offsets)[1] > (1 - 1e-9) * (high - low):
                self.periods[axis] = high - low
