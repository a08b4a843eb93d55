"""The order of a quadratic cell's nodes, written so that it can be checked against a manual.

A layout has a word for each node, which lists the corners that the node lies between. Corners
are numbered as in VTK: round the base, then round the top. So "0 01 1" is a line whose middle
node comes second.
"""

import numpy as np

from fem_gpav.mesh.readers.contents import CellBlock

VTK = {
    "point": "0",
    "interval": "0 1 01",
    "triangle": "0 1 2 01 12 20",
    "quadrilateral": "0 1 2 3 01 12 23 30 0123",
    "tetrahedron": "0 1 2 3 01 12 20 03 13 23",
    "pyramid": "0 1 2 3 4 01 12 23 30 04 14 24 34 0123",
    "wedge": "0 1 2 3 4 5 01 12 20 34 45 53 03 14 25 0143 1254 2035",
    "hexahedron": "0 1 2 3 4 5 6 7 01 12 23 30 45 56 67 74 04 15 26 37 "
    "0374 1265 0154 3267 0123 4567 01234567",
}
#: The shape of a straight or quadratic cell, by its dimension and then its number of nodes.
SHAPES = {
    0: {1: "point"},
    1: dict.fromkeys((2, 3), "interval"),
    2: dict.fromkeys((3, 6), "triangle") | dict.fromkeys((4, 8, 9), "quadrilateral"),
    3: dict.fromkeys((4, 10), "tetrahedron")
    | dict.fromkeys((5, 13, 14), "pyramid")
    | dict.fromkeys((6, 15, 18), "wedge")
    | dict.fromkeys((8, 20, 27), "hexahedron"),
}


def corner_sets(layout: str) -> list[frozenset[int]]:
    """Return the corners that each node lies between."""
    return [frozenset(map(int, word)) for word in layout.split()]


def arranged(shape: str, nodes: np.ndarray, layout: str | None) -> CellBlock:
    """Return cells whose nodes follow the start of `layout`, or else VTK's, in VTK's order."""
    if layout is None:
        return CellBlock(shape, nodes)
    given = corner_sets(layout)[: nodes.shape[1]]
    columns = [given.index(node) for node in corner_sets(VTK[shape]) if node in given]
    return CellBlock(shape, nodes[:, columns])
