"""Two functions of the module `base64`, compiled, for the megabytes of a frame."""

import base64

import numpy as np
from mpi4py import MPI

from fem_gpav.runtime import native


def b64encode(data: bytes) -> memoryview:
    """Return the text of some bytes."""
    groups = len(data) // 3
    rest = base64.b64encode(data[3 * groups :])
    text = np.empty(4 * groups + len(rest), np.uint8).data
    text[4 * groups :] = rest
    native.load(MPI.COMM_SELF, "base64").encode(groups, data, text)
    return text


def b64decode(text: memoryview) -> memoryview:
    """Return the bytes of a text."""
    groups = max(len(text) // 4 - 1, 0)  # of four characters, less the last, which may be padded
    rest = base64.b64decode(text[4 * groups :])
    data = np.empty(3 * groups + len(rest), np.uint8).data
    data[3 * groups :] = rest
    if native.load(MPI.COMM_SELF, "base64").decode(groups, text, data):
        raise ValueError("an array is not in base64")
    return data
