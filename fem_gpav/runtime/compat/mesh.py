"""Reading meshes on each supported DOLFINx version."""

from collections.abc import Callable

import basix
import dolfinx
import numpy as np
from dolfinx import cpp
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike

from fem_gpav.runtime.compat import DOLFINX_VERSION

_OLD = DOLFINX_VERSION < (0, 6)
_LISTS = DOLFINX_VERSION >= (0, 11)  # a geometry lists its maps, one for each cell type


def is_mesh(value: object) -> bool:
    """Return whether `value` is a DOLFINx mesh."""
    return isinstance(value, Mesh)


def cell_name(mesh: Mesh) -> str:
    """Return the name of the mesh's cell type."""
    return str(mesh.topology.cell_type.name)


def owned_cells(mesh: Mesh) -> int:
    """Return how many cells this rank owns."""
    return int(mesh.topology.index_map(mesh.topology.dim).size_local)


def original_rows(mesh: Mesh) -> np.ndarray:
    """Return the row of each owned cell in the arrays that the mesh was made from."""
    return np.asarray(mesh.topology.original_cell_index)[: owned_cells(mesh)]


def global_numbers(index_map: cpp.common.IndexMap) -> np.ndarray:
    """Return the global number of each owned and ghost item."""
    owned = np.arange(*index_map.local_range, dtype=np.int64)
    return np.concatenate([owned, np.asarray(index_map.ghosts, np.int64)])


def cell_entities(mesh: Mesh, dimension: int) -> np.ndarray:
    """Return each local cell's vertices, edges or faces. Collective when it has to number them."""
    topology = mesh.topology
    if dimension > 0:
        topology.create_entities(dimension)
    width = cpp.mesh.cell_num_entities(topology.cell_type, dimension)
    return topology.connectivity(topology.dim, dimension).array.reshape(-1, width)


def exterior_facets(mesh: Mesh) -> np.ndarray:
    """Return the owned facets that have a cell on one side only. Collective."""
    mesh.topology.create_connectivity(mesh.topology.dim - 1, mesh.topology.dim)
    return np.asarray(dolfinx.mesh.exterior_facet_indices(mesh.topology))


def marked_facets(mesh: Mesh, marker: Callable[[np.ndarray], ArrayLike]) -> np.ndarray:
    """Return the existing facets whose corners all satisfy `marker`, as some cell places them."""
    corners = np.array(basix.topology(getattr(basix.CellType, cell_name(mesh)))[-2])
    x = mesh.geometry.x
    marked = np.broadcast_to(np.asarray(marker(x.T.copy()), bool), len(x))
    facets = mesh.topology.connectivity(mesh.topology.dim, mesh.topology.dim - 1).array
    return facets[marked[cell_nodes(mesh)][:, corners].all(axis=-1).ravel()]


def cell_nodes(mesh: Mesh) -> np.ndarray:
    """Return each local cell's rows of `mesh.geometry.x`."""
    if _OLD:
        dofmap = mesh.geometry.dofmap
        return dofmap.array.reshape(dofmap.num_nodes, -1)
    return mesh.geometry.dofmaps[0] if _LISTS else mesh.geometry.dofmap


def geometry_degree(mesh: Mesh) -> int:
    """Return the polynomial degree of the cells' shape."""
    return int(_coordinate_map(mesh).degree)


def equispaced_geometry(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """Return the local points and the owned cells' nodes, equally spaced in the reference cell."""
    points = mesh.geometry.x[:, : mesh.geometry.dim]
    cells = cell_nodes(mesh)[: owned_cells(mesh)]
    degree = geometry_degree(mesh)
    if _OLD or degree <= 2:  # no other spacing exists
        return points, cells
    variant = basix.LagrangeVariant(_coordinate_map(mesh).variant)
    if variant != basix.LagrangeVariant.equispaced:
        family = (basix.ElementFamily.P, getattr(basix.CellType, cell_name(mesh)), degree)
        wanted = basix.create_element(*family, basix.LagrangeVariant.equispaced).points
        basis = basix.create_element(*family, variant).tabulate(0, wanted)[0, :, :, 0]
        points = points.copy()
        points[cells] = basis @ points[cells]
    return points, cells


def lagrange_function(
    mesh: Mesh, degree: int
) -> tuple[dolfinx.fem.Function, np.ndarray, np.ndarray]:
    """Return a new function, its nodes in the reference cell, and each cell's unknowns."""
    element = ("Lagrange" if degree else "DG", degree)
    if _OLD:
        space = dolfinx.fem.FunctionSpace(mesh, element)
        dofs = space.dofmap.list.array.reshape(space.dofmap.list.num_nodes, -1)
    else:
        space = dolfinx.fem.functionspace(mesh, element)
        dofs = space.dofmap.list
    points = space.element.interpolation_points
    return dolfinx.fem.Function(space), points() if callable(points) else points, dofs


def vtk_order(cell: str, nodes: int) -> np.ndarray:
    """Return the columns that take a VTK cell to Basix's order, or raise `RuntimeError`."""
    return np.array(cpp.io.perm_vtk(getattr(cpp.mesh.CellType, cell), nodes))


def _coordinate_map(mesh: Mesh) -> "dolfinx.fem.CoordinateElement":
    return mesh.geometry.cmaps[0] if _LISTS else mesh.geometry.cmap
