"""Walls that wet."""

from collections.abc import Sequence

import numpy as np

from fem_gpav.equation.forcing import watch
from fem_gpav.equation.terms.term import EnergyTerm, Problem, State, Term
from fem_gpav.expression import Expression, derivative, number
from fem_gpav.model.model import on_walls
from fem_gpav.model.potentials import wall_energy
from fem_gpav.runtime.errors import InputError
from fem_gpav.space.given.voxel_area import smooth_shares
from fem_gpav.space.patch import Patch, wall


class Wetting(EnergyTerm):
    """The energy ∫ σ cos θ w(φ) ds of the boundaries that have a contact angle, at their nodes."""

    @classmethod
    def made(cls, problem: Problem, earlier: Sequence[Term]) -> Sequence[Term]:
        return [cls(problem)] if on_walls(problem.model, "contact_angle") else []

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        (space, model, phases), nodes = problem, problem.space.nodes
        if not phases.separate:
            raise InputError(
                "a contact angle needs a potential with two wells, and none was found."
            )
        if derivative(derivative(model.H, "phi"), "phi").variables - {"phi"}:
            raise InputError(
                "a contact angle needs one surface tension, and this potential's varies in place "
                "or time. Remove the angle, or let only a term that is linear in phi vary."
            )
        self._walls: list[tuple[Patch, Expression, np.ndarray | float]] = []
        for name, angle in on_walls(model, "contact_angle").items():
            angle = angle if isinstance(angle, Expression) else number(angle)
            self._walls.append(
                (wall(space, name, "contact angle"), angle, smooth_shares(space, name))
            )
        self._nodes = np.unique(np.concatenate([patch.nodes for patch, _, _ in self._walls]))
        angles = [angle for _, angle, _ in self._walls]
        self.timed = any("t" in angle.variables for angle in angles)
        self.forcing = watch(
            space, angles, 90 * phases.thickness**4 / model.beta / phases.mobility, self._nodes
        )
        self._density = wall_energy(phases.middle, phases.gap)
        self._slope = derivative(self._density, "phi")
        self._known: tuple[float, np.ndarray] | None = None

        # An angle that varies may come to any value.
        bounds = [1.0 if angle.variables else float(abs(_cosine(angle.value))) for angle in angles]
        areas = (np.abs(patch.load(1.0) * shares).sum() for patch, _, shares in self._walls)
        self.floor = -phases.surface_tension * nodes.sum(np.dot(bounds, [*areas]))[0] / 2
        # A wall adds a curvature of up to |cos θ| √(βS) per area. By the trace inequality a larger
        # S in the bulk covers it, and the matrix keeps the structure that the solvers use.
        self.stabiliser = 2.25 * max(bounds) ** 2 * (2 * model.beta / phases.thickness**2)

    def energy(self, state: State) -> float:
        return float(self._strengths(state.time) @ self._density(phi=state.phi[self._nodes]))

    def force(self, state: State) -> np.ndarray:
        force = np.zeros_like(state.phi)
        force[self._nodes] = self._strengths(state.time) * self._slope(phi=state.phi[self._nodes])
        return force

    def _strengths(self, time: float) -> np.ndarray:
        """Return ∫ σ cos θ v ds at the walls' nodes."""
        if self._known is None or (self.timed and self._known[0] != time):
            cosines = sum(
                patch.load(_cosine(self._degrees(patch, angle, time))) * shares
                for patch, angle, shares in self._walls
            )
            self._known = time, self.phases.surface_tension * np.take(cosines, self._nodes)
        return self._known[1]

    def _degrees(self, patch: Patch, angle: Expression, time: float) -> np.ndarray:
        degrees = patch.sample(angle, time)
        low, high = self.space.nodes.span(np.nan_to_num(degrees, nan=np.inf))
        name = f"the contact angle of {patch.name!r}"
        if not (self._known or (low > -1e-9 and high < 180 + 1e-9)):
            raise InputError(
                f"{name} runs from {low:g} to {high:g}. Keep it from 0 to 180 degrees."
            )
        if low < -1e-9 or high > 180 + 1e-9:
            self.advice["angle"] = f"{name} leaves 0 to 180 at t = {time:g}, and is held there."
        if 0 < high <= 3.1416 and not self._known:
            self.advice["radians"] = (
                f"{name} is {high:.4g}, and counts in degrees. If that is in radians, give "
                f"{np.degrees(high):.4g}."
            )
        return degrees.clip(0, 180)


def _cosine(degrees: np.ndarray) -> np.ndarray:
    return np.sin(np.radians(90 - degrees))  # exactly 0 for a neutral wall
