"""Splitting cells into simplices, since a function needs a mesh of one cell type."""

import numpy as np

from fem_gpav.mesh import reference
from fem_gpav.mesh.readers import ordering
from fem_gpav.mesh.readers.contents import CORNERS, CellBlock
from fem_gpav.runtime.errors import InputError

_FACES: dict[str, list[tuple[int, ...]]] = {  # each face's corners, going round it
    "pyramid": [(0, 1, 2, 3), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    "wedge": [(0, 1, 2), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "hexahedron": [
        *[(0, 1, 3, 2), (4, 5, 7, 6), (0, 1, 5, 4)],
        *[(2, 3, 7, 6), (0, 2, 6, 4), (1, 3, 7, 5)],
    ],
}
_HALVES = np.array([[(0, 1, 3), (0, 3, 2)], [(0, 1, 2), (1, 3, 2)]])  # along either diagonal


def has_repeats(corners: np.ndarray) -> np.ndarray:
    """Return whether each row names some node twice."""
    return (np.diff(np.sort(corners, axis=1), axis=1) == 0).any(axis=1)


def split_quadrilaterals(block: CellBlock, points: np.ndarray) -> tuple[CellBlock, np.ndarray]:
    """Return two triangles for each quadrilateral, and which of the latter cross themselves."""
    x = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))[block.corners]
    a, b, c = (x[:, _HALVES[..., corner]] for corner in range(3))
    normals = np.cross(b - a, c - a)
    agreement = np.sum(normals[:, :, 0] * normals[:, :, 1], axis=-1)
    order = ordering.degree(block)
    square = reference.nodes("quadrilateral", order)
    in_triangle = reference.basis("triangle", 1, reference.nodes("triangle", order))
    places = in_triangle @ square[_HALVES]
    columns = np.abs(places[..., None, :] - square).sum(axis=-1).argmin(axis=-1)
    chosen = columns[agreement.argmax(axis=1)].reshape(len(x), -1)
    nodes = np.take_along_axis(block.nodes, chosen, axis=1).reshape(2 * len(x), -1)
    parents = np.repeat(np.arange(len(x)), 2)
    return _simplices("triangle", nodes, block, parents), agreement.max(axis=1) < 0


def split_solids(block: CellBlock, priority: np.ndarray) -> CellBlock:
    """Return straight or quadratic hexahedra, wedges or pyramids as tetrahedra.

    Each cell is a cone over its faces from the corner that is first in `priority`, and each face
    is cut from its own first corner, so that neighbours agree.
    """
    ranks = priority[block.corners]
    apex = ranks.argmin(axis=1)[:, None]
    tetrahedra, owners = [], []
    for face in _FACES[block.shape]:
        rows = np.flatnonzero((apex != face).all(axis=1))
        ring = np.broadcast_to(face, (len(rows), len(face)))
        for triangle in [ring] if len(face) == 3 else cut_faces(ring, ranks[rows][:, face]):
            tetrahedra.append(np.hstack([apex[rows], triangle]))
            owners.append(rows)
    columns, parents = np.vstack(tetrahedra), np.concatenate(owners)
    if ordering.degree(block) == 2:
        first, second = reference.entities("tetrahedron", 1).T
        middles = _between(block.shape)[0][columns[:, first], columns[:, second]]
        columns = np.hstack([columns, middles])
    return _simplices("tetrahedron", block.nodes[parents[:, None], columns], block, parents)


def cut_faces(rings: np.ndarray, ranks: np.ndarray) -> list[np.ndarray]:
    """Return the two triangles of each four-sided face, cut from its corner of lowest rank."""
    turned = np.take_along_axis(rings, (ranks.argmin(axis=1)[:, None] + np.arange(4)) % 4, axis=1)
    return [turned[:, [0, 1, 2]], turned[:, [0, 2, 3]]]


def _between(shape: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the node halfway between each two corners, and how many corners surround it."""
    sets, corners = ordering.corner_sets(shape), range(CORNERS[shape])
    around = [[min((s for s in sets if {a, b} <= s), key=len) for b in corners] for a in corners]
    return (
        np.array([[sets.index(node) for node in row] for row in around]),
        np.array([[len(node) for node in row] for row in around]),
    )


def _simplices(shape: str, nodes: np.ndarray, block: CellBlock, parents: np.ndarray) -> CellBlock:
    """Return those of the pieces that have not collapsed, with their parents' fields."""
    rows = np.flatnonzero(has_repeats(block.corners)[parents])
    if len(rows) and ordering.degree(block) > 2:
        raise InputError("collapsed cells above order 2 are not read. Mesh with order 1 or 2.")
    if len(rows) and ordering.degree(block) == 2:
        # In a collapsed cell a diagonal may coincide with an edge, whose middle node it must take.
        middle, span = _between(block.shape)
        corners = block.corners[parents[rows]]
        for column, (a, b) in enumerate(reference.entities(shape, 1), CORNERS[shape]):
            at_a, at_b = corners == nodes[rows, a, None], corners == nodes[rows, b, None]
            spans = np.where(at_a[:, :, None] & at_b[:, None], span, 99).reshape(len(rows), -1)
            nodes[rows, column] = block.nodes[parents[rows], middle.ravel()[spans.argmin(axis=1)]]
    pieces = CellBlock(
        shape, nodes, "basix", {name: v[parents] for name, v in block.fields.items()}
    )
    return pieces.select(~has_repeats(pieces.corners))
