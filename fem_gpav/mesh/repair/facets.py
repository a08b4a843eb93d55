"""How a file's cells meet: outer facets, groups, periodic seams, folds and cracks."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from fem_gpav.mesh import reference
from fem_gpav.mesh.data import MeshData
from fem_gpav.mesh.numbering import by_first_use, close_pairs, representatives, set_keys
from fem_gpav.mesh.readers.contents import KINDS, Contents, Group
from fem_gpav.mesh.repair import splitting
from fem_gpav.mesh.repair.cells import Repair
from fem_gpav.mesh.repair.validity import place

Count = Callable[[np.ndarray, np.ndarray], Sequence[int]]

#: Each facet's corners, going round it as seen from outside.
_OUTWARD: dict[str, list[tuple[int, ...]]] = {
    "triangle": [(1, 2), (2, 0), (0, 1)],
    "quadrilateral": [(0, 1), (2, 0), (1, 3), (3, 2)],
    "tetrahedron": [(1, 2, 3), (0, 3, 2), (0, 1, 3), (0, 2, 1)],
    "hexahedron": [
        *[(0, 2, 3, 1), (0, 1, 5, 4), (0, 4, 6, 2)],
        *[(1, 3, 7, 5), (2, 6, 7, 3), (4, 5, 7, 6)],
    ],
    "interval": [(0,), (1,)],
}


class Facets:
    """The facets of a repaired mesh. What is found is added to its notes and warnings.

    Attributes:
        vertices: Each cell's wrapped corners, if a declared periodicity is honoured.
        boundaries: For each group, rows of (cell, facet of that cell).
        numbers: The name of each numbered group.
        absent: Why each of the file's other groups is not a boundary.
    """

    def __init__(self, mesh: Repair, contents: Contents) -> None:
        self._mesh = mesh
        self._per_cell = len(_OUTWARD[mesh.block.shape])
        rings = mesh.block.corners[:, _OUTWARD[mesh.block.shape]]
        rings = rings.reshape(-1, rings.shape[2])
        keys = set_keys(rings)
        order = np.argsort(keys)
        keys = keys[order]
        shared = keys[1:] == keys[:-1]
        del keys
        alone = np.zeros(len(rings), bool)
        alone[order[~(np.append(shared, False) | np.append(False, shared))]] = True
        if mesh.dimension == mesh.points.shape[1]:
            self._check_folds(rings, order, shared)
        self._outer = np.flatnonzero(alone)
        self._rings = rings[alone]
        self._open = np.ones(len(self._outer), bool)
        self._check_cracks()
        if not contents.counted:
            self._check_pinches()
        self.vertices = None
        if contents.periodic is not None:
            pairs = mesh.welded[contents.periodic]
            self.vertices = self._wrap(pairs[(pairs < len(mesh.points)).all(axis=1)])
        self.boundaries: dict[str, np.ndarray] = {}
        self.numbers: dict[int, str] = {}
        self.absent: dict[str, str] = {}

    def data(self) -> MeshData:
        """Return the repaired mesh, with the groups that have been matched."""
        mesh = self._mesh
        return MeshData(
            mesh.block.shape,
            mesh.degree,
            mesh.points,
            mesh.block.nodes,
            None if self.vertices is None else by_first_use(self.vertices)[0],
            self.boundaries,
            self.numbers,
            self.absent,
            mesh.fields,
            mesh.block.fields,
            tuple(mesh.notes),
            mesh.regions,
            mesh.region_numbers,
        )

    def _check_folds(self, rings: np.ndarray, order: np.ndarray, shared: np.ndarray) -> None:
        """Warn of neighbours that lie on the same side of the facet that they share."""
        if rings.shape[1] == 1:
            forward = np.arange(len(rings)) % 2 == 0
        elif rings.shape[1] == 2:
            forward = rings[:, 0] < rings[:, 1]
        elif rings.shape[1] == 3:  # a triangle runs forward if its node numbers rise twice
            a, b, c = rings.T
            forward = ~((a < b) ^ (b < c) ^ (c < a))
        else:
            rows, lowest = np.arange(len(rings)), rings.argmin(axis=1)
            forward = rings[rows, (lowest + 1) % rings.shape[1]] < rings[rows, lowest - 1]
        side = (forward ^ np.repeat(self._mesh.signs < 0, self._per_cell))[order]
        folded = shared & (side[1:] == side[:-1])
        folded[1:] |= shared[1:] & shared[:-1]
        if folded.any():
            where = place(self._mesh.points[rings[order[folded.argmax()]]])
            self._mesh.warnings.append(
                f"cells fold over their neighbours, first at {where}, so part of the domain "
                "counts twice. Mesh that part again."
            )

    def _check_cracks(self) -> None:
        """Warn of hanging nodes: outer corners in the middle of another cell's outer edge."""
        if self._mesh.dimension == 1 or not len(self._rings):
            return
        points = self._mesh.points
        edges = np.stack([self._rings, np.roll(self._rings, 1, axis=1)], axis=-1).reshape(-1, 2)
        edges = edges[np.unique(set_keys(edges), return_index=True)[1]]
        corners = points[np.unique(edges)]
        pairs = close_pairs(np.vstack([corners, points[edges].mean(axis=1)]), self._mesh.tolerance)
        hanging = pairs[np.sum(pairs < len(corners), axis=1) == 1].min(axis=1)
        if len(hanging):
            self._mesh.warnings.append(
                f"the mesh has hanging nodes, the first at {place(corners[hanging[:1]])}. "
                "Cells there are not joined, and nothing flows between them. Mesh it again."
            )

    def _check_pinches(self) -> None:
        """Warn of a boundary that touches itself, as it does where cells are missing at random."""
        rings = self._rings
        if rings.shape[1] > 2:
            rings = np.stack([rings, np.roll(rings, 1, axis=1)], axis=-1)
        rims = rings.reshape(-1, 2 if rings.ndim == 3 else 1)
        _, first, counts = np.unique(set_keys(rims), return_index=True, return_counts=True)
        if counts.max(initial=0) > 2:
            where = place(self._mesh.points[rims[first[counts.argmax()]]])
            self._mesh.warnings.append(
                f"its boundary touches itself at {where}, so cells may be missing and the file "
                "truncated. Check the mesh's measure."
            )

    def _wrap(self, pairs: np.ndarray) -> np.ndarray | None:
        mesh = self._mesh
        wrap = representatives(len(mesh.points), pairs)
        vertices = wrap[mesh.block.corners]
        keys = set_keys(wrap[self._rings])
        _, facet, counts = np.unique(keys, return_inverse=True, return_counts=True)
        if not np.any(counts > 1):
            reason = "its pairs of nodes join no two sides of the boundary"
        elif counts.max() > 2 or _edges_collide(mesh, wrap, pairs):
            reason = "there are fewer than three cells across. Mesh it finer"
        else:
            self._open = counts[facet] == 1
            mesh.notes.append(
                f"Joined {np.count_nonzero(counts == 2):,} pairs of facets, "
                "which the file declares periodic."
            )
            self._check_seams(pairs)
            return vertices
        mesh.warnings.append(
            "the periodicity that the file declares is not honoured, and its sides are walls: "
            f"{reason}."
        )
        return None

    def _check_seams(self, pairs: np.ndarray) -> None:
        """Warn where a wall carries straight on from a seam, or a paired node is on no seam."""
        points, rings = self._mesh.points, self._rings
        seam = np.full(len(points), -1)  # for each node, a joined facet that it is on
        seam[rings[~self._open]] = np.flatnonzero(~self._open)[:, None]
        walls = rings[self._open]
        suspect = np.isin(walls, pairs[pairs[:, 0] != pairs[:, 1]]) & (seam[walls] < 0)
        if self._mesh.dimension == points.shape[1] > 1:
            first, last = (points[rings[:, end]] - points[rings[:, 0]] for end in (1, -1))
            ways = first if points.shape[1] == 2 else np.cross(first, last)
            ways /= np.linalg.norm(ways, axis=1, keepdims=True)
            cosines = np.einsum("fck,fk->fc", ways[seam[walls]], ways[self._open])
            suspect |= (seam[walls] >= 0) & (np.abs(cosines) > 1 - 1e-9)
        if suspect.any():
            self._mesh.warnings.append(
                "only part of a periodic side is joined, and the rest is a wall, as at "
                f"{place(points[walls[suspect][:1]])}. Gmsh's format 2 keeps the periodicity only "
                "of what is in a physical group: save in format 4.1."
            )

    def match(self, groups: list[Group], count: Count = lambda *rows: [*map(len, rows)]) -> None:
        """Make boundaries of the groups.

        Args:
            groups: Those of the file.
            count: Given the cell of each outer facet in a group, and the corners of each facet
                that it lists, returns how many of each the whole mesh has.
        """
        members = defaultdict(list)
        for group in groups:
            name = group.label
            if group.dimension not in (None, self._mesh.dimension - 1):
                kind = KINDS[group.dimension or 0]
                for key in (name, group.number):
                    if key is not None and len(group.corners):
                        self.absent[str(key)] = f"it is a group of {kind}"
            elif len(group.corners):
                members[name].append(group)
        claims = defaultdict(list)
        for name, parts in members.items():
            covered, corners = self._covered(parts)
            found, listed = count(self._outer[covered] // self._per_cell, corners)
            numbers = [part.number for part in parts if part.number is not None]
            kept = covered[self._open[covered]]
            if found and (len(kept) or self.vertices is None):
                self.boundaries[name] = np.column_stack(divmod(self._outer[kept], self._per_cell))
                for number in dict.fromkeys(numbers):
                    claims[number].append(name)
            else:
                reason = "it is a periodic seam" if found else "it covers no outer facet"
                self.absent |= dict.fromkeys([name, *map(str, numbers)], reason)
            if listed > found:
                self._mesh.notes.append(
                    f"Left {listed - found:,} of the {listed:,} facets of {name!r} out of "
                    "the boundaries, as they are not on the outside of the mesh."
                )
        for number, names in claims.items():
            if len(names) == 1:
                self.numbers[number] = names[0]
            else:
                self.absent[str(number)] = f"it could be {' or '.join(map(repr, names))}"

    def _covered(self, parts: list[Group]) -> tuple[np.ndarray, np.ndarray]:
        """Return the outer facets in a group, and the corners of each facet that it lists."""
        welded, priority, width = self._mesh.welded, self._mesh.priority, self._rings.shape[1]
        tables = [welded[part.corners] for part in parts if part.dimension is not None]
        marked = np.zeros(len(priority), bool)
        for table in tables or [welded[part.corners] for part in parts]:
            marked[table] = True
        candidates = np.flatnonzero(marked[self._rings].all(axis=1))
        if not tables:  # a set of nodes counts only where no facets go by the same name
            return candidates, self._rings[:0]
        if width == 3:
            cut = [splitting.cut_faces(t, priority[t]) if t.shape[1] == 4 else [t] for t in tables]
            tables = [half for halves in cut for half in halves]
        listed = np.vstack([self._rings[:0], *(t for t in tables if t.shape[1] == width)])
        listed = listed[~splitting.has_repeats(listed)]
        keys = set_keys(np.vstack([listed, self._rings[candidates]]))
        wanted, first = np.unique(keys[: len(listed)], return_index=True)
        return candidates[np.isin(keys[len(listed) :], wanted)], listed[first]


def _edges_collide(mesh: Repair, wrap: np.ndarray, pairs: np.ndarray) -> bool:
    """Return whether wrapping would merge edges that are not images of one another."""
    corners = mesh.block.corners
    seam = np.zeros(len(wrap), bool)
    seam[pairs] = True
    corners = corners[seam[corners].any(axis=1)]
    if splitting.has_repeats(wrap[corners]).any():
        return True
    edges = corners[:, reference.entities(mesh.block.shape, 1)].reshape(-1, 2)
    edges = edges[np.unique(set_keys(edges), return_index=True)[1]]
    on_axis = np.zeros(len(wrap), bool)  # nodes on an axis of rotation are their own images
    on_axis[pairs[pairs[:, 0] == pairs[:, 1], 0]] = True
    # Periodic images of one edge share no node, so merged edges that share one are distinct.
    rays = np.vstack([edges, edges[:, ::-1]])
    rays = rays[~on_axis[rays[:, 0]]]
    keys = rays[:, 0].astype(np.int64) * len(wrap) + wrap[rays[:, 1]]
    return len(np.unique(keys)) < len(keys)
