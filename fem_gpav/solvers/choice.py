"""Which method serves a step size: the one that makes the run shortest, and fits in memory."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from mpi4py import MPI

from fem_gpav.equation import Equation
from fem_gpav.runtime.errors import InputError
from fem_gpav.runtime.memory import bytes_per_rank
from fem_gpav.solvers.costs import estimate
from fem_gpav.solvers.direct.split import Factor, PairSplit, RealSplit
from fem_gpav.solvers.direct.substructures import DirectFactor, Substructures, cut_nodes
from fem_gpav.solvers.grid.separable import Separable, Transform, prospect
from fem_gpav.solvers.inverse import Coefficients, Inverse
from fem_gpav.solvers.iterative.conjugate import LEAST_TOLERANCE, Conjugate, Iterated
from fem_gpav.solvers.petsc.algebraic import Algebraic
from fem_gpav.space.grid import Axis

_SMALL = 5000  # nodes, up to which any solve is quick, and an exact one is taken
_USES = {True: 15, False: 1000}  # the steps that a factor serves, if the step changes and if not
_DELICATE_USES = 40
_TRIAL = {True: 0.1, False: 3e-3}  # the tolerance that such steps typically ask for
_FEWEST, _MOST = 3, 400  # iterations of a solve, outside of which no trial is needed
_DEAREST = 2000  # iterations that a factorization may cost, where GMRES needs an inverse
_MOST_CUT_ENTRIES = 3e7  # every rank holds the system on the cuts, and solves it
_NEWTON_CALLS = 12  # solves that the calls of a step of Newton's method are worth on any mesh
_ANISOTROPIC = 30  # the ratio of a tensor mobility from which the isotropic inverse is too poor
_DISTINCT = 1.2  # with real roots any closer, φ would be a small difference of the two solves


class Builder:
    """Chooses among the methods, and builds their inverses. Its methods are collective.

    Args:
        changing: Whether the step is expected to change, so that a factor has less time to pay.

    Attributes:
        gap: About the size of the unknowns, by which single precision is scaled.
        whole: Whether PETSc factorizes the mixed matrix of all the fields.
        room: The bytes that this rank may still take.
        factorizations: How many inverses have needed a factorization or a like set-up.
    """

    def __init__(
        self, equation: Equation, method: str, options: Mapping[str, object], changing: bool
    ) -> None:
        self._space = space = equation.discretization
        self._method, self.options, self._fields = method, options, len(equation.gaps)
        self._changing, self._contrast = changing, equation.mobility.contrast
        self._comm, self._costs = space.nodes.comm, estimate(space)
        self.room = bytes_per_rank(self._comm)
        modes, tensor = equation.modes, equation.spec.anisotropy
        gaps = np.abs(modes.shares) @ equation.gaps if modes.coupled else equation.gaps
        self.gap = math.sqrt(gaps.min() * gaps.max())
        pays = method == "auto" and tensor is not None and np.linalg.cond(tensor) > _ANISOTROPIC
        self.whole = method == "lu" or (pays and 3 * self._whole_bytes < self.room)
        self._verdicts: dict[tuple[Coefficients, bool], bool] = {}
        self.factorizations = 0

    @cached_property
    def conjugate(self) -> Conjugate:
        """The iterative solver."""
        return Conjugate(self._space)

    @property
    def transform(self) -> Transform | None:
        """The way to a grid's modes, if that is how this mesh's inverses work."""
        return self._transform if self._separates else None

    def iterates(self, coefficients: Coefficients, delicate: bool = False) -> bool:
        """Return whether to iterate for these coefficients, rather than apply an exact inverse.

        A `delicate` solve is tight, and its step stays the same for as long as a seed grows.
        """
        if self._method != "auto":
            return self._method == "amg"
        a, beta, _ = coefficients
        unit = 1 / (beta * self._space.stiffest**2)  # one trial stands for four doublings of a step
        nearby = coefficients._replace(a=unit * 16.0 ** round(math.log(a / unit, 16)))
        if (nearby, delicate) not in self._verdicts:
            sooner = self._iterates_sooner(nearby, delicate)
            verdict = sooner or not (self._separates or self._substructures)
            self._verdicts[nearby, delicate] = verdict
        return self._verdicts[nearby, delicate]

    def build(self, coefficients: Coefficients) -> Inverse:
        """Return an inverse of the matrix with these coefficients.

        Where `iterates` holds, it is wanted as a preconditioner, many times in each step.
        """
        space, a, (first, second) = self._space, coefficients.a, coefficients.roots()
        if self._separates:
            return Separable(self._transform, coefficients, self.gap)
        dear = (
            self._method == "auto" and self._costs.factorization > _DEAREST * self._costs.iteration
        )
        parts = (
            None
            if self._method == "amg" or (dear and self.iterates(coefficients))
            else self._substructures
        )
        if not parts and not self.options:
            return Iterated(self.conjugate, coefficients)
        self.factorizations += 1
        if parts and (first.imag or first.real > _DISTINCT * second.real):
            pair = DirectFactor(parts, [first] if first.imag else [first.real, second.real])
            return PairSplit(a, (first, second), pair, self.gap)

        def factor(alpha: float) -> Factor:
            return DirectFactor(parts, [alpha]) if parts else Algebraic(space, alpha, self.options)

        roots = (abs(first), abs(first) if first.imag else abs(second))
        one = factor(roots[0])
        factors = (one, one if roots[1] == roots[0] else factor(roots[1]))
        return RealSplit(space, a, roots, factors, self.gap, true_roots=not first.imag)

    def reserve_whole(self, what: str) -> None:
        """Count a factorization of the mixed matrix, or refuse it for lack of memory."""
        self._check_fits(self._whole_bytes, what)
        self.factorizations += self.whole

    @property
    def newton_cost(self) -> float:
        """About how many solves a step of Newton's method is worth, or ∞ if it would not fit."""
        costs = self._costs
        solves = 2 * self._fields**2 * costs.factorization / (costs.iteration + costs.product)
        return _NEWTON_CALLS + solves if 2 * self._whole_bytes < self.room else math.inf

    @property
    def _whole_bytes(self) -> float:
        return 8 * self._fields**2 * self._estimated_bytes()

    def _iterates_sooner(self, coefficients: Coefficients, delicate: bool) -> bool:
        """Return whether a trial solve beats an exact one and its share of the set-up.

        The trial finds out what no estimate can, such as how much stretched cells slow it down.
        """
        space, costs = self._space, self._costs
        if space.nodes.total <= _SMALL or space.geometry.tdim == 1:
            return False
        share = costs.factorization / _DELICATE_USES if delicate else self._share
        solve, share = min((costs.solve, share), (self._grid[1], 0.0), key=sum)
        iteration = costs.iteration
        if self._contrast > 1:  # the inverse only preconditions, and iterations are more and dearer
            solve = (solve + costs.product) * min(1.5 + math.sqrt(self._contrast), 10)
            iteration *= 3
        even = int((solve + share) / iteration)
        if not _FEWEST <= even <= _MOST:
            return even > _MOST
        tolerance = LEAST_TOLERANCE if delicate else _TRIAL[self._changing]
        return self.conjugate.finishes(coefficients, tolerance, even)

    @property
    def _share(self) -> float:
        """What each step pays for a factorization."""
        return self._costs.factorization / _USES[self._changing]

    @cached_property
    def _separates(self) -> bool:
        """Whether the mesh is a grid, on which a transform beats a factor."""
        return self._method == "auto" and self._grid[1] <= self._costs.solve + self._share

    @cached_property
    def _grid(self) -> tuple[list[Axis], float]:
        return prospect(self._space.rule, self.room / 2)

    @cached_property
    def _transform(self) -> Transform:
        self.factorizations += 1
        return Transform(self._space.nodes, self._grid[0])

    @cached_property
    def _substructures(self) -> Substructures | None:
        """The analysis for direct factors, or None where they would not fit."""
        nodes, forced = self._space.nodes, self._method == "direct"
        if forced:
            self._check_fits(self._estimated_bytes())
        elif (
            2 * self._estimated_bytes() > self.room
            or nodes.sum(len(cut_nodes(nodes)) ** 2)[0] > _MOST_CUT_ENTRIES
        ):
            return None
        parts = Substructures(self._space)
        inner, cut = parts.inner, len(parts.cut_numbers)
        cut_entries = min(cut**2, 2 * nodes.sum(len(parts.cut) ** 2)[0])
        needs = np.array([8 * inner.entries + 16 * inner.workspace + 48 * cut_entries], float)
        (size,) = nodes.reduce(needs, MPI.MAX)
        if forced:
            self._check_fits(size)
        return parts if forced or size < self.room / 2 else None

    def _estimated_bytes(self) -> float:
        """Estimate this rank's share of a direct factorization, before any analysis."""
        return (8 * self._costs.fill + 400) * self._space.nodes.total / self._comm.size

    def _check_fits(self, size: float, what: str = 'the solver method "direct"') -> None:
        if size > self.room:
            raise InputError(
                f"{what} would need about {size / 1e9:,.1f} GB on each rank, and "
                f'{self.room / 1e9:.1f} GB is available. Use "auto" and the default scheme.'
            )
