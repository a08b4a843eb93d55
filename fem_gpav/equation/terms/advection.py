"""A given flow."""

import math
from functools import cached_property

import numpy as np

from fem_gpav.equation.forcing import forcing
from fem_gpav.equation.terms.term import LoadTerm, Problem, State
from fem_gpav.model.model import on_walls
from fem_gpav.model.walls import OPEN_TO_FLOW
from fem_gpav.space.accelerated.fluxes import Fluxes
from fem_gpav.space.given.sampling import Sampler
from fem_gpav.space.patch import Patch
from fem_gpav.space.walls import wall_areas, wall_normals

# Shares of the mean speed. A flow along a curved wall crosses its straight facets a little.
_MEAN_CROSSING, _LOCAL_CROSSING = 0.02, 0.5


class Advection(LoadTerm):
    """The load (u φ, ∇v), which moves φ and makes none."""

    argument, makes_mass = "velocity", False

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        space = self.space
        self._fluxes = Fluxes(space.rule)
        self._sample = Sampler(space, "the velocity", self.model.velocity, space.geometry.gdim)
        self.coupled = not self._sample.formulas
        self.forcing = forcing(space, self._sample, self.phases.thickness)
        self._velocity: np.ndarray | None = None
        self._state: State | None = None  # for which that was last asked
        normals = wall_normals(space)
        for key in (*OPEN_TO_FLOW, "flux"):  # a flux is all that passes, the flow's part included
            for name in on_walls(self.model, key):
                normals[:, Patch(space, name).nodes] = 0
        self._wall = np.flatnonzero(normals.any(axis=0))
        self._normals = normals[:, self._wall]
        self._areas = np.linalg.norm(self._normals, axis=0)
        self._least = 1e-6 * space.nodes.span(self._areas)[1]  # some nodes stand for no area

    def load(self, time: float, state: State) -> np.ndarray:
        return self._fluxes.advect(self.velocity(time, state), state.phi)

    def velocity(self, time: float, state: State) -> np.ndarray:
        """Return u at the nodes, as [component, node]. The open walls ask for it too."""
        if self._velocity is None or (not self._sample.steady and state is not self._state):
            self._velocity, self._state = self._sample(time), state
            if self._least > 0 and not self.advice:
                self._check_walls(self._velocity)
        return self._velocity

    def _check_walls(self, velocity: np.ndarray) -> None:
        """Warn if the flow crosses any wall, however small beside the others."""
        nodes = self.space.nodes
        (square,) = nodes.sum(np.vdot(velocity, velocity) / nodes.total)
        through = np.abs((velocity[:, self._wall] * self._normals).sum(axis=0))
        shares = through / np.maximum(self._areas, self._least) / (math.sqrt(square) or 1.0)
        shares[self._areas < self._least] = 0
        worst = nodes.span(shares)[1]
        if worst <= _MEAN_CROSSING:
            return
        walls = self._walls
        crossing, areas = nodes.reduce(np.array([walls @ shares, walls.sum(axis=1)]))
        means = crossing / np.maximum(areas, self._least)
        if means.max() > _MEAN_CROSSING or worst > _LOCAL_CROSSING:
            groups = zip(self.space.domain.boundaries, means[1:], strict=True)
            names = [
                repr(name) for name, mean in groups if mean > max(_MEAN_CROSSING, means.max() / 2)
            ]
            self.advice["flow"] = (
                f"the velocity crosses the walls {', '.join(names[:6])}".rstrip()
                + f", at up to {worst:.0%} of its mean speed. They are closed, so phi will pile up "
                "against them. Make the velocity tangential there, or make that direction "
                "periodic, or give an inlet its phi and an outlet outflow."
            )

    @cached_property
    def _walls(self) -> np.ndarray:
        """The area that each node stands for: on all the walls, and on each named one."""
        named = (wall_areas(self.space, name)[self._wall] for name in self.space.domain.boundaries)
        return np.abs([self._areas, *named])
