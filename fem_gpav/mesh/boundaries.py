"""Named groups of boundary facets."""

from collections.abc import Mapping
from numbers import Integral

import numpy as np
from dolfinx.mesh import Mesh

from fem_gpav.mesh.groups import Groups, Selection, Selections, from_tags
from fem_gpav.runtime.compat import mesh as compat
from fem_gpav.runtime.errors import InputError
from fem_gpav.runtime.parallel import together

# The group number of a scan's voxel walls, whose area is corrected for wetting. It is stored.
STEPPED = -(2**30)


class Boundaries(Groups):
    """Each group's local facets, by name.

    Facets cost more memory than the cells do, so they are numbered only when a group is first
    looked up. That look-up is collective; listing the names is not.

    Attributes:
        pairs: For each name, rows of (owned cell, facet of that cell).
    """

    noun, plural = "boundary", "boundaries"

    def __init__(
        self,
        mesh: Mesh,
        pairs: dict[str, np.ndarray],
        numbers: dict[int, str],
        absent: dict[str, str],
    ) -> None:
        super().__init__(pairs, numbers, absent)
        self._mesh = mesh
        self.pairs = pairs

    def __getitem__(self, name: str) -> np.ndarray:
        cells, facets = self.pairs[name].T
        table = compat.cell_entities(self._mesh, self._mesh.topology.dim - 1)
        return np.unique(table[cells, facets]).astype(np.int32)

    def _shown_numbers(self) -> dict[int, str]:
        return {number: name for number, name in self.numbers.items() if number != STEPPED}


def from_user(mesh: Mesh, boundaries: Selections) -> Boundaries:
    """Return the groups that facet tags, or a mapping to facets or markers, describe."""
    if boundaries is None:
        return Boundaries(mesh, {}, {}, {})
    tagged = not isinstance(boundaries, Mapping)
    if tagged:
        boundaries = from_tags(mesh, boundaries, "boundaries", "facets", mesh.topology.dim - 1)
    facets, pairs = _exterior(mesh)
    groups, numbers, absent = {}, {}, {}
    for key, selection in boundaries.items():
        name = str(key)
        with together(mesh.comm):
            selected = np.isin(facets, _selected(mesh, name, selection))
        if mesh.comm.allreduce(int(selected.sum())):
            groups[name] = pairs[selected]
            if isinstance(key, Integral):
                numbers[int(key)] = name
        elif tagged:
            absent[name] = "its facets lie inside the mesh"
        else:
            raise InputError(
                f"The boundary {name!r} selects no facet on the outside of the mesh. "
                "Check its marker or its facet numbers."
            )
    return Boundaries(mesh, groups, numbers, absent)


def _selected(mesh: Mesh, name: str, selection: Selection) -> np.ndarray:
    """Return the local facets that an array lists or a marker function picks."""
    if callable(selection):
        return compat.marked_facets(mesh, selection)
    facets = np.asarray(selection)
    index_map = mesh.topology.index_map(mesh.topology.dim - 1)
    count = index_map.size_local + index_map.num_ghosts
    if facets.size and (facets.dtype.kind not in "iu" or facets.min() < 0 or facets.max() >= count):
        raise InputError(
            f"The boundary {name!r} must be a function of x, or this rank's facet numbers, "
            f"from 0 to {count - 1}."
        )
    return facets


def _exterior(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """Return the outer facets of this rank's cells, and each one's (cell, facet) pair."""
    dimension = mesh.topology.dim
    table = compat.cell_entities(mesh, dimension - 1)[: compat.owned_cells(mesh)]
    outer = _free_ends(mesh, table) if dimension == 1 else compat.exterior_facets(mesh)
    pairs = np.argwhere(np.isin(table, outer))
    return table[pairs[:, 0], pairs[:, 1]], pairs


def _free_ends(mesh: Mesh, cell_vertices: np.ndarray) -> np.ndarray:
    """Return the vertices of a 1D mesh that only one cell touches, on any rank.

    DOLFINx's own answer includes the cuts between ranks, unless the mesh has ghost cells.
    """
    local, counts = np.unique(cell_vertices, return_counts=True)
    numbers = compat.global_numbers(mesh.topology.index_map(0))[local]
    ends = np.concatenate(mesh.comm.allgather(numbers[counts == 1]))
    touching = np.concatenate(mesh.comm.allgather(numbers[np.isin(numbers, ends)]))
    candidates, ranks = np.unique(touching, return_counts=True)
    return local[np.isin(numbers, candidates[ranks == 1])]
