"""The Cahn-Hilliard equation on a discretization: the terms that the schemes are written in."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from fem_gpav.discretization.fields import Fields, State
from fem_gpav.discretization.fluxes import Fluxes
from fem_gpav.discretization.forcing import Flow, Source
from fem_gpav.discretization.space import Discretization
from fem_gpav.discretization.walls import Walls
from fem_gpav.expression import apply, derivative
from fem_gpav.model import Model
from fem_gpav.model.phases import Phases

Operator = Callable[[np.ndarray], np.ndarray]


class Equation:
    """Energy, its gradient, dissipation and forcing, for nodal arrays. Methods are collective.

    A method that returns a number returns this rank's share of it. `total` adds up any number of
    shares in one reduction.

    Attributes:
        mobility: m if it is constant, and otherwise its largest value.
        curvature: H″ at the wells of the quartic that resembles the potential. It converts a
            change in φ to one in μ.
        stabiliser: The S under which the explicit terms are stable at any step.
        floor: A lower bound of the energy.
    """

    def __init__(self, discretization: Discretization, model: Model, phases: Phases) -> None:
        self.discretization, self.model, self.phases = discretization, model, phases
        self.total = discretization.nodes.sum
        self.beta, self.lambda_, self.mobility = model._beta, model._lambda, phases.mobility
        self.curvature = 2 * self.beta / phases.thickness**2
        self._potential = discretization.integrand(model._potential)
        self._force = discretization.integrand(derivative(model._potential, "phi"))
        self._walls = Walls(discretization, model._angles, phases)
        self._mobility = None
        if model._mobility.variables:
            self._mobility = discretization.integrand(apply("max", model._mobility, 0))
        self._loads: list[Source | Flow] = []
        if model._source is not None:
            self._loads.append(Source(discretization, model._source))
        if model._velocity is not None:
            self._loads.append(Flow(discretization, model._velocity, self._fluxes))

        # A wall adds a curvature of up to |cos θ| √(βS) per area. By the trace inequality a larger
        # S in the bulk covers it, and the matrix keeps the structure that the solvers use.
        self.stabiliser = phases.stabiliser + 2.25 * self._walls.steepest**2 * self.curvature
        self.floor = phases.floor * discretization.volume + self._walls.floor

    @property
    def constant_mobility(self) -> bool:
        """Whether the mobility is the same for every φ."""
        return self._mobility is None

    def fields(self, phi: np.ndarray, mu: np.ndarray) -> Fields:
        """Return φ and μ with their products with K."""
        rows = np.empty((4, len(phi)))
        rows[0], rows[1] = phi, mu
        return self.completed(rows)

    def completed(self, rows: np.ndarray) -> Fields:
        """Return the fields whose φ and μ are the first two of four `rows`."""
        self.discretization.stiffness.apply(rows[:2], rows[2:])
        return Fields(rows, self.discretization.nodes.kernels)

    def with_potential(self, phi: np.ndarray) -> Fields:
        """Return φ with its discrete chemical potential."""
        space = self.discretization
        mu = space.solve_mass(self.beta * (space.stiffness @ phi) + self.force(phi))
        return self.fields(phi, mu + self.lambda_ * phi)

    def energy(self, fields: State) -> float:
        """E[φ] = ∫ β/2 |∇φ|² + λ/2 φ² + H(φ), and the walls' energy."""
        phi = fields.phi
        energy = self.beta / 2 * fields.phi_square + self.potential_energy(phi)
        if self.lambda_:
            energy += self.lambda_ / 2 * float(phi @ (self.discretization.mass @ phi))
        return energy

    def potential_energy(self, phi: np.ndarray) -> float:
        """∫ H(φ), and the walls' energy: the part of E that the schemes treat explicitly."""
        return self._potential.integral(phi) + self._walls.energy(phi)

    def force(self, phi: np.ndarray) -> np.ndarray:
        """Return (h(φ), w) for each basis function: the exact gradient of `potential_energy`."""
        force = self._force.load(phi)
        self._walls.add_force(phi, force)
        return force

    def diffusion(self, phi: np.ndarray) -> Operator:
        """Return the operator μ ↦ (m(φ) ∇μ, ∇v)."""
        if self._mobility is None:
            return lambda mu: self.mobility * (self.discretization.stiffness @ mu)
        conductances = self._fluxes.conductances(self._mobility.weighted(phi))
        return partial(self._fluxes.diffuse, conductances)

    def dissipation(self, fields: State) -> float:
        """D[μ] = ∫ m |∇μ|²."""
        if self._mobility is None:
            return self.mobility * fields.mu_square
        return float(fields.mu @ self.diffusion(fields.phi)(fields.mu))

    def load(self, time: float, phi: np.ndarray) -> np.ndarray | None:
        """Return (f, v) + (u φ, ∇v) for each basis function, or None with no source and no flow."""
        parts = [load(time, phi) for load in self._loads]
        return sum(parts[1:], parts[0]) if parts else None

    def work(self, load: np.ndarray | None, fields: State) -> float:
        """W[μ] = ∫ f μ + u φ·∇μ."""
        return 0.0 if load is None else float(load @ fields.mu)

    @cached_property
    def _fluxes(self) -> Fluxes:
        return Fluxes(self.discretization.rule)
