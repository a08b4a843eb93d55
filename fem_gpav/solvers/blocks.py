"""The constant matrix's inverse, as one block for each mode."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from fem_gpav.equation import Equation
from fem_gpav.equation.matrix import StepMatrix
from fem_gpav.equation.modes import mixed
from fem_gpav.solvers.choice import Builder
from fem_gpav.solvers.inverse import Coefficients
from fem_gpav.solvers.iterative.conjugate import LEAST_TOLERANCE
from fem_gpav.solvers.petsc.mixed import MixedLU, MixedSpace
from fem_gpav.solvers.probe import Accuracy, Probe
from fem_gpav.solvers.store import Store
from fem_gpav.space.accelerated.mobility_matrix import MobilityMatrix

_APART = 4.0  # the ratio of the two roots that stand in for one
_SINGLE, _DOUBLE = 3e-6, 1e-10  # the errors of a transform, and of an LU factorization


class Block(NamedTuple):
    """One mode's system. With D for M's diagonal, its rows are

        M φ + a K μ = r  if conserved,  D φ + a D μ = r  if not,  and  M μ − β K φ − c M φ = g.

    Attributes:
        kind: Modes of one kind have the same block at most steps, and share their inverses.
        iterates: Whether conjugate gradients solve it, and not an inverse.
        channel: The varying mobility that they then take in place of K, if any.
    """

    kind: object
    conserved: bool
    a: float
    beta: float
    c: float
    iterates: bool = False
    channel: int | None = None

    @property
    def alpha(self) -> float:
        """If it is not conserved, eliminating μ leaves M + αK."""
        return self.a * self.beta / (1 + self.a * self.c)

    @property
    def coefficients(self) -> Coefficients:
        """Those of the system, or else of a conserved one that has the root α."""
        return Coefficients(*self[2:5]) if self.conserved else _with_root(self.alpha)


class Blocks:
    """Solves the modes' blocks. Its methods are collective.

    Attributes:
        iterations: Those of conjugate gradients, and the applications of an inverse.
        work: The same, in units of about one application to every mode.
    """

    def __init__(self, equation: Equation, builder: Builder, tolerance: float) -> None:
        self._equation, self._builder, self._tolerance = equation, builder, tolerance
        self._space = space = equation.discretization
        self._stores: dict[object, Store] = {}
        self._matrices: dict[int, MobilityMatrix] = defaultdict(
            lambda: MobilityMatrix(space.fluxes, space.rule, space.stiffness.diagonal)
        )
        self._found: dict[int, object] = {}  # the operator that each of those holds
        self.iterations, self.work = 0, 0.0

    def iterates(self, block: Block, delicate: bool) -> bool:
        """Return whether conjugate gradients beat an inverse."""
        if block.conserved:
            return self._builder.iterates(block.coefficients, delicate)
        if self._builder.transform:  # which takes two at once
            return False
        alpha = 4.0 ** round(math.log(block.alpha, 4))  # so that steps share a trial
        return self._builder.iterates(_with_root(alpha), delicate)

    def error(self, blocks: Sequence[Block], tolerance: float) -> float:
        """Build what `solve` needs, and return the most that it may leave of the error."""
        errors = []
        for block in blocks:
            if self._builder.whole:
                self._whole.get(tuple(blocks))
                return _DOUBLE
            if block.iterates:
                self._builder.conjugate.prepare(block.coefficients)
                errors.append(max(tolerance, LEAST_TOLERANCE))
            elif block.conserved or not self._builder.transform:
                errors.append(self._store(block).get(block.coefficients).accuracy.worst)
        return max(errors, default=_SINGLE)

    def solve(
        self, blocks: Sequence[Block], matrix: StepMatrix, pairs: np.ndarray, tolerance: float
    ) -> float:
        """Overwrite a residual with the change, and return the error to expect in it."""
        if matrix.decay is not None:
            pairs[:, 0] /= matrix.decay[:, None]
        if self._builder.whole:
            self._count(1, len(blocks))
            self._whole.get(tuple(blocks)).inverse.apply(pairs)
            return _DOUBLE
        modes, errors, first = self._equation.modes, [], 0
        if modes.coupled:
            mixed(modes.shares, pairs[:, 0], out=pairs[:, 0])
            mixed(modes.shapes.T, pairs[:, 1], out=pairs[:, 1])
        for block, alike in groupby(blocks):
            last = first + len(list(alike))
            if block.conserved:
                links = self._links(block, matrix)
                errors += [
                    self._solved(block, pair, tolerance, links) for pair in pairs[first:last]
                ]
            else:
                twos = (pairs[k : min(k + 2, last)] for k in range(first, last, 2))
                errors += [self._relaxed(block, some, tolerance) for some in twos]
            first = last
        if modes.coupled:
            mixed(modes.shapes, pairs[:, 0], out=pairs[:, 0])
            mixed(modes.shares.T, pairs[:, 1], out=pairs[:, 1])
        return max(errors)

    def _links(self, block: Block, matrix: StepMatrix) -> MobilityMatrix | None:
        """Return the matrix that stands for K in a block's first row, if one does."""
        if block.channel is None or matrix.diffusion is None:
            return None
        links = self._matrices[block.channel]
        if self._found.get(block.channel) is not matrix.diffusion:
            typical = self._equation.phases.conductances[block.channel]
            links.find(matrix.diffusion.conductances[block.channel], typical)
            self._found[block.channel] = matrix.diffusion
        return links

    def _relaxed(self, block: Block, pairs: np.ndarray, tolerance: float) -> float:
        """Solve for one or two modes that are not conserved."""
        space, combine, alpha = self._space, self._space.nodes.combine, block.alpha
        both, error = np.empty((2, space.nodes.size)), _SINGLE
        for (r, g), b in zip(pairs, both, strict=False):
            weighed = r if space.forms.nodal else space.mass @ (r * self._inverse_diagonal)
            combine(alpha / block.a / block.beta, weighed, -alpha / block.beta, g, out=b)
            np.multiply(r, self._inverse_diagonal, out=g)
        if transform := self._builder.transform:
            both[len(pairs) :] = 0
            self._count(1)
            transform.smooth(both, alpha, self._builder.gap)
            pairs[:, 0] = both[: len(pairs)]
        else:
            for (phi, _), b in zip(pairs, both, strict=False):
                rows = np.array([0 * b, b / block.coefficients.a])
                error = self._solved(block, rows, tolerance)
                # As in split.py, aμ − α′φ solves the system of the root α.
                combine(block.coefficients.a, rows[1], -alpha / _APART, rows[0], out=phi)
        for phi, mu in pairs:
            combine(1 / block.a, mu, -1 / block.a, phi, out=mu)
        return error

    def _solved(
        self, block: Block, rows: np.ndarray, tolerance: float, links: MobilityMatrix | None = None
    ) -> float:
        if block.iterates:
            tolerance = max(tolerance, LEAST_TOLERANCE)
            taken = self._builder.conjugate.solve(block.coefficients, rows, tolerance, links)[1]
            self._count(taken, 0.25)
            return tolerance
        self._count(1)
        inverse, accuracy, _ = self._store(block).get(block.coefficients)
        given = rows[0] @ rows[0] if accuracy.least < accuracy.worst else None
        if (found := inverse.apply(rows)) is not rows:
            rows[:] = found
        if given is None or not block.conserved:
            return accuracy.worst
        given, size = self._space.nodes.sum(given, rows[0] @ rows[0])
        return min(accuracy.at(math.sqrt(given / size)), accuracy.worst) if size else 0.0

    def _count(self, iterations: int, weight: float = 1.0) -> None:
        self.iterations += iterations
        self.work += iterations * weight / len(self._equation.gaps)

    def _store(self, block: Block) -> Store:
        if block.kind not in self._stores:
            curvature = self._equation.stiffnesses.max() * block.coefficients.beta
            probe = Probe(
                self._space, self._builder.gap * np.array([1, curvature]), self._tolerance
            )

            def build(coefficients: Coefficients) -> tuple:
                inverse = self._builder.build(coefficients)
                return inverse, probe.accuracy(inverse, coefficients)

            self._stores[block.kind] = Store(self._space.nodes.comm, self._builder.room, build)
        return self._stores[block.kind]

    @cached_property
    def _whole(self) -> Store:
        """The factorizations of the mixed matrix, which take all the blocks at once."""
        equation, builder, space = self._equation, self._builder, MixedSpace(self._equation)

        def build(blocks: Sequence[Block]) -> tuple:
            builder.reserve_whole('the solver method "lu"')
            modes, (a, beta, c) = equation.modes, np.array([block[2:5] for block in blocks]).T
            mobility = modes.shapes * (a * beta) @ modes.shapes.T
            lu = MixedLU(equation, space, mobility, modes.matrix(c / beta), builder.options)
            return lu, Accuracy(_DOUBLE, _DOUBLE)

        return Store(self._space.nodes.comm, builder.room, build)

    @cached_property
    def _inverse_diagonal(self) -> np.ndarray:
        return 1 / self._space.mass.diagonal


def _with_root(alpha: float) -> Coefficients:
    return Coefficients(alpha**2 / _APART, 1.0, (1 + _APART) / alpha)
