"""Exchanging values between the owners of nodes and the ranks that hold copies of them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from mpi4py import MPI

Routes = list[tuple[int, np.ndarray]]  # another rank, and the places here that it shares
Parcels = list[tuple[np.ndarray, np.ndarray]]
_TAG = 7201


class Halo:
    """Links `size` owned values to copies of those whose global numbers are `ghosts`. Collective.

    Its methods work in place, on one row of numbers of any type or on several rows, which travel in
    one message. `copies` may have rows to spare.
    """

    def __init__(self, comm: MPI.Comm, size: int, ghosts: np.ndarray) -> None:
        starts = np.cumsum([0, *comm.allgather(size)])
        owners = np.searchsorted(starts, ghosts, "right") - 1
        places = [np.flatnonzero(owners == rank) for rank in range(comm.size)]
        asked = comm.alltoall([ghosts[part] - starts[rank] for rank, part in enumerate(places)])
        self._comm = comm
        self._copies, self._originals = (
            [(rank, part) for rank, part in enumerate(parts) if len(part)]
            for parts in (places, asked)
        )

    def update(self, owned: np.ndarray, copies: np.ndarray) -> None:
        """Refresh the copies."""
        copies = _like(owned, copies)
        for places, values in self._exchange(owned, self._originals, self._copies):
            copies[..., places] = values

    def collect(self, owned: np.ndarray, copies: np.ndarray, largest: bool = False) -> None:
        """Add the copies to their owners' values, or keep the largest."""
        merge = np.maximum if largest else np.add
        for places, values in self._exchange(_like(owned, copies), self._copies, self._originals):
            owned[..., places] = merge(owned.take(places, axis=-1), values)

    def _exchange(self, source: np.ndarray, outgoing: Routes, incoming: Routes) -> Parcels:
        """Send `source` along the `outgoing` routes, and return what arrives for which places."""
        comm, rows = self._comm, source.shape[:-1]
        arriving = [np.empty((*rows, len(places)), source.dtype) for _, places in incoming]
        leaving = [source.take(places, axis=-1) for _, places in outgoing]
        requests = [
            post(parcel, rank, _TAG)
            for post, routes, parcels in (
                (comm.Irecv, incoming, arriving),
                (comm.Isend, outgoing, leaving),
            )
            for (rank, _), parcel in zip(routes, parcels, strict=True)
        ]
        MPI.Request.Waitall(requests)
        return [(places, parcel) for (_, places), parcel in zip(incoming, arriving, strict=True)]


def _like(owned: np.ndarray, copies: np.ndarray) -> np.ndarray:
    """Return the rows of `copies` that `owned` has."""
    if owned.ndim == 2:
        return copies[: len(owned)]
    return copies[0] if copies.ndim == 2 else copies


@contextmanager
def placed(vectors: Sequence[Any], *arrays: np.ndarray) -> Iterator[None]:
    """Let PETSc vectors stand for NumPy arrays, with no copy."""
    for vector, array in zip(vectors, arrays, strict=True):
        vector.placeArray(array)
    try:
        yield
    finally:
        for vector in vectors:
            vector.resetArray()
