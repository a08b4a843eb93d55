"""The flow's integrals, as nodal arrays."""

from functools import cached_property

import numpy as np

from fem_gpav.equation.flow.assembler import FlowAssembler
from fem_gpav.equation.flow.forms import Given, Parameters
from fem_gpav.equation.flow.kernels import FlowKernels
from fem_gpav.space.discretization import Discretization
from fem_gpav.space.quadrature import in_batches


class FlowIntegrals:
    """Takes and returns rows of nodal arrays. The constructor and methods are collective.

    Attributes:
        shares: A positive share of the volume for each node, which is M where that is diagonal.
        fineness: The reference cell's largest eigenvalue of K against those shares, for each axis.
        finest: The largest |∇X|² at each node, where X are the reference cell's coordinates.
    """

    def __init__(self, space: Discretization) -> None:
        self._space, self._nodes, rule = space, space.nodes, space.rule
        self._dimension = dimension = space.geometry.gdim
        values, *slopes = space.geometry.element.tabulate(1, rule.points)[..., 0]
        mass, diagonal = values.T * rule.weights @ values, space.mass.diagonal
        self.shares = diagonal * space.volume / space.nodes.sum(diagonal.sum())[0]
        roots = np.sqrt(np.diag(mass) * mass.sum() / np.trace(mass))
        stiffness = sum(slope.T * rule.weights @ slope for slope in slopes) / np.outer(roots, roots)
        self.fineness = float(np.linalg.eigvalsh(stiffness)[-1]) / dimension
        inverses = space.geometry.inverses(rule.points.mean(axis=0, keepdims=True))
        self.finest = space.nodes.from_cells((inverses**2).sum(axis=(2, 3)).repeat(len(mass), 1))

    def use_forms(self) -> None:
        """From now on, let DOLFINx assemble the forms in the place of the kernels."""
        self._cells = FlowAssembler(self._space)

    def local(self, rows: np.ndarray) -> np.ndarray:
        """Return rows of nodal arrays, extended to the ghosts. On one rank that is no copy."""
        nodes = self._nodes
        if not nodes.halo:
            return np.ascontiguousarray(rows)
        local = np.empty((len(rows), len(nodes.numbers)))
        local[:, : nodes.size] = rows
        nodes.halo.update(local[:, : nodes.size], local[:, nodes.size :])
        return local

    def momentum(self, parameters: Parameters, x: np.ndarray, given: Given) -> np.ndarray:
        """Return the rows of the momentum equation's residual, then those of the drive's mean.

        Args:
            x: The velocity and the pressure.
            given: Rows that have been made `local`.
        """
        out = self._zeros(2 * self._dimension)
        self._cells.momentum(parameters, self.local(x), given, out)
        out = self._owned(out)
        out[self._dimension :] *= self._per_vote
        return out

    def continuity(self, rows: np.ndarray) -> np.ndarray:
        """Return −(∇·u, q), given the rows of u.

        If the drive's mean follows them, what the last `momentum` found beyond that mean is added.
        """
        out = self._zeros(1)
        self._cells.continuity(self.local(rows), out)
        return self._owned(out)[0]

    def gradient(self, values: np.ndarray) -> np.ndarray:
        """Return the mean of a nodal array's gradient over the cells at each node."""
        votes = self._votes(self._nodes.with_ghosts(values), None)
        votes *= self._per_vote
        return votes

    def around(self, chosen: np.ndarray) -> np.ndarray:
        """Return whether each batch of cells touches some owned nodes of any rank."""
        marks = np.zeros(self._nodes.size)
        marks[chosen] = 1
        touching = self._nodes.with_ghosts(marks)[self._nodes.cells].any(axis=1)
        return in_batches(touching).any(axis=1)

    def gradient_at(self, values: np.ndarray, chosen: np.ndarray, around: np.ndarray) -> np.ndarray:
        """Return `gradient` at a few nodes, given the batches `around` them."""
        votes = self._votes(self._nodes.with_ghosts(values), around)
        return votes[:, chosen] * self._per_vote[chosen]

    def transport(self, velocity: np.ndarray, phi: np.ndarray) -> np.ndarray:
        """Return −(u·∇φ, v)."""
        out = self._zeros(1)
        self._cells.transport(self.local(velocity), self._nodes.with_ghosts(phi), out)
        return self._owned(out)[0]

    def correction(self, fractions: np.ndarray, strengths: np.ndarray, flat: float) -> np.ndarray:
        """Return −(j, ∇v), for each j of `forms.profile_fluxes`."""
        out = self._zeros(len(fractions))
        self._cells.correction(self.local(fractions), self.local(strengths), flat, out)
        return self._owned(out)

    def kinetic(self, velocity: np.ndarray, density: np.ndarray, least: float) -> float:
        """Return this rank's share of ∫ ϱ |u|²/2, where ϱ counts as at least `least`."""
        return self._cells.kinetic(self.local(velocity), self._nodes.with_ghosts(density), least)

    @cached_property
    def _cells(self) -> FlowKernels | FlowAssembler:
        return FlowKernels(self._space)

    @cached_property
    def _per_vote(self) -> np.ndarray:
        return 1 / self._votes(None, None)[0]

    def _votes(self, local: np.ndarray | None, batches: np.ndarray | None) -> np.ndarray:
        out = self._zeros(self._dimension)
        self._cells.gradient(local, batches, out)
        return self._owned(out)

    def _zeros(self, count: int) -> np.ndarray:
        return np.zeros((count, len(self._nodes.numbers)))

    def _owned(self, local: np.ndarray) -> np.ndarray:
        size, halo = self._nodes.size, self._nodes.halo
        if halo:
            halo.collect(local[:, :size], local[:, size:])
        return np.ascontiguousarray(local[:, :size])
