"""The directions that a part of the boundary faces, at its nodes. Functions are collective."""

from collections.abc import Iterator
from typing import NamedTuple

import basix
import numpy as np

from fem_gpav.runtime.compat import mesh as compat
from fem_gpav.space.discretization import Discretization

_CORNER = 0.12  # tan² of half the angle from which two facets form a corner, and not a curve


class WallNormals(NamedTuple):
    """Some owned nodes, their unit outward normals, and the projectors onto their tangents.

    Along an edge there is only one tangent, and in a corner none.
    """

    nodes: np.ndarray
    normals: np.ndarray
    tangents: np.ndarray


class Side(NamedTuple):
    """One facet of several cells, at its nodes.

    Attributes:
        own: The places of those nodes in a cell.
        nodes: Their local numbers, as [cell, node].
        inverses: The Jacobian's inverse at each.
        across: The outward normal at each, in proportion to the facet's area.
    """

    own: list[int]
    nodes: np.ndarray
    inverses: np.ndarray
    across: np.ndarray


def sides(space: Discretization, facets: np.ndarray) -> Iterator[Side]:
    """Yield the facets that are true in an array [cell, facet]. It does not communicate."""
    geometry = space.geometry
    for facet, own in enumerate(geometry.element.entity_closure_dofs[geometry.tdim - 1]):
        cells = np.flatnonzero(facets[:, facet])
        inverses = geometry.inverses(geometry.element.points[own], cells)
        across = _reference_normal(geometry.cell, facet) @ inverses
        across /= np.abs(np.linalg.det(inverses))[..., None]
        yield Side(own, space.nodes.cells[cells][:, own], inverses, across)


def outer_facets(space: Discretization) -> np.ndarray:
    """Return whether each facet of each owned cell lies on the boundary, as [cell, facet]."""
    mesh = space.domain.mesh
    numbers = compat.cell_entities(mesh, space.geometry.tdim - 1)[: space.geometry.count]
    return np.isin(numbers, compat.exterior_facets(mesh))


def facets_among(space: Discretization, marked: np.ndarray) -> np.ndarray:
    """Return whether all of each facet's nodes are `marked`, as [cell, facet]."""
    closures = space.geometry.element.entity_closure_dofs[space.geometry.tdim - 1]
    at_cells = space.nodes.with_ghosts(marked).astype(bool)[space.nodes.cells]
    return at_cells[:, np.array(closures)].all(axis=2)


def wall_normals(space: Discretization, facets: np.ndarray) -> WallNormals:
    """Return the nodes of the facets that are true in an array [cell, facet], and their normals.

    Each facet counts by its area, so that a flow along the tangents does not leak.
    """
    nodes, dimension, found = space.nodes, space.geometry.gdim, [*sides(space, facets)]
    place = np.concatenate([side.nodes.ravel() for side in found])
    area = np.concatenate([side.across.reshape(-1, dimension) for side in found]).T
    unit = area / np.linalg.norm(area, axis=0)
    chosen = np.flatnonzero(nodes.summed(place, np.ones(len(place))))
    sums = np.array([nodes.summed(place, part)[chosen] for part in area]).T
    spread = np.array([[nodes.summed(place, a * b)[chosen] for a in unit] for b in unit]).T

    values, vectors = np.linalg.eigh(spread)
    free = values < _CORNER * values[:, -1:]
    lengths = np.linalg.norm(sums, axis=1, keepdims=True)
    normals = np.where(lengths > 0, sums / np.where(lengths > 0, lengths, 1), vectors[:, :, -1])
    smooth = np.eye(dimension) - normals[:, :, None] * normals[:, None]
    sharp = (vectors * free[:, None]) @ vectors.swapaxes(1, 2)
    return WallNormals(chosen, normals, np.where(free[:, -2, None, None], smooth, sharp))


def _reference_normal(cell: basix.CellType, facet: int) -> np.ndarray:
    """Return the outward normal of a reference cell's facet, in proportion to its area."""
    corners = np.asarray(basix.geometry(cell))
    first, *others = corners[basix.topology(cell)[-2][facet]]
    sides = np.array(others) - first
    normal = np.cross(*sides[:2]) if len(first) == 3 else sides[0, ::-1] * [1, -1]
    return normal * np.sign(normal @ (first - corners.mean(axis=0)))
