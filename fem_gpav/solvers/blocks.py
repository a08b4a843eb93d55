"""The constant systems of the modes of several fields, on the solvers of a single field."""

import math
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from fem_gpav.solvers.choice import Builder
from fem_gpav.solvers.inverse import Coefficients
from fem_gpav.solvers.iterative.conjugate import LEAST_TOLERANCE
from fem_gpav.solvers.store import Store
from fem_gpav.space import Discretization

_APART = 4.0  # the ratio of the two roots that stand in for one
_SINGLE = 3e-6  # the error of a transform


class Block(NamedTuple):
    """One mode's system. With D for M's diagonal, its rows are

        M φ + a K μ = r  if it is conserved,  D φ + a D μ = r  if not,  and  M μ − K φ − c M φ = g.

    Attributes:
        kind: Modes of one kind have the same block at every step, and share their inverses.
        iterates: Whether conjugate gradients solve it, and not an inverse.
    """

    kind: object
    conserved: bool
    a: float
    c: float
    iterates: bool = False

    @property
    def alpha(self) -> float:
        """If it is not conserved, eliminating μ leaves M + αK."""
        return self.a / (1 + self.a * self.c)

    @property
    def coefficients(self) -> Coefficients:
        """Those of the system, or else of a conserved one that has the root α."""
        return Coefficients(self.a, 1.0, self.c) if self.conserved else _with_root(self.alpha)


class Blocks:
    """Solves blocks, for values of φ of about the size `gap`. Its methods are collective.

    Attributes:
        iterations: Those of conjugate gradients, and the applications of an inverse.
    """

    def __init__(
        self, space: Discretization, builder: Builder, store: Callable[[], Store], gap: float
    ) -> None:
        self._space, self._builder, self._new_store, self._gap = space, builder, store, gap
        self._stores: dict[object, Store] = {}
        self._inverse_diagonal, self._both = (
            1 / space.mass.diagonal,
            np.empty((2, space.nodes.size)),
        )
        self.iterations = 0

    def iterates(self, block: Block, delicate: bool) -> bool:
        """Return whether conjugate gradients beat an inverse."""
        if block.conserved:
            return self._builder.iterates(block.coefficients, delicate)
        if self._builder.transform:  # which takes two at once
            return False
        alpha = 4.0 ** round(math.log(block.alpha, 4))  # so that steps share a trial
        return self._builder.iterates(_with_root(alpha), delicate)

    def prepare(self, block: Block) -> None:
        """Build what `solve` needs."""
        if block.iterates:
            self._builder.conjugate.prepare(block.coefficients)
        elif block.conserved or not self._builder.transform:
            self._store(block).get(block.coefficients)

    def solve(self, blocks: Sequence[Block], pairs: np.ndarray, tolerance: float) -> float:
        """Overwrite each mode's rows r and g with φ and μ, and return the error to expect."""
        errors, first = [], 0
        for block, alike in groupby(blocks):
            last = first + len(list(alike))
            if block.conserved:
                errors += [self._solved(block, pair, tolerance) for pair in pairs[first:last]]
            else:
                twos = (pairs[k : min(k + 2, last)] for k in range(first, last, 2))
                errors += [self._relaxed(block, some, tolerance) for some in twos]
            first = last
        return max(errors)

    def _relaxed(self, block: Block, pairs: np.ndarray, tolerance: float) -> float:
        """Solve for one or two modes that are not conserved."""
        space, combine, alpha, both = (
            self._space,
            self._space.nodes.combine,
            block.alpha,
            self._both,
        )
        for (r, g), b in zip(pairs, both, strict=False):
            weighed = r if space.forms.nodal else space.mass @ (r * self._inverse_diagonal)
            combine(alpha / block.a, weighed, -alpha, g, out=b)
            np.multiply(r, self._inverse_diagonal, out=g)
        error = _SINGLE
        if transform := self._builder.transform:
            self.iterations, both[len(pairs) :] = self.iterations + 1, 0
            transform.smooth(both, alpha, self._gap)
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

    def _solved(self, block: Block, rows: np.ndarray, tolerance: float) -> float:
        if block.iterates:
            tolerance = max(tolerance, LEAST_TOLERANCE)
            self.iterations += self._builder.conjugate.solve(block.coefficients, rows, tolerance)[1]
            return tolerance
        self.iterations += 1
        inverse, accuracy, _ = self._store(block).get(block.coefficients)
        given = rows[0] @ rows[0] if accuracy.least < accuracy.worst else None
        if (found := inverse.apply(rows)) is not rows:
            rows[:] = found
        if given is None or not block.conserved:
            return accuracy.worst
        given, size = self._space.nodes.sum(given, rows[0] @ rows[0])
        return min(accuracy.at(math.sqrt(given / size)), accuracy.worst) if size else 0.0

    def _store(self, block: Block) -> Store:
        if block.kind not in self._stores:
            self._stores[block.kind] = self._new_store()
        return self._stores[block.kind]


def _with_root(alpha: float) -> Coefficients:
    return Coefficients(alpha**2 / _APART, 1.0, (1 + _APART) / alpha)
