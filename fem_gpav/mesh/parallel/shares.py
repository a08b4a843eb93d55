"""The cells of a mesh that one rank holds, and moving them between ranks."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from fem_gpav.mesh.data import MeshData
from fem_gpav.mesh.numbering import compact, stable_order
from fem_gpav.runtime.parallel import exchange


class Share(NamedTuple):
    """Some cells of a mesh. The shares of one mesh have the same groups and fields, empty or not.

    Attributes:
        data: The cells as a mesh of their own. Only its `vertices` are numbers in the whole mesh.
        rows: The number of each cell in the whole mesh, which counts from 0 without gaps.
        numbers: For each point, a number that it has in every share. These may have gaps.
    """

    data: MeshData
    rows: np.ndarray
    numbers: np.ndarray

    @classmethod
    def whole(cls, data: MeshData) -> "Share":
        """Return the share that has all the cells."""
        return cls(data, np.arange(len(data.cells)), np.arange(len(data.points)))

    def taken(self, cells: np.ndarray) -> "Share":
        """Return the share of only these cells, in this order."""
        data = self.data
        nodes, table = compact(data.cells[cells])
        new = np.full(len(data.cells), -1, np.int32)
        new[cells] = np.arange(len(cells), dtype=np.int32)
        walls = {
            name: np.column_stack([new[p[:, 0]], p[:, 1]]) for name, p in data.boundaries.items()
        }
        regions = {name: new[rows] for name, rows in data.regions.items()}
        data = replace(
            data,
            points=data.points[nodes],
            cells=table,
            vertices=None if data.vertices is None else data.vertices[cells],
            boundaries={name: pairs[pairs[:, 0] >= 0] for name, pairs in walls.items()},
            regions={name: rows[rows >= 0] for name, rows in regions.items()},
            point_fields={name: values[nodes] for name, values in data.point_fields.items()},
            cell_fields={name: values[cells] for name, values in data.cell_fields.items()},
        )
        return Share(data, self.rows[cells], self.numbers[nodes])


def everywhere(share: Share | None, comm: MPI.Comm) -> Share:
    """Return `share`, or in place of None one of the same mesh with no cells. Collective."""
    holds = comm.allgather(share is not None)
    if all(holds) and share:
        return share
    empty = comm.bcast(share and share.taken(np.empty(0, int)), root=holds.index(True))
    return share or empty


def joined(shares: Sequence[Share]) -> Share:
    """Return one share with the cells of all, and its cells and points in ascending order."""
    parts, first = [share.data for share in shares], shares[0].data
    numbers, sources, local = np.unique(
        np.concatenate([share.numbers for share in shares]), return_index=True, return_inverse=True
    )
    tables = np.split(local.astype(np.int32), np.cumsum([len(part.points) for part in parts]))
    starts = np.cumsum([0, *(len(part.cells) for part in parts)])
    placed = list(zip(parts, starts, strict=False))
    data = replace(
        first,
        points=np.vstack([part.points for part in parts])[sources],
        cells=np.vstack([table[part.cells] for table, part in zip(tables, parts, strict=False)]),
        vertices=None if first.vertices is None else np.vstack([p.topology for p in parts]),
        boundaries={
            name: np.vstack([part.boundaries[name] + [start, 0] for part, start in placed])
            for name in first.boundaries
        },
        regions={
            name: np.concatenate([part.regions[name] + start for part, start in placed])
            for name in first.regions
        },
        point_fields={
            name: np.concatenate([part.point_fields[name] for part in parts])[sources]
            for name in first.point_fields
        },
        cell_fields={
            name: np.concatenate([part.cell_fields[name] for part in parts])
            for name in first.cell_fields
        },
    )
    share = Share(data, np.concatenate([share.rows for share in shares]), numbers)
    return share if np.all(np.diff(share.rows) > 0) else share.taken(np.argsort(share.rows))


def moved(share: Share, ranks: np.ndarray, comm: MPI.Comm) -> Share:
    """Send each cell to its rank in `ranks`, and return those that arrive. Collective."""
    if comm.size == 1:
        return share
    lots = np.split(stable_order(ranks), np.cumsum(np.bincount(ranks, minlength=comm.size))[:-1])
    wanted = (rank for rank, cells in enumerate(lots) if len(cells) or rank == comm.rank)
    return joined(exchange(comm, {rank: share.taken(lots[rank]) for rank in wanted}))
