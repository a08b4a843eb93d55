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
        geometry, rule, names = space.geometry, space.rule, spec.names
        if space.symmetry or spec.flow:
            other = "a symmetry, which it does not have" if space.symmetry else "a solved flow"
            raise InputError(f"thermal noise cannot be combined with {other}. Remove one.")
        self._kT = spec.thermal_noise
        self._pairs = [(i, j) for i in range(len(names)) for j in range(i + 1)]
        self._kernels = native.load(space.nodes.comm, "batches", "fluxes", "noise")
        mobilities, gradients, bends = {}, {}, {}
        for i, j in self._pairs:
            parts = (d[i] * d[j] * m for d, m in spec.channels)
            mobilities[i, j] = sum(parts, number(spec.mobility[i, j]))
            constant = number(spec.gradient[i, j])
            gradients[i, j] = spec.gradients.get(i, constant) if i == j else constant
            bends[i, j] = derivative(derivative(phases.true_potential, names[i]), names[j])
        self._mobility = Formulas(space, [*mobilities.values()])
        self._stiffness = Formulas(space, [*gradients.values(), *bends.values()])

        # The symmetric root of a cell's mass matrix does not depend on the order of its nodes.
        basis = (
            geometry.element.tabulate(0, rule.points)[0, :, :, 0] * np.sqrt(rule.weights)[:, None]
        )
        left, _, right = np.linalg.svd(basis, full_matrices=False)
        self._table = table(left @ right)
        self._spread = native.record(self._table)
        places = (geometry.node_positions() + geometry.centres()[:, None]) / 2
        places = (places - space.nodes.bounds[0, : geometry.gdim]) / (2 * space.length)
        keys = (keys_at(np.abs(places).reshape(-1, geometry.gdim), k) for k in range(len(names)))
        self._keys = [in_batches(some.reshape(places.shape[:2])) for some in keys]
        self._find_limits()

    def _find_limits(self) -> None:
        space, spec, phases = self.space, self.spec, self.phases
        each = [phases.each[name] for name in spec.names]
        betas, m = phases.gradient.diagonal(), np.array([own.mobility for own in each])
        widths, gaps = np.transpose([(own.thickness, own.gap) for own in each])
        separate = np.array([own.separate for own in each])
        curvatures = 2 * betas / widths**2
        if spec.suffixed:  # a field that has no interface borrows another's thickness
            bends = np.nan_to_num(phases.hessians, posinf=0).diagonal(0, 1, 2).max(axis=0)
            curvatures = np.where(separate, curvatures, np.maximum(curvatures, bends))
        width = widths[separate].min() if separate.any() else widths.max()
        finest = 1 / (space.stiffest * (curvatures + betas * space.stiffest))
        self.longest = _LONGEST * float((np.maximum(width**2 / (2 * curvatures), finest) / m).min())

        # Each of the mesh's waves moves by its share of kT, or by what one step brings.
        squares = space.stiffest * ((np.arange(1000) + 0.5) / 1000) ** (2 / space.geometry.tdim)
        rates = m * np.where(spec.conserved, squares[:, None], widths**-2)
        moves = np.minimum(self.longest * rates, 1 / (curvatures + betas * squares[:, None]))
        shares = (phases.gap / gaps) ** 2 * (separate | ~separate.any())
        square = 6 * self._kT * (moves.mean(axis=0) @ shares) * space.nodes.total / space.volume
        self.allowance = _ALLOWED * math.sqrt(square)

    def flux(self, state: State, draw: int, new: float, old: float) -> np.ndarray:
        """Return the load of a flux of covariance 2 M kT, as a blend of this draw and the last.

        A field that is not conserved gets a source of that covariance instead.
        """
        weighted = self._mobility.weighted(state.__getitem__, state.time)
        loads = np.zeros((len(self._keys), len(self.space.nodes.numbers)))
        for (i, j), root in self._roots([2 * self._kT * part for part in weighted]).items():
            if root.any():
                parts = (root, 0) if self.spec.conserved[i] else (0 * root, root)
                self._add(loads[i], j, draw, 0, new, old, *parts)
        return np.concatenate([*map(self.space.nodes.collected, loads)])

    def force(
        self,
        state: State,
        draw: int,
        new: float,
        old: float,
        level: np.ndarray | float,
        slope: float,
    ) -> np.ndarray:
        """Return such a blend of a force of covariance kT (βK + (λ + `level` + `slope` H″) M).

        β, `level` and H″ are matrices in the fields.
        """
        weighted, count = self._stiffness.weighted(state.__getitem__, state.time), len(self._pairs)
        matrix = level + self.spec.lambda_ * np.eye(len(self._keys))
        bulk = [
            matrix[pair] * self.space.rule.point_weights + slope * bend
            for pair, bend in zip(self._pairs, weighted[count:], strict=True)
        ]
        a, b = (self._roots([self._kT * part for part in c]) for c in (weighted[:count], bulk))
        loads = np.zeros((len(self._keys), len(self.space.nodes.numbers)))
        for i, j in self._pairs:
            if i == j or a[i, j].any() or b[i, j].any():
                self._add(loads[i], j, draw, 1, new, old, a[i, j], b[i, j])
        return np.concatenate([*map(self.space.nodes.collected, loads)])

    def _roots(self, entries: Sequence[np.ndarray]) -> dict[tuple[int, int], np.ndarray]:
        """Return the Cholesky factor at each point, of as much of a matrix as is not negative."""
        matrix = dict(zip(self._pairs, entries, strict=True))
        roots: dict[tuple[int, int], np.ndarray] = {}
        for i, j in self._pairs:
            left = np.sqrt(np.maximum(matrix[i, i] - sum(roots[i, k] ** 2 for k in range(j)), 0))
            if i == j:
                roots[i, j] = left
            else:
                rest = matrix[i, j] - sum(roots[i, k] * roots[j, k] for k in range(j))
                share = np.divide(rest, roots[j, j], out=0 * rest, where=roots[j, j] > 0)
                roots[i, j] = share.clip(-left, left)
        return roots

    def _add(self, load: np.ndarray, source: int, *arguments: float | np.ndarray) -> None:
        """Add to a load the white noise that belongs to the field `source`."""
        records = self.space.rule.cells, self.space.fluxes.slopes, self._spread
        self._kernels.noise(*records, self._keys[source], *arguments, load)
