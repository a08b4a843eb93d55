"""Uniform refinement on all ranks: each halves its own cells, and they agree on the new nodes."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from fem_gpav.mesh import reference
from fem_gpav.mesh.data import MeshData
from fem_gpav.mesh.numbering import compact, first_uses
from fem_gpav.mesh.parallel.directory import Directory
from fem_gpav.mesh.parallel.partition import balanced
from fem_gpav.mesh.parallel.shares import Share
from fem_gpav.mesh.refinement import refined
from fem_gpav.runtime.memory import check_fits
from fem_gpav.runtime.parallel import together


def halved(share: Share, times: int, comm: MPI.Comm) -> Share:
    """Return a share of the mesh with every edge halved `times` times. Collective."""
    if times:
        data, width = share.data, share.data.cells.shape[1]
        count = comm.allreduce(len(data.cells)) * 2 ** (data.dimension * min(times, 64))
        check_fits(count, width, 16 * width + 8 * len(data.cell_fields), "Lower refine.", comm)
    for _ in range(times):
        share = _once(balanced(share, comm), comm)
    return share


def _once(share: Share, comm: MPI.Comm) -> Share:
    coarse, children = share.data, np.arange(2**share.data.dimension)

    def children_of(cells: np.ndarray) -> np.ndarray:
        return (len(children) * cells[:, None].astype(np.int64) + children).ravel()

    with together(comm):
        fine = refined(coarse) if len(coarse.cells) else coarse
    fine = replace(
        fine, regions={name: children_of(cells) for name, cells in coarse.regions.items()}
    )
    if comm.size == 1:
        return Share(fine, children_of(share.rows), np.arange(len(fine.points)))
    rows, corners = children_of(share.rows), share.numbers[coarse.corners]
    numbers = _names(fine.cells, rows, corners, _weights(fine.cell, fine.degree), comm)
    if fine.vertices is not None:
        names = _names(fine.vertices, rows, coarse.topology, _weights(fine.cell, 1), comm)
        fine = replace(fine, vertices=names[fine.vertices])
    return Share(fine, rows, numbers)


def _weights(cell: str, degree: int) -> np.ndarray:
    """Return the parent's corners' weights as whole numbers, indexed by (child, node, corner)."""
    nodes = reference.nodes(cell, degree)
    one = refined(MeshData(cell, degree, nodes, np.arange(len(nodes))[None]))
    weights = reference.basis(cell, 1, one.points) * (2 * degree) ** one.dimension
    return np.rint(weights).astype(np.int32)[one.cells]


def _names(
    table: np.ndarray, rows: np.ndarray, corners: np.ndarray, weights: np.ndarray, comm: MPI.Comm
) -> np.ndarray:
    """Return a global number for each node of the children's `table`, from its first use.

    Ranks identify a node on their common boundary by the parent `corners` that it lies between,
    and by their barycentric `weights`.
    """
    cell, column = first_uses(table)
    names = rows[cell] * table.shape[1] + column
    parent, child = np.divmod(cell, len(weights))
    used, local = compact(corners)
    on_cut = (Directory(comm, used).counts() > 1)[local]
    shared = np.flatnonzero((on_cut[parent] | (weights == 0)[child, column]).all(axis=1))
    parts = weights[child[shared], column[shared]]
    marks = (corners[parent[shared]].astype(np.int64) * (weights.max() + 1) + parts) * (parts > 0)
    names[shared] = Directory(comm, np.sort(marks, axis=1)[:, ::-1]).least(names[shared])
    return names
