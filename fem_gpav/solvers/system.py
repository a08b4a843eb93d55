"""Solving the one linear system that every scheme has, which equation/matrix.py states."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from fem_gpav.equation import Blend, Equation, State
from fem_gpav.equation.equation import Loads
from fem_gpav.equation.matrix import StepMatrix
from fem_gpav.solvers.blocks import Block, Blocks
from fem_gpav.solvers.choice import Builder
from fem_gpav.solvers.conservation import Conservation, Solution
from fem_gpav.solvers.dirichlet.iteration import DirichletIteration
from fem_gpav.solvers.iterative.conjugate import LEAST_TOLERANCE
from fem_gpav.solvers.iterative.tolerance import tied_tolerance
from fem_gpav.solvers.petsc.krylov import Krylov
from fem_gpav.solvers.petsc.options import split_options
from fem_gpav.solvers.settings import Solver, tolerance_of
from fem_gpav.space.accelerated.mobility_matrix import linkable

Operator = Callable[[np.ndarray], np.ndarray]
_DELICATE = 1e-4  # a tolerance that a seed holds the solves to for many steps
_ROUGH = 0.03  # an inverse with a larger error serves only as a preconditioner


class Task(NamedTuple):
    """One step, as a solver sees it.

    Attributes:
        memory: φ̂/γ is φⁿ + `memory` (φⁿ − φⁿ⁻¹).
        bar: φ̄, on the line from φⁿ to φⁿ⁻¹.
        guess: A state on that line. Solving for the change from it leaves few digits to find.
        loosest: The most that may be left wrong of that change, unless a tolerance is set.
        most: The iterations after which GMRES gives up.
    """

    tau: float
    memory: float
    bar: Blend
    guess: Blend
    loosest: float = 1.0
    most: int = 1000


class StepSystem:
    """The constructor and methods are collective.

    Each mode has a constant block. Where those are the whole matrix they solve it, and otherwise
    they precondition GMRES. Conjugate gradients take any τ. Inverses are built only for
    τ = `unit` × 2ᵏ, and any other τ is preconditioned by the nearest.

    Args:
        changing: Whether τ is expected to change, so that a factorization has less time to pay.
            A short step then takes less of the stabiliser.

    Attributes:
        tolerance: That of every solve, or None if it follows the error of each step.
        longest_stabilisers: Each mode's S in the longest steps.
        solves: How many systems have been solved.
    """

    def __init__(
        self, equation: Equation, stabiliser: float, unit: float, solver: Solver, changing: bool
    ) -> None:
        self.equation, self._space = equation, equation.discretization
        space, modes, conserved = self._space, equation.modes, equation.spec.conserved
        self._stabiliser, self._unit, self._changing = stabiliser, unit, changing
        self._tolerance = tolerance_of(solver, equation.mobility.constant)
        tied = solver.tolerance is None and solver.method in ("auto", "amg")
        self.tolerance, mobility = None if tied else self._tolerance, equation.mobility
        # Conjugate gradients take a field's own varying mobility, but none that fields share.
        own = len(mobility.own) == len(equation.spec.channels) and not modes.coupled
        takes = mobility.constant or (own and not mobility.conduction and linkable(space.rule))
        self._iterable = takes and modes.exact and not solver.petsc
        self._options, inner_options = split_options(solver.petsc)
        self.builder = Builder(equation, solver.method, inner_options, changing)
        self.blocks = Blocks(equation, self.builder, self._tolerance)
        self.conservation = Conservation(equation)
        self.longest_stabilisers = full = equation.stabilisers(stabiliser)
        # A mode that is one field keeps that field's units, which spares a pass over it.
        self._betas = np.ones(len(full)) if modes.coupled else modes.gradient.diagonal()
        self._kinds = [
            *zip(
                conserved.tolist(),
                modes.rates.tolist(),
                self._betas.tolist(),
                full.tolist(),
                strict=True,
            )
        ]
        mu = np.abs(modes.matrix(np.maximum(equation.stiffnesses, full))) @ equation.gaps
        self.units = np.column_stack([equation.gaps, mu])
        self.room = np.empty((len(full), 2, space.nodes.size))
        self.solves = 0
        if self._options:
            _ = self._krylov  # so that a bad option is refused before the run

        # Past these τ a mode's M is lost in the round-off of αK. Long before, a closed mixture's μ
        # has become uniform, and the result has stopped depending on τ.
        alpha = 1e10 / space.stiffest
        longest = np.where(conserved, alpha**2 / (1 + alpha * full), alpha) / modes.rates
        self._longest = unit * 2.0 ** np.floor(np.log2(longest / unit))
        self._longest += math.inf if equation.exchanges else 0
        # From this τ on, Δt |∇μ|² would turn the noise that a solve leaves in μ into dissipation.
        # A controller takes such steps only where the change, and so the noise, is tiny.
        fastest = space.stiffest * modes.rates * np.where(conserved, 2 / equation.thickness**2, 1)
        self._long = math.inf if changing else 1e6 / fastest.max()

    def prepare(self, tau: float) -> None:
        """Build what a solve at `tau` needs."""
        self.blocks.error(self._plan(tau, self._stabilisers, None, False)[0], 1.0)

    def solve(self, task: Task, weight: float, force: np.ndarray, loads: Loads) -> Solution:
        """Solve the system with `weight` × `force` on the right of its second row."""
        guess, matrix = task.guess, self.matrix(task.tau, task.bar)
        lack = -task.memory - guess.fraction
        residual = matrix.residual(guess, lack, weight, force, loads.total, self.room)
        if guess.fraction != task.bar.fraction:
            residual[:, 1] += self.equation.rows(matrix.stabilised(guess.phi - task.bar.phi))
        change, passed = self.correction(matrix, residual, guess, task)
        return self.conservation.finished(matrix, guess, lack, change, loads, passed)

    def matrix(
        self,
        tau: float,
        state: State,
        stabilisers: Callable[[float], np.ndarray] | None = None,
        decay: np.ndarray | None = None,
    ) -> StepMatrix:
        """Return the matrix in a state. `stabilisers` gives S for each τ, if not the scheme's."""
        modes, slowed = self.equation.modes, None
        if tau > self._longest.min():
            slowed = modes.shapes * np.minimum(self._longest / tau, 1) @ modes.shares
        return StepMatrix(
            self.equation, tau, stabilisers or self._stabilisers, state, slowed, decay
        )

    def correction(
        self,
        matrix: StepMatrix,
        residual: np.ndarray,
        state: State,
        task: Task,
        tolerance: float | None = None,
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return the change to a state that has this residual, which it may overwrite.

        With it come the loads by which the walls hold their values. A `tolerance` marks one sweep
        of several, whose change must bring the mass of its residual by itself.
        """
        loosest = 1.0 if self.tolerance else task.loosest
        lasting = loosest < _DELICATE and task.guess.here is not task.guess.there
        plan = self._plan(matrix.tau, matrix.stabilisers, matrix.decay, lasting)
        iterates = plan[1] and any(block.iterates for block in plan[0])
        tied = tolerance or self.tolerance
        if not tied and (iterates or self.equation.dirichlet):
            tied = tied_tolerance(self.equation, task.guess, self._changing)
        each = tied if tied and (iterates or tolerance) else self._tolerance
        solve: Callable[[np.ndarray], np.ndarray] = partial(
            self._change, matrix, *plan, self._tightened(matrix.tau, min(each, loosest)), task.most
        )
        if tolerance or self.equation.dirichlet:
            solve = self.conservation.balanced(matrix, solve, bool(tolerance))
        if not self.equation.dirichlet:
            return solve(residual), []
        assert tied is not None
        held = self._tightened(matrix.tau, min(tied, loosest))
        return self._dirichlet.solve(
            solve, residual, state, self._nearest(matrix.tau), matrix, held
        )

    def _stabilisers(self, tau: float) -> np.ndarray:
        return (
            self.equation.stabilisers(self._stabiliser, tau)
            if self._changing
            else self.longest_stabilisers
        )

    def _nearest(self, tau: float) -> float:
        return self._unit * 2.0 ** round(math.log2(tau / self._unit))

    def _plan(
        self,
        tau: float,
        stabilisers: Callable[[float], np.ndarray],
        decay: np.ndarray | None,
        delicate: bool,
    ) -> tuple[list[Block], bool]:
        """Return each mode's block, and whether together they are the very matrix of `tau`."""
        equation, nearest, blocks = self.equation, self._nearest(tau), []
        modes, spec, found = (
            equation.modes,
            equation.spec,
            {at: stabilisers(at).tolist() for at in {tau, nearest}},
        )
        exact = modes.exact and (spec.anisotropy is None or self.builder.whole)
        for k, (kind, longest) in enumerate(zip(self._kinds, self._longest.tolist(), strict=True)):
            conserved, rate, beta, full = kind
            rate /= beta * (1 if decay is None else decay[k])
            trial = Block(
                kind, conserved, rate * min(tau, longest), beta, spec.lambda_ + beta * full
            )
            iterates = self._iterable and self.blocks.iterates(trial, delicate)
            channel = equation.mobility.own.get(k) if iterates else None
            at = tau if iterates else nearest
            c = spec.lambda_ + beta * found[at][k]
            blocks.append(
                Block(kind, conserved, rate * min(at, longest), beta, c, iterates, channel)
            )
            exact &= math.isclose(at, tau, rel_tol=1e-11)
        return blocks, exact and len(spec.channels) == sum(b.channel is not None for b in blocks)

    def _tightened(self, tau: float, tolerance: float) -> float:
        if tau <= self._long:
            return tolerance
        least = min(tolerance, self._tolerance)
        return max(least * math.sqrt(self._long / tau), min(least, 1e-10))

    def _change(
        self,
        matrix: StepMatrix,
        blocks: Sequence[Block],
        exact: bool,
        tolerance: float,
        most: int,
        residual: np.ndarray,
    ) -> np.ndarray:
        """Solve the closed vessel's system for a `residual`, which it may overwrite."""
        self.solves += 1
        rounds = math.ceil(math.log(tolerance, LEAST_TOLERANCE) - 1e-9)
        each = tolerance ** (1 / rounds) if exact else LEAST_TOLERANCE
        worst, inverse = self.blocks.error(blocks, each), partial(self.blocks.solve, blocks, matrix)
        if exact and not self._options and worst <= max(tolerance, _ROUGH):
            solve = lambda x: (x, inverse(x, each))  # noqa: E731
        else:
            solve = partial(self._iterated, matrix, inverse, tolerance, most)
        if not tolerance < worst <= _ROUGH:
            return solve(residual)[0]

        # Refine. A Krylov method, too, stops at the round-off of an inverse in single precision.
        change, error = solve(residual.copy())
        for _ in range(1, math.ceil(math.log(tolerance, worst) - 1e-9) if error > tolerance else 1):
            change += solve(residual - matrix(change))[0]
        return change

    def _iterated(
        self,
        matrix: StepMatrix,
        inverse: Callable[[np.ndarray, float], float],
        tolerance: float,
        most: int,
        residual: np.ndarray,
    ) -> tuple[np.ndarray, float]:
        """Return the change by GMRES, and the error to expect of the inverse within it."""
        shape, error = residual.shape, inverse(residual, LEAST_TOLERANCE)

        def product(x: np.ndarray) -> np.ndarray:
            inverse(image := matrix(x.reshape(shape)), LEAST_TOLERANCE)
            return image.reshape(x.shape)

        tight = None if self._options else max(tolerance, 1e-12)
        rows = residual.reshape(self.units.size, -1)
        return self._krylov.solve(product, rows, tight, most)[0].reshape(shape), error

    @cached_property
    def _krylov(self) -> Krylov:
        return Krylov(self._space.nodes, self.units.ravel(), self._tolerance, self._options)

    @cached_property
    def _dirichlet(self) -> DirichletIteration:
        return DirichletIteration(self.equation, self.units, self.conservation.pieces)
