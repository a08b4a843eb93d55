"""From a mesh file to a domain."""

import os

from mpi4py import MPI

from fem_gpav.errors import InputError
from fem_gpav.mesh.domain import Domain


def read_mesh(
    path: str | os.PathLike[str],
    *,
    scale: float = 1.0,
    refine: int = 0,
    comm: MPI.Comm | None = None,
) -> Domain:
    """Read a mesh file."""
    raise InputError(f"{path}: no reader is known for this format.")
