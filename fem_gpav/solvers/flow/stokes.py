"""The flow's step, by sweeps that solve only with constant matrices.

A sweep solves M + αK for each component of the velocity, and K for the pressure. From a good guess
one sweep is the splitting of Dong and Shen (2012). More of them, combined by Anderson's method,
solve the coupled equations, which creeping flow and long steps need.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fem_gpav.equation.flow.momentum import WIDEST, Momentum
from fem_gpav.equation.flow.step import MomentumStep
from fem_gpav.runtime.errors import SolveError
from fem_gpav.solvers.anderson import least_blend
from fem_gpav.solvers.flow.scalar import Constraint, ScalarSolver

# Gives, for a solution and the sweeps before its last, the norm of what that one may have mended.
Allowance = Callable[[np.ndarray, int], float]

_MOST_SWEEPS, _REMEMBERED = 2000, 20
_ENOUGH = 1e-6  # of the first sweep's change: a solve always stops there
_DAMPED = 0.8  # of the viscous part of a change in pressure, which keeps single sweeps stable
_SLANTED = 0.1  # how much a wall that is slanted to the axes stiffens each component


class _Sweep(NamedTuple):
    """A better x, and the two parts of what it mended, each with its weighted counterpart."""

    x: np.ndarray
    mended: tuple[np.ndarray, np.ndarray]
    weighted: tuple[np.ndarray, np.ndarray]

    def dot(self, other: "_Sweep") -> float:
        return sum(map(np.vdot, self.mended, other.weighted))


class FlowSolver:
    """Solves a `MomentumStep`. The constructor and methods are collective.

    Attributes:
        sweeps: How many have been made.
    """

    def __init__(self, momentum: Momentum, method: str) -> None:
        self._momentum, self._integrals, space = momentum, momentum.integrals, momentum.space
        self._nodes, self._widest = space.nodes, WIDEST * space.length**2
        bounds = [momentum.walls.bound(axis) for axis in range(momentum.dimension)]
        friction = sum(wall.patch.lumped() / wall.length for wall in momentum.walls.slip_walls)
        constraints = [
            Constraint(
                bound == 1, (_SLANTED * space.stiffness.diagonal * bound + friction) * (bound < 1)
            )
            for bound in bounds
        ]
        if space.symmetry:  # the hoop stress
            held, added = constraints[0]
            added[~held] += self._integrals.shares[~held] / space.nodes.coordinates[~held, 0] ** 2
        self._velocity = ScalarSolver(space, constraints, method)
        held = np.zeros(space.nodes.size, bool)
        self._outlet = momentum.outlets.nodes if momentum.outlets else np.arange(0)
        held[self._outlet] = True
        self._pressure = ScalarSolver(space, [Constraint(held, np.zeros(len(held)))], method)
        # With no inertia, nothing sets a uniform drift along which no wall holds the fluid.
        counts = space.nodes.sum(*(np.sum(bound + friction) for bound in bounds))
        self._drifting = [
            a for a, count in enumerate(counts) if not (count or momentum.fluids.inertial)
        ]
        self._drags: dict[float, float] = {}
        self.sweeps = 0

    @property
    def factorizations(self) -> int:
        """How many matrices have needed a factorization or a like set-up."""
        return self._velocity.factorizations + self._pressure.factorizations

    def solve(self, equations: MomentumStep, x: np.ndarray, allowed: Allowance) -> np.ndarray:
        """Return the velocity's and the pressure's rows, from a guess x that it may change."""
        equations.impose(x)
        past: list[_Sweep] = []
        products, first = np.zeros((0, 0)), 0.0
        for count in range(_MOST_SWEEPS):
            if len(past) == _REMEMBERED:
                past, products = past[1:], products[1:, 1:]
            past.append(sweep := self._sweep(equations, x))
            products = np.pad(products, (0, 1))
            products[-1] = products[:, -1] = self._nodes.sum(*map(sweep.dot, past))
            x, left = sweep.x, products[-1, -1]
            first = first or left
            if not left <= abs(first) / _ENOUGH**2:
                break
            if count and left > 0:
                weights, left = least_blend(products)
                x = weights[-1] * x
                for weight, earlier in zip(weights[:-1], past, strict=False):
                    self._nodes.combine(1, x, weight, earlier.x, out=x)
            noise = self._round_off(equations, x[-1]) if count > 2 else 0.0
            if math.sqrt(abs(left)) <= max(allowed(x, count), _ENOUGH * abs(first) ** 0.5, noise):
                x[-1] -= self._closed_means(x[-1] * self._momentum.space.weights)
                return x
        raise SolveError(
            f"the flow could not be solved in {count + 1} sweeps. Use a smaller step, or let it "
            "adapt, and check that the mesh resolves the flow."
        )

    def _sweep(self, equations: MomentumStep, x: np.ndarray) -> _Sweep:
        self.sweeps += 1
        integrals, walls, dimension = self._integrals, self._momentum.walls, len(x) - 1
        scale, least, rate, alpha = equations.preconditioner
        weights = self._momentum.space.weights
        rows = equations.forces(x)
        push = rows[:dimension] / (rate * scale)
        for axis in self._drifting:
            push[axis] -= self._means(push[axis]) * weights
        walls.restrict(self._velocity.solve(alpha, push))
        for axis in self._drifting:
            push[axis] -= self._means(push[axis] * weights)
        np.add(x[:-1], push, out=rows[:dimension])

        excess = integrals.continuity(rows)
        excess -= equations.kept
        potential = self._potential(excess)
        slopes = integrals.gradient(potential)
        walls.restrict(slopes)

        better = np.empty_like(x)
        np.subtract(rows[:dimension], slopes, out=better[:-1])
        viscous = np.multiply(scale, excess, out=better[-1])
        viscous /= integrals.shares
        combine = self._nodes.combine
        combine(_DAMPED * rate * alpha, viscous, 1, x[-1], out=better[-1])
        combine(1, better[-1], least * rate * self._drag(alpha), potential, out=better[-1])
        return _Sweep(better, (push, potential), (push * integrals.shares, excess))

    def _round_off(self, equations: MomentumStep, pressure: np.ndarray) -> float:
        """Return the norm of the velocity that the pressure's last digits can drive."""
        space, (_, least, rate, alpha) = self._momentum.space, equations.preconditioner
        (square,) = self._nodes.sum(pressure @ (pressure * self._momentum.shares))
        return (
            1e-14
            * math.sqrt(square * space.stiffest)
            / (least * rate * (1 + alpha / space.length**2))
        )

    def _means(self, load: np.ndarray) -> np.ndarray:
        """Return a load's mean on each node's piece of the mesh."""
        return self._momentum.pieces.sums(load)[0] / self._momentum.volumes

    def _closed_means(self, load: np.ndarray) -> np.ndarray:
        """Return those means, but 0 on a piece that has an outlet."""
        return self._means(load) * self._momentum.closed

    def _potential(self, load: np.ndarray) -> np.ndarray:
        """Return K⁻¹ `load`, after making the load one that has a solution, in place."""
        weights = self._momentum.space.weights
        load[self._outlet] = 0
        load -= self._closed_means(load) * weights
        potential = self._pressure.solve(self._widest, self._widest * load[None])[0]
        potential -= self._closed_means(potential * weights)
        return potential

    def _drag(self, alpha: float) -> float:
        """Return how many times more the smoothest pressure must be, for the walls' friction.

        In a long channel, that is what sets the pressure which a flow needs.
        """
        if alpha not in self._drags:
            force, square, steepness = self._smoothest
            flow = self._velocity.solve(alpha, force.copy())
            self._momentum.walls.restrict(flow)
            (power,) = self._nodes.sum(np.vdot(flow, force))
            self._drags[alpha] = max(steepness / power - alpha * steepness / square, 1)
        return self._drags[alpha]

    @cached_property
    def _smoothest(self) -> tuple[np.ndarray, float, float]:
        """The force of about the lowest mode p of the pressure, with ∫ p² and ∫ |∇p|²."""
        space = self._momentum.space
        places = (space.nodes.coordinates - space.nodes.bounds[0]) / space.length
        mode = np.sin(places @ [2.0, 2.3, 2.7] + 0.4)
        for _ in range(4):
            mode = self._potential(space.mass @ mode)
            mode /= space.nodes.span(np.abs(mode))[1]
        slopes = self._integrals.gradient(mode)
        force = np.array([space.mass @ row for row in slopes])
        square, steepness = space.nodes.sum(mode @ (space.mass @ mode), np.vdot(slopes, force))
        self._momentum.walls.restrict(force)
        return force, square, steepness
