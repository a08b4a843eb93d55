"""The cache of inverses, one for each step size in use, within a bound on memory."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

from mpi4py import MPI

from fem_gpav.solvers.inverse import Inverse
from fem_gpav.solvers.probe import Accuracy

_ALWAYS_ALLOWED = 750e6  # bytes on all ranks together


class Stored(NamedTuple):
    """An inverse, its accuracy, and its bytes on the rank that holds most."""

    inverse: Inverse
    accuracy: Accuracy
    size: int


class Store:
    """Keeps the most recently used inverses. Its methods are collective.

    What it holds changes how long a step takes, and never its result.
    """

    def __init__(
        self, comm: MPI.Comm, room: float, build: Callable[[Any], tuple[Inverse, Accuracy]]
    ) -> None:
        self._comm, self._room, self._make = comm, room, build
        self._held: dict[Hashable, Stored] = {}

    @property
    def size(self) -> int:
        """The bytes held on the rank that holds most."""
        return sum(stored.size for stored in self._held.values())

    def get(self, coefficients: Hashable) -> Stored:
        """Return the inverse for these coefficients, building it if need be."""
        stored = self._held.pop(coefficients, None) or self._build(coefficients)
        self._held[coefficients] = stored
        return stored

    def _build(self, coefficients: Hashable) -> Stored:
        comm = self._comm
        largest = max((stored.size for stored in self._held.values()), default=0)
        # A controller moves to and fro among two or three step sizes.
        wanted = 3 if largest * comm.size < 5e8 else 2
        bound = min(max(_ALWAYS_ALLOWED / comm.size, wanted * largest), self._room / 3)
        while self._held and (self.size + largest > bound or len(self._held) >= 16):
            self._held.pop(next(iter(self._held))).inverse.close()
        inverse, accuracy = self._make(coefficients)
        return Stored(inverse, accuracy, comm.allreduce(inverse.size, op=MPI.MAX))
