"""Fluids on a mesh: their properties, their walls, and their rows in a state."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fem_gpav.equation.flow.boundary import VelocityConditions
from fem_gpav.equation.flow.fluids import Fluids, Properties
from fem_gpav.equation.flow.forces import BodyForces
from fem_gpav.equation.flow.forms import Parameters
from fem_gpav.equation.flow.integrals import FlowIntegrals
from fem_gpav.equation.flow.outlets import Outlets
from fem_gpav.equation.flow.pieces import PieceSums
from fem_gpav.equation.state import Fields, State
from fem_gpav.equation.terms.mobility import Mobility
from fem_gpav.equation.terms.term import Problem
from fem_gpav.model.scales.interfaces import Interface
from fem_gpav.runtime.errors import InputError
from fem_gpav.space.given.sampling import Sampler

VELOCITY, PRESSURE = ("velocity_x", "velocity_y", "velocity_z"), "pressure"
_SMOOTHING = 2.0  # the least that keeps a coarse cavity's corners from overshooting
WIDEST = 1e3  # α over the domain's length squared, at which M no longer counts beside αK


class Preconditioner(NamedTuple):
    """s(φ) × `rate` × (M + αK): the constant matrix, scaled by rows, that stands for a step's."""

    scale: np.ndarray
    least: float
    rate: float
    alpha: float


class Momentum:
    """Fluids on a mesh, with their walls. The constructor and methods are collective.

    Attributes:
        names: Those of the nodal arrays of the velocity, and then of the pressure.
        closed: Whether each node's piece of the mesh has no outlet.
        volumes: That piece's measure.
        shares: A positive share of the volume for each node.
    """

    def __init__(self, problem: Problem, mobility: Mobility) -> None:
        self.space, self.model, self.phases = space, model, _ = problem
        self.spec = model.spec
        self.flow, self.dimension = flow, dimension = model.flow, space.geometry.gdim
        _check(problem)
        self.names = (*VELOCITY[:dimension], PRESSURE)
        self.integrals, self.walls = FlowIntegrals(space), VelocityConditions(problem)
        self.fluids = Fluids(problem, mobility)
        self.forces = BodyForces(problem, self.integrals)
        self.outlets = None
        if patches := self.walls.outlets:
            stated = {space.domain.boundaries.find(k): v for k, v in self.spec.flow_walls.items()}
            conditions = [stated[patch.name] for patch in patches]
            self.outlets = Outlets(space, self.walls.leaving, patches, conditions)
        self.pieces, drained = PieceSums(space.nodes), np.zeros(space.nodes.size)
        drained[self.outlets.nodes if self.outlets else []] = 1
        drains, self.volumes = self.pieces.sums(drained, space.weights)
        self.closed = drains == 0
        self.gravity = flow.gravity and Sampler(space, "gravity", flow.gravity, dimension)
        self._steady_gravity: np.ndarray | None = None
        self.shares = self.integrals.shares
        self.near_walls = self.integrals.around(self.walls.nodes)

    @property
    def forced(self) -> bool:
        """Whether anything from outside works on the fluids."""
        walls, pressures = self.walls, self.outlets and self.outlets.pressures
        inside = self.gravity or self.forces.any or self.flow.surfactant
        return bool(inside or walls.given or walls.sliding or pressures)

    @property
    def starts_with_interfaces(self) -> bool:
        """Whether some field starts near both of its wells."""
        return any(
            own.separate and np.ptp(own.span) > own.gap / 2 for own in self.phases.each.values()
        )

    @cached_property
    def capillary_step(self) -> float:
        """The step up to which the shortest ripples of every interface stay stable."""
        phases = self.phases
        diffusing = (
            (self.spec.unheated or self.spec).conserved.all()
            and not self.spec.channels
            and self.spec.anisotropy is None
        )
        steps = []
        for one in phases.interfaces or [
            Interface(phases.states, phases.surface_tension, phases.thickness)
        ]:
            density, viscosity = self.fluids.in_states(one.states[:, [0, -1]]).sum(axis=1)
            # The mobility of a single field from 0 to 1 that has the same interface.
            mobility = 0.0
            if diffusing and one.jump.any():
                mobility = 1 / float(one.jump @ np.linalg.solve(self.spec.mobility, one.jump))
            steps.append(_capillary_step(one.tension, one.thickness, density, viscosity, mobility))
        return min(steps)

    def pull(self, time: float) -> np.ndarray:
        """Return gravity, which there must be, as [axis, node]."""
        if self._steady_gravity is None or not self.gravity.steady:
            self._steady_gravity = self.gravity(time)
        return self._steady_gravity

    def rows(self, state: State, out: np.ndarray | None = None) -> np.ndarray:
        """Return the rows of a state's velocity and pressure, or as many as `out` has room for."""
        out = np.empty((self.dimension + 1, self.space.nodes.size)) if out is None else out
        for name, row in zip(self.names, out, strict=False):
            if isinstance(state, Fields):
                row[:] = state[name]
            else:
                ends = state.here[name], state.there[name]
                self.space.nodes.kernels.between(len(row), *ends, state.fraction, row)
        return out

    def velocity(self, state: State) -> np.ndarray:
        """Return the rows of a state's velocity."""
        return self.rows(state, np.empty((self.dimension, self.space.nodes.size)))

    def kinetic_energy(self, velocity: np.ndarray, properties: Properties) -> float:
        """Return ∫ ϱ |u|²/2."""
        if not self.fluids.inertial:
            return 0.0
        share = self.integrals.kinetic(velocity, properties.density, properties.densities[0])
        return self.space.nodes.sum(share)[0]

    def preconditioner(self, tau: float, fluid: Properties) -> tuple[Preconditioner, Parameters]:
        """Return the matrix that is at least ϱ/τ M + νK in every fluid, and the step's numbers.

        s is ϱ/τ + ν k² at a middling wavenumber k. α comes from a ladder, so that it recurs.
        """
        nodes, fineness = self.space.nodes, self.integrals.fineness
        inertia, viscosity = fluid.samples[0] / tau, fluid.samples[1]
        scales = inertia + viscosity * self._middling
        rate, sticky, per_least = nodes.largest(inertia / scales, viscosity / scales, 1 / scales)
        alpha = WIDEST * self.space.length**2
        if rate * alpha > sticky:
            alpha *= 2.0 ** (math.ceil(2 * math.log2(sticky / rate / alpha)) / 2)
        else:
            rate = sticky / alpha
        parameters = Parameters(
            least_density=fluid.densities[0],
            least_viscosity=fluid.viscosities[0],
            rate=1 / tau,
            wavenumber=math.sqrt(self._middling),
            inert=rate,
            sticky=rate * alpha * fineness,
            smoothing=_SMOOTHING / fineness,
        )
        scale = nodes.combine(1 / tau, fluid.density, self._middling, fluid.viscosity)
        return Preconditioner(scale, 1 / per_least, rate, alpha), parameters

    @cached_property
    def _middling(self) -> float:
        """The square of a wavenumber between the domain's and the mesh's."""
        space = self.space
        girth = math.pi * space.nodes.bounds[:, 0].sum() if space.symmetry else 1.0
        return (
            10 / space.length / (space.volume / girth / space.nodes.total) ** (1 / self.dimension)
        )


def _check(problem: Problem) -> None:
    geometry = problem.space.geometry
    if geometry.tdim == 1 or geometry.tdim < geometry.gdim:
        raise InputError(
            "a flow needs a mesh that fills a plane or a volume, and this one is a line or a "
            "surface. Use another mesh, or give the model a velocity in place of the flow."
        )


def _capillary_step(
    tension: float, thickness: float, density: float, viscosity: float, mobility: float
) -> float:
    """Return that of one interface, given the sums of ϱ and of ν on its two sides.

    Viscosity and diffusion both lengthen it, by factors that are measured. With little of either it
    is a small part of the ripples' period, since an extrapolation feeds them slightly at any step.
    """
    viscous = viscosity * (thickness + 8 * math.sqrt(mobility * viscosity)) / tension
    if inertial := math.sqrt(density * thickness**3 / tension):
        relaxing = 12 * math.sqrt(2) * tension * mobility / thickness**3  # the profile's rate
        damping = viscosity * thickness / tension / inertial + 0.3 * inertial * relaxing
        inertial *= min(damping, 1) ** (1 / 3)
    return viscous / 2 + math.hypot(viscous / 2, inertial)
