"""What the boundary asks of the velocity."""

import numpy as np

from fem_gpav.equation.flow.facets import Facing, facets_among, facing, outer_facets
from fem_gpav.equation.terms.term import Problem
from fem_gpav.runtime.errors import InputError
from fem_gpav.space.given.sampling import Sampler
from fem_gpav.space.patch import Patch
from fem_gpav.space.patch import wall as open_wall

_ALIGNED = 1e-9


class Rim:
    """Each boundary node's velocity is a given part, and any vector in the directions left free.

    A wall with no slip leaves none free, one with slip its tangents, and an outlet its normal. An
    axis of symmetry is a wall with slip. The constructor and methods are collective.

    Attributes:
        nodes: The owned nodes on the boundary.
        free: The projector onto the free directions at each.
        outlets: The walls that have outflow and no velocity.
        leaving: Whether each facet belongs to one of those, as [cell, facet].
        given: For each wall that has a velocity, its nodes and normals, and that velocity.
    """

    def __init__(self, problem: Problem) -> None:
        space, model, _ = problem
        self._space, groups, dimension = space, space.domain.boundaries, space.geometry.gdim
        outer = outer_facets(space)
        stuck, slipping, leaving = outer.copy(), np.zeros_like(outer), np.zeros_like(outer)
        self.outlets: list[Patch] = []
        self.leaving = leaving
        self.given: dict[str | int, tuple[Facing, Sampler]] = {}
        for name, wall in model.spec.walls["phi"].items():
            at_rest = isinstance(wall.velocity, tuple) and all(u.value == 0 for u in wall.velocity)
            if at_rest or (wall.velocity is None and not wall.outflow):
                continue
            facets = np.zeros_like(outer)
            facets[tuple(groups.pairs[groups.find(name)].T)] = True
            self._check(name, facets & outer, stuck)
            stuck &= ~facets
            if wall.velocity is None:
                leaving |= facets
                self.outlets.append(open_wall(space, name, "outflow"))
            elif isinstance(wall.velocity, str):
                slipping |= facets
            else:
                part, title = facing(space, facets), f"the velocity of {name!r}"
                self.given[name] = part, Sampler(space, title, wall.velocity, dimension, part.nodes)
        if space.symmetry:
            axis = outer & facets_among(space, space.nodes.coordinates[:, 0] < 1e-12 * space.length)
            slipping, stuck = slipping | axis, stuck & ~axis

        self.nodes = facing(space, outer).nodes
        self.free, self._along = np.tile(np.eye(dimension), (2, len(self.nodes), 1, 1))
        slip, solid, out = (facing(space, part) for part in (slipping, slipping | stuck, leaving))
        self.free[self._places(slip)] = slip.tangents
        self._along[self._places(solid)] = solid.tangents
        way = (self.free[self._places(out)] @ out.normals[:, :, None])[:, :, 0]
        way /= np.maximum(np.linalg.norm(way, axis=1, keepdims=True), 1e-3)
        self.free[self._places(out)] = way[:, :, None] * way[:, None]
        for part in [facing(space, stuck), *(part for part, _ in self.given.values())]:
            self.free[self._places(part)] = 0
        self.free[np.abs(self.free) < _ALIGNED] = 0
        self._values: np.ndarray | None = None

    def bound(self, axis: int) -> np.ndarray:
        """Return how far one component is bound at each owned node: from 0, free, to 1, held."""
        shares = np.zeros(self._space.nodes.size)
        shares[self.nodes] = 1 - self.free[:, axis, axis]
        return np.where(shares < _ALIGNED, 0, shares)

    def restrict(self, rows: np.ndarray) -> None:
        """Keep only the free part of a vector field, in place."""
        rows[:, self.nodes] = self.free_part(rows[:, self.nodes])

    def free_part(self, at_nodes: np.ndarray) -> np.ndarray:
        """Return the free part of a vector at each of `nodes`."""
        return np.einsum("nab,bn->an", self.free, at_nodes)

    def impose(self, time: float, velocity: np.ndarray) -> None:
        """Make a velocity meet the conditions, in place."""
        velocity[:, self.nodes] = self.free_part(velocity[:, self.nodes]) + self.values(time)

    def values(self, time: float) -> np.ndarray:
        """Return the given part at each of `nodes`.

        Where its wall meets one at rest, it keeps only what runs along that one. So a lid does not
        leak at its ends, and an inlet passes its whole flow.
        """
        if self._values is None or not all(sample.steady for _, sample in self.given.values()):
            values = np.zeros((self.free.shape[1], len(self.nodes)))
            for wall, sample in self.given.values():
                values[:, self._places(wall)] = sample(time)
            self._values = np.einsum("nab,bn->an", self._along, values)
        return self._values

    def _places(self, part: Facing) -> np.ndarray:
        return np.searchsorted(self.nodes, part.nodes)

    def _check(self, name: str | int, facets: np.ndarray, untaken: np.ndarray) -> None:
        count, taken = self._space.nodes.sum(facets.sum(), (facets & ~untaken).sum())
        if not count:
            raise InputError(
                f"the boundary {name!r} is no wall: it is periodic, or lies inside the mesh. "
                "Remove its velocity or outflow."
            )
        if taken:
            raise InputError(
                f"the boundary {name!r} overlaps another that has a velocity or an outflow. Give "
                "every part of the wall one condition."
            )
