"""Thermal noise."""

import math
from collections.abc import Sequence

import numpy as np

from fem_gpav.equation.state import State
from fem_gpav.equation.terms.term import Problem, Term
from fem_gpav.expression import derivative, number
from fem_gpav.model.initial import keys_at
from fem_gpav.runtime import native
from fem_gpav.runtime.errors import InputError
from fem_gpav.space.accelerated.formulas import Formulas
from fem_gpav.space.quadrature import in_batches, table

_LONGEST = 0.75  # step, in the time in which an interface takes its shape
_ALLOWED = 8  # times the noise of a step, so that noise alone does not shorten the steps


class Noise(Term):
    """White noise in each cell, which depends on the cell's place and on a draw's number alone.

    Attributes:
        longest: The step that follows the fluctuations of an interface's size.
        allowance: The least change in φ, as a root mean square, that counts as a step's error.
    """

    @classmethod
    def made(cls, problem: Problem, earlier: Sequence[Term]) -> Sequence[Term]:
        return [cls(problem)] if problem.model.spec.thermal_noise else []

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        space, spec, phases = self.space, self.spec, self.phases
        geometry, rule, (name,) = space.geometry, space.rule, spec.names
        if space.symmetry or spec.flow:
            other = "a symmetry, which it does not have" if space.symmetry else "a solved flow"
            raise InputError(f"thermal noise cannot be combined with {other}. Remove one.")
        self._kT, beta = spec.thermal_noise, phases.gradient[0, 0]
        self._kernels = native.load(space.nodes.comm, "batches", "fluxes", "noise")
        mobility = sum((m for _, m in spec.channels), number(spec.mobility[0, 0]))
        self._mobility = Formulas(space, [mobility])
        bend = derivative(derivative(phases.true_potential, name), name)
        self._stiffness = Formulas(space, [spec.gradients.get(0, number(beta)), bend])

        # The symmetric root of a cell's mass matrix does not depend on the order of its nodes.
        basis = (
            geometry.element.tabulate(0, rule.points)[0, :, :, 0] * np.sqrt(rule.weights)[:, None]
        )
        left, _, right = np.linalg.svd(basis, full_matrices=False)
        self._table = table(left @ right)
        self._spread = native.record(self._table)
        places = (geometry.node_positions() + geometry.centres()[:, None]) / 2
        places = (places - space.nodes.bounds[0, : geometry.gdim]) / (2 * space.length)
        keys = keys_at(np.abs(places).reshape(-1, geometry.gdim), 0)
        self._keys = in_batches(keys.reshape(places.shape[:2]))

        curvature, m = 2 * beta / phases.thickness**2, phases.mobility
        finest = 1 / (space.stiffest * (curvature + beta * space.stiffest))
        self.longest = _LONGEST * max(beta / curvature**2, finest) / m
        # Each of the mesh's waves moves by its share of kT, or by what one step brings.
        squares = space.stiffest * ((np.arange(1000) + 0.5) / 1000) ** (2 / geometry.tdim)
        moves = np.minimum(self.longest * m * squares, 1 / (curvature + beta * squares))
        square = 6 * self._kT * moves.mean() * space.nodes.total / space.volume
        self.allowance = _ALLOWED * math.sqrt(square)

    def flux(self, state: State, draw: int, new: float, old: float) -> np.ndarray:
        """Return the load of a flux of variance 2 m kT, as a blend of this draw and the last."""
        roots = np.sqrt(2 * self._kT * self._mobility.weighted(state.__getitem__, state.time)[0])
        return self._load(draw, 0, new, old, roots, 0)

    def force(
        self, state: State, draw: int, new: float, old: float, level: float, slope: float
    ) -> np.ndarray:
        """Return such a blend of a force of covariance kT (βK + (λ + `level` + `slope` H″) M)."""
        beta, bend = self._stiffness.weighted(state.__getitem__, state.time)
        c = (self.spec.lambda_ + level) * self.space.rule.point_weights + slope * bend
        roots = (np.sqrt(self._kT * np.maximum(part, 0)) for part in (beta, c))
        return self._load(draw, 1, new, old, *roots)

    def _load(self, *arguments: float | np.ndarray) -> np.ndarray:
        nodes, records = (
            self.space.nodes,
            (self.space.rule.cells, self.space.fluxes.slopes, self._spread),
        )
        load = np.zeros(len(nodes.numbers))
        self._kernels.noise(*records, self._keys, *arguments, load)
        return nodes.collected(load)
