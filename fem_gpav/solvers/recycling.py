"""Large arrays whose memory is used again once nothing refers to them."""

import weakref

import numpy as np

_LARGE = 2**21  # entries. The allocator itself keeps the memory of smaller arrays.


class Recycler:
    """Makes empty arrays of one shape, without waiting each time for fresh pages to be zeroed."""

    def __init__(self, rows: int, size: int) -> None:
        self._shape, self._count = (rows, size), rows * size
        self._spare: list[np.ndarray] = []

    def empty(self) -> np.ndarray:
        """Return an array that shares no memory with any that is still in use."""
        if self._count < _LARGE:
            return np.empty(self._shape)
        memory = self._spare.pop() if self._spare else np.empty(self._count)
        root = np.frombuffer(memory.data)  # every view of the result keeps this one alive
        weakref.finalize(root, self._spare.append, memory)
        return root.reshape(self._shape)
