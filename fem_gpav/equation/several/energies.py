"""The energy of several fields in the bulk, and on walls that wet."""

import math
from typing import Any

import numpy as np

from fem_gpav.equation.several.integrals import Integrals
from fem_gpav.equation.terms.term import EnergyTerm, State
from fem_gpav.expression import Expression, number, variable
from fem_gpav.model.potentials import wall_energy
from fem_gpav.model.scales.compiled import Potential
from fem_gpav.model.scales.landscape import Landscape
from fem_gpav.model.several.liquids import wetted
from fem_gpav.runtime.errors import InputError
from fem_gpav.space.given.voxel_area import smooth_shares
from fem_gpav.space.walls import wall_areas


class JointBulk(EnergyTerm):
    """∫ H(u). One kernel gives its whole gradient."""

    def __init__(self, problem: Any) -> None:
        super().__init__(problem)
        space, mixture, landscape = problem
        self._shape = len(mixture.coupling.names), space.nodes.size
        self.potential = Potential(landscape.potential, mixture.coupling.names, space.nodes.comm)
        self._density = Integrals(space, self.potential.density)
        self.slopes = Integrals(space, self.potential.slopes)
        self.floor = landscape.floor * space.volume

    def energy(self, state: State) -> float:
        return self._density.integral(state.phi.reshape(self._shape))

    def force(self, state: State) -> np.ndarray:
        return self.slopes.loads(state.phi.reshape(self._shape)).ravel()


class JointWetting(EnergyTerm):
    """The energy of one boundary that has contact angles, at its nodes.

    Attributes:
        stiffening: What it adds to each field's stabiliser, over its gradient coefficient.
    """

    def __init__(self, problem: Any, side: str) -> None:
        super().__init__(problem)
        (space, mixture, landscape), nodes = problem, problem.space.nodes
        coupling, angles = mixture.coupling, wetted(mixture.fields)[side]
        for name, angle in angles.items():
            if 0 < angle <= 3.1416:
                self.advice["radians"] = (
                    f"the contact angle of {name!r} at {side!r} is {angle:.4g}, and counts in "
                    f"degrees. If that is in radians, give {math.degrees(angle):.4g}."
                )
        areas = wall_areas(space, side) * smooth_shares(space, side)
        if not nodes.sum(areas.sum())[0] > 0:
            raise InputError(f"the boundary {side!r} is no wall. Remove its contact angles.")
        self._shape = len(coupling.names), nodes.size
        self._nodes = np.flatnonzero(np.abs(areas) > 1e-12 * nodes.span(np.abs(areas))[1])
        self._areas = areas[self._nodes]
        known = coupling.wetting and coupling.wetting[side]
        formula = coupling.reduced(_typed(landscape, angles)) if known is None else known
        self._potential = Potential(formula, coupling.names, nodes.comm)

        levels = self._potential.density(landscape.states)[0]
        self.floor = (levels.min() - np.ptp(levels)) * nodes.sum(np.abs(areas).sum())[0]
        # As for one field, by the trace inequality: from the wall's largest curvature over K.
        gaps = np.array([landscape.each[name].gap for name in coupling.names])
        ends = landscape.phases.repeat(100, axis=1)
        near = ends + 1e-3 * gaps[:, None] * np.random.default_rng(0).uniform(-1, 1, ends.shape)
        root = np.linalg.inv(np.linalg.cholesky(coupling.gradient))
        bend = np.linalg.eigvalsh(root @ self._potential.hessians(near, gaps) @ root.T).max()
        self.stiffening = 2.25 * bend**2 * np.isin(coupling.names, list(formula.variables))

    def energy(self, state: State) -> float:
        return float(self._potential.density(self._at_wall(state), self._areas).sum())

    def force(self, state: State) -> np.ndarray:
        force = np.zeros(self._shape)
        force[:, self._nodes] = self._potential.slopes(self._at_wall(state), self._areas)
        return force.ravel()

    def _at_wall(self, state: State) -> np.ndarray:
        return state.phi.reshape(self._shape).take(self._nodes, axis=1)


def _typed(landscape: Landscape, angles: dict[str, float]) -> Expression:
    """Return a wall's energy by Young's law, where each field named has interfaces of its own."""
    energy, taken = number(0), np.zeros(len(landscape.interfaces), bool)
    for name, angle in angles.items():
        own, place = landscape.each[name], list(landscape.each).index(name)
        jumps = np.array(
            [np.append(one.jump, -one.jump.sum())[place] for one in landscape.interfaces]
        )
        crossed = np.abs(jumps) > 0.1 * own.gap
        tensions = np.array([one.tension for one in landscape.interfaces])[crossed]
        if not own.separate:
            raise InputError(
                f"a contact angle needs two phases that differ in {name!r}, and none were found."
            )
        if (
            np.ptp(tensions) > 0.01 * tensions.max()
            or np.abs(jumps[crossed]).min() < 0.95 * own.gap
            or (taken & crossed).any()
        ):
            raise InputError(
                f"the contact angle of {name!r} does not name one interface: that field changes "
                "across several that differ, or together with another that has an angle too. "
                "Give the angle to a field that has only two values, or state the fields as "
                "liquids with a surface_tension."
            )
        taken |= crossed
        shape = wall_energy(own.middle, own.gap).substituted("phi", variable(name))
        energy += tensions.mean() * math.sin(math.radians(90 - angle)) * shape
    return energy
