"""The velocity and the pressure that belong to an initial φ and to the walls."""

import math

import numpy as np

from fem_gpav.equation import Fields
from fem_gpav.equation.flow.momentum import VELOCITY, Momentum
from fem_gpav.equation.flow.step import MomentumStep
from fem_gpav.schemes.flow.scales import FlowScales
from fem_gpav.solvers.flow.stokes import FlowSolver
from fem_gpav.space.given.sampling import Sampler

_INSTANT = 1e-3  # of the shortest time scale
_LEFT = 2e-5  # of a solve's change
_STILL = 1e-7  # thicknesses in the longest step: a speed that does not count


def starting(
    momentum: Momentum,
    stokes: FlowSolver,
    scales: FlowScales,
    fields: Fields,
    stress: tuple[np.ndarray, np.ndarray] | None,
) -> np.ndarray:
    """Return their rows, given a state that may hold a velocity to start from. Collective.

    A creeping flow follows from φ and the walls alone. Otherwise a step far shorter than any time
    scale sets the fluids moving as the walls demand, and a second one finds their acceleration.
    """
    flow, space, time = momentum.flow, momentum.space, fields.time
    x = np.zeros((momentum.dimension + 1, space.nodes.size))
    if VELOCITY[0] in fields.others:
        x[:-1] = momentum.velocity(fields)
    elif flow.initial:
        x[:-1] = Sampler(space, "the flow's initial", flow.initial, momentum.dimension)(time)
    momentum.walls.impose(time, x[:-1])
    fluid = momentum.fluids.at(fields)
    still = _STILL * scales.unit(fields) / scales.capillary

    def solved(tau: float, least: float, fading: float = math.inf) -> np.ndarray:
        def allowed(new: np.ndarray, _: int) -> float:
            return max(_LEFT * scales.norms(new[:-1], x[:-1])[0], least)

        end = time if fading else time + tau
        equations = MomentumStep(
            momentum, end, tau, fields, fields.mu, fluid, x[:-1], None, fading, stress
        )
        return stokes.solve(equations, x.copy(), allowed)

    if not momentum.fluids.inertial:
        return solved(1.0, still)
    rate = scales.speeds(x[:-1])[1]
    stickiest = space.nodes.largest(fluid.samples[1] / fluid.samples[0])[0] * space.stiffest
    tau = _INSTANT / max(1 / scales.capillary, stickiest, rate)
    if rate:
        x[:-1] = solved(tau, max(still, _LEFT * scales.norms(x[:-1], x[:-1])[1]))[:-1]
    x[-1] = solved(tau, still * tau / scales.capillary, fading=0)[-1]
    return x
