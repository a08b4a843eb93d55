"""Orders of elimination that keep a factor sparse: nested dissection, found in three ways."""

import math
from typing import Any

import basix
import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from fem_gpav.runtime.deferred import sparse


def by_graph(rows: np.ndarray, columns: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Order the nodes for which `wanted` is true, given the two ends of each link of a graph."""
    nodes, number = np.flatnonzero(wanted), np.cumsum(wanted, dtype=np.int32) - 1
    if len(nodes) < 3:
        return nodes
    inside = wanted[rows] & wanted[columns]
    rows, columns, own = number[rows[inside]], number[columns[inside]], number[nodes]
    ends = np.concatenate([rows, columns, own]), np.concatenate([columns, rows, own])
    graph = sparse.csr_matrix((np.ones(len(ends[0]), bool), ends))
    del inside, rows, columns, ends
    pattern = (part.astype(PETSc.IntType) for part in (graph.indptr, graph.indices))
    csr = (*pattern, np.ones(graph.nnz))
    matrix = PETSc.Mat().createAIJWithArrays(graph.shape, csr, comm=MPI.COMM_SELF)
    try:
        order, _ = matrix.getOrdering("metisnd")
    except PETSc.Error:  # built without METIS
        order, _ = matrix.getOrdering("nd")
    return nodes[order.getIndices()]


def by_vertices(element: Any, cells: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Order the nodes of a space of high degree by dissecting the far smaller graph of vertices.

    A node of an edge, face or cell comes just before the first of that entity's vertices. Vertices
    that are not `free` come last.
    """
    topology = basix.topology(element.cell_type)
    corners = cells[:, : len(topology[0])]
    is_vertex = np.zeros(len(free), bool)
    is_vertex[corners] = True
    first, second = (corners[:, ends].ravel() for ends in np.triu_indices(corners.shape[1], 1))
    order = by_graph(first, second, is_vertex & free)
    rank = np.full(len(free), len(order))
    rank[order] = np.arange(len(order))
    keys, ranks = 4 * rank, rank[corners]
    for dimension in range(1, len(topology)):
        for vertices, nodes in zip(
            topology[dimension], element.entity_dofs[dimension], strict=True
        ):
            keys[cells[:, nodes]] = 4 * ranks[:, vertices].min(axis=1, keepdims=True) - dimension
    return np.argsort(keys, kind="stable")


def by_cells(cells: np.ndarray, centres: np.ndarray, size: int) -> np.ndarray:
    """Order the nodes of a grid by halving its cells, again and again, between their layers.

    On a grid the cuts are straight, so this leaves less fill than `by_graph`, and far sooner.
    """
    count = len(cells)
    path = np.zeros(count, np.int64)  # a cell's side of each cut so far, one bit to a cut
    order = np.arange(count)
    for _ in range(math.ceil(math.log2(count)) + 3):
        part = path[order]
        first = np.flatnonzero(np.diff(part, prepend=-1))
        sizes, points = np.diff(first, append=count), centres[order]
        extent = np.maximum.reduceat(points, first) - np.minimum.reduceat(points, first)
        along = points[np.arange(count), np.repeat(extent.argmax(axis=1), sizes)]
        ranking = np.lexsort((along, part))
        order, along = order[ranking], along[ranking]
        cut = along[first + sizes // 2] - 1e-6 * extent.max(axis=1)
        cut = np.where(cut < along[first], cut + 2e-6 * extent.max(axis=1), cut)
        path[order] = 2 * part + (along > np.repeat(cut, sizes))

    # A node belongs to the first cut that parts its cells, and comes after both sides of it.
    low, high = np.full(size, path.max()), np.zeros(size, np.int64)
    paths = np.repeat(path, cells.shape[1])
    np.minimum.at(low, cells.ravel(), paths)
    np.maximum.at(high, cells.ravel(), paths)
    height = np.frexp(low ^ high)[1].astype(np.int64)
    return np.lexsort((height, high | ((1 << height) - 1)))
