"""The flow's integrals, by the kernels of momentum.c."""

from functools import cached_property
from itertools import starmap
from typing import NamedTuple

import numpy as np

from fem_gpav.runtime import native
from fem_gpav.space.discretization import Discretization
from fem_gpav.space.quadrature import LANES, in_batches

_MOST_TERMS = 2500  # of a product that is written out. Beyond them it takes too long to compile.


class Fluids(NamedTuple):
    """The numbers of the `Fluids` of momentum.c. A name with `more` is the change across phases."""

    low: float
    per_gap: float
    density: float
    more_density: float
    viscosity: float
    more_viscosity: float
    scale: float = 1.0
    more_scale: float = 0.0
    rate: float = 0.0
    mobility: float = 0.0
    inert: float = 1.0
    sticky: float = 0.0
    smoothing: float = 0.0


class Integrals:
    """Takes and returns rows of nodal arrays. The constructor and methods are collective.

    Attributes:
        shares: A positive share of the volume for each node, which is M where that is diagonal.
        fineness: The reference cell's largest eigenvalue of K against those shares, for each axis.
    """

    def __init__(self, space: Discretization) -> None:
        self._nodes, self._rule, rule = space.nodes, space.rule, space.rule
        self._dimension = dimension = space.geometry.gdim
        values, *slopes = space.geometry.element.tabulate(1, rule.points)[..., 0]
        mass, gradients = values.T * rule.weights @ values, np.stack(slopes, 1)
        tables = {"values": values, "slopes": gradients.reshape(-1, len(mass))}
        tables |= {f"{name}_t": matrix.T for name, matrix in tables.items()}
        tables["to_nodes"] = np.linalg.solve(mass, values.T * rule.weights)
        code = native.defines(DIM=dimension, WIDTH=len(mass), POINTS=len(values))
        code += native.defines(NODAL=rule.nodal, AXIAL=bool(space.symmetry))
        code += native.source("widest") + "".join(starmap(_product, tables.items()))
        self._kernels = native.load(space.nodes.comm, "batches", "momentum", preamble=code)
        radius = space.nodes.with_ghosts(space.nodes.coordinates[:, 0])
        self._fields = [rule.cells, rule.inverses, radius, len(radius)]
        self._mesh = native.record(self._fields)
        self._per_vote = 1 / self._votes(0, 0)[0]

        diagonal = space.mass.diagonal
        self.shares = diagonal * space.volume / space.nodes.sum(diagonal.sum())[0]
        roots = np.sqrt(np.diag(mass) * mass.sum() / np.trace(mass))
        stiffness = sum(slope.T * rule.weights @ slope for slope in slopes) / np.outer(roots, roots)
        self.fineness = float(np.linalg.eigvalsh(stiffness)[-1]) / dimension
        inverses = space.geometry.inverses(rule.points.mean(axis=0, keepdims=True))
        self._finest = space.nodes.from_cells((inverses**2).sum(axis=(2, 3)).repeat(len(mass), 1))

    def local(self, rows: np.ndarray) -> np.ndarray:
        """Return rows of nodal arrays, extended to the ghosts. On one rank that is no copy."""
        nodes = self._nodes
        if not nodes.halo:
            return rows
        local = np.empty((len(rows), len(nodes.numbers)))
        local[:, : nodes.size] = rows
        nodes.halo.update(local[:, : nodes.size], local[:, nodes.size :])
        return local

    def momentum(
        self, fluids: Fluids, x: np.ndarray, given: np.ndarray, mobility: np.ndarray | int
    ) -> np.ndarray:
        """Return the rows of the momentum equation's residual, then those of the drive's mean.

        The drive is ∇p − μ∇φ, and its mean at a node is over the cells that meet there.

        Args:
            x: The velocity and the pressure.
            given: φ, μ, and the known part of the acceleration, made `local`.
            mobility: Likewise a mobility that varies, or else a null pointer.
        """
        out = self._zeros(2 * self._dimension)
        inputs = np.array(fluids), self.local(x), given, mobility
        self._kernels.momentum(self._mesh, *inputs, out, self._kept)
        out = self._owned(out)
        out[self._dimension :] *= self._per_vote
        return out

    def continuity(self, rows: np.ndarray) -> np.ndarray:
        """Return −(∇·u, q), given the rows of u.

        If the drive's mean follows them, what the last `momentum` found beyond that mean is added.
        """
        out, kept = self._zeros(1), self._kept if len(rows) > self._dimension else 0
        self._kernels.continuity(self._mesh, self.local(rows), kept, out)
        return self._owned(out)[0]

    def divergence_kept(
        self, fluids: Fluids, fading: float, phi: np.ndarray, velocity: np.ndarray
    ) -> np.ndarray:
        """Return −θ (∇·u, q), where θ lets a divergence fade at a rate that no step changes."""
        out, numbers = self.continuity(velocity), (np.array(fluids), fading, self.fineness)
        self._kernels.keep(len(out), *numbers, self._finest, phi, out)
        return out

    def gradient(self, values: np.ndarray) -> np.ndarray:
        """Return the mean of a nodal array's gradient over the cells at each node."""
        votes = self._votes(self._nodes.with_ghosts(values), 0)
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
        self._kernels.transport(self._mesh, self.local(velocity), self._nodes.with_ghosts(phi), out)
        return self._owned(out)[0]

    def kinetic(self, fluids: Fluids, velocity: np.ndarray, phi: np.ndarray) -> float:
        """Return this rank's share of ∫ ϱ |u|²/2."""
        rows = self.local(velocity), self._nodes.with_ghosts(phi)
        return self._kernels.kinetic(self._mesh, np.array(fluids), *rows)

    @cached_property
    def _kept(self) -> np.ndarray:
        return np.empty(
            (self._rule.geometry.count + LANES, self._dimension + 1, len(self._rule.points))
        )

    def _votes(self, local: np.ndarray | int, batches: np.ndarray | int) -> np.ndarray:
        out = self._zeros(self._dimension)
        self._kernels.gradient(self._mesh, batches, local, out)
        return self._owned(out)

    def _zeros(self, count: int) -> np.ndarray:
        return np.zeros((count, len(self._nodes.numbers)))

    def _owned(self, local: np.ndarray) -> np.ndarray:
        size, halo = self._nodes.size, self._nodes.halo
        if halo:
            halo.collect(local[:, :size], local[:, size:])
        return np.ascontiguousarray(local[:, :size])


def _product(name: str, matrix: np.ndarray) -> str:
    """Return the C function that multiplies vectors by a small matrix, and skips its zeros."""
    rows, columns = np.nonzero(np.abs(matrix) > 1e-12 * np.abs(matrix).max())
    entries = [*zip(rows.tolist(), columns.tolist(), matrix[rows, columns].tolist(), strict=True)]
    if len(entries) <= _MOST_TERMS:
        sums = (
            "".join(f" + {value!r} * x[{j}]" for i, j, value in entries if i == row)
            for row in range(len(matrix))
        )
        body = "".join(f"y[{row}] = {terms or '(Vec){0}'};\n" for row, terms in enumerate(sums))
    else:
        listed = ",".join(f"{{{i},{j},{value!r}}}" for i, j, value in entries)
        body = f"""static const struct {{ int i, j; double a; }} e[] = {{{listed}}};
            for (int i = 0; i < {len(matrix)}; i++) y[i] = (Vec){{0}};
            for (int k = 0; k < {len(entries)}; k++) y[e[k].i] += e[k].a * x[e[k].j];"""
    signature = f"static void {name}(const Vec *restrict x, Vec *restrict y)"
    return f"__attribute__((noinline)) {signature} {{\n{body}}}\n"
