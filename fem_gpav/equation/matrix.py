"""The linear system of one step. For all v and w, with τ = Δt/γ:

    (φ − φ̂/γ, v) + τ (M ∇μ, ∇v) = τ load(v)
    (μ, w) − (K ∇φ, ∇w) − λ (φ, w) − (S (φ − φ̄), w) − (B ∇(φ − φ̄), ∇w) = force(w)

For a field that is not conserved, (M μ, v) takes the place of (M ∇μ, ∇v).
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from fem_gpav.equation.equation import Equation
from fem_gpav.equation.modes import mixed, row_kernels
from fem_gpav.equation.state import Blend, State
from fem_gpav.space.matrices import LinearMap


def mixed_form(
    equation: Equation,
    unknowns: Sequence[Expr],
    tests: Sequence[Expr],
    losses: ufl.Form,
    gradient: np.ndarray,
    bulk: np.ndarray,
) -> ufl.Form:
    """Return the left side in UFL. The unknowns are the fields and then μ, and the tests w and v.

    Args:
        losses: The term in the mobility.
        gradient: The matrix K + B.
        bulk: The matrix λ + S.
    """
    space, count, form = equation.discretization, len(gradient), losses
    phi, mu, w, v = unknowns[:count], unknowns[count:], tests[:count], tests[count:]
    for i in range(count):
        form += space.forms.mass(phi[i], v[i]) + space.forms.mass(mu[i], w[i])
    for matrix, product in ((gradient, space.forms.stiffness), (bulk, space.forms.mass)):
        entries = fem.Constant(space.domain.mesh, matrix)
        for i, j in np.argwhere((matrix != 0) | np.eye(count, dtype=bool)).tolist():
            form -= product(phi[j], entries[i, j] * w[i])
    return form


class StepMatrix:
    """That system by the kernels, with the mobility of one state. Its methods are collective.

    Residuals and changes are arrays [field, row, node]. The first row of a field that is not
    conserved is multiplied by D M⁻¹, where D is M's diagonal, so that its μ needs no solve.

    Args:
        stabilisers: Gives S in each mode, for this τ or one near it.
        slowed: What multiplies the mobility matrix, if the step is too long for some mode.
        decay: What multiplies each field's first term, where a reaction makes it decay.

    Attributes:
        diffusion: The part of the mobility that varies, if any does.
    """

    def __init__(
        self,
        equation: Equation,
        tau: float,
        stabilisers: Callable[[float], np.ndarray],
        state: State,
        slowed: np.ndarray | None = None,
        decay: np.ndarray | None = None,
    ) -> None:
        self._equation, self._space, self._slowed = equation, equation.discretization, slowed
        self.tau, self.stabilisers, self.decay = tau, stabilisers, decay
        self.stabiliser = equation.modes.matrix(stabilisers(tau))
        self.bulk = self.stabiliser + equation.spec.lambda_ * np.eye(len(self.stabiliser))
        self.diffusion = None if equation.mobility.constant else equation.mobility(state)
        nodal = self._space.forms.nodal
        self._relaxing: list[int] = (
            [] if nodal else np.flatnonzero(~equation.spec.conserved).tolist()
        )

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Return the product with `x`."""
        space, phi, mu = self._space, x[:, 0], x[:, 1]
        offsets, product, slopes = np.empty((3, *x.shape))
        offsets[:, 0] = phi if self.decay is None else self.decay[:, None] * phi
        np.subtract(mu, mixed(self.bulk, phi), out=offsets[:, 1])
        _paired(space.mass, offsets, product)
        _paired(space.stiffness, x, slopes)
        for i in self._relaxing:
            product[i, 0] = space.mass.diagonal * offsets[i, 0]
        product[:, 0] += self._lost(mu, slopes[:, 1])
        product[:, 1] -= mixed(self._equation.modes.gradient, slopes[:, 0])
        return product

    def residual(
        self,
        guess: Blend,
        lack: float,
        weight: float,
        force: np.ndarray,
        load: np.ndarray | None,
        out: np.ndarray,
    ) -> np.ndarray:
        """Return that of a guess which lacks `lack` of its line to reach φ̂/γ, and stands for φ̄."""
        equation, space, rows, kernels = (
            self._equation,
            self._space,
            self._equation.rows,
            row_kernels(),
        )
        carried = self.tau * (self._slowed is None)
        numbers = np.array(
            [
                guess.fraction,
                lack,
                equation.spec.lambda_,
                carried * equation.rate,
                equation.beta,
                weight,
            ]
        )
        for i, own in enumerate(rows(force)):
            line = *field_line(guess, i), numbers
            if not space.forms.nodal:
                kernels.offsets(*line, offsets := np.empty_like(out[i]))
                space.mass.apply(offsets, out[i])
            kernels.residual(*line, space.weights if space.forms.nodal else 0, own, out[i])
            if i in self._relaxing:
                lost = carried * equation.mobility.carried[i] @ rows(guess.mu)
                out[i, 0] = space.mass.diagonal * (offsets[0] - lost)
        gains = None if load is None else rows(load)
        if not carried:
            mu = rows(guess.mu)
            out[:, 0] -= self._lost(mu, _paired(space.stiffness, mu, np.empty_like(mu)))
        elif self.diffusion:
            losses = self.diffusion(rows(guess.mu))
            gains = np.subtract(0 if gains is None else gains, losses, out=losses)
        for row, gain in zip(out, () if gains is None else self._as_rows(gains), strict=False):
            space.nodes.combine(1, row[0], self.tau, gain, out=row[0])
        return out

    def stabilised(self, change: np.ndarray) -> np.ndarray:
        """Return (S δ, w) + (B ∇δ, ∇w) for a change δ in all the fields."""
        space, change = self._space, self._equation.rows(change)
        loads = _paired(space.mass, mixed(self.stabiliser, change), np.empty_like(change))
        for i in np.flatnonzero(slopes := self._equation.gradient_stabiliser):
            loads[i] += slopes[i] * (space.stiffness @ change[i])
        return loads.ravel()

    def _lost(self, mu: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Return the mobility's term in the first row, given μ and K μ."""
        equation = self._equation
        for i in np.flatnonzero(~equation.spec.conserved):
            np.multiply(self._space.mass.diagonal, mu[i], out=slopes[i])
        losses = mixed(equation.mobility.carried, slopes)
        if self.diffusion:
            losses += self._as_rows(self.diffusion(np.ascontiguousarray(mu)))
        return self.tau * (losses if self._slowed is None else self._slowed @ losses)

    def _as_rows(self, loads: np.ndarray) -> np.ndarray:
        """Return loads against the basis functions as first rows."""
        relaxing = [i for i in self._relaxing if self._space.nodes.sum(loads[i].any())[0]]
        loads = loads.copy() if relaxing else loads
        for i in relaxing:
            loads[i] = self._space.mass.diagonal * self._space.solve_mass(loads[i])
        return loads


def field_line(line: Blend, field: int) -> tuple[int, int, np.ndarray, np.ndarray]:
    """Return the first arguments of the kernels of system.c, for one field."""
    size, here, there = line.layout.shape[1], line.here.rows, line.there.rows
    return size, here.shape[1], here.ravel()[field * size :], there.ravel()[field * size :]


def _paired(matrix: LinearMap, x: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Apply M or K to every nodal array of `x`, two at a time."""
    given, found = (a.reshape(math.prod(a.shape[:-1]), a.shape[-1]) for a in (x, out))
    for k in range(0, len(given), 2):
        matrix.apply(given[k : k + 2], found[k : k + 2])
    return out
