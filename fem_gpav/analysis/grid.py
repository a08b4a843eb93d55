"""A rank's cells, cut into small linear cells through the element's nodes."""

import numpy as np

from fem_gpav.analysis.lattice import Lattice, basis
from fem_gpav.mesh.numbering import by_first_use
from fem_gpav.runtime.compat.mesh import equispaced_geometry, geometry_degree
from fem_gpav.space import Discretization


class Grid:
    """Linear cells that show a field of any degree, on straight or curved cells.

    Points come from each cell's own geometry, so a periodic seam has points on both its sides.

    Args:
        discretization: The space of the fields.
        nodal: Keep to the element's nodes even where curved cells, of a higher degree than the
            field's, need more points to show their shape.

    Attributes:
        name: The cell type.
        points: Coordinates, n × 3.
        cells: The points of each small cell, in VTK's order.
        nodes: The local node at each point, or None if there are points between the nodes.
    """

    def __init__(self, discretization: Discretization, nodal: bool = False):
        self._numbering = discretization.nodes
        mesh, element = discretization.space.mesh, discretization.space.element.basix_element
        nodal = nodal or geometry_degree(mesh) <= element.degree
        shape = Lattice(element.cell_type, geometry_degree(mesh))
        lattice = Lattice(element.cell_type, element.degree) if nodal else shape
        reference = element.points if nodal else lattice.element.points
        self.name = lattice.name
        self._basis = basis(element, reference)

        x, geometry = equispaced_geometry(mesh)
        names: np.ndarray = self._numbering.cells[: len(geometry)]
        if not nodal or discretization.domain.periodic:
            hashes = _point_names(geometry, lattice.weights, len(x))
            names = np.unique(hashes.ravel(), return_inverse=True)[1].reshape(hashes.shape)
        # In the order of the cells, the points compress well and are quick to draw.
        numbers = by_first_use(names)[0] if len(names) else names
        self._source = np.empty(numbers.max(initial=-1) + 1, np.int64)
        self._source[numbers.ravel()] = np.arange(numbers.size)
        places = (basis(shape.element, reference) @ x[geometry]).reshape(-1, x.shape[1])
        self.points = np.pad(places[self._source], ((0, 0), (0, 3 - x.shape[1])))
        self.nodes = self._numbering.cells.ravel()[self._source].astype(int) if nodal else None

        small = numbers.take(lattice.cells, axis=1)
        if mesh.topology.dim == mesh.geometry.dim > 1:
            inverted = _inverted(self.points[small[:, 0]], self.name)
            small[inverted] = small[inverted][:, :, lattice.mirrored]
        self.cells = small.reshape(-1, small.shape[2])

    def values(self, owned: np.ndarray) -> np.ndarray:
        """Return a field at the points, from its values at the owned nodes. Collective."""
        local = self._numbering.with_ghosts(owned)
        if self.nodes is not None:
            return local.take(self.nodes)
        return (local[self._numbering.cells] @ self._basis.T).ravel()[self._source]


def _point_names(geometry: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """Give each point of each cell a 64-bit name, the same in every cell that shares the point."""
    random = np.random.default_rng(0).integers(2**64, size=count, dtype=np.uint64)
    return random[geometry[:, : weights.shape[1]]] @ weights.T.astype(np.uint64)


def _inverted(corners: np.ndarray, name: str) -> np.ndarray:
    neighbours = {"quadrilateral": [1, 3], "hexahedron": [1, 3, 4]}.get(name, slice(1, None))
    edges = corners[:, neighbours] - corners[:, :1]
    return np.linalg.det(edges[:, :, : edges.shape[1]]) < 0
