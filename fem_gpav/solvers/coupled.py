"""The linear solves of a step of several fields."""

import math
from functools import cached_property, partial

import numpy as np

from fem_gpav.equation import Blend
from fem_gpav.equation.exchange import Exchange
from fem_gpav.equation.several import Coupled
from fem_gpav.equation.several.matrix import StepMatrix
from fem_gpav.equation.several.modes import mixed, row_kernels
from fem_gpav.equation.stabiliser import Local
from fem_gpav.solvers.blocks import Block, Blocks
from fem_gpav.solvers.choice import Builder
from fem_gpav.solvers.iterative.conjugate import LEAST_TOLERANCE
from fem_gpav.solvers.iterative.tolerance import tied_tolerance
from fem_gpav.solvers.petsc.krylov import Krylov
from fem_gpav.solvers.petsc.options import split_options
from fem_gpav.solvers.pieces import Pieces
from fem_gpav.solvers.probe import Probe
from fem_gpav.solvers.recycling import Recycler
from fem_gpav.solvers.settings import Solver, tolerance_of
from fem_gpav.solvers.stiff import Stiff
from fem_gpav.solvers.store import Store
from fem_gpav.solvers.system import DELICATE, ROUGH


class CoupledSystem:
    """What `StepSystem` is for one field, with the same methods.

    Each mode has a constant block of its own. Where those make up the whole matrix they solve it,
    and otherwise they precondition GMRES.
    """

    def __init__(
        self, equation: Coupled, stabiliser: float, unit: float, solver: Solver, changing: bool
    ) -> None:
        self._equation, self._space, self._modes = equation, equation.discretization, equation.modes
        space, modes, conserved = self._space, self._modes, equation.coupling.conserved
        self._stabiliser, self._unit, self._changing = stabiliser, unit, changing
        self._tolerance = tolerance_of(solver, equation.constant_mobility)
        tied = solver.tolerance is None and solver.method in ("auto", "amg")
        self.tolerance, self._plain = None if tied else self._tolerance, not solver.petsc
        self._options, inner_options = split_options(solver.petsc)
        gap = float(np.abs(modes.shares * equation.gaps).max())
        self.builder = Builder(space, solver.method, inner_options, gap, changing, 1.0)
        probe = Probe(space, gap * np.array([1, equation.stiffnesses.max()]), self._tolerance)
        store = partial(Store, space.nodes.comm, self.builder, probe)
        self._blocks, self._pieces = Blocks(space, self.builder, store, gap), Pieces(space)
        self._full = full = equation.stabilisers(stabiliser)
        self._kinds = [*zip(conserved.tolist(), modes.rates.tolist(), full.tolist(), strict=True)]
        mu = np.abs(modes.matrix(equation.stiffnesses)) @ equation.gaps
        self._units, self._rows = np.append(equation.gaps, mu), Recycler(4, len(equation.weights))
        self._pairs, self.solves = np.empty((len(full), 2, space.nodes.size)), 0
        if self._options:
            _ = self._krylov  # so that a bad option is refused before the run

        # As for one field: past these τ a mode's M is lost in round-off, and its noise counts.
        alpha = 1e10 / space.stiffest
        longest = np.where(conserved, alpha**2 / (1 + alpha * full), alpha) / modes.rates
        self._longest = unit * 2.0 ** np.floor(np.log2(longest / unit))
        self._longest += math.inf if equation.driven else 0
        fastest = space.stiffest * modes.rates * np.where(conserved, equation.stiffnesses, 1)
        self._long = math.inf if changing else 1e6 / fastest.max()

    @property
    def iterations(self) -> int:
        """Those of conjugate gradients, and the applications of an inverse, in all the modes."""
        return self._blocks.iterations

    def prepare(self, tau: float) -> None:
        """Build what a solve at `tau` needs."""
        for block in self._plan(tau, None, False)[0]:
            self._blocks.prepare(block)

    def solve(
        self,
        tau: float,
        memory: float,
        bar: Blend,
        weight: float,
        force: np.ndarray,
        load: np.ndarray | None,
        guess: Blend,
        local: Local | None = None,
        loosest: float = 1.0,
        exchange: Exchange | None = None,
    ) -> np.ndarray:
        """Return four rows, of which the first two are φ and μ."""
        equation, matrix, lack = (
            self._equation,
            self._matrix(tau, bar, local),
            -memory - guess.fraction,
        )
        residual = matrix.residual(guess, lack, weight, force, load)
        change = self._change(matrix, residual, guess, loosest)
        acting = None if load is None else equation.rows(load)
        if matrix.dampings:
            acting = acting + matrix.answer(
                change[0] + equation.rows(guess.phi - bar.phi), exchange
            )
        if exchange:
            exchange.power += matrix.power(change, guess, lack)
        shifts, rows = self._shifts(matrix, change[0], guess, lack, acting), self._rows.empty()
        parts = (
            a[:2].reshape(len(self._units), -1)
            for a in (guess.here.rows, guess.there.rows, change, shifts, rows)
        )
        for here, there, changed, shift, out in zip(*parts, strict=True):
            line = len(out), here, there, guess.fraction
            row_kernels().finish(*line, changed, self._pieces.labels, shift, out)
        return rows

    def response(
        self,
        tau: float,
        bar: Blend,
        force: np.ndarray,
        local: Local | None,
        loosest: float,
        exchange: Exchange | None,
    ) -> np.ndarray:
        """Return the rows (φ, μ) that `force` adds to the result of `solve`."""
        matrix = self._matrix(tau, bar, local)
        change = self._change(matrix, matrix.forced(force), bar, loosest)
        shifts = self._shifts(matrix, change[0], bar, 0.0, matrix.answer(change[0], exchange))
        return (change + shifts[:, :, np.atleast_1d(self._pieces.labels)]).reshape(2, -1)

    def _stabilisers(self, tau: float) -> np.ndarray:
        return self._equation.stabilisers(self._stabiliser, tau) if self._changing else self._full

    def _matrix(self, tau: float, bar: Blend, local: Local | None) -> StepMatrix:
        modes, slowed = self._modes, None
        if tau > self._longest.min():
            slowed = modes.shapes * np.minimum(self._longest / tau, 1) @ modes.shares
        stabiliser = modes.matrix(self._stabilisers(tau))
        return StepMatrix(self._equation, tau, stabiliser, bar, local, slowed)

    def _plan(self, tau: float, local: Local | None, delicate: bool) -> tuple[list[Block], bool]:
        """Return each mode's block, and whether they are all those of `tau`, or only near it."""
        nearest = self._unit * 2.0 ** round(math.log2(tau / self._unit))
        stabilisers = {at: self._stabilisers(at) for at in {tau, nearest}}
        blocks, exact = [], True
        for k, (kind, longest) in enumerate(zip(self._kinds, self._longest, strict=True)):
            conserved, rate, full = kind
            if local:
                a, c = rate * min(nearest, longest), self._equation.stiffnesses[k]
                blocks.append(Block(kind, conserved, a * local.mobility, c * local.typical))
                continue
            trial = Block(kind, conserved, rate * min(tau, longest), full)
            iterates = self._plain and self._blocks.iterates(trial, delicate)
            at = tau if iterates else nearest
            blocks.append(
                Block(kind, conserved, rate * min(at, longest), stabilisers[at][k], iterates)
            )
            exact &= math.isclose(at, tau, rel_tol=1e-11)
        return blocks, exact

    def _change(
        self, matrix: StepMatrix, residual: np.ndarray, line: Blend, loosest: float
    ) -> np.ndarray:
        """Solve the system with the right-hand side `residual`, for a step along `line`."""
        self.solves += 1
        loosest = 1.0 if self.tolerance else loosest
        lasting = loosest < DELICATE and line.here is not line.there
        blocks, exact = self._plan(matrix.tau, matrix.local, lasting)
        direct = exact and self._modes.exact and matrix.constant and not self._options
        tolerance = self._tolerance
        if direct and any(block.iterates for block in blocks):
            tolerance = self.tolerance or tied_tolerance(self._equation, line, self._changing)
        tolerance = min(tolerance, loosest)
        if matrix.tau > self._long:
            least = min(tolerance, self._tolerance)
            tolerance = max(least * math.sqrt(self._long / matrix.tau), min(least, 1e-10))
        if direct:
            change, error = self._inverted(blocks, residual, tolerance)
            if error <= max(ROUGH, tolerance):
                rounds = math.ceil(math.log(tolerance, error)) if error > tolerance else 1
                for _ in range(1, rounds):
                    change += self._inverted(blocks, residual - matrix(change), tolerance)[0]
                return change
        return self._iterated(matrix, blocks, residual, tolerance)

    def _iterated(
        self, matrix: StepMatrix, blocks: list[Block], residual: np.ndarray, tolerance: float
    ) -> np.ndarray:
        shape, rows = residual.shape, residual.reshape(len(self._units), -1)

        def multiply(x: np.ndarray) -> np.ndarray:
            return matrix(x.reshape(shape)).reshape(rows.shape)

        def inverse(x: np.ndarray) -> np.ndarray:
            found, _ = self._inverted(blocks, x.reshape(shape), LEAST_TOLERANCE, means=True)
            return found.reshape(rows.shape)

        if matrix.local:
            return self._stiff.solve(multiply, inverse, rows)[0].reshape(shape)
        tight = None if self._options else max(tolerance, 1e-12)
        change, _ = self._krylov.solve(lambda x: inverse(multiply(x)), inverse(rows), tight)
        return change.reshape(shape)

    def _inverted(
        self, blocks: list[Block], residual: np.ndarray, tolerance: float, means: bool = False
    ) -> tuple[np.ndarray, float]:
        """Return the blocks' solution for `residual`, and the share of error to expect in it.

        An inverse may leave out the means of the conserved fields, unless they are asked for.
        """
        modes, pairs, change = self._modes, self._pairs, np.empty_like(residual)
        mixed(modes.shares, residual[0], out=pairs[:, 0])
        mixed(modes.shapes.T, residual[1], out=pairs[:, 1])
        kept = [k for k, block in enumerate(blocks) if means and block.conserved]
        taken = [self._pieces.remove_means(pairs[k, 0]) for k in kept]
        error = self._blocks.solve(blocks, pairs, tolerance)
        for k, mean in zip(kept, taken, strict=True):
            pairs[k, 0] += mean
            pairs[k, 1] += blocks[k].c * mean
        mixed(modes.shapes, pairs[:, 0], out=change[0])
        mixed(modes.shares.T, pairs[:, 1], out=change[1])
        return change, error

    def _shifts(
        self,
        matrix: StepMatrix,
        change: np.ndarray,
        line: Blend,
        lack: float,
        load: np.ndarray | None,
    ) -> np.ndarray:
        """Return the constants that make each conserved mass exact, as [row, field, piece]."""
        equation, pieces, numbers = self._equation, self._pieces, np.array([0, lack])
        here, there = equation.rows(line.here.phi), equation.rows(line.there.phi)
        amounts = np.zeros((len(change), pieces.count))
        for i in np.flatnonzero(equation.coupling.conserved):
            amounts[i] = 0 if load is None else matrix.tau * pieces.shares(load[i])
            own = len(here[i]), here[i], there[i], numbers, self._space.weights, change[i]
            row_kernels().shortfall(*own, pieces.labels, amounts[i])
        shifts = pieces.densities(amounts)
        return np.array([shifts, matrix.stabiliser @ shifts])

    @cached_property
    def _krylov(self) -> Krylov:
        return Krylov(self._space.nodes, self._units, self._tolerance, self._options)

    @cached_property
    def _stiff(self) -> Stiff:
        return Stiff(self._space, self._units, self._tolerance, self._options)
