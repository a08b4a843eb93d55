"""The user's mesh as simplices, from which every adapted mesh grows."""

import hashlib
import math
from functools import cached_property

import numpy as np
from mpi4py import MPI

from fem_gpav.mesh import reference
from fem_gpav.mesh.domain import Domain
from fem_gpav.mesh.numbering import along_curve, by_first_use, representatives, set_keys
from fem_gpav.mesh.readers.contents import CellBlock
from fem_gpav.mesh.repair.splitting import split_solids
from fem_gpav.runtime import native
from fem_gpav.runtime.compat import mesh as compat
from fem_gpav.runtime.errors import InputError

_ENDS = np.array([[0, 0, 1, 0, 1, 2], [1, 2, 2, 3, 3, 3]])  # of each edge, as in forest.c
_HALVES = np.array([[(0, 1, 3), (0, 3, 2)], [(0, 1, 2), (1, 3, 2)]])  # along either diagonal
_SPLIT = {
    "quadrilateral": "The quadrilaterals were split into triangles, which an adaptive mesh needs.",
    "hexahedron": "The hexahedra were split into tetrahedra, which an adaptive mesh needs.",
}


class Roots:
    """All the simplices of a domain, on every rank. Making them is collective.

    Their order and their vertices' names follow from where they are, and so are the same on any
    number of ranks. The domain is on the ranks of `comm`, or else whole on each of them.

    Attributes:
        cell: Their kind.
        degree: That of their geometry.
        points: Where each places its nodes, as [root, node, axis].
        records: The `Cell` of forest.c for each.
        names: Names for the corners, which differ across a periodic seam.
        bits: How many of a key's bits lie below those that number its root.
        parents: The domain's cell that each is a part of, as numbered by `gathered`.
        places: Its corners in that cell's reference coordinates.
        walls: For each boundary, a bit for each facet of each root that lies on it.
        regions: For each group of cells, whether each root is in it.
        pieces: The number of the connected piece of the mesh that each belongs to.
        stretch: By how much each is longer than its chords, if it is curved.
        notes: A sentence for each change that this makes to the domain.
    """

    def __init__(self, domain: Domain, comm: MPI.Comm) -> None:
        self.domain = domain
        mesh = domain.mesh
        self.comm = comm
        whole = compat.cell_name(mesh)
        self.dimension = dimension = reference.DIMENSION[whole]
        self.cell, self.degree = reference.SIMPLICES[dimension - 1], compat.geometry_degree(mesh)
        self.kernels = native.load(
            self.comm, "forest", preamble=native.defines(CORNERS=dimension + 1)
        )
        points, cells = compat.equispaced_geometry(mesh)
        vertices = compat.cell_entities(mesh, 0)[: len(cells)]
        nodes = compat.global_numbers(mesh.geometry.index_map())[cells[:, : vertices.shape[1]]]
        x, nodes, vertices = map(
            self.gathered,
            (points[cells], nodes, compat.global_numbers(mesh.topology.index_map(0))[vertices]),
        )
        centres = x[:, : vertices.shape[1]].mean(axis=1)
        order = np.lexsort(centres.T)
        order = order[along_curve(centres, order)]
        x, nodes, vertices = x[order], *(by_first_use(a[order])[0] for a in (nodes, vertices))

        rows, corners = _simplices(whole, x, vertices, domain.periodic)
        self.parents, self.places = order[rows], reference.corners(whole)[corners]
        self.points = x[rows[:, None], _columns(whole, self.cell, self.degree, corners)]
        self.vertices = vertices[rows[:, None], corners]
        self.names = _scrambled(nodes[rows[:, None], corners])
        # The most bisections of a root that a key can hold, and that round-off allows.
        self.bits = min(62 - len(rows).bit_length(), 36 * dimension)
        self.records = self._records()
        self.walls = {name: self._wall(name, whole, corners) for name in domain.boundaries}
        self.regions = {
            name: self.gathered(np.isin(np.arange(len(cells)), members))[self.parents]
            for name, members in domain.regions.items()
        }
        links = np.column_stack(
            [self.vertices[:, 1:].ravel(), self.vertices[:, 0].repeat(dimension)]
        )
        lowest = representatives(self.vertices.max() + 1, links)[self.vertices[:, 0]]
        self.pieces = np.unique(lowest, return_inverse=True)[1]
        self.stretch = self._stretch()
        self.notes = [_SPLIT[whole]] if whole in _SPLIT else []

    def __len__(self) -> int:
        return len(self.points)

    def gathered(self, values: np.ndarray) -> np.ndarray:
        """Return what the ranks hold for their own cells of the domain, rank by rank."""
        return np.concatenate(self.domain.mesh.comm.allgather(values))

    @property
    def corners(self) -> np.ndarray:
        """Where the corners are, as [root, corner, axis]."""
        return self.points[:, : self.dimension + 1]

    @cached_property
    def measure(self) -> float:
        """The length, area or volume of them all, were they straight."""
        edges = self.corners[:, 1:] - self.corners[:, :1]
        spans = np.sqrt(np.abs(np.linalg.det(edges @ edges.swapaxes(1, 2))))
        return float(spans.sum()) / math.factorial(self.dimension)

    @cached_property
    def extent(self) -> np.ndarray:
        """The sides of the box around the mesh."""
        return np.ptp(self.points, axis=(0, 1))

    @property
    def periods(self) -> np.ndarray:
        """The period along each axis, or 0."""
        places = np.empty((self.vertices.max() + 1, self.points.shape[2]))
        places[self.vertices] = self.corners
        jumps = np.abs(self.corners - places[self.vertices]).max(axis=(0, 1))
        return self.extent * (jumps > (1 - 1e-9) * self.extent)

    @property
    def fingerprint(self) -> str:
        """A checksum that differs for roots that would be refined differently."""
        parts = (self.records[name].tobytes() for name in ("vertex", "square"))
        return hashlib.sha256(b"".join(parts)).hexdigest()[:16]

    def _records(self) -> np.ndarray:
        count, width = self.vertices.shape
        first, second = _ENDS[:, : width * (width - 1) // 2]
        layout = [("vertex", "i8", (width,)), ("square", "f8", first.shape), ("key", "i8")]
        records = np.zeros(count, [*layout, ("sides", "u1", (4,)), ("fresh", "i4")])
        records["vertex"] = _scrambled(self.vertices)
        # The two sides of a seam may differ in round-off, and an edge must have one length.
        edges = set_keys(np.column_stack([self.vertices[:, e].ravel() for e in (first, second)]))
        _, one, same = np.unique(edges, return_index=True, return_inverse=True)
        squares = np.sum((self.corners[:, first] - self.corners[:, second]) ** 2, axis=2)
        records["square"] = squares.ravel()[one[same]].reshape(count, -1)
        records["key"] = (2 * np.arange(count) + 1) << (self.bits - 1)
        for number, facet in enumerate(reference.facets(self.cell)):
            records["sides"][:, facet] |= 1 << number
        return records

    def _wall(self, name: str, whole: str, corners: np.ndarray) -> np.ndarray:
        cells, facets = self.domain.boundaries.pairs[name].T
        on = np.zeros((compat.owned_cells(self.domain.mesh), len(reference.facets(whole))), bool)
        on[cells, facets] = True
        on, bits = self.gathered(on)[self.parents], np.zeros(len(self), np.uint8)
        for side, theirs in enumerate(reference.facets(whole)):
            rows = np.flatnonzero(on[:, side])
            within = np.isin(corners[rows], theirs)
            for number, facet in enumerate(reference.facets(self.cell)):
                bits[rows[within[:, facet].all(axis=1)]] |= 1 << number
        return bits

    def _stretch(self) -> np.ndarray:
        if self.degree == 1:
            return np.ones(len(self))
        nodes = reference.nodes(self.cell, self.degree)
        slopes = reference.gradients(self.cell, self.degree, nodes)
        chords = np.linalg.pinv(self.corners[:, 1:] - self.corners[:, :1])
        ratios = (
            np.linalg.norm(chords @ (at @ self.points), 2, (1, 2)) for at in slopes.swapaxes(0, 1)
        )
        return np.round(np.max(list(ratios), axis=0), 6)


def _simplices(
    cell: str, x: np.ndarray, vertices: np.ndarray, periodic: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the cell that each simplex is a part of, and which corners of that it has."""
    rows, x = np.arange(len(x)), x[:, : vertices.shape[1]]
    if cell in reference.SIMPLICES:
        return rows, np.tile(np.arange(vertices.shape[1]), (len(x), 1))
    if cell == "quadrilateral":
        first, second = (np.linalg.norm(x[:, a] - x[:, 3 - a], axis=1) for a in (0, 1))
        return rows.repeat(2), _HALVES[1 * (second < 0.999 * first)].reshape(-1, 3)

    def split(priority: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        block = CellBlock(cell, np.arange(vertices.size).reshape(-1, 8), "basix", {})
        nodes = split_solids(block, priority.ravel()).nodes
        nodes = nodes[np.argsort(nodes[:, 0], kind="stable")]
        return nodes[:, 0] // 8, nodes % 8

    def unmatched(table: np.ndarray, kind: str) -> int:
        faces = table[:, reference.facets(kind)]
        return int(np.sum(np.unique(set_keys(np.concatenate(faces)), return_counts=True)[1] == 1))

    # In this order a brick falls into Kuhn's tetrahedra, which halving keeps in shape.
    rows, corners = split(np.unique(np.concatenate(x), axis=0, return_inverse=True)[1])
    outer = 2 * unmatched(vertices, cell) if periodic else 0
    if periodic and unmatched(vertices[rows[:, None], corners], "tetrahedron") != outer:
        rows, corners = split(vertices)
    shapes = x[rows[:, None], corners], reference.corners(cell)[corners]
    signs = np.prod([np.sign(np.linalg.det(at[:, 1:] - at[:, :1])) for at in shapes], axis=0)
    if (np.abs(np.bincount(rows, signs)) < np.bincount(rows)).any():
        raise InputError(
            "a hexahedron is too twisted to be split into the tetrahedra that an adaptive mesh "
            "needs. Refine the mesh once, or mesh with tetrahedra."
        )
    return rows, corners


def _columns(whole: str, cell: str, degree: int, corners: np.ndarray) -> np.ndarray:
    """Return which nodes of the whole cells are those of the simplices with these corners."""
    kinds, kind = np.unique(corners, axis=0, return_inverse=True)
    weights = reference.basis(cell, 1, reference.nodes(cell, degree))
    places = weights @ reference.corners(whole)[kinds]
    apart = np.abs(places[:, :, None] - reference.nodes(whole, degree)).sum(axis=-1)
    return apart.argmin(axis=-1)[kind.ravel()]


def _scrambled(numbers: np.ndarray) -> np.ndarray:
    """Return a name for each number, like those that forest.c gives."""
    state = numbers.astype(np.uint64) + np.uint64(1)
    for factor in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        state *= np.uint64(factor)
        state ^= state >> np.uint64(29)
    return (state >> np.uint64(2)).astype(np.int64) | 1 << 62
