"""What the boundary asks of the velocity."""

from typing import NamedTuple

import numpy as np

from fem_gpav.equation.flow.facets import WallNormals, facets_among, outer_facets, wall_normals
from fem_gpav.equation.terms.term import Problem
from fem_gpav.runtime.errors import InputError
from fem_gpav.space.given.sampling import Sampler
from fem_gpav.space.patch import Patch
from fem_gpav.space.patch import wall as open_wall

_ALIGNED = 1e-9


class SlipWall(NamedTuple):
    """A wall with Navier's condition: the fluids feel ν (u − `velocity`)/`length` along it."""

    patch: Patch
    length: float
    velocity: Sampler | None


class VelocityConditions:
    """Each boundary node's velocity is a given part, and any vector in the directions left free.

    A wall with no slip leaves none free, one with slip its tangents, and an outlet its normal. An
    axis of symmetry is a wall with slip. The constructor and methods are collective.

    Attributes:
        nodes: The owned nodes on the boundary.
        free: The projector onto the free directions at each.
        outlets: The walls that have a pressure, or outflow and no velocity.
        leaving: Whether each facet belongs to one of those, as [cell, facet].
        given: For each wall that has a velocity, its nodes and normals, and that velocity.
        sliding: The same for each that has a slip length too.
        slip_walls: The walls that have a slip length.
    """

    def __init__(self, problem: Problem) -> None:
        space, model, _ = problem
        self._space, groups, dimension = space, space.domain.boundaries, space.geometry.gdim
        outer = outer_facets(space)
        stuck, slipping, leaving = outer.copy(), np.zeros_like(outer), np.zeros_like(outer)
        self.outlets: list[Patch] = []
        self.leaving = leaving
        self.given: dict[str | int, tuple[WallNormals, Sampler]] = {}
        self.sliding: dict[str | int, tuple[WallNormals, Sampler]] = {}
        self.slip_walls: list[SlipWall] = []
        for name, wall in model.spec.flow_walls.items():
            moves = isinstance(wall.velocity, tuple) and any(u.value != 0 for u in wall.velocity)
            is_open = wall.velocity is None and (wall.outflow or wall.pressure is not None)
            slips = isinstance(wall.velocity, str) or bool(wall.slip_length)
            if not (moves or is_open or slips):
                continue
            facets = np.zeros_like(outer)
            facets[tuple(groups.pairs[groups.find(name)].T)] = True
            self._check(name, facets & outer, stuck)
            stuck &= ~facets
            sample = None
            if is_open:
                leaving |= facets
                self.outlets.append(open_wall(space, name, "outflow or pressure"))
            if moves:
                part, title = wall_normals(space, facets), f"the velocity of {name!r}"
                sample = Sampler(space, title, wall.velocity, dimension, part.nodes)
                (self.sliding if slips else self.given)[name] = part, sample
            if slips:
                slipping |= facets
            if wall.slip_length:
                patch = open_wall(space, name, "slip_length")
                self.slip_walls.append(SlipWall(patch, wall.slip_length, sample))
        if space.symmetry:
            axis = outer & facets_among(space, space.nodes.coordinates[:, 0] < 1e-12 * space.length)
            slipping, stuck = slipping | axis, stuck & ~axis

        self.nodes = wall_normals(space, outer).nodes
        self.free, self._along = np.tile(np.eye(dimension), (2, len(self.nodes), 1, 1))
        slip, solid, out = (
            wall_normals(space, part) for part in (slipping, slipping | stuck, leaving)
        )
        self.free[self._places(slip)] = slip.tangents
        self._along[self._places(solid)] = solid.tangents
        way = (self.free[self._places(out)] @ out.normals[:, :, None])[:, :, 0]
        way /= np.maximum(np.linalg.norm(way, axis=1, keepdims=True), 1e-3)
        self.free[self._places(out)] = way[:, :, None] * way[:, None]
        for part in [wall_normals(space, stuck), *(part for part, _ in self.given.values())]:
            self.free[self._places(part)] = 0
        self.free[np.abs(self.free) < _ALIGNED] = 0
        self._values: np.ndarray | None = None

    def bound(self, axis: int) -> np.ndarray:
        """Return how far one component is bound at each owned node: from 0, free, to 1, held."""
        shares = np.zeros(self._space.nodes.size)
        shares[self.nodes] = 1 - self.free[:, axis, axis]
        return np.where(shares < _ALIGNED, 0, shares)

    def friction(self, time: float, viscosity: np.ndarray, velocity: np.ndarray) -> np.ndarray:
        """Return the force of the `slip_walls`, integrated against each basis function."""
        force = np.zeros_like(velocity)
        for patch, length, sample in self.slip_walls:
            slip = velocity.copy()
            if sample:
                slip[:, sample.where] -= sample(time)
            drag = patch.at(viscosity).clip(0) / length
            force -= [patch.load(drag * patch.at(component)) for component in slip]
        return force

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

    def _places(self, part: WallNormals) -> np.ndarray:
        return np.searchsorted(self.nodes, part.nodes)

    def _check(self, name: str | int, facets: np.ndarray, untaken: np.ndarray) -> None:
        count, taken = self._space.nodes.sum(facets.sum(), (facets & ~untaken).sum())
        if not count:
            raise InputError(
                f"the boundary {name!r} is no wall: it is periodic, or lies inside the mesh. "
                "Remove its velocity, outflow, pressure or slip_length."
            )
        if taken:
            raise InputError(
                f"the boundary {name!r} overlaps another that has a condition on the flow. Give "
                "every part of the wall one condition."
            )
