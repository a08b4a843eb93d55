"""Splitting cells into simplices, since a function needs a mesh of one cell type."""

import numpy as np

from fem_gpav.mesh import ordering, reference
from fem_gpav.mesh.contents import Block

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


def split_quadrilaterals(block: Block, points: np.ndarray) -> tuple[Block, np.ndarray]:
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


def split_solids(block: Block) -> Block:
    """Return straight hexahedra, wedges or pyramids as tetrahedra.

    Each cell is a cone from its lowest-numbered node over its faces, and each face is cut from
    its own lowest node, so that neighbours agree.
    """
    apex = block.nodes.min(axis=1, keepdims=True)
    tetrahedra, parents = [], []
    for face in _FACES[block.shape]:
        ring = block.nodes[:, face]
        for triangle in [ring] if len(face) == 3 else cut_faces(ring):
            tetrahedra.append(np.hstack([apex, triangle]))
            parents.append(np.arange(len(ring)))
    return _simplices("tetrahedron", np.vstack(tetrahedra), block, np.concatenate(parents))


def cut_faces(rings: np.ndarray) -> list[np.ndarray]:
    """Return the two triangles of each four-sided face, cut from its lowest-numbered node."""
    turned = np.take_along_axis(rings, (rings.argmin(axis=1)[:, None] + np.arange(4)) % 4, axis=1)
    return [turned[:, [0, 1, 2]], turned[:, [0, 2, 3]]]


def _simplices(shape: str, nodes: np.ndarray, block: Block, parents: np.ndarray) -> Block:
    """Return those of the pieces that have not collapsed, with their parents' fields."""
    pieces = Block(shape, nodes, "basix", block.select(parents).fields)
    return pieces.select(~has_repeats(pieces.corners))
