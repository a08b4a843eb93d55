"""Orders of elimination that keep a factor sparse: nested dissection, found in two ways."""

import math

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse


def by_graph(graph: sparse.csr_matrix) -> np.ndarray:
    """Order the nodes of any symmetric graph."""
    if graph.shape[0] < 3:
        return np.arange(graph.shape[0])
    graph = graph + sparse.identity(graph.shape[0], bool, format="csr")
    graph.sort_indices()
    pattern = (part.astype(PETSc.IntType) for part in (graph.indptr, graph.indices))
    rows = (*pattern, np.ones(graph.nnz))
    matrix = PETSc.Mat().createAIJWithArrays(graph.shape, rows, comm=MPI.COMM_SELF)
    try:
        order, _ = matrix.getOrdering("metisnd")
    except PETSc.Error:  # built without METIS
        order, _ = matrix.getOrdering("nd")
    return order.getIndices()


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
