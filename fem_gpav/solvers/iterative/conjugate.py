"""Conjugate gradients on the step's system, in single precision and with nothing to factorize.

It costs the same for any coefficients, so a change of step is free, and it stops as soon as the
solve is as accurate as the step needs.
"""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from fem_gpav.runtime import native
from fem_gpav.runtime.errors import SolveError
from fem_gpav.solvers.inverse import Coefficients
from fem_gpav.solvers.iterative.bases import Basis, basis_for
from fem_gpav.solvers.iterative.levels import Coarser, Level, coarser_levels
from fem_gpav.space import Discretization
from fem_gpav.space.accelerated.mobility_matrix import MobilityMatrix
from fem_gpav.space.accelerated.pairs import pairs
from fem_gpav.space.pieces import Pieces

LEAST_TOLERANCE = 1e-4  # what single precision is trusted to reach in one go
_MOST_ITERATIONS, _ROUND_OFF = 3000, 1e-6
_PATIENCE = 8  # iterations without progress, besides half of those so far, before a fresh start
_NO_STEP, _DAMPED = np.zeros(4), np.array([0.2, 0, 0, 0.2])
# A coarser level pays once αK outweighs M so many times on the diagonal of the finer one. In 3D
# aggregates are dearer to find, and gain less.
_STIFF, _STIFF_IN_3D = 2.5, 12


class Conjugate:
    """Solves the system of `Inverse` for any coefficients. Its methods are collective."""

    def __init__(self, space: Discretization) -> None:
        self._space, self._nodes, self._pieces = space, space.nodes, Pieces(space)
        nodes, diagonals = space.nodes, np.array([space.mass.diagonal, space.stiffness.diagonal])
        self._kernels = native.load(nodes.comm, "pairs", "conjugate")
        self._units = np.exp(np.array(nodes.sum(*np.log(diagonals).sum(axis=1))) / nodes.total)
        ghosts = max(len(nodes.numbers) - nodes.size, space.pencil.ghosts)
        self._fine = Level(nodes.comm, diagonals, self._units, ghosts)
        self._coarse: list[Coarser] = []
        self._unbuilt = coarser_levels(space, self._units)
        self._x, self._p = pairs(nodes.size + ghosts), pairs(nodes.size + ghosts)

    def prepare(self, coefficients: Coefficients) -> None:
        """Build the levels that a solve with these coefficients needs."""
        self._levels(coefficients)

    def _levels(self, coefficients: Coefficients) -> list[Coarser]:
        """Return the coarser levels that pay for these coefficients, and build any new ones."""
        used: list[Coarser] = []
        alpha, ratio = abs(coefficients.roots()[0]), self._fine.stiffness_ratio
        geometry = self._space.geometry
        aggregates = _STIFF_IN_3D if geometry.tdim == 3 else _STIFF
        while alpha * ratio > (aggregates if used or geometry.degree == 1 else _STIFF):
            if len(used) == len(self._coarse):
                if (level := next(self._unbuilt, None)) is None:
                    break
                self._coarse.append(level)
            used.append(self._coarse[len(used)])
            ratio = used[-1].stiffness_ratio
        return used

    def solve(
        self,
        coefficients: Coefficients,
        residual: np.ndarray,
        tolerance: float,
        links: MobilityMatrix | None = None,
        most: int = _MOST_ITERATIONS,
    ) -> tuple[np.ndarray, int]:
        """Overwrite the rows (r, g) with (φ, μ), and return them and the iterations taken.

        Args:
            tolerance: By how much the preconditioned residual, which is about the error, must fall.
            links: A matrix that stands for K in the first row.
            most: The iterations after which it raises a `SolveError`.
        """
        basis, nodes, kernels = basis_for(coefficients, bool(links)), self._nodes, self._kernels
        levels = self._levels(coefficients)
        # A constant is all but singular at a long step, and would take the digits of the rest.
        means = [self._pieces.remove_means(row) for row in residual] if levels else None
        sizes = np.sqrt(nodes.sum(*(row @ row for row in residual)))
        size = float((np.abs(basis.before) @ sizes).max()) / math.sqrt(nodes.total) or 1.0
        mode, iterations = int(kernels.flush(-1)), 0
        try:
            for deadline in (_PATIENCE, 1, 2, 3):  # an early fresh start takes another path
                kernels.narrow(nodes.size, basis.before / size, residual, self._fine.r)
                for left in self._iterate(basis, levels, links, deadline):
                    iterations += 1
                    if left <= tolerance:
                        left /= self._share_of_phi(basis)
                    # Past a great enough peak, round-off parts the residual from the true one.
                    if iterations >= most or not tolerance < left < tolerance / _ROUND_OFF:
                        break
                if left <= tolerance or iterations >= most:
                    break
        finally:
            kernels.flush(mode)
        if not left <= tolerance:
            raise SolveError(
                f"the linear solve failed after {iterations} iterations. "
                "Use a smaller step, or another solver method."
            )
        kernels.widen(nodes.size, basis.after * (size / self._units[0]), self._x, residual)
        if means:
            residual[0] += means[0]
            residual[1] += means[1] + coefficients.c * means[0]
        return residual, iterations

    def finishes(self, coefficients: Coefficients, tolerance: float, iterations: int) -> bool:
        """Return whether a solve for noise takes no more than some `iterations`."""
        residual = np.zeros((2, self._nodes.size))
        noise = np.random.default_rng(self._nodes.comm.rank).uniform(-1, 1, self._nodes.size)
        residual[0] = noise * self._space.mass.diagonal
        try:
            self.solve(coefficients, residual, tolerance, most=iterations)
        except SolveError:
            return False
        return True

    def _iterate(
        self, basis: Basis, levels: list[Coarser], links: MobilityMatrix | None, deadline: int
    ) -> Iterator[float]:
        """Solve for the fine level's residual, and yield what is left of it after each iteration.

        It starts afresh at the iteration `deadline`, which progress puts off if it is not early.
        """
        kernels, n = self._kernels, self._nodes.size
        x, p, z, pencil = self._x, self._p, self._fine.z, self._space.pencil
        mix, extras = basis.mix / self._units[0], [0] * (1 + len(levels))
        if links:
            weight, mix[1, 1, 1] = mix[1, 1, 1], 0
            extras = self._diagonals(weight * links.diagonal, levels)
        diagonal = mix * self._units[:, None, None]
        x.view(np.uint8).fill(0)  # bytes are set several times as fast
        self._fine.r[n:] = 0  # a solve that broke down may have left NaN in the padding
        first = before = self._precondition(levels, extras, diagonal, 0)
        least, turn = 1.0 if deadline == _PATIENCE else 0.0, _NO_STEP
        for iteration in count(1):
            for index in reversed(range(len(levels))):
                levels[index].prolong((levels[index - 1] if index else self._fine).z)
            kernels.turn(n, 0 if turn is _NO_STEP else turn, p, z)
            pencil.pencil(mix, p, z)
            if links:
                links.add(weight, p, z)
            sums = np.zeros(4)
            kernels.cross(n, p, z, sums)
            step = basis.ratio(before, self._nodes.reduce(sums).tolist())
            # The inner product is not definite, so now and then the recurrence breaks down. It then
            # starts afresh, and one plain damped step moves it off the spot.
            stalled, afresh = iteration == deadline, iteration == deadline + 1
            if afresh:
                step, least = _DAMPED, math.inf
            now = self._precondition(levels, extras, diagonal, step)
            turn = _NO_STEP if stalled or afresh else basis.ratio(now, before)
            kernels.advance(n, step, x, p)
            left, before = basis.shrinkage(now[4:], first[4:]), now
            yield math.sqrt(left) if math.isfinite(sum(now)) else math.nan
            if left < 0.8 * least and not stalled:
                least, deadline = left, iteration + _PATIENCE + iteration // 2

    def _share_of_phi(self, basis: Basis) -> float:
        """Return how much less error φ can bear, if it is but a small part of the solution."""
        sums, self._x[self._fine.size :] = np.zeros(4), 0
        self._kernels.cross(self._fine.size, self._x, self._x, sums)
        squares, phi = self._nodes.reduce(sums).reshape(2, 2), basis.after[0]
        square = phi @ squares @ phi / np.trace(squares) if sums.any() else 1.0
        return math.sqrt(min(max(2 * square, 0.01), 1))

    def _precondition(
        self, levels: list[Coarser], extras: list, diagonal: np.ndarray, step: np.ndarray | int
    ) -> list[float]:
        """Take `step` z from the residual, precondition it into each level's z, and return sums."""
        sums, chain = np.zeros(6), [self._fine, *levels]
        for index, (level, extra) in enumerate(zip(chain, extras, strict=True)):
            if index:
                levels[index - 1].restrict(chain[index - 1].r)
                step = 0
            numbers = level.mass, level.stiffness, extra, diagonal
            self._kernels.precondition(level.size, *numbers, step, level.r, level.z, sums)
        return self._nodes.reduce(sums).tolist()

    def _diagonals(self, fine: np.ndarray, levels: list[Coarser]) -> list:
        """Return a varying K's diagonal on each level, as the second of a pair for each node."""
        # A coarse level's ratio is that of the restrictions of the two fine diagonals.
        carried, size = pairs(self._fine.size), self._fine.size
        carried.imag[:size] = fine
        found = [carried.copy()]
        carried.real = self._fine.stiffness
        ends = self._nodes.span(carried.imag[:size] / carried.real[:size])
        for level in levels:
            level.restrict(carried)
            carried, size = level.r, level.size
            found.append(pairs(size))
            ratio = np.clip(carried.imag[:size] / carried.real[:size], *ends)
            found[-1].imag[:size] = ratio * level.stiffness[:size]
        return found


class Iterated:
    """The `Inverse` that conjugate gradients give, for a Krylov method around it."""

    exact, size = True, 0

    def __init__(self, conjugate: Conjugate, coefficients: Coefficients) -> None:
        self._conjugate, self._coefficients = conjugate, coefficients

    def apply(self, residual: np.ndarray) -> np.ndarray:
        return self._conjugate.solve(self._coefficients, residual, LEAST_TOLERANCE)[0]

    def close(self) -> None:
        """Do nothing: it holds nothing of its own."""
