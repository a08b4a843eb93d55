"""The walls that the flow crosses, and what it carries through them."""

import numpy as np

from fem_gpav.equation.flow.facets import WallNormals
from fem_gpav.equation.flow.momentum import Momentum
from fem_gpav.model.walls import OPEN_TO_FLOW, conditions
from fem_gpav.runtime.errors import InputError
from fem_gpav.space.given.sampling import Sampler
from fem_gpav.space.patch import Patch

_TIMES = 0.0, 3.7e-4, 0.043, 0.61, 2.9, 83.0  # at which a velocity is asked whether it ever crosses
# Shares of its speed from which it does. Along a curved wall it crosses the facets a little.
_NET, _GROSS = 1e-3, 0.02
_MISMATCH = 0.01  # of the flows in and out, up to which their difference is spread over the volume


class Openings:
    """The constructor and methods are collective.

    Attributes:
        patches: The outlets, and the walls whose velocity crosses them.
        nodes: Their owned nodes, wall by wall.
        inlet_nodes: Those of the walls that hold φ.
        unnamed: The names of those of the latter that say nothing of φ.
    """

    def __init__(self, momentum: Momentum) -> None:
        self._momentum = momentum
        walls, stated = momentum.walls, momentum.spec.flow_walls
        for name in (name for name, given in walls.sliding.items() if self._crosses(*given)):
            raise InputError(
                f"the velocity of {name!r} crosses it, and only a solid wall has a slip_length. "
                "Remove that, or let the wall move along itself."
            )
        crossed = [
            name
            for name, given in walls.given.items()
            if stated[name].outflow or self._crosses(*given)
        ]
        self.patches = [*walls.outlets, *(Patch(momentum.space, name) for name in crossed)]
        self.unnamed = [
            name
            for name, wall in stated.items()
            if name in crossed or wall.pressure is not None
            if not conditions(wall).keys() & OPEN_TO_FLOW
        ]
        self.nodes = np.concatenate([np.arange(0), *(patch.nodes for patch in self.patches)])
        inlets = {
            momentum.space.domain.boundaries.find(n) for n, w in stated.items() if w.phi is not None
        }
        self.inlet_nodes = np.concatenate(
            [np.arange(0), *(patch.nodes for patch in self.patches if patch.name in inlets)]
        )
        self._walls = np.repeat(range(len(self.patches)), [len(p.nodes) for p in self.patches])

    def inflows(self, velocity: np.ndarray, phi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return how fast φ enters each node's piece, and this rank's share of it for each wall.

        The discrete flows in and out differ a little. The outlets make that up.
        """
        pieces, nodes = self._momentum.pieces, self.nodes
        volume, carried = self._entering(velocity, phi)
        outlets = self._walls < (len(self._momentum.walls.outlets) or len(self.patches))
        excess, leaving = pieces.sums(volume, np.abs(volume) * outlets, at=nodes, back=nodes)
        carried -= np.abs(volume) * outlets * phi[nodes] * excess / np.where(leaving, leaving, 1)
        return pieces.sums(carried, at=nodes)[0], np.bincount(
            self._walls, carried, len(self.patches)
        )

    def check(self, time: float) -> None:
        """Refuse walls that push more into a piece with no outlet than they take out, or less."""
        momentum, nodes = self._momentum, self.nodes
        if not self.patches:
            return
        velocity = np.zeros((momentum.dimension, momentum.space.nodes.size))
        momentum.walls.impose(time, velocity)
        volume = self._entering(velocity, velocity[0])[0]
        sums = momentum.pieces.sums(volume.clip(0), (-volume).clip(0), at=nodes)
        sums *= sums > 1e-9 * sums.max(axis=0)
        trapped = momentum.closed & (np.ptp(sums, axis=0) > _MISMATCH * sums.max(axis=0))
        if len(found := np.vstack(momentum.space.nodes.comm.allgather(sums.T[trapped][:1]))):
            names = ", ".join(repr(patch.name) for patch in self.patches)
            raise InputError(
                f"at t = {time:g} the velocities of {names} bring in a volume of {found[0][0]:.4g} "
                f"and take out {found[0][1]:.4g} in a unit of time, and the fluids cannot be "
                "compressed. Give a wall that they can reach outflow, with no velocity, or make "
                "the two flows equal."
            )

    def _entering(self, velocity: np.ndarray, phi: np.ndarray) -> np.ndarray:
        """Return the volume and the φ that enter at each wall's nodes in a unit of time."""
        parts = []
        for patch in self.patches:
            inward = -sum(n * patch.at(u) for n, u in zip(patch.normals, velocity, strict=True))
            parts.append([patch.load(inward * c)[patch.nodes] for c in (1, patch.at(phi))])
        return np.hstack(parts)

    def _crosses(self, wall: WallNormals, sample: Sampler) -> bool:
        places = dict(zip("xyz", sample.points, strict=True))
        for time in _TIMES[: 1 if sample.steady else None]:
            with np.errstate(all="ignore"):
                velocity = np.array(
                    [u(**places, t=time) + 0 * places["x"] for u in sample.formulas]
                )
            across = (velocity * wall.normals.T).sum(axis=0)
            speeds = np.linalg.norm(velocity, axis=0)
            net, gross, speed = self._momentum.space.nodes.sum(
                *map(sum, (across, abs(across), speeds))
            )
            if abs(net) > _NET * speed or gross > _GROSS * speed:
                return True
        return False
