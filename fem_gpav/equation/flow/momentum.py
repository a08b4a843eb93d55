"""Two fluids on a mesh: their properties, their walls, and their rows in a state."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fem_gpav.equation.flow.integrals import Fluids, Integrals
from fem_gpav.equation.flow.outlets import Outlets
from fem_gpav.equation.flow.pieces import PieceSums
from fem_gpav.equation.flow.rim import Rim
from fem_gpav.equation.state import Fields, State
from fem_gpav.equation.terms.term import Problem
from fem_gpav.runtime.errors import InputError
from fem_gpav.space.accelerated.formulas import Formulas
from fem_gpav.space.given.sampling import Sampler

VELOCITY, PRESSURE = ("velocity_x", "velocity_y", "velocity_z"), "pressure"
_SMOOTHING = 2.0  # the least that keeps a coarse cavity's corners from overshooting
WIDEST = 1e3  # α over the domain's length squared, at which M no longer counts beside αK


class Surrogate(NamedTuple):
    """s(φ) × `rate` × (M + αK): the constant matrix, scaled by rows, that stands for a step's."""

    scale: np.ndarray
    least: float
    rate: float
    alpha: float


class Momentum:
    """Two fluids on a mesh, with their walls. The constructor and methods are collective.

    Attributes:
        names: Those of the nodal arrays of the velocity, and then of the pressure.
        inertial: Whether the fluids have a density.
        closed: Whether each node's piece of the mesh has no outlet.
        volumes: That piece's measure.
        shares: A positive share of the volume for each node.
    """

    def __init__(self, problem: Problem) -> None:
        self.space, self.model, self.phases = space, model, phases = problem
        self.flow, self.dimension = flow, dimension = model.flow, space.geometry.gdim
        _check(problem)
        self.names, self.inertial = (*VELOCITY[:dimension], PRESSURE), any(flow.density)
        self.integrals, self.rim = Integrals(space), Rim(problem)
        patches = self.rim.outlets
        self.outlets = Outlets(space, self.rim.leaving, patches) if patches else None
        self.pieces, drained = PieceSums(space.nodes), np.zeros(space.nodes.size)
        drained[self.outlets.nodes if self.outlets else []] = 1
        drains, self.volumes = self.pieces.sums(drained, space.weights)
        self.closed = drains == 0
        self.gravity = flow.gravity and Sampler(space, "gravity", flow.gravity, dimension)
        self._steady_gravity: np.ndarray | None = None
        channels = model.spec.channels
        self.mobility = Formulas(space, [m for _, m in channels]) if channels else None
        self.shares = self.integrals.shares
        self.near_walls = self.integrals.around(self.rim.nodes)
        (thin, dense), (runny, thick) = flow.density, flow.viscosity
        self.fluids = Fluids(
            phases.wells[0], 1 / phases.gap, thin, dense - thin, runny, thick - runny
        )

    def share(self, phi: np.ndarray) -> np.ndarray:
        """Return the share of the second fluid."""
        share = phi - self.fluids.low
        share *= self.fluids.per_gap
        return np.clip(share, 0, 1, out=share)

    def density(self, phi: np.ndarray) -> np.ndarray:
        """Return ϱ."""
        return self.fluids.density + self.fluids.more_density * self.share(phi)

    def pull(self, time: float) -> np.ndarray:
        """Return gravity, which there must be, as [axis, node]."""
        if self._steady_gravity is None or not self.gravity.steady:
            self._steady_gravity = self.gravity(time)
        return self._steady_gravity

    def rows(self, state: State, out: np.ndarray | None = None) -> np.ndarray:
        """Return the rows of a state's velocity and pressure, or as many as `out` has room for."""
        out = np.empty((self.dimension + 1, len(state.phi))) if out is None else out
        for name, row in zip(self.names, out, strict=False):
            if isinstance(state, Fields):
                row[:] = state.arrays[name]
            else:
                ends = state.here.arrays[name], state.there.arrays[name]
                self.space.nodes.kernels.between(len(row), *ends, state.fraction, row)
        return out

    def velocity(self, state: State) -> np.ndarray:
        """Return the rows of a state's velocity."""
        return self.rows(state, np.empty((self.dimension, len(state.phi))))

    def kinetic_energy(self, velocity: np.ndarray, phi: np.ndarray) -> float:
        """Return ∫ ϱ |u|²/2."""
        share = self.integrals.kinetic(self.fluids, velocity, phi) if self.inertial else 0.0
        return self.space.nodes.sum(share)[0]

    def surrogate(self, tau: float, phi: np.ndarray) -> tuple[Surrogate, Fluids]:
        """Return the matrix that is at least ϱ/τ M + νK in both fluids, and the numbers for it.

        s is ϱ/τ + ν k² at a middling wavenumber k. α comes from a ladder, so that it recurs.
        """
        inertia, viscosity = np.array(self.flow.density) / tau, np.array(self.flow.viscosity)
        first, second = scales = inertia + viscosity * self._middling
        rate, sticky = (inertia / scales).max(), (viscosity / scales).max()
        alpha = WIDEST * self.space.length**2
        if rate * alpha > sticky:
            alpha *= 2.0 ** (math.ceil(2 * math.log2(sticky / rate / alpha)) / 2)
        else:
            rate = sticky / alpha
        fluids = self.fluids._replace(
            scale=first,
            more_scale=second - first,
            rate=1 / tau,
            inert=rate,
            smoothing=_SMOOTHING / self.integrals.fineness,
            sticky=rate * alpha * self.integrals.fineness,
            mobility=1.0 if self.mobility else self.phases.mobility,
        )
        scale = self.share(phi)
        scale *= second - first
        scale += first
        return Surrogate(scale, min(first, second), rate, alpha), fluids

    @cached_property
    def _middling(self) -> float:
        space = self.space
        return 10 / space.length / (space.volume / space.nodes.total) ** (1 / self.dimension)


def _check(problem: Problem) -> None:
    geometry = problem.space.geometry
    if geometry.tdim == 1 or geometry.tdim < geometry.gdim:
        raise InputError(
            "a flow needs a mesh that fills a plane or a volume, and this one is a line or a "
            "surface. Use another mesh, or give the model a velocity in place of the flow."
        )
    if problem.model.spec.anisotropy is not None and len(set(problem.model.flow.density)) > 1:
        raise InputError(
            "a tensor mobility cannot be combined with a flow of unequal densities. Give a scalar "
            "mobility, or one density."
        )
    if not problem.phases.separate:
        raise InputError(
            "a flow of two fluids needs a potential with two wells, and none was found. Give the "
            "model its wells."
        )
