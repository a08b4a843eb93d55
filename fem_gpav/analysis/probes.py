"""The fields at given points."""

from collections.abc import Mapping, Sequence

import basix
import numpy as np

from fem_gpav.analysis.lattice import BasixElement, Lattice
from fem_gpav.runtime.compat.mesh import equispaced_geometry, geometry_degree
from fem_gpav.runtime.errors import InputError
from fem_gpav.space import Discretization

_REACH = 0.1  # how far outside a cell a probe may lie, as on a curved wall, in cell sizes
_ITERATIONS = 12


class Probes:
    """Evaluates fields at points, each on the one rank whose cell is nearest. Collective."""

    def __init__(self, discretization: Discretization, points: Sequence[Sequence[float]]):
        self._nodes = discretization.nodes
        mesh, element = discretization.space.mesh, discretization.space.element.basix_element
        shape = Lattice(element.cell_type, geometry_degree(mesh)).element
        x, geometry = equispaced_geometry(mesh)
        cells, dimension = x[geometry], x.shape[1]
        low, high = cells.min(axis=1), cells.max(axis=1)
        sizes = np.linalg.norm(high - low, axis=1)
        margin = 3 * _REACH * sizes[:, None]

        self._stencils = np.zeros((len(points), element.dim), np.int64)
        self._weights = np.zeros((len(points), element.dim))
        for index, point in enumerate(points):
            if len(point) < dimension or any(point[dimension:]):
                raise InputError(
                    f"The probe {list(point)} does not fit a mesh in {dimension} dimensions. "
                    f"Give a list of points, each of {dimension} coordinates."
                )
            target, best = np.array(point[:dimension]), np.inf
            near = np.flatnonzero(
                ((low - margin <= target) & (target <= high + margin)).all(axis=1)
            )
            if len(near):
                places, distances = _nearest(shape, cells[near], target)
                distances[distances > _REACH * sizes[near]] = np.inf
                chosen = distances.argmin()
                best = distances[chosen]
            everyone = self._nodes.comm.allgather(best)
            if np.isinf(everyone).all():
                raise InputError(f"The probe {list(point)} is outside the mesh. Move it inside.")
            if np.argmin(everyone) == self._nodes.comm.rank:
                self._stencils[index] = self._nodes.cells[near[chosen]]
                self._weights[index] = element.tabulate(0, places[[chosen]])[0, 0, :, 0]

    def measure(self, arrays: Mapping[str, np.ndarray]) -> dict[str, float]:
        """Return the columns probe1_phi, probe1_mu, probe2_phi and so on."""
        local = [self._nodes.with_ghosts(array)[self._stencils] for array in arrays.values()]
        values = self._nodes.comm.allreduce((np.array(local) * self._weights).sum(axis=2))
        return {
            f"probe{number}_{name}": value
            for number, pair in enumerate(values.T.tolist(), start=1)
            for name, value in zip(arrays, pair, strict=True)
        }


def _nearest(
    shape: BasixElement, cells: np.ndarray, target: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return where in each reference cell `target` lies, or nearly, and by how far it is missed."""
    corners = np.asarray(basix.geometry(shape.cell_type))
    is_simplex = len(corners) == corners.shape[1] + 1
    places = np.tile(corners.mean(axis=0), (len(cells), 1))
    for _ in range(_ITERATIONS):  # Gauss-Newton, kept inside the cell
        mapped = np.einsum("dcn,cnx->cxd", shape.tabulate(1, places)[..., 0], cells)
        miss = target - mapped[:, :, 0]
        places = (places + (np.linalg.pinv(mapped[:, :, 1:]) @ miss[..., None])[..., 0]).clip(0, 1)
        if is_simplex:
            places /= np.maximum(places.sum(axis=1, keepdims=True), 1)
    return places, np.linalg.norm(miss, axis=1)
