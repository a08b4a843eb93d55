"""A given flow."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import ufl
from ufl.core.expr import Expr

from fem_gpav.equation.forcing import forcing
from fem_gpav.equation.state import State
from fem_gpav.equation.symbols import Symbols
from fem_gpav.equation.terms.term import LoadTerm, Problem, Term
from fem_gpav.model.walls import OPEN_TO_FLOW
from fem_gpav.space.given.sampling import Sampler
from fem_gpav.space.patch import Patch
from fem_gpav.space.walls import wall_areas, wall_normals

_COURANT = 0.3  # radians of the finest wave in a step, at which thermal noise keeps its variance
# Shares of the mean speed. A flow along a curved wall crosses its straight facets a little.
_MEAN_CROSSING, _LOCAL_CROSSING = 0.02, 0.5


class Advection(LoadTerm):
    """The load (u φ, ∇v), which moves a field and makes none of it."""

    implicit = single_solve = True

    @classmethod
    def made(cls, problem: Problem, earlier: Sequence[Term]) -> Sequence[Term]:
        if problem.model.spec.velocity is None:
            return []
        velocity = GivenVelocity(problem)
        carried = (velocity.spec.unheated or velocity.spec).names  # heat has a form of its own
        return [velocity, *(cls(problem, i, velocity) for i in range(len(carried)))]

    def __init__(self, problem: Problem, field: int, velocity: "GivenVelocity") -> None:
        super().__init__(problem, field)
        self.velocity = velocity

    def integrand(self, f: Symbols, v: Expr) -> Expr:
        return f[self.name] * ufl.dot(self.velocity.symbol(f), ufl.grad(v))

    def given(self, state: State) -> Mapping[str, np.ndarray]:
        return self.velocity(state)


class GivenVelocity(Term):
    """The velocity at the nodes, which all the fields and the open walls share."""

    single_solve = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        space, gdim = self.space, self.space.geometry.gdim
        self._sample = Sampler(space, "the velocity", self.spec.velocity, gdim)
        live = space.live.watch(name.source for name in self._sample.live)
        self.coupled = live or not self._sample.formulas
        self.forcing = forcing(space, self._sample, self.phases.thickness)
        self._names = [f"given velocity {axis}" for axis in range(gdim)]
        self._arrays: dict[str, np.ndarray] = {}
        self._state: State | None = None  # for which those were last asked
        normals = wall_normals(space)
        for key in (*OPEN_TO_FLOW, "flux"):  # a flux is all that passes, the flow's part included
            for _, side, _ in self.spec.on_walls(key):
                normals[:, Patch(space, side).nodes] = 0
        self._wall = np.flatnonzero(normals.any(axis=0))
        self._normals = normals[:, self._wall]
        self._areas = np.linalg.norm(self._normals, axis=0)
        self._least = 1e-6 * space.nodes.span(self._areas)[1]  # some nodes stand for no area

    def symbol(self, f: Symbols) -> Expr:
        """Return it in UFL."""
        return ufl.as_vector([f[name] for name in self._names])

    def __call__(self, state: State) -> dict[str, np.ndarray]:
        """Return its components at a state's time."""
        if not self._arrays or (not self._sample.steady and state is not self._state):
            velocity, self._state = self._sample(state.time), state
            self._arrays = dict(zip(self._names, np.ascontiguousarray(velocity), strict=True))
            if self._least > 0 and not self.advice:
                self._check_walls(velocity)
            if self.spec.thermal_noise:  # which would hide the error of carrying the finest waves
                (square,) = self.space.nodes.largest((velocity**2).sum(axis=0))
                self.longest = _COURANT / (math.sqrt(square * self.space.stiffest) or 1e-300)
        return self._arrays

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
