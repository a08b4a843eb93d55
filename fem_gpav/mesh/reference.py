"""The five reference cells and their Lagrange nodes, in Basix's numbering."""

from functools import cache
from itertools import permutations

import basix
import numpy as np

DIMENSION = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
FACET_SHAPES = {"tetrahedron": "triangle", "hexahedron": "quadrilateral"}
SIMPLICES = ("interval", "triangle", "tetrahedron")


def corners(cell: str) -> np.ndarray:
    """Return the reference coordinates of the corners."""
    return np.asarray(basix.geometry(getattr(basix.CellType, cell)))


def entities(cell: str, dimension: int) -> np.ndarray:
    """Return a row of corners for each vertex, edge or face."""
    return np.array(basix.topology(getattr(basix.CellType, cell))[dimension])


def facets(cell: str) -> np.ndarray:
    """Return a row of corners for each facet."""
    return entities(cell, DIMENSION[cell] - 1)


def nodes(cell: str, degree: int) -> np.ndarray:
    """Return the reference coordinates of the equally spaced nodes."""
    return np.array(_element(cell, degree).points)


def nodes_inside(cell: str, degree: int) -> list[int]:
    """Return how many nodes lie inside one vertex, edge, face and so on."""
    return [counts[0] for counts in _element(cell, degree).num_entity_dofs]


def basis(cell: str, degree: int, points: np.ndarray) -> np.ndarray:
    """Return the nodal basis at `points`, indexed by (point, node)."""
    return _element(cell, degree).tabulate(0, np.ascontiguousarray(points, float))[0, :, :, 0]


def gradients(cell: str, degree: int, points: np.ndarray) -> np.ndarray:
    """Return the basis's derivatives at `points`, indexed by (direction, point, node)."""
    return _element(cell, degree).tabulate(1, np.ascontiguousarray(points, float))[1:, :, :, 0]


def quadrature(cell: str, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Return points and weights that integrate polynomials of `degree` exactly."""
    points, weights = basix.make_quadrature(getattr(basix.CellType, cell), degree)
    return np.asarray(points), np.asarray(weights)


def cube_filling(cell: str) -> np.ndarray:
    """Return the cells that fill a unit cube, as 0 or 1 indexed by (cell, corner, axis).

    The simplices are Kuhn's, one for each path along edges from one end of the main diagonal to
    the other. They match across the faces of neighbouring cubes.
    """
    if cell not in SIMPLICES:
        return corners(cell).astype(int)[None]
    steps = np.eye(DIMENSION[cell], dtype=int)
    paths = [np.vstack([0 * steps[0], *order]) for order in permutations(steps)]
    return np.cumsum(paths, axis=1)


@cache
def _element(cell: str, degree: int) -> "basix.finite_element.FiniteElement":
    return basix.create_element(
        basix.ElementFamily.P,
        getattr(basix.CellType, cell),
        degree,
        basix.LagrangeVariant.equispaced,
    )
