"""The nodes of a Lagrange element as a lattice of integers, and the small cells between them."""

import itertools
from typing import TypeAlias

import basix
import numpy as np

BasixElement: TypeAlias = "basix.finite_element.FiniteElement"

# The corners of a unit cell in VTK's order, which every array of small cells follows.
_CORNERS = {
    "interval": [(0,), (1,)],
    "quadrilateral": [(0, 0), (1, 0), (1, 1), (0, 1)],
    "hexahedron": [(x, y, z) for z in (0, 1) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]],
}
_MIRRORED = {
    "triangle": [0, 2, 1],
    "quadrilateral": [0, 3, 2, 1],
    "tetrahedron": [0, 2, 1, 3],
    "hexahedron": [0, 3, 2, 1, 4, 7, 6, 5],
}


class Lattice:
    """The nodes of one cell type and degree, in Basix's order.

    Attributes:
        element: The Basix element with equally spaced nodes.
        weights: For each node, its barycentric weights on the cell's corners, scaled to whole
            numbers. They identify the node whatever the order of the corners.
        cells: The nodes of each small linear cell, all oriented like the whole.
    """

    def __init__(self, cell_type: basix.CellType, degree: int):
        self.element = basix.create_element(
            basix.ElementFamily.P, cell_type, degree, basix.LagrangeVariant.equispaced
        )
        self.name: str = cell_type.name
        steps = np.rint(self.element.points * degree).astype(np.int64)
        dimension = steps.shape[1]
        if self.name in _CORNERS:
            corners = np.asarray(basix.geometry(cell_type), dtype=bool)
            self.weights = np.where(corners, steps[:, None], degree - steps[:, None]).prod(axis=2)
            origins = np.array(list(itertools.product(range(degree), repeat=dimension)))
            small = origins[:, None] + np.array(_CORNERS[self.name])
        else:
            self.weights = np.column_stack([degree - steps.sum(axis=1), steps])
            small = _small_simplices(dimension, degree)
        node = np.zeros((degree + 1,) * dimension, dtype=np.int64)
        node[tuple(steps.T)] = np.arange(len(steps))
        self.cells = node[tuple(np.moveaxis(small, 2, 0))]

    @property
    def mirrored(self) -> list[int]:
        """The order of a small cell's corners that reverses its orientation."""
        return _MIRRORED[self.name]


def basis(element: BasixElement, points: np.ndarray) -> np.ndarray:
    """Return an element's basis functions at reference points, with exact zeros and ones."""
    table = element.tabulate(0, points)[0, :, :, 0]
    return np.where(np.abs(table - np.rint(table)) < 1e-13, np.rint(table), table)


def _small_simplices(dimension: int, degree: int) -> np.ndarray:
    """Return Freudenthal's division of a simplex into degree ** dimension small ones."""
    found = []
    axes = np.eye(dimension, dtype=np.int64)
    for origin in itertools.product(range(degree), repeat=dimension):
        for order in itertools.permutations(range(dimension)):
            # A path along the edges of a cube, in the coordinates x+y+z, y+z, z.
            sums = np.cumsum([origin, *axes[list(order)]], axis=0)
            corners = -np.diff(sums, axis=1, append=0)
            if corners.min() >= 0:
                if np.linalg.det(corners[1:] - corners[0]) < 0:
                    corners[[0, 1]] = corners[[1, 0]]
                found.append(corners)
    return np.array(found)
