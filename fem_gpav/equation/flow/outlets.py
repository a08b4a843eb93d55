"""Where the fluids pass freely: the outlets, and the walls that have a pressure."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fem_gpav.equation.flow.facets import sides, wall_normals
from fem_gpav.model.walls import Wall
from fem_gpav.runtime.deferred import sparse
from fem_gpav.space.discretization import Discretization
from fem_gpav.space.given.sampling import Sampler
from fem_gpav.space.patch import Patch


class Outlets:
    """The pressure that is held on the outlets. The constructor and methods are collective.

    Its mean over each is the given pressure, or 0. Along an outlet it balances the weight of the
    fluids and the tension of any interface, as nearly as a pressure can, so that layers lie still
    and drops leave unharmed. Every rank solves that small system whole. A given pressure that
    varies along its wall is held as it is.

    Args:
        facets: Whether each facet belongs to one, as [cell, facet].
        patches: The same facets.
        walls: The conditions of each patch.

    Attributes:
        nodes: Their owned nodes.
        places: The local node at each node of each facet.
        pressures: Those that are given, at the nodes of their walls.
    """

    def __init__(
        self,
        space: Discretization,
        facets: np.ndarray,
        patches: Sequence[Patch],
        walls: Sequence[Wall],
    ) -> None:
        self._all = nodes = space.nodes
        self.nodes, normals, _ = wall_normals(space, facets)
        self._normals = normals.T
        parts = np.array([patch.load(1.0)[self.nodes] for patch in patches])
        self._outflow_areas = parts[[wall.outflow for wall in walls]].sum(axis=0).clip(0)
        self.pressures = [
            Sampler(space, f"the pressure of {patch.name!r}", wall.pressure, 1, patch.nodes)
            for patch, wall in zip(patches, walls, strict=True)
            if wall.pressure is not None
        ]
        self.places, self._slopes, self._weights = _tangential(space, facets)
        numbers, areas = np.hstack(
            nodes.comm.allgather([nodes.numbers[self.nodes], parts.sum(axis=0)])
        )
        self._own = np.searchsorted(numbers, nodes.numbers[self.nodes])

        columns = np.searchsorted(numbers, nodes.numbers[self.places])
        shape = len(columns), len(numbers)
        spread = sparse.csr_matrix((np.ones(shape[0]), (np.arange(shape[0]), columns)), shape)
        slopes = self._slopes @ spread
        self._tests = (slopes.T @ sparse.diags(self._weights)).tocsr()
        matrix: sparse.csr_matrix = sum(nodes.comm.allgather(self._tests @ slopes))
        self._labels = sparse.csgraph.connected_components(matrix, directed=False)[1]
        self._shares = areas / np.bincount(self._labels, areas)[self._labels]
        pins = np.zeros(len(numbers))
        pins[np.unique(self._labels, return_index=True)[1]] = matrix.diagonal().max()
        self._solve = sparse.linalg.splu(sparse.csc_matrix(matrix + sparse.diags(pins))).solve

    def pressure(
        self, time: float, phi: np.ndarray, mu: np.ndarray, force: np.ndarray | float
    ) -> np.ndarray:
        """Return that at `nodes`, given the rows of φ, of μ and of any other force at `places`."""
        for field, potential in zip(phi, mu, strict=True):
            force = force + potential * (self._slopes @ field).reshape(len(self._normals), -1)
        everywhere = self._solve(self._all.reduce(self._tests @ np.ravel(force)))
        everywhere -= np.bincount(self._labels, self._shares * everywhere)[self._labels]
        balancing = everywhere[self._own]
        pressure = balancing.copy()
        for sample in self.pressures:
            places = np.searchsorted(self.nodes, np.asarray(sample.where))
            uniform = sample.formulas[0].variables <= {"t"}
            pressure[places] = sample(time)[0] + uniform * balancing[places]
        return pressure

    def backflow(self, density: np.ndarray, velocity: np.ndarray) -> np.ndarray:
        """Return the force at `nodes` that takes its kinetic energy from what enters an outflow."""
        entering = np.minimum((velocity * self._normals).sum(axis=0), 0)
        return density * entering * self._outflow_areas / 2 * velocity


def _tangential(
    space: Discretization, facets: np.ndarray
) -> tuple[np.ndarray, sparse.csr_matrix, np.ndarray]:
    """Return the facets' nodes, the gradient along them with rows by axis, and its weights."""
    element, rule = space.geometry.element, space.rule
    shares = rule.weights @ element.tabulate(0, rule.points)[0, :, :, 0] ** 2
    places, blocks, weights = [], [], []
    for own, nodes, inverses, across in sides(space, facets):
        areas = np.linalg.norm(across, axis=2, keepdims=True)
        slopes = element.tabulate(1, element.points[own])[1:, :, own, 0]
        gradients, normals = np.einsum("cita,tij->caij", inverses, slopes), across / areas
        blocks.append(gradients - np.einsum("cia,cib,cbij->caij", normals, normals, gradients))
        places.append(nodes.ravel())
        weights.append((areas[..., 0] * shares[own]).ravel())
    place, block = np.concatenate(places), np.concatenate(blocks)
    pattern, shape = (np.arange(len(block)), np.arange(len(block) + 1)), (len(place),) * 2
    axes = [sparse.bsr_matrix((one, *pattern), shape).tocsr() for one in block.swapaxes(0, 1)]
    return place, sparse.vstack(axes).tocsr(), np.tile(np.concatenate(weights), len(axes))
