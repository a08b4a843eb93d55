"""K on rectangles and bricks under nodal quadrature, where few of a cell's nodes couple.

An assembler computes and stores every pair of a cell's nodes. Here only those on a line along one
of its edges' directions have an entry: 13 of 125 in a row at degree 4 in 3D.
"""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from fem_gpav.discretization.matrices import Rows
from fem_gpav.discretization.nodes import Nodes
from fem_gpav.discretization.quadrature import Rule


def brick_stiffness(rule: Rule) -> Rows:
    """Return the owned rows of K, with global column numbers. Collective."""
    geometry, nodes = rule.geometry, rule.nodes
    squares = (geometry.edges() ** 2).sum(axis=0)
    slopes = geometry.element.tabulate(1, rule.points)[1:, :, :, 0]
    reference = slopes.swapaxes(1, 2) * rule.weights @ slopes  # [direction, node, node]
    reference[np.abs(reference) < 1e-12 * np.abs(reference).max()] = 0
    rows, columns = np.nonzero(reference.any(axis=0))
    values = (np.sqrt(squares).prod(axis=0) / squares).T @ reference[:, rows, columns]
    numbers = nodes.numbers.astype(PETSc.IntType)[nodes.cells]
    places = nodes.cells.take(rows, axis=1).ravel(), numbers.take(columns, axis=1).ravel()
    local = sparse.csr_matrix((values.ravel(), places), (len(nodes.numbers), nodes.total))
    del values, places
    owned = local if nodes.comm.size == 1 else _at_owners(nodes, local)
    owned.sort_indices()
    return (
        owned.indptr.astype(PETSc.IntType),
        owned.indices.astype(PETSc.IntType),
        owned.data.copy(),
    )


def _at_owners(nodes: Nodes, local: sparse.csr_matrix) -> sparse.csr_matrix:
    """Return the owned rows, with what other ranks hold for them added."""
    ghosts = local[nodes.size :].tocoo()
    numbers = nodes.numbers[nodes.size :][ghosts.row]
    owners = np.searchsorted(nodes.comm.allgather(nodes.first), numbers, "right") - 1
    entries = np.array([numbers, ghosts.col, ghosts.data])
    parcels = [entries[:, owners == rank] for rank in range(nodes.comm.size)]
    rows, columns, values = np.hstack(nodes.comm.alltoall(parcels))
    places = rows.astype(int) - nodes.first, columns.astype(int)
    return local[: nodes.size] + sparse.csr_matrix((values, places), (nodes.size, nodes.total))
