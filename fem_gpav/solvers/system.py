"""The one linear system that every scheme solves at each step."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from fem_gpav.equation import Blend, Equation
from fem_gpav.equation.exchange import Exchange
from fem_gpav.equation.stabiliser import Local
from fem_gpav.runtime import native
from fem_gpav.solvers.anisotropic import AnisotropicBuilder
from fem_gpav.solvers.choice import Builder
from fem_gpav.solvers.costs import contrast
from fem_gpav.solvers.inverse import Coefficients
from fem_gpav.solvers.iterative.tolerance import Iterative, tied_tolerance
from fem_gpav.solvers.petsc.krylov import Krylov
from fem_gpav.solvers.petsc.options import split_options
from fem_gpav.solvers.pieces import Pieces
from fem_gpav.solvers.probe import Probe
from fem_gpav.solvers.recycling import Recycler
from fem_gpav.solvers.settings import Solver, tolerance_of
from fem_gpav.solvers.stiff import Stiff
from fem_gpav.solvers.store import Store, Stored

Operator = Callable[[np.ndarray], np.ndarray]
DELICATE = 1e-4  # a tolerance that a seed holds the solves to for many steps
ROUGH = 0.03  # an inverse with a larger error serves only as a preconditioner


class _Guess(NamedTuple):
    """The numbers of the `Guess` of system.c."""

    fraction: float = 0.0
    lack: float = 0.0
    lag: float = 0.0
    lambda_: float = 0.0
    a: float = 0.0
    beta: float = 0.0
    weight: float = 0.0


class Task(NamedTuple):
    """What sets a step's matrix, and how well to solve it. `StepSystem.solve` has the names."""

    tau: float
    memory: float
    bar: Blend
    guess: Blend
    diffusion: Operator | None
    local: Local | None
    loosest: float


class StepSystem:
    """For all v and w, with τ = Δt/γ:

        (φ − φ̂/γ, v) + τ (m(φ̄) ∇μ, ∇v) = τ load(v)
        (μ, w) − β (∇φ, ∇w) − λ (φ, w) − S (φ − φ̄, w) = force(w)

    Conjugate gradients take any τ. Inverses are built only for τ = `unit` × 2ᵏ, and any other τ is
    preconditioned by the nearest.
    The constructor and methods are collective.

    Args:
        changing: Whether τ is expected to change, so that a factorization has less time to pay.
            S is then `Equation.tapered`.

    Attributes:
        tolerance: That of every solve, or None if it follows the error of each step.
        solves: How many systems have been solved.
        iterations: Those of conjugate gradients, and the applications of an inverse, for them all.
    """

    def __init__(
        self, equation: Equation, stabiliser: float, unit: float, solver: Solver, changing: bool
    ) -> None:
        self._equation, self._space = equation, equation.discretization
        self._combine = self._space.nodes.combine
        self._stabiliser = lambda tau: equation.tapered(stabiliser, tau) if changing else stabiliser
        self._unit = unit
        self._c = equation.lambda_ + stabiliser  # at the longest steps
        self._tolerance, self._changing = tolerance_of(solver, equation.constant_mobility), changing
        tied = solver.tolerance is None and solver.method in ("auto", "amg")
        self.tolerance, self._plain = None if tied else self._tolerance, not solver.petsc
        self._options, inner_options = split_options(solver.petsc)
        gap = equation.phases.gap
        self._units = np.array([gap, gap * max(equation.curvature, self._c)])
        tensor = equation.anisotropy
        builder = Builder if tensor is None else partial(AnisotropicBuilder, tensor)
        self.builder = builder(
            self._space, solver.method, inner_options, gap, changing, contrast(equation)
        )
        probe = Probe(self._space, self._units, self._tolerance)
        self._store = Store(self._space.nodes.comm, self.builder, probe)
        self._pieces = Pieces(self._space)
        self._kernels = native.load(self._space.nodes.comm, "sums", "system")
        self._offsets, self._residual = np.empty((2, 2, self._space.nodes.size))
        self._rows = Recycler(4, self._space.nodes.size)
        self.solves = self.iterations = 0
        if self._options:
            _ = self._krylov  # so that a bad option is refused before the run

        # Past this τ, M is lost in the round-off of αK. Long before, μ has become uniform, and the
        # result has stopped depending on τ.
        alpha = 1e10 / self._space.stiffest
        longest = alpha**2 / (equation.beta + alpha * self._c) / equation.mobility
        self._longest = unit * 2.0 ** math.floor(math.log2(longest / unit))
        # From this τ on, Δt |∇μ|² would turn the noise that a solve leaves in μ into dissipation.
        # A controller takes such steps only where the change, and so the noise, is tiny.
        fastest = self._space.stiffest * equation.mobility * equation.curvature
        self._long = math.inf if changing else 1e6 / fastest

    def prepare(self, tau: float) -> None:
        """Build what a solve at `tau` needs."""
        if self._iterates(tau, 1.0):
            self.builder.conjugate.prepare(self._coefficients(tau))
        else:
            self._inverse(tau)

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
        """Return four rows, of which the first two are φ and μ, for `Equation.completed`.

        `bar` and `guess` lie on one line, from φⁿ to φⁿ⁻¹, and φ̂/γ = φⁿ + `memory` (φⁿ − φⁿ⁻¹).
        Solving for the change from a good guess leaves few digits to find. `local` replaces S.
        `loosest` bounds the share of that change that may be left wrong, unless `tolerance` is set.
        Only an `OpenSystem` heeds the `exchange`.
        """
        equation, space, residual = self._equation, self._space, self._residual
        conducting = min(tau, self._longest)
        diffusion = None if equation.constant_mobility else equation.diffusion(bar)
        numbers = _Guess(
            fraction=guess.fraction,
            lack=-memory - guess.fraction,
            lag=(0.0 if local else self._stabiliser(tau)) * (guess.fraction - bar.fraction),
            lambda_=equation.lambda_,
            a=0.0 if diffusion else conducting * equation.mobility,
            beta=equation.beta,
            weight=weight,
        )
        line = space.nodes.size, guess.here.rows, guess.there.rows, np.array(numbers)
        if not space.forms.nodal:
            self._kernels.offsets(*line, self._offsets)
            space.mass.apply(self._offsets, residual)
        self._kernels.residual(*line, space.weights if space.forms.nodal else 0, force, residual)
        if diffusion:
            self._combine(1, residual[0], -conducting, diffusion(guess.mu), out=residual[0])
        if load is not None:
            self._combine(1, residual[0], tau, load, out=residual[0])
        if local and guess.fraction != bar.fraction:
            residual[1] += local.weigh(guess.phi - bar.phi)

        task = Task(tau, memory, bar, guess, diffusion, local, loosest)
        change, load = self._exchanged(task, residual, load, exchange)
        added = None if load is None else tau * self._pieces.shares(load)
        return self._conserved(tau, line, change, added)

    def response(
        self,
        tau: float,
        bar: Blend,
        force: np.ndarray,
        local: Local | None,
        loosest: float,
        exchange: Exchange | None = None,
    ) -> np.ndarray:
        """Return the rows (φ, μ) that `force` adds to the result of `solve`."""
        equation, residual = self._equation, self._residual
        residual[0], residual[1] = 0, force
        diffusion = None if equation.constant_mobility else equation.diffusion(bar)
        task = Task(tau, 0.0, bar, bar, diffusion, local, loosest)
        change, load = self._exchanged(task, residual, None, exchange)
        self._offsets[:] = 0
        line = len(force), self._offsets, self._offsets, np.array(_Guess())
        added = None if load is None else tau * self._pieces.shares(load)
        return self._conserved(tau, line, change, added)[:2]

    def _exchanged(
        self, task: Task, residual: np.ndarray, load: np.ndarray | None, exchange: Exchange | None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the change from the guess, and the whole load that has acted."""
        return self._change(task, residual), load

    def _inverse(self, tau: float, local: Local | None = None) -> tuple[Stored, bool]:
        """Return the inverse to use at `tau`, and whether it was built for that very matrix."""
        _, coefficients, matches = self._nearest(tau, local)
        return self._store.get(coefficients), matches

    def _nearest(self, tau: float, local: Local | None) -> tuple[float, Coefficients, bool]:
        """Return the nearest τ that has an inverse, its matrix, and whether that is the step's."""
        equation, tau = self._equation, min(tau, self._longest)
        nearest = self._unit * 2.0 ** round(math.log2(tau / self._unit))
        c = equation.lambda_ + (local.typical if local else self._stabiliser(nearest))
        mobility = local.mobility if local else equation.mobility
        matches = equation.constant_mobility and math.isclose(tau, nearest, rel_tol=1e-11)
        return nearest, Coefficients(mobility * nearest, equation.beta, c), matches

    def _coefficients(self, tau: float) -> Coefficients:
        equation, tau = self._equation, min(tau, self._longest)
        c = equation.lambda_ + self._stabiliser(tau)
        return Coefficients(equation.mobility * tau, equation.beta, c)

    def _iterates(self, tau: float, loosest: float) -> bool:
        coefficients = self._coefficients(tau)._replace(c=self._c)  # so that steps share a trial
        return self._plain and self.builder.iterates(coefficients, loosest < DELICATE)

    def _tightened(self, tau: float, tolerance: float) -> float:
        if tau <= self._long:
            return tolerance
        least = min(tolerance, self._tolerance)
        return max(least * math.sqrt(self._long / tau), min(least, 1e-10))

    def _change(self, task: Task, residual: np.ndarray) -> np.ndarray:
        """Solve the system with the right-hand side `residual`, which it may overwrite."""
        tau, _, _, line, diffusion, local, loosest = task
        multiply = partial(self._multiply, min(tau, self._longest), diffusion, local)
        self.solves += 1
        loosest = 1.0 if self.tolerance else loosest
        lasting = 1.0 if line.here is line.there else loosest  # a first step is one of a kind
        if not local and self._iterates(tau, lasting) and self._iterative.takes(diffusion):
            tolerance = self.tolerance or tied_tolerance(self._equation, line, self._changing)
            change, iterations = self._iterative.solve(
                self._coefficients(tau),
                diffusion,
                multiply,
                residual,
                self._tightened(tau, min(tolerance, loosest)),
            )
            self.iterations += iterations
            return change

        (inverse, accuracy, _), matches = self._inverse(tau, local)
        if local:
            change, iterations = self._stiff.solve(multiply, inverse.apply, residual)
            self.iterations += iterations
            return change
        solve, error, tolerance = (
            inverse.apply,
            accuracy.worst,
            self._tightened(tau, min(self._tolerance, loosest)),
        )
        if self._options or not matches or error > ROUGH:
            solve = partial(self._iterate, inverse.apply, multiply)
        self.iterations += 1
        if not tolerance < error <= ROUGH:
            return solve(residual)

        # Refine. A Krylov method, too, stops at the round-off of an inverse in single precision.
        change = solve(residual.copy())
        given, found = self._space.nodes.sum(residual[0] @ residual[0], change[0] @ change[0])
        if found and accuracy.at(math.sqrt(given / found)) > tolerance:
            for _ in range(1, math.ceil(math.log(tolerance, error))):
                change += solve(residual - multiply(change))
                self.iterations += 1
        return change

    def _iterate(self, inverse: Operator, multiply: Operator, residual: np.ndarray) -> np.ndarray:
        change, iterations = self._krylov.solve(lambda x: inverse(multiply(x)), inverse(residual))
        self.iterations += iterations
        return change

    def _multiply(
        self, tau: float, diffusion: Operator | None, local: Local | None, x: np.ndarray
    ) -> np.ndarray:
        space, combine, (phi, mu) = self._space, self._combine, x
        c = self._equation.lambda_ if local else self._coefficients(tau).c
        r, g = product = space.mass @ np.array([phi, combine(1, mu, -c, phi)])
        if local:
            g -= local.weigh(phi)
        if diffusion is None:
            k_phi, flux = space.stiffness @ x
            tau *= self._equation.mobility
        else:
            k_phi, flux = space.stiffness @ phi, diffusion(mu)
        combine(1, r, tau, flux, out=r)
        combine(1, g, -self._equation.beta, k_phi, out=g)
        return product

    def _conserved(
        self, tau: float, line: tuple, change: np.ndarray, added: np.ndarray | None
    ) -> np.ndarray:
        """Return the changed guess, shifted by the constant that makes each piece's mass exact."""
        pieces, rows = self._pieces, self._rows.empty()
        amounts = np.zeros(pieces.count) if added is None else added
        self._kernels.shortfall(*line, self._space.weights, change, pieces.labels, amounts)
        shifts = pieces.densities(amounts)
        self._kernels.corrected(
            *line, change, pieces.labels, shifts, self._coefficients(tau).c, rows
        )
        return rows

    @cached_property
    def _iterative(self) -> Iterative:
        return Iterative(self._equation, self.builder.conjugate)

    @cached_property
    def _krylov(self) -> Krylov:
        return Krylov(self._space.nodes, self._units, self._tolerance, self._options)

    @cached_property
    def _stiff(self) -> Stiff:
        units = self._equation.phases.gap * np.array([1, self._equation.curvature])
        return Stiff(self._space, units, self._tolerance, self._options)
