"""The flow's terms, in UFL. The kernels of momentum.c accelerate them, and a test holds them to it.

For all v that the walls leave free, and all q, a step solves

    (ϱ (u/τ − a + u ∇·u/2) + (ϱu + J)·∇u + r − f, v) + (ν (∇u + ∇uᵀ − ∇·u I), ∇v) = 0
    (∇·u, q) + (δ (r − r̄), ∇q) = θ (∇·û, q)

û is the velocity that the earlier levels carry forward, and a = û/τ + g. The drive
r = ∇p − Σ μᵢ∇φᵢ vanishes at every point for a uniform μ and p = Σ μᵢφᵢ, so that an interface at
rest stirs nothing. r̄ is its mean over the cells at each node. The term in δ vanishes for a smooth
r, and lets u and p share one space. It also makes the pressure's matrix the plain Laplacian.

δ is about 1/(ϱ/τ + νk²), for the finest wavenumber k. A share θ of the earlier divergence is kept,
so that it fades at a set rate, and the velocity does not jump when τ changes.
ν gains 2ϱ |∇·u|/k², which is negligible where the mesh resolves the flow and calms it elsewhere.
"""

from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

import ufl
from ufl.core.expr import Expr

Rows = TypeVar("Rows")  # of nodal arrays, or of the functions that hold them


class Parameters(NamedTuple):
    """The numbers of one step.

    Attributes:
        least_density: No ϱ counts as less, since one may undershoot between the nodes.
        least_viscosity: Likewise for ν.
        rate: 1/τ.
        wavenumber: A middling one, κ.
        inert: With `sticky`, it gives δ = 1/((ϱ/τ + νκ²) (inert + sticky |∇X|²)), where X are the
            reference cell's coordinates.
        smoothing: ν gains this times ϱ |∇·u|/|∇X|².
    """

    least_density: float
    least_viscosity: float
    rate: float
    wavenumber: float
    inert: float
    sticky: float
    smoothing: float


class Given(NamedTuple, Generic[Rows]):
    """The fields that a step of the flow is given.

    Attributes:
        acceleration: a.
        diffusing: The bᵢ of J = −Σ bᵢ∇μᵢ, the mass that diffusion carries, if there is any.
        force: f, if there is any.
    """

    phi: Rows
    mu: Rows
    density: Rows
    viscosity: Rows
    acceleration: Rows
    diffusing: Rows | None
    force: Rows | None


class FlowForms:
    """The integrands, for a mesh whose x may be the radius of a body of revolution."""

    def __init__(self, mesh: ufl.Mesh, axial: bool) -> None:
        self._radius = ufl.SpatialCoordinate(mesh)[0] if axial else None
        self._fineness = ufl.inner(ufl.JacobianInverse(mesh), ufl.JacobianInverse(mesh))

    def drive(self, p: Expr, given: Given) -> Expr:
        """Return r."""
        return ufl.grad(p) - _products(given.mu, given.phi)

    def momentum(self, u: Expr, p: Expr, given: Given, numbers: Parameters, v: Expr) -> Expr:
        """Return what u and p leave of the momentum equation: its left side, negated."""
        density, viscosity = _properties(given, numbers)
        divergence = self._divergence(u)
        viscosity += numbers.smoothing * density * abs(divergence) / self._fineness
        flux = density * u
        if given.diffusing is not None:
            flux -= _products(given.diffusing, given.mu)
        force = density * (ufl.as_vector(given.acceleration) - (numbers.rate + divergence / 2) * u)
        force -= ufl.dot(ufl.grad(u), flux) + self.drive(p, given)
        if given.force is not None:
            force += ufl.as_vector(given.force)
        straining = 2 * ufl.inner(ufl.sym(ufl.grad(u)), ufl.grad(v))
        if self._radius is not None:
            straining += 2 * u[0] * v[0] / self._radius**2
        return ufl.dot(force, v) - viscosity * (straining - divergence * self._divergence(v))

    def continuity(self, u: Expr, q: Expr) -> Expr:
        """Return −∇·u q."""
        return -self._divergence(u) * q

    def stabilisation(
        self, p: Expr, mean: Expr, given: Given, numbers: Parameters, q: Expr
    ) -> Expr:
        """Return −δ (r − r̄)·∇q, where r̄ is `mean`."""
        density, viscosity = _properties(given, numbers)
        scale = density * numbers.rate + viscosity * numbers.wavenumber**2
        delta = 1 / (scale * (numbers.inert + numbers.sticky * self._fineness))
        return delta * ufl.dot(mean - self.drive(p, given), ufl.grad(q))

    def _divergence(self, u: Expr) -> Expr:
        return ufl.div(u) if self._radius is None else ufl.div(u) + u[0] / self._radius


def transport(u: Expr, phi: Expr, v: Expr) -> Expr:
    """Return −u·∇φ v."""
    return -ufl.dot(u, ufl.grad(phi)) * v


def profile_fluxes(
    fractions: Sequence[Expr], strengths: Sequence[Expr], flat: Expr | float
) -> list[Expr]:
    """Return each jᵢ − cᵢ Σ j, where jᵢ has the size `strengths` and the direction of ∇cᵢ.

    They add up to 0, as the fluxes of fractions must. A single c has only its own j.
    """
    slopes = [ufl.grad(c) for c in fractions]
    fluxes = [
        strength * slope / ufl.sqrt(ufl.dot(slope, slope) + flat**2)
        for strength, slope in zip(strengths, slopes, strict=True)
    ]
    if len(fluxes) > 1:
        total = sum(fluxes[1:], fluxes[0])
        fluxes = [flux - c * total for flux, c in zip(fluxes, fractions, strict=True)]
    return fluxes


def kinetic_energy(u: Expr, density: Expr, least: Expr) -> Expr:
    """Return ϱ |u|²/2."""
    return ufl.max_value(density, least) * ufl.dot(u, u) / 2


def _properties(given: Given, numbers: Parameters) -> tuple[Expr, Expr]:
    return (
        ufl.max_value(given.density[0], numbers.least_density),
        ufl.max_value(given.viscosity[0], numbers.least_viscosity),
    )


def _products(factors: Sequence[Expr], fields: Sequence[Expr]) -> Expr:
    """Return Σ aᵢ∇bᵢ."""
    first, *others = (a * ufl.grad(b) for a, b in zip(factors, fields, strict=True))
    return sum(others, first)
