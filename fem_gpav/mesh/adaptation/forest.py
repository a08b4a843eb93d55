"""A conforming refinement of the roots, as the keys of its cells. forest.c says what a key is."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from mpi4py import MPI

from fem_gpav.mesh import reference
from fem_gpav.mesh.adaptation.roots import Roots
from fem_gpav.runtime import native

_STATE, _COUNT, _TOLD = 0, 1, 3  # fields of the `Growth` of forest.c
_FULL, _TOO_DEEP = 1, 2


class RefinementLimit(Exception):
    """The sizes that were asked for need more cells than are allowed, or smaller than can be."""

    def __init__(self, too_deep: bool) -> None:
        self.too_deep = too_deep


class Forest:
    """The leaves of a tree in each root. Each rank holds a run of them, in the order of their keys.

    A cell is only ever halved one way, so of two cells from any two forests, either one lies within
    the other or they do not overlap. Making a forest is collective.

    Attributes:
        keys: Those of this rank's leaves.
        first: How many leaves the ranks before it hold.
        total: How many all hold.
        cuts: Where each rank's range of keys begins, and where the last ends.
    """

    def __init__(self, roots: Roots, keys: np.ndarray | None = None) -> None:
        """Share out some keys that ascend from rank to rank.

        By default they are the roots, halved until every rank has one. Those need not conform.
        """
        self.roots = roots
        comm = roots.comm
        if keys is None:
            depth = ((comm.size - 1) // len(roots)).bit_length()
            count = len(roots) << depth if comm.rank == 0 else 0
            keys = (2 * np.arange(count) + 1) << (roots.bits - 1 - depth)
        counts = comm.allgather(len(keys))
        self.total = sum(counts)
        starts = np.arange(comm.size + 1) * self.total // comm.size
        self.first = int(starts[comm.rank])
        parts = np.split(keys, np.clip(starts[1:-1] - sum(counts[: comm.rank]), 0, len(keys)))
        self.keys = np.concatenate(comm.alltoall(parts) if comm.size > 1 else parts)
        self.cuts = np.array(
            [*comm.allgather(ranges(self.keys[:1])[0][0]), len(roots) << roots.bits]
        )

    def same(self, other: "Forest") -> bool:
        """Return whether two forests have the same leaves. Collective."""
        return self.roots.comm.allreduce(np.array_equal(self.keys, other.keys), op=MPI.LAND)

    @property
    def root(self) -> np.ndarray:
        """The root of each leaf."""
        return self.keys >> self.roots.bits

    @cached_property
    def lengths(self) -> np.ndarray:
        """At least the length of each leaf's edges, in the order of forest.c."""
        return np.sqrt(self.described()[0]["square"]) * self.roots.stretch[self.root, None]

    @cached_property
    def sizes(self) -> np.ndarray:
        """The longest of those."""
        return np.maximum.reduce(list(self.lengths.T))

    def described(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each leaf's record, and its corners' names and places in a straight root."""
        roots, corners = self.roots, np.ascontiguousarray(self.roots.corners)
        records = np.empty(len(self.keys), roots.records.dtype)
        places = np.empty((len(self.keys), *corners.shape[1:]))
        names = np.empty(places.shape[:2], np.int64)
        given = corners, corners.shape[2], corners[0].size, roots.names
        found = len(self.keys), self.keys, records, places, names
        roots.kernels.leaves(roots.records, roots.bits, *given, *found)
        if "lengths" not in vars(self):
            self.lengths = np.sqrt(records["square"]) * roots.stretch[self.root, None]
        return records, names, places

    def placed(self) -> np.ndarray:
        """Return where each leaf has the nodes of its geometry, as [leaf, node, axis]."""
        roots = self.roots
        if roots.degree == 1:
            return self.described()[2]
        within = self.in_roots(reference.nodes(roots.cell, roots.degree))
        basis = reference.basis(roots.cell, roots.degree, within.reshape(-1, roots.dimension))
        return basis.reshape(*within.shape[:2], -1) @ roots.points[self.root]

    def in_roots(self, points: np.ndarray) -> np.ndarray:
        """Return reference points of each leaf as those of its root, as [leaf, point, axis]."""
        return reference.basis(self.roots.cell, 1, points) @ corners_in_roots(self.roots, self.keys)

    def grown(self, sizes: np.ndarray, least: float, most: float) -> "Forest":
        """Return the smallest forest whose edges are no longer than some sizes.

        Args:
            sizes: One for each leaf, or for each of its corners, and then linear between them.
            least: No size counts as less.
            most: How many leaves it may have.

        Raises:
            RefinementLimit: If it would have more.
        """
        roots, comm = self.roots, self.roots.comm
        if len(roots) < comm.size:  # no rank may be left with nothing
            largest = (roots.measure / comm.size) ** (1 / roots.dimension)
            sizes, least = np.minimum(sizes, largest), min(least, largest)
        shape = len(self.keys), roots.dimension + 1
        sizes = np.ascontiguousarray(np.broadcast_to(sizes.reshape(shape[0], -1), shape), float)
        room = 1 << max(2 * len(self.keys), 4096).bit_length()
        while True:
            state, keys = self._grow(sizes, least, room)
            count, worst = comm.allreduce(len(keys)), comm.allreduce(state, op=MPI.MAX)
            if worst == _TOO_DEEP or count > most:
                raise RefinementLimit(worst == _TOO_DEEP)
            if not worst:
                return Forest(roots, keys)
            room *= 4 if state else 1

    def sent_to(self, other: "Forest", arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Return the keys, and the rows of `arrays`, of all our leaves that meet `other`'s here."""
        comm = self.roots.comm
        low, high = ranges(self.keys)
        if comm.size == 1:
            return [self.keys, *arrays]
        first = np.searchsorted(high, other.cuts[:-1], "right")
        last = np.searchsorted(low, other.cuts[1:])
        parts = [[x[a:b] for x in (self.keys, *arrays)] for a, b in zip(first, last, strict=True)]
        return [np.concatenate(each) for each in zip(*comm.alltoall(parts), strict=True)]

    def _grow(self, sizes: np.ndarray, least: float, room: int) -> tuple[int, np.ndarray]:
        """Return whether the room ran out here, and the keys that begin in this rank's range."""
        roots, comm, kernels = self.roots, self.roots.comm, self.roots.kernels
        low, high = self.cuts[comm.rank : comm.rank + 2]
        cells, news = np.empty(room, roots.records.dtype), np.empty(2 * room, np.int64)
        fields = [0, 0, 0, 0, 2, low, high, room, cells, np.zeros(2 * room, np.int64), news]
        growth = native.record(fields := [*fields, np.zeros(2 * room, np.uint8)])
        trees = roots.records, roots.bits, roots.stretch, self._exposed
        kernels.plant(growth, *trees, len(self.keys), self.keys, sizes, least)
        heard = news[:0]
        while True:
            kernels.conform(growth, len(heard) // 2, heard)
            states, told = zip(
                *comm.allgather((growth[_STATE], news[: growth[_TOLD]])), strict=True
            )
            if any(states) or comm.size == 1 or not any(map(len, told)):
                break
            heard = np.concatenate(told[: comm.rank] + told[comm.rank + 1 :])
            growth[_TOLD] = 0
        keys = np.sort(cells["key"][: growth[_COUNT]])
        return int(growth[_STATE]), keys[ranges(keys)[0] >= low]

    @cached_property
    def _exposed(self) -> np.ndarray:
        """Whether each root touches one of which another rank holds a part."""
        roots, rank = self.roots, self.roots.comm.rank
        low, high = ranges(roots.records["key"])
        foreign = np.zeros(roots.vertices.max() + 1, bool)
        foreign[roots.vertices[(low < self.cuts[rank]) | (high > self.cuts[rank + 1])]] = True
        return foreign[roots.vertices].any(axis=1)


def ranges(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where the range of each cell begins, and where the next begins."""
    half = keys & -keys
    return keys - half, keys + half


def corners_in_roots(roots: Roots, keys: np.ndarray) -> np.ndarray:
    """Return some cells' corners in their roots' reference coordinates, as [cell, corner, axis].

    The keys ascend, and no cell lies within another.
    """
    width = roots.dimension
    corners, found = np.eye(width + 1, width, -1), np.empty((len(keys), width + 1, width))
    roots.kernels.leaves(
        roots.records, roots.bits, corners, width, 0, 0, len(keys), keys, 0, found, 0
    )
    return found
