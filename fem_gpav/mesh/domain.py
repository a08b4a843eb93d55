"""A DOLFINx mesh with named boundaries and regions."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from dolfinx.fem import Function
from dolfinx.mesh import Mesh
from mpi4py import MPI

from fem_gpav.display.cards import card
from fem_gpav.display.meshes import plot_mesh
from fem_gpav.mesh import reference
from fem_gpav.mesh.boundaries import Boundaries, from_user
from fem_gpav.mesh.fields import FileFields
from fem_gpav.mesh.groups import Selections
from fem_gpav.mesh.regions import Regions, regions_from_user
from fem_gpav.runtime.compat import mesh as compat

if TYPE_CHECKING:
    from matplotlib.axes import Axes
from fem_gpav.runtime.errors import InputError


class DomainParts(NamedTuple):
    """The parts of a domain that are known to be sound, which `Domain` takes in place of a mesh."""

    mesh: Mesh
    boundaries: Boundaries
    fields: FileFields
    periodic: bool
    repairs: tuple[str, ...] = ()
    regions: Regions = Regions({}, {})


class Domain:
    """Where a simulation runs: a mesh, and names for parts of it and of its boundary.

    `interval`, `rectangle`, `box` and `read_mesh` return one. Make one yourself to run on a
    DOLFINx mesh that you already have. Collective.

    Args:
        mesh: A `dolfinx.mesh.Mesh`.
        boundaries: `MeshTags` of facets, or a mapping from each name to local facet numbers or
            to a marker function of `x`. Only facets on the outside of the mesh are kept.
        regions: `MeshTags` of cells, or a mapping from each name to local cell numbers or to a
            marker function of `x`, which must hold at every corner of a cell.

    Raises:
        InputError: If the mesh cannot be run on, or a boundary or region selects nothing.

    Example:
        >>> Domain(mesh, {"floor": lambda x: np.isclose(x[1], 0)})
    """

    def __init__(
        self, mesh: "Mesh | DomainParts", boundaries: Selections = None, regions: Selections = None
    ) -> None:
        if not isinstance(mesh, DomainParts):
            _check(mesh)
            walls, parts = from_user(mesh, boundaries), regions_from_user(mesh, regions)
            mesh = DomainParts(mesh, walls, FileFields(mesh, None), _is_wrapped(mesh), (), parts)
        self._mesh = mesh.mesh
        self._parts = mesh

    @property
    def mesh(self) -> Mesh:
        """The `dolfinx.mesh.Mesh`."""
        return self._mesh

    @property
    def boundaries(self) -> Boundaries:
        """Each group's sorted local facets, under the same names on every rank.

        Groups may overlap. Looking one up is collective.
        """
        return self._parts.boundaries

    @property
    def regions(self) -> Regions:
        """The sorted cells of each group of cells that this rank owns. Groups may overlap."""
        return self._parts.regions

    @property
    def periodic(self) -> bool:
        """Whether opposite sides of the mesh are joined."""
        return self._parts.periodic

    @property
    def repairs(self) -> tuple[str, ...]:
        """A sentence for each change made to what the mesh file held."""
        return self._parts.repairs

    def facets(self, boundary: str | int) -> np.ndarray:
        """Return the sorted local facets of a boundary group. Collective.

        Args:
            boundary: The group's name, in any letter case, or its number.

        Raises:
            InputError: If there is no such group.
        """
        return self._parts.boundaries[self._parts.boundaries.find(boundary)]

    def cells(self, region: str | int) -> np.ndarray:
        """Return the sorted cells of a region that this rank owns.

        Args:
            region: The group's name, in any letter case, or its number.

        Raises:
            InputError: If there is no such group.
        """
        return self._parts.regions[self._parts.regions.find(region)]

    def field(self, name: str) -> Function:
        """Return a scalar field of the mesh file as a `dolfinx.fem.Function`. Collective.

        A point field is continuous, of the geometry's degree. A cell field is constant in each
        cell.

        Raises:
            InputError: If the file has no such field.
        """
        return self._parts.fields.function(name)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the cells and named boundaries on Matplotlib axes, and return them. Collective."""
        from fem_gpav.mesh.storage import to_arrays  # which imports this module

        return plot_mesh(self._mesh.comm.allgather(to_arrays(self)), ax)

    def _repr_html_(self) -> str:
        topology = self._mesh.topology
        count = int(topology.index_map(topology.dim).size_global)
        facts = {
            "cell": compat.cell_name(self._mesh),
            "cells": count,
            "periodic": "yes" if self._parts.periodic else "no",
        }
        facts |= {
            "boundaries": list(self._parts.boundaries),
            "repairs": " ".join(self._parts.repairs) or None,
        }
        quick = self._mesh.comm.size == 1 and count <= 300_000
        return card("Domain", facts, self.plot if quick else None)

    def __repr__(self) -> str:
        topology = self._mesh.topology
        count = topology.index_map(topology.dim).size_global
        kind = compat.cell_name(self._mesh)
        return f"<Domain of {count} {kind} cells, boundaries {list(self._parts.boundaries)}>"


def _check(mesh: Mesh) -> None:
    if not compat.is_mesh(mesh):
        raise InputError(
            f"A domain needs a DOLFINx mesh, not {type(mesh).__name__}. For a file, use read_mesh."
        )
    if compat.cell_name(mesh) not in reference.DIMENSION:
        raise InputError(
            f"A mesh of {compat.cell_name(mesh)} cells cannot be run on. "
            f"Use one of: {', '.join(reference.DIMENSION)}."
        )
    if mesh.geometry.x.dtype != np.float64:
        raise InputError("The mesh is in single precision. Create it with dtype=numpy.float64.")
    if mesh.comm.allreduce(not np.isfinite(mesh.geometry.x).all(), op=MPI.LOR):
        raise InputError("The mesh has a coordinate that is not finite. Mend mesh.geometry.x.")
    empty = mesh.comm.allreduce(int(compat.owned_cells(mesh) == 0))
    if empty:
        raise InputError(
            f"The mesh leaves {empty} of {mesh.comm.size} ranks with no cells. "
            "Use fewer ranks, or refine the mesh."
        )


def _is_wrapped(mesh: Mesh) -> bool:
    """Return whether some vertex is at different places for different cells."""
    vertices = compat.cell_entities(mesh, 0)
    corners = compat.cell_nodes(mesh)[:, : vertices.shape[1]]
    index_map = mesh.topology.index_map(0)
    if mesh.geometry.index_map().size_global == index_map.size_global:
        return False
    node = np.zeros(index_map.size_local + index_map.num_ghosts, np.int32)
    node[vertices] = corners
    x = mesh.geometry.x
    moved = node[vertices] != corners
    wrapped = np.any(x[node[vertices[moved]]] != x[corners[moved]])
    # A seam may run along a cut between ranks, where no rank sees both sides of it.
    numbers = compat.global_numbers(index_map)
    shared = np.isin(numbers, np.concatenate(mesh.comm.allgather(numbers[index_map.size_local :])))
    places = np.vstack(mesh.comm.allgather(np.column_stack([numbers[shared], x[node[shared]]])))
    wrapped |= len(np.unique(places, axis=0)) > len(np.unique(places[:, 0]))
    return bool(mesh.comm.allreduce(bool(wrapped), op=MPI.LOR))
