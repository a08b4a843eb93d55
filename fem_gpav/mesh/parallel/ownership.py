"""A rank's share as DOLFINx takes it: who owns each cell and node, and which are ghosts."""

import numpy as np
from mpi4py import MPI

from fem_gpav.mesh.numbering import compact
from fem_gpav.mesh.parallel.directory import Directory
from fem_gpav.mesh.parallel.shares import Share, joined
from fem_gpav.runtime.compat.building import LocalMesh, Numbering
from fem_gpav.runtime.parallel import exchange, offset


def with_ghosts(share: Share, comm: MPI.Comm) -> Share:
    """Return the share's cells, followed by those of other ranks that touch them. Collective."""
    data = share.data
    vertices = share.numbers[data.corners] if data.vertices is None else data.vertices
    used, table = compact(vertices)
    cut = Directory(comm, used).counts() > 1
    rim = np.flatnonzero(cut[table].any(axis=1))
    parcels = {}
    for rank, theirs in enumerate(comm.allgather(used[cut])):
        near = rim[np.isin(vertices[rim], theirs).any(axis=1)]
        if len(near):
            parcels[rank] = share.taken(near)
    held = joined(exchange(comm, parcels | {comm.rank: share}))
    return held.taken(np.argsort(~np.isin(held.rows, share.rows), kind="stable"))


def piece_of(share: Share, owned: int, comm: MPI.Comm) -> LocalMesh:
    """Return the piece of a share whose first `owned` cells are this rank's own. Collective."""
    data, rows = share.data, share.rows
    cells = Numbering(rows, owned, rows[:0], np.empty(0, np.int32))
    if comm.allreduce(owned < len(rows)):
        cells = _owners(Directory(comm, rows), rows, np.arange(len(rows)) < owned, comm)[0]
    nodes, cell_nodes, places = _numbered(data.cells, share.numbers, owned, comm)
    vertices, cell_vertices = nodes, cell_nodes
    if data.degree > 1 or data.vertices is not None:
        names = share.numbers if data.vertices is None else None
        vertices, cell_vertices, _ = _numbered(data.topology, names, owned, comm)
    return LocalMesh(cells, vertices, nodes, cell_vertices, cell_nodes, data.points[places])


def _numbered(
    table: np.ndarray, names: np.ndarray | None, owned: int, comm: MPI.Comm
) -> tuple[Numbering, np.ndarray, np.ndarray]:
    """Return the numbering of a table's items, the table in it, and each one's old number."""
    used, table = compact(table)
    if comm.size == 1:
        alone = Numbering(np.arange(len(used)), len(used), used[:0], np.empty(0, np.int32))
        return alone, table, used
    claimed = np.zeros(len(used), bool)
    claimed[table[:owned]] = True
    directory = Directory(comm, used if names is None else names[used])
    numbering, order = _owners(directory, directory.places(), claimed, comm)
    return numbering, np.argsort(order).astype(np.int32)[table], used[order]


def _owners(
    directory: Directory, items: np.ndarray, claimed: np.ndarray, comm: MPI.Comm
) -> tuple[Numbering, np.ndarray]:
    """Give each item to the lowest rank that claims it. Also return the order, owned first."""
    owners = directory.least(np.where(claimed, comm.rank, comm.size).astype(np.int32))
    mine = owners == comm.rank
    order, count = np.argsort(~mine, kind="stable"), int(mine.sum())
    places = directory.least(np.where(mine, offset(count, comm) + mine.cumsum() - 1, 2**62))
    return Numbering(items[order], count, places[~mine], owners[~mine]), order
