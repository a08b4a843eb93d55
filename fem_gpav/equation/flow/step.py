"""The equations of one step of the flow, which forms.py states, with their boundary conditions."""

import numpy as np

from fem_gpav.equation.flow.fluids import Properties
from fem_gpav.equation.flow.forms import Given
from fem_gpav.equation.flow.momentum import Momentum
from fem_gpav.equation.state import Fields


class MomentumStep:
    """The equations at the end of a step, in the rows x of the velocity and the pressure.

    Args:
        fields: The fields at the end of the step.
        mu: Their chemical potentials.
        properties: The fluids' in that state.
        known: û, the velocity that the earlier levels carry forward.
        earlier: The pressure of the last level, if there is one.
        fading: The rate at which a divergence fades, besides by viscosity.
        stress: That of a surfactant, as `Adsorption.stress` gives it.

    Attributes:
        kept: −θ (∇·û, q).
    """

    def __init__(
        self,
        momentum: Momentum,
        time: float,
        tau: float,
        fields: Fields,
        mu: np.ndarray,
        properties: Properties,
        known: np.ndarray,
        earlier: np.ndarray | None,
        fading: float,
        stress: tuple[np.ndarray, np.ndarray] | None,
    ) -> None:
        self._momentum, self._time, self._earlier = momentum, time, earlier
        self._properties, integrals, fluids = properties, momentum.integrals, momentum.fluids
        self.preconditioner, self._parameters = momentum.preconditioner(tau, properties)
        self.kept: np.ndarray | float = 0.0
        if fluids.inertial and fading * tau < 1:
            self.kept = integrals.continuity(known) * self._share_kept(fading)
        acceleration = known * (1 / tau)
        if momentum.gravity:
            acceleration += momentum.pull(time)
        shape, force = fields.layout.shape, momentum.forces.at(fields)
        count = shape[0] - bool(momentum.spec.heat)  # the temperature has no chemical potential
        if stress is not None:
            mu, force = stress[0] * mu, stress[1] if force is None else force + stress[1]
        given = Given(
            fields.phi.reshape(shape)[:count],
            mu.reshape(shape)[:count],
            properties.density[None],
            properties.viscosity[None],
            acceleration,
            fluids.diffusing(fields),
            force,
        )
        self._given: Given = Given(
            *(None if rows is None else integrals.local(rows) for rows in given)
        )
        if outlets := momentum.outlets:
            local, places = self._given, outlets.places
            others = 0.0 if local.force is None else local.force[:, places]
            if momentum.gravity:
                others += local.density[:, places] * integrals.local(momentum.pull(time))[:, places]
            fields_there = local.phi[:, places], local.mu[:, places]
            self._pressure = outlets.pressure(time, *fields_there, others)

    def impose(self, x: np.ndarray) -> None:
        """Make x meet the conditions on the boundary, in place."""
        self._momentum.walls.impose(self._time, x[:-1])
        if outlets := self._momentum.outlets:
            x[-1, outlets.nodes] = self._pressure

    def forces(self, x: np.ndarray) -> np.ndarray:
        """Return what x leaves of the momentum equation, and then the rows of r̄.

        A wall takes up r in the directions that it holds. There r̄ leaves out the pressure's change
        over the step, as a projection method does. That costs an error of the second order.
        """
        momentum, walls, properties = self._momentum, self._momentum.walls, self._properties
        rows = momentum.integrals.momentum(self._parameters, x, self._given)
        forces, mean = rows[: momentum.dimension], rows[momentum.dimension :]
        if outlets := momentum.outlets:
            at = outlets.nodes
            forces[:, at] += outlets.backflow(properties.density[at], x[:-1, at])
        if walls.slip_walls:
            forces += walls.friction(self._time, properties.viscosity, x[:-1])
        walls.restrict(forces)
        if self._earlier is not None:
            change = x[-1] - self._earlier
            slopes = momentum.integrals.gradient_at(change, walls.nodes, momentum.near_walls)
            mean[:, walls.nodes] -= slopes - walls.free_part(slopes)
        return rows

    def _share_kept(self, fading: float) -> np.ndarray:
        """Return θ. Whatever the step, a steady divergence is then r − r̄ over ϱ `fading` + νk²."""
        integrals, numbers, properties = (
            self._momentum.integrals,
            self._parameters,
            self._properties,
        )
        steady = properties.viscosity * integrals.finest
        steady = self._momentum.space.nodes.combine(
            fading, properties.density, integrals.fineness, steady, out=steady
        )
        steady /= self.preconditioner.scale * (numbers.inert + numbers.sticky * integrals.finest)
        return np.subtract(1, steady, out=steady)
