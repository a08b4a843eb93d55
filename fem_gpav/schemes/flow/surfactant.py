"""A surfactant's step: the extrapolated flow carries it, and it diffuses implicitly.

The amount s is linearised about the extrapolated concentration, so that one symmetric system gives
the new one.
"""

import numpy as np

from fem_gpav.equation import Fields
from fem_gpav.equation.flow.adsorption import AMOUNT, CONCENTRATION, LEAST_TENSION, Adsorption
from fem_gpav.equation.terms.transport import Convection
from fem_gpav.runtime.errors import InputError
from fem_gpav.schemes.state import Step
from fem_gpav.solvers.flow.diffusion import NodalDiffusion
from fem_gpav.space.given.sampling import Sampler

_PECLET = 4.0  # the most that the flow may outrun diffusion between two nodes, or c would ring


class SurfactantStepper:
    """Its constructor and methods are collective."""

    def __init__(self, convection: Convection) -> None:
        self._convection, self._momentum = convection, convection.momentum
        self._space = space = convection.space
        self._surfactant = self._momentum.flow.surfactant
        self._initial = Sampler(space, "the surfactant's initial", self._surfactant.initial)()[0]
        least, most = space.nodes.span(self._initial)
        if least < -1e-9 * most:
            raise InputError(
                f"the surfactant's initial concentration falls to {least:g}. Keep it at 0 or above."
            )
        self._inlets = convection.openings.inlet_nodes
        self._spacings = self._momentum.integrals.finest**-0.5 / space.geometry.degree
        self._diffusion = NodalDiffusion(space)
        self._last: tuple[np.ndarray, Adsorption] | None = None

    def first(self, fields: Fields) -> dict[str, np.ndarray]:
        """Return the arrays that go with a state's interfaces, and with its c if it has one."""
        c = fields.others.get(CONCENTRATION, self._initial)
        return self._named(self._adsorption(fields), c)

    def after(self, step: Step, fields: Fields) -> dict[str, np.ndarray]:
        """Return the arrays at the end of a step, given the new interfaces."""
        momentum, space, shares = self._momentum, self._space, self._momentum.shares
        adsorption, velocity = self._adsorption(fields), momentum.velocity(step.bar)
        load = self._convection.carried(velocity, _ahead(step, AMOUNT, step.omega))[0]
        carried = _ahead(step, AMOUNT, step.memory) + step.tau * space.solve_mass(load, 1e-4)

        c = _ahead(step, CONCENTRATION, step.omega)
        c[self._inlets] = self._initial[self._inlets]
        capacity, amount = adsorption.capacity(c), adsorption.amount(c)
        diffusivity = self._diffusivity(velocity, adsorption)
        change = self._diffusion.change(
            step.tau * diffusivity * capacity,
            shares * capacity,
            shares * (carried - amount),
            c,
            self._inlets,
        )
        amount += capacity * change
        if not momentum.space.nodes.sum(len(self._inlets))[0]:  # put back what the solve has lost
            total = _ahead(step, AMOUNT, step.memory) * space.weights + step.tau * load
            wanted, found = momentum.pieces.sums(total, amount * space.weights)
            amount *= wanted / np.where(found, found, 1)
        return self._named(adsorption, c + change) | {AMOUNT: amount}

    def stress(self, fields: Fields) -> tuple[np.ndarray, np.ndarray]:
        """Return `Adsorption.stress` in a state that has those arrays."""
        return self._adsorption(fields).stress(fields[CONCENTRATION])

    def columns(self, fields: Fields) -> dict[str, float]:
        """Return the history's columns."""
        total, _, most = self._space.survey(fields.others[AMOUNT])
        return {"surfactant_amount": total, "max_surfactant": most}

    def difference(self, fields: Fields, step: Step) -> float:
        """Return by what share a step's amounts differ from their extrapolation."""
        amount, shares = fields.others[AMOUNT], self._momentum.shares
        miss = amount - _ahead(step, AMOUNT, step.ratio)
        apart, size = self._space.nodes.sum(shares @ miss**2, shares @ amount**2)
        return (apart / size) ** 0.5 if size else 0.0

    def _adsorption(self, fields: Fields) -> Adsorption:
        if self._last is None or self._last[0] is not fields.rows:
            momentum, tension = self._momentum, self._convection.phases.surface_tension
            share = momentum.fluids.share(fields.phi)
            self._last = (
                fields.rows,
                Adsorption(self._surfactant, tension, momentum.integrals, share),
            )
        return self._last[1]

    def _diffusivity(self, velocity: np.ndarray, adsorption: Adsorption) -> np.ndarray:
        given = self._surfactant.diffusivity
        least = np.linalg.norm(velocity, axis=0) * self._spacings / _PECLET
        (most,) = self._space.nodes.largest(least * self._on_interfaces(adsorption))
        if most > 2 * given:
            self._convection.advice["surfactant diffusion"] = (
                f"the flow outruns the surfactant's diffusivity of {given:.2g} from node to node, "
                f"so that it is raised to {1 / _PECLET:g} times the speed times their distance. "
                "Refine the mesh, or check that the result does not depend on the diffusivity."
            )
        return np.maximum(least, given)

    def _named(self, adsorption: Adsorption, c: np.ndarray) -> dict[str, np.ndarray]:
        floored = (adsorption.tension(c) <= LEAST_TENSION) & self._on_interfaces(adsorption)
        if self._space.nodes.sum(floored.any())[0]:
            self._convection.advice["surfactant tension"] = (
                "the surfactant would lower the tension to under a tenth of the clean one, and it "
                "is held there. Lower the concentration, or check the units of its properties."
            )
        return {CONCENTRATION: c, AMOUNT: adsorption.amount(c)}

    def _on_interfaces(self, adsorption: Adsorption) -> np.ndarray:
        return adsorption.area * self._convection.phases.thickness > 0.2


def _ahead(step: Step, name: str, by: float) -> np.ndarray:
    now, before = (level.fields.others[name] for level in (step.now, step.before))
    return now + by * (now - before)
