"""From cells on any of the ranks to a domain on all."""

import numpy as np
from mpi4py import MPI

from fem_gpav.mesh.boundaries import Boundaries
from fem_gpav.mesh.data import MeshData
from fem_gpav.mesh.domain import Domain, DomainParts
from fem_gpav.mesh.fields import FileFields
from fem_gpav.mesh.parallel.ownership import piece_of, with_ghosts
from fem_gpav.mesh.parallel.partition import balanced
from fem_gpav.mesh.parallel.shares import Share, everywhere
from fem_gpav.mesh.regions import Regions
from fem_gpav.runtime.compat import building
from fem_gpav.runtime.errors import InputError


def distribute(data: MeshData | None, comm: MPI.Comm) -> Domain:
    """Return the domain of a mesh that is `data` on rank 0, and None on the others. Collective."""
    return assemble(None if data is None else Share.whole(data), comm)


def assemble(share: Share | None, comm: MPI.Comm, placed: bool = False) -> Domain:
    """Return the domain of the cells that the ranks hold between them. Collective.

    `topology.original_cell_index` of the result is a cell's number in `rows`, and every cell keeps
    the order of its vertices. Which rank gets a cell does not depend on which had it.

    Args:
        share: This rank's cells, or None.
        comm: The ranks that share the mesh.
        placed: Leave each cell on the rank that has it. Every rank must then have some.

    Raises:
        InputError: If there are more ranks than cells.
    """
    share = everywhere(share, comm)
    if (count := comm.allreduce(len(share.rows))) < comm.size:
        raise InputError(
            f"The mesh's cells ({count}) are too few for {comm.size} ranks. "
            "Use fewer ranks, or refine the mesh."
        )
    share = share if placed else balanced(share, comm)
    owned, periodic = len(share.rows), share.data.vertices is not None
    # In 1D, DOLFINx takes a cut between ranks for a boundary unless there are ghosts.
    if comm.size > 1 and (share.data.dimension == 1 or building.NEEDS_GHOSTS):
        share = with_ghosts(share, comm)
    piece = piece_of(share, owned, comm)
    mesh = building.mesh_from_piece(comm, share.data.cell, share.data.degree, piece, periodic)
    if not np.array_equal(rows := np.asarray(mesh.topology.original_cell_index), share.rows):
        order = np.argsort(share.rows)
        share = share.taken(order[np.searchsorted(share.rows, rows, sorter=order)])
    data = share.data
    walls = {name: pairs[pairs[:, 0] < owned] for name, pairs in data.boundaries.items()}
    boundaries = Boundaries(mesh, walls, data.numbers, data.absent)
    cells = {name: rows[rows < owned] for name, rows in data.regions.items()}
    regions = Regions(cells, data.region_numbers)
    return Domain(
        DomainParts(mesh, boundaries, FileFields(mesh, data), periodic, data.repairs, regions)
    )
