"""From each format's order of a cell's nodes to Basix's."""

from functools import cache

import numpy as np

from fem_gpav.mesh import reference
from fem_gpav.mesh.readers import layouts
from fem_gpav.mesh.readers.contents import CORNERS, CellBlock
from fem_gpav.runtime.compat import mesh as compat
from fem_gpav.runtime.errors import InputError

_INCOMPLETE = {("quadrilateral", 8): 9, ("hexahedron", 20): 27}
_GMSH_LAYOUTS = {
    "pyramid": "0 1 2 3 4 01 03 04 12 14 23 24 34 0123",
    "wedge": "0 1 2 3 4 5 01 02 03 12 14 25 34 35 45 0143 0253 1254",
}
_GMSH_EDGES = {
    "interval": "",
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "01 12 20 30 32 31",
    "hexahedron": "01 03 04 12 15 23 26 37 45 47 56 67",
}
_GMSH_FACES = {"tetrahedron": "021 013 032 312", "hexahedron": "0321 0154 0473 1265 2376 4567"}


def degree(block: CellBlock) -> int:
    """Return the degree of a block's geometry."""
    shape, count = block.shape, block.nodes.shape[1]
    if count == CORNERS[shape]:
        return 1
    if shape in reference.DIMENSION:
        complete = _INCOMPLETE.get((shape, count), count)
        for candidate in range(2, 7):
            if len(reference.nodes(shape, candidate)) == complete:
                return candidate
    elif layouts.SHAPES[3].get(count) == shape:
        return 2
    raise _unsupported(block)


def in_basix_order(block: CellBlock) -> CellBlock:
    """Return the block with its nodes reordered. Wedges and pyramids keep VTK's order."""
    shape, count, order = block.shape, block.nodes.shape[1], degree(block)
    if shape in _GMSH_LAYOUTS and block.convention == "gmsh":
        nodes = layouts.arranged(shape, block.nodes, _GMSH_LAYOUTS[shape]).nodes
        return CellBlock(shape, nodes, "basix", block.fields)
    if shape not in reference.DIMENSION or block.convention == "basix":
        return CellBlock(shape, block.nodes, "basix", block.fields)
    if block.convention == "gmsh":
        wanted = reference.nodes(shape, order) * order
        columns = np.abs(wanted[:, None] - _gmsh_lattice(shape, order)).sum(axis=2).argmin(axis=1)
    else:
        try:
            columns = compat.vtk_order(shape, len(reference.nodes(shape, order)))
        except RuntimeError:  # DOLFINx does not know VTK's order at this degree
            raise _unsupported(block) from None
    same = np.array_equal(columns[:count], np.arange(count))
    return CellBlock(
        shape, block.nodes if same else block.nodes[:, columns[:count]], "basix", block.fields
    )


def order_from_positions(block: CellBlock, points: np.ndarray) -> np.ndarray | None:
    """Return the columns that put a block's nodes nearest to where a straight cell has them."""
    x = points[block.nodes[:: max(1, len(block.nodes) // 100)]]
    places = reference.nodes(block.shape, degree(block))[: x.shape[1]]
    straight = reference.basis(block.shape, 1, places) @ x[:, : CORNERS[block.shape]]
    nearest = np.linalg.norm(straight[:, :, None] - x[:, None], axis=-1).argmin(axis=2)
    columns = np.array([np.bincount(votes).argmax() for votes in nearest.T])
    return columns if len(set(columns)) == len(columns) else None


def missing_nodes(block: CellBlock) -> np.ndarray:
    """Return the weights that give a serendipity cell's face and centre nodes from its others."""
    count = block.nodes.shape[1]
    if block.shape not in reference.DIMENSION and degree(block) == 2:
        # The centre of a face is half the sum of its edges' nodes, less a quarter of its corners'.
        nodes = layouts.corner_sets(layouts.VTK[block.shape])
        share = np.array([{1: -0.25, 2: 0.5}.get(len(node), 0) for node in nodes[:count]])
        on_face = [[node < face for node in nodes[:count]] for face in nodes[count:]]
        return np.reshape(on_face, (-1, count)) * share
    if (block.shape, count) not in _INCOMPLETE:
        return np.empty((0, count))
    places = reference.nodes(block.shape, 2)
    powers = np.rint(2 * places).astype(int)
    powers = powers[np.count_nonzero(powers == 2, axis=1) <= 1]  # at most one variable squared
    monomials = np.prod(places[:, None] ** powers, axis=2)
    return np.linalg.solve(monomials[:count].T, monomials[count:].T).T


def corner_sets(shape: str) -> list[frozenset[int]]:
    """Return the corners that each node of a complete quadratic cell lies between."""
    if shape not in reference.DIMENSION:
        return layouts.corner_sets(layouts.VTK[shape])
    weights = reference.basis(shape, 1, reference.nodes(shape, 2))
    return [frozenset(np.flatnonzero(row > 1e-9).tolist()) for row in weights]


def _unsupported(block: CellBlock) -> InputError:
    return InputError(
        f"{block.shape} cells of {block.nodes.shape[1]} nodes are not read. Save the mesh with "
        "straight or quadratic cells."
    )


@cache
def _gmsh_lattice(shape: str, order: int) -> np.ndarray:
    """Return Gmsh's nodes, times `order`: corners, edges, faces, then the inside in turn."""
    corners = reference.corners(shape)
    if shape not in reference.SIMPLICES:
        corners = corners[[0, 1, 3, 2, 4, 5, 7, 6][: len(corners)]]
    if order == 0:
        return corners[:1]
    parts = [corners * order]
    for word in _GMSH_EDGES[shape].split() + _GMSH_FACES.get(shape, "").split():
        ring = corners[[int(digit) for digit in word]]
        side = {2: "interval", 3: "triangle", 4: "quadrilateral"}[len(word)]
        axes = ring[[1, -1][: reference.DIMENSION[side]]] - ring[0]
        parts.append(ring[0] * order + _gmsh_inside(side, order) @ axes)
    return np.vstack([*parts, _gmsh_inside(shape, order)])


def _gmsh_inside(shape: str, order: int) -> np.ndarray:
    if shape == "interval":
        return np.arange(1.0, order)[:, None]
    inner = order - (CORNERS[shape] if shape in reference.SIMPLICES else 2)
    if inner < 0:
        return np.empty((0, reference.DIMENSION[shape]))
    return _gmsh_lattice(shape, inner) + 1
