"""Exchanging values between the owners of nodes and the ranks that hold copies of them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc


class Halo:
    """Links `size` owned values to copies of those whose global numbers are `ghosts`. Collective.

    Its methods work in place, on contiguous rows of doubles. `copies` may have rows to spare.
    """

    def __init__(self, comm: MPI.Comm, size: int, ghosts: np.ndarray) -> None:
        owned = PETSc.Vec().createMPI((size, None), comm=comm)
        copies = PETSc.Vec().createSeq(len(ghosts), comm=PETSc.COMM_SELF)
        wanted = PETSc.IS().createGeneral(ghosts.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
        self._vectors = owned, copies
        self._scatter = PETSc.Scatter().create(owned, wanted, copies, None)

    def update(self, owned: np.ndarray, copies: np.ndarray) -> None:
        """Refresh the copies."""
        self._exchange(owned, copies, *self._vectors)

    def collect(self, owned: np.ndarray, copies: np.ndarray, largest: bool = False) -> None:
        """Add the copies to their owners' values, or keep the largest."""
        mode = PETSc.InsertMode.MAX if largest else PETSc.InsertMode.ADD
        self._exchange(owned, copies, *self._vectors[::-1], mode, PETSc.ScatterMode.REVERSE)

    def _exchange(self, owned: np.ndarray, copies: np.ndarray, *scattering: Any) -> None:
        for rows in zip(*np.atleast_2d(owned, copies), strict=False):
            with placed(self._vectors, *rows):
                self._scatter.scatter(*scattering)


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
