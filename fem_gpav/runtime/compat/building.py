"""Building a mesh from its ranks' pieces on each supported DOLFINx version."""

from importlib import import_module
from typing import NamedTuple

import basix
import dolfinx
import numpy as np
import ufl
from dolfinx import cpp
from dolfinx.mesh import Mesh
from mpi4py import MPI

from fem_gpav.runtime.compat import DOLFINX_VERSION
from fem_gpav.runtime.compat.mesh import cell_nodes
from fem_gpav.runtime.parallel import exchange, offset

_OLD = DOLFINX_VERSION < (0, 6)

#: Whether shared vertices are found only through ghost cells, even those that are then dropped.
NEEDS_GHOSTS = _OLD


class Numbering(NamedTuple):
    """One rank's cells, vertices or nodes: those that it owns, then its ghosts.

    Attributes:
        items: The items' numbers in the whole mesh.
        owned: How many of them the rank owns.
        ghosts: Where each ghost stands when all items are listed rank by rank.
        owners: The rank that owns each ghost.
    """

    items: np.ndarray
    owned: int
    ghosts: np.ndarray
    owners: np.ndarray


class LocalMesh(NamedTuple):
    """One rank's part of a mesh. The two tables hold local numbers."""

    cells: Numbering
    vertices: Numbering
    nodes: Numbering
    cell_vertices: np.ndarray
    cell_nodes: np.ndarray
    points: np.ndarray


class _WorldMesh(Mesh):
    """A mesh that hands out the world communicator, and not its own duplicate of it.

    mpi4py 4 attaches a lock to any communicator that carries a Python object. If the mesh, and
    its duplicate with it, is freed while an exception is on its way up, that lock is never
    released, and the process hangs at its next collective call.
    """

    @property
    def comm(self) -> MPI.Comm:
        return MPI.COMM_WORLD


def mesh_from_piece(
    comm: MPI.Comm, cell: str, degree: int, piece: LocalMesh, periodic: bool = False
) -> Mesh:
    """Return the mesh of which every rank holds a `LocalMesh`. Collective."""
    if DOLFINX_VERSION >= (0, 11):  # it can skip the dual graph, which costs more than the mesh
        return _from_index_maps(comm, cell, degree, piece)
    space = piece.points.shape[1]
    numbering, table = piece.nodes, piece.cell_nodes
    points = piece.points[: numbering.owned]
    if periodic:
        numbering, table = piece.vertices, piece.cell_vertices
        points = np.zeros((numbering.owned, space))
    start = offset(numbering.owned, comm)
    numbers = np.append(start + np.arange(numbering.owned), numbering.ghosts)
    cells, destinations = _in_order(comm, piece.cells, numbers[table])
    domain = _ufl_domain(cell, 1 if periodic else degree, space)
    joined = _create_mesh(comm, cells, points, domain, destinations, ghosted=cell == "interval")
    if not periodic:
        return joined

    # These versions cannot build a geometry from arrays. So build a mesh of disconnected cells,
    # move each to where the periodic mesh's cell of the same number lies, and take its geometry.
    order = np.argsort(piece.cells.items)
    held = np.searchsorted(piece.cells.items, joined.topology.original_cell_index, sorter=order)
    places = piece.points[piece.cell_nodes[order[held]]]
    count, width, _ = places.shape
    before = offset(count, comm)
    nodes = np.arange(before * width, (before + count) * width).reshape(count, width)
    stay = cpp.graph.AdjacencyList_int32(np.full((count, 1), comm.rank, np.int32))
    domain = _ufl_domain(cell, degree, space)
    loose = _create_mesh(comm, nodes, places.reshape(-1, space), domain, stay, ghosted=False)
    loose.geometry.x[cell_nodes(loose), :space] = places
    domain = _ufl_domain(cell, degree, space)
    if _OLD:
        return Mesh(cpp.mesh.Mesh(comm, joined.topology, loose.geometry), domain)
    halves = (getattr(half, "_cpp_object", half) for half in (joined.topology, loose.geometry))
    return Mesh(cpp.mesh.Mesh_float64(comm, *halves), domain)


def _from_index_maps(comm: MPI.Comm, cell: str, degree: int, piece: LocalMesh) -> Mesh:
    def index_map(numbering: Numbering) -> cpp.common.IndexMap:
        ghosts = numbering.ghosts.astype(np.int64)
        return dolfinx.common.IndexMap(comm, numbering.owned, ghosts, numbering.owners, 1101)

    topology = cpp.mesh.Topology(
        getattr(cpp.mesh.CellType, cell),
        index_map(piece.vertices),
        index_map(piece.cells),
        cpp.graph.AdjacencyList_int32(np.ascontiguousarray(piece.cell_vertices, np.int32)),
        piece.cells.items.astype(np.int64),
    )
    domain = _ufl_domain(cell, degree, piece.points.shape[1])
    geometry = dolfinx.mesh.create_geometry(
        index_map(piece.nodes),
        np.ascontiguousarray(piece.cell_nodes, np.int32),
        dolfinx.fem.coordinate_element(domain.ufl_coordinate_element().basix_element),
        np.ascontiguousarray(piece.points, np.float64),
        piece.nodes.items.astype(np.int64),
    )
    kind = _WorldMesh if comm == MPI.COMM_WORLD else Mesh
    return kind(cpp.mesh.Mesh_float64(comm, topology, geometry._cpp_object), domain)


def _in_order(
    comm: MPI.Comm, cells: Numbering, table: np.ndarray
) -> tuple[np.ndarray, cpp.graph.AdjacencyList_int32]:
    """Return this rank's slice of the whole table, and the ranks that hold each row, owner first.

    `create_mesh` numbers the cells by their place in those slices.
    """
    ghost = np.arange(len(table)) >= cells.owned
    records = np.column_stack([cells.items, ghost, np.full(len(table), comm.rank), table])
    homes = cells.items * comm.size // comm.allreduce(cells.owned)
    records = np.vstack(exchange(comm, {int(r): records[homes == r] for r in np.unique(homes)}))
    records = records[np.lexsort(records.T[1::-1])]
    firsts = np.flatnonzero(records[:, 1] == 0)
    ranks, ends = records[:, 2].astype(np.int32), np.append(firsts, len(records)).astype(np.int32)
    return records[firsts, 3:], cpp.graph.AdjacencyList_int32(ranks, ends)


def _create_mesh(
    comm: MPI.Comm,
    cells: np.ndarray,
    points: np.ndarray,
    domain: ufl.Mesh,
    destinations: cpp.graph.AdjacencyList_int32,
    ghosted: bool,
) -> Mesh:
    cells, points = cells.astype(np.int64), np.ascontiguousarray(points, np.float64)
    if not _OLD:
        pair = (points, domain) if DOLFINX_VERSION < (0, 10) else (domain, points)
        return dolfinx.mesh.create_mesh(comm, cells, *pair, lambda *_: destinations)
    modes = dolfinx.mesh.GhostMode
    mode = modes.shared_facet if ghosted else modes.none
    return dolfinx.mesh.create_mesh(comm, cells, points, domain, mode, lambda *_: destinations)


def _ufl_domain(cell: str, degree: int, space: int) -> ufl.Mesh:
    if _OLD:
        variant = {"variant": "equispaced"} if degree > 2 else {}
        return ufl.Mesh(ufl.VectorElement("Lagrange", ufl.Cell(cell, space), degree, **variant))
    spacing = basix.LagrangeVariant.equispaced if degree > 2 else basix.LagrangeVariant.unset
    element = import_module("basix.ufl").element("Lagrange", cell, degree, spacing, shape=(space,))
    return ufl.Mesh(element)
