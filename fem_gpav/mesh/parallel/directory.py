"""A distributed directory: look-ups by global key, with no rank holding all the keys."""

import numpy as np
from mpi4py import MPI

from fem_gpav.mesh.numbering import stable_order
from fem_gpav.runtime.parallel import offset

_SAMPLES = 64  # keys sampled for each rank, to choose the splitters of a sample sort


def slice_of(count: int, comm: MPI.Comm) -> slice:
    """Return this rank's even part of `count` items."""
    return slice(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)


class Route:
    """An all-to-all that sends row i to the rank `homes[i]`, and returns replies. Collective."""

    def __init__(self, comm: MPI.Comm, homes: np.ndarray) -> None:
        self._comm, self._order = comm, stable_order(homes)
        self._sent = np.bincount(homes, minlength=comm.size)
        self._received = np.empty_like(self._sent)
        comm.Alltoall(self._sent, self._received)

    def send(self, rows: np.ndarray) -> np.ndarray:
        """Return the rows whose home this is."""
        return self._swap(rows[self._order], self._sent, self._received)

    def reply(self, answers: np.ndarray) -> np.ndarray:
        """Return the answer to each row sent, given one for each row received."""
        arrived = self._swap(np.ascontiguousarray(answers), self._received, self._sent)
        result = np.empty_like(arrived)
        result[self._order] = arrived
        return result

    def _swap(self, rows: np.ndarray, sent: np.ndarray, received: np.ndarray) -> np.ndarray:
        width = int(np.prod(rows.shape[1:]))
        result = np.empty((received.sum(), *rows.shape[1:]), rows.dtype)
        self._comm.Alltoallv((rows, width * sent), (result, width * received))
        return result


class Directory:
    """Reduces values over equal keys on all ranks. Collective, and so is each method.

    Args:
        comm: The ranks.
        keys: This rank's whole numbers, or rows of them. Each method answers for each.
    """

    def __init__(self, comm: MPI.Comm, keys: np.ndarray) -> None:
        keys = np.asarray(keys[:, None] if keys.ndim == 1 else keys, np.int64)
        step = comm.allreduce(len(keys)) // (_SAMPLES * comm.size) + 1
        sample = np.sort(np.concatenate(comm.allgather(keys[::step, 0])))
        cuts = sample[np.arange(1, comm.size) * len(sample) // comm.size] if len(sample) else sample
        self._comm, self._route = comm, Route(comm, np.searchsorted(cuts, keys[:, 0], "right"))
        arrived = self._route.send(keys)
        self._order = np.lexsort(arrived.T[::-1])
        arrived = arrived[self._order]
        self._starts = np.flatnonzero(np.diff(arrived, axis=0, prepend=arrived[:1] - 1).any(axis=1))
        self._counts = np.diff(self._starts, append=len(arrived))

    def least(self, values: np.ndarray) -> np.ndarray:
        """Return the least of the values that go with a key on any rank."""
        return self._reply(np.minimum.reduceat(self._route.send(values)[self._order], self._starts))

    def counts(self) -> np.ndarray:
        """Return how often a key is named on all ranks together."""
        return self._reply(self._counts)

    def places(self) -> np.ndarray:
        """Return where a key stands when the distinct keys of all ranks are sorted."""
        return self._reply(offset(len(self._starts), self._comm) + np.arange(len(self._starts)))

    def _reply(self, each: np.ndarray) -> np.ndarray:
        answers = np.empty(len(self._order), each.dtype)
        answers[self._order] = np.repeat(each, self._counts)
        return self._route.reply(answers)


class Lookup:
    """Fetches rows of arrays of which each rank holds its `slice_of`. Collective.

    Args:
        comm: The ranks.
        count: The length of the whole arrays.
        rows: Those that this rank wants.

    Attributes:
        asked: The rows of this rank's slice that some rank wants.
    """

    def __init__(self, comm: MPI.Comm, count: int, rows: np.ndarray) -> None:
        starts = count * np.arange(1, comm.size) // comm.size
        self._route = Route(comm, np.searchsorted(starts, rows, "right"))
        self.asked = self._route.send(rows.astype(np.int64)) - slice_of(count, comm).start

    def __call__(self, held: np.ndarray) -> np.ndarray:
        return self._route.reply(held[self.asked])
