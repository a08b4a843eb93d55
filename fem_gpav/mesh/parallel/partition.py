"""Which rank gets which cell, by recursive coordinate bisection on all ranks at once."""

import numpy as np
from mpi4py import MPI

from fem_gpav.mesh.parallel.shares import Share, moved

_ROW_BITS = (
    33  # a sort key is a non-negative float32 position, then the cell's number in these bits
)


def balanced(share: Share, comm: MPI.Comm) -> Share:
    """Repartition the cells, and return those that fall to this rank. Collective."""
    return share if comm.size == 1 else moved(share, bisect(share, comm.size, comm), comm)


def bisect(share: Share, parts: int, comm: MPI.Comm) -> np.ndarray:
    """Return the part of each cell. It does not depend on which rank holds which. Collective."""
    data = share.data
    positions = np.array([_position(axis, data.corners, comm) for axis in data.points.T[::-1]])
    first = np.zeros(len(share.rows), np.int32)  # a cell's group is named by its first part
    sizes = np.zeros(parts, int)  # how many parts each group is to become
    sizes[0] = parts
    while sizes.max() > 1:
        ends = np.full((2, len(positions), parts), -np.inf, np.float32)
        for axis, position in enumerate(positions):
            np.maximum.at(ends[0, axis], first, position)
            np.maximum.at(ends[1, axis], first, -position)
        comm.Allreduce(MPI.IN_PLACE, ends, op=MPI.MAX)
        longest = ends.sum(axis=0).argmax(axis=0).astype(np.int8)
        keys = np.choose(longest[first], positions).view(np.uint32).astype(np.uint64)
        keys <<= np.uint64(_ROW_BITS)
        keys |= share.rows.astype(np.uint64)
        halves, counts = sizes // 2, _summed(first, parts, comm)
        lower = _lowest(keys, first, counts * halves // sizes.clip(1), comm)
        first += np.where(lower, 0, halves.astype(np.int32)[first])
        cut = np.flatnonzero(halves)
        sizes[cut + halves[cut]], sizes[cut] = sizes[cut] - halves[cut], halves[cut]
    return first


def _position(coordinate: np.ndarray, corners: np.ndarray, comm: MPI.Comm) -> np.ndarray:
    """Return the middle of each cell's extent along one axis, in units of a mean cell.

    In these units the longest side has the smallest cross-section, and the simplices of one
    cube tie, so that a cut through a box is flat.
    """
    least = comm.allreduce(coordinate.min(initial=np.inf), op=MPI.MIN)
    coordinate = np.abs(coordinate - least).astype(np.float32)
    low = coordinate[corners[:, 0]]
    high = low.copy()
    for column in corners.T[1:]:
        values = coordinate[column]
        np.minimum(low, values, out=low)
        np.maximum(high, values, out=high)
    width, count = comm.allreduce(np.array([np.sum(high - low, dtype=float), len(low)]))
    low += high
    low /= np.float32(2 * width / count or 1.0)
    return low


def _lowest(keys: np.ndarray, groups: np.ndarray, wanted: np.ndarray, comm: MPI.Comm) -> np.ndarray:
    """Mark the `wanted` lowest keys of each group, by a radix selection over all ranks."""
    lower, undecided = np.zeros(len(keys), bool), np.arange(len(keys), dtype=np.int32)
    for shift in range(56, -1, -8):
        digits = (keys >> np.uint64(shift)).astype(np.uint8)
        counts = _summed(256 * groups + digits, 256 * len(wanted), comm).reshape(-1, 256)
        whole = counts.cumsum(axis=1) <= wanted[:, None]
        wanted, cuts = wanted - np.sum(counts * whole, axis=1), whole.sum(axis=1)[groups]
        lower[undecided[digits < cuts]] = True
        tied = digits == cuts
        undecided, keys, groups = undecided[tied], keys[tied], groups[tied]
    return lower


def _summed(bins: np.ndarray, size: int, comm: MPI.Comm) -> np.ndarray:
    counts = np.bincount(bins, minlength=size)
    comm.Allreduce(MPI.IN_PLACE, counts)
    return counts
