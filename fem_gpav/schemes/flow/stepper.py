"""A step of a flow: φ moves with the extrapolated velocity, and then the flow follows.

Any scheme finds φ and μ, with the load −(ū·∇φ̄, v). The same backward differences then give u and p,
with the density, the viscosity and the force μ∇φ of the new φ.
"""

import math

import numpy as np

from fem_gpav.equation import Fields, State
from fem_gpav.equation.flow.adsorption import AMOUNT, CONCENTRATION
from fem_gpav.equation.flow.fluids import Properties
from fem_gpav.equation.flow.momentum import PRESSURE
from fem_gpav.equation.flow.step import MomentumStep
from fem_gpav.equation.terms.immiscible import ProfileCorrection
from fem_gpav.equation.terms.transport import Convection
from fem_gpav.runtime.errors import SolveError
from fem_gpav.schemes.convergence import Convergence
from fem_gpav.schemes.flow.scales import FlowScales
from fem_gpav.schemes.flow.shrinkage import checked_drops
from fem_gpav.schemes.flow.start import starting
from fem_gpav.schemes.flow.surfactant import SurfactantStepper
from fem_gpav.schemes.state import Level, Step
from fem_gpav.schemes.stepper import Stepper
from fem_gpav.solvers import Solver
from fem_gpav.solvers.flow.stokes import Allowance, FlowSolver

_KINETIC, _RATE = "kinetic_energy", "_passing_rate"  # in a level's books
# What a solve may leave: a share of the step's change, of the velocity, and of a thickness a step.
_OF_CHANGE, _OF_SIZE, _OF_THICKNESS = 0.1, 1e-5, 1e-7
_CONTRAST = 30  # of the densities, past which a sweep mends ever less of what is left
_USUAL_PACE = 0.05  # thicknesses in a step
_COURANT = 1.5
_MOST_TURNS = 50
_TELLING = 100  # steps, over which an error in a slow flow is set against the interfaces' thickness
_TRIFLE = 1e-4  # a rise by less than this share of the kinetic energy is taken from the velocity
_ROSE = 3.0  # the error of a step over which the total energy rose by more
_SHORTEST = 1e-3  # of the capillary step: below it, a rise no longer shortens the step


def with_flow(stepper: Stepper, solver: Solver) -> Stepper:
    """Return a stepper that also advances the flow, if its equation has one."""
    flows = [term for term in stepper.equation.terms if isinstance(term, Convection)]
    return FlowStepper(stepper, flows[0], solver) if flows else stepper


class FlowStepper(Stepper):
    """Adds the flow's step to that of another stepper."""

    def __init__(self, inner: Stepper, convection: Convection, solver: Solver) -> None:
        super().__init__(inner.scheme, inner.equation, inner.system, inner.c0)
        equation, momentum = self.equation, convection.momentum
        self._inner, self._convection, self._momentum = inner, convection, momentum
        if solver.method == "lu":
            momentum.integrals.use_forms()
        self._stokes = FlowSolver(momentum, solver.method)
        self._scales = FlowScales(equation, momentum)
        self._surfactant = SurfactantStepper(convection) if momentum.flow.surfactant else None
        self._fluxes = {t.flux for t in equation.loads if isinstance(t, ProfileCorrection)}

        light, dense = np.sort(momentum.fluids.pure[0])[[0, -1]]
        usual = (
            _OF_CHANGE * min(math.sqrt(_CONTRAST * light / dense), 1) if light > 0 else _OF_CHANGE
        )
        self._tighter = max((solver.tolerance or usual) / _OF_CHANGE, 1e-4)
        carrying = [term for term in equation.loads if isinstance(term, Convection)]
        driven = equation.driven or momentum.forced or len(equation.loads) > len(carrying)
        self._unforced = self.scheme.relaxation and not driven
        # A mixture that separates, or that is fed otherwise than by the flow, is meant to diffuse.
        passing = {account for term in carrying for account in term.accounts}
        self._watching = (
            momentum.fluids.liquids
            and not momentum.flow.immiscible
            and bool(momentum.starts_with_interfaces or passing)
            and passing.issuperset(equation.accounts)
        )

    @property
    def work(self) -> dict[str, int]:
        work = self._inner.work | {"flow_sweeps": self._stokes.sweeps}
        return work | {"factorizations": work["factorizations"] + self._stokes.factorizations}

    def attempt(self, step: Step) -> Level:
        """The implicit scheme repeats the two solves until φ moves with its own velocity."""
        level = self._in_turn(step)
        if self.scheme.name != "implicit":
            return level
        criterion = Convergence(self._inner.norm, step, self.system.tolerance)
        for _ in range(_MOST_TURNS):
            step.latest = level.fields
            level = self._in_turn(step)
            if not criterion(level.fields, step.latest.phi) > 1:
                return level
        raise SolveError("the flow and the interface did not come to agree. Use a smaller step.")

    def _in_turn(self, step: Step) -> Level:
        momentum, surfactant, self._inner.c0 = self._momentum, self._surfactant, self.c0
        for flux in self._fluxes:
            flux.start = step.now.fields
        try:
            level = self._inner.attempt(step)
        finally:
            for flux in self._fluxes:
                flux.start = None
        if not math.isfinite(level.energy):
            return level
        fields = level.fields
        if surfactant:
            fields = fields.including(surfactant.after(step, fields))
        record = checked_drops(self._convection, step.now) if self._watching else {}
        level, fluid = (
            level._replace(fields=fields, books={**level.books, **record}),
            momentum.fluids.at(fields),
        )
        equations = MomentumStep(
            momentum,
            step.time,
            step.tau,
            fields,
            self._true_potential(fields),
            fluid,
            known=momentum.velocity(step.ahead(step.memory)),
            earlier=step.now.fields[PRESSURE],
            # 1/τ of the longest step. At rest that is 0, and a slight error in a weight would last.
            fading=max(1.5 / self.longest(step.now), self._scales.falling(step.time)),
            stress=surfactant.stress(fields) if surfactant else None,
        )
        x = self._stokes.solve(equations, momentum.rows(step.latest), self._allowance(step, level))

        joined = self._joined(level, x, fluid)
        rise, kinetic = self._rise(step.now, joined), joined.books[_KINETIC]
        if 0 < rise < _TRIFLE * kinetic:
            x[:-1] *= math.sqrt(1 - rise / kinetic)
            return self._joined(level, x, fluid)
        return joined

    def auxiliary_energy(self, fields: State) -> float:
        return self._inner.auxiliary_energy(fields)

    def first_level(self, time: float, fields: Fields) -> Level:
        self._convection.openings.check(time)
        momentum, surfactant, self._inner.c0 = self._momentum, self._surfactant, self.c0
        found = surfactant.first(fields) if surfactant else {}
        stress = surfactant.stress(fields.including(found)) if surfactant else None
        x = starting(momentum, self._stokes, self._scales, fields, stress)
        kept = {k: v for k, v in fields.others.items() if k not in (CONCENTRATION, AMOUNT)}
        moving = self.equation.completed(fields.rows, time, **kept | found | self._named(x))
        return self._joined(self._inner.first_level(time, moving), x, momentum.fluids.at(fields))

    def longest(self, now: Level) -> float:
        """Return the step that both the explicit advection and the capillary waves allow."""
        uniform, rate = self._scales.interfaces(now.fields) < 1e-12, now.books[_RATE]
        capillary = math.inf if uniform else self._scales.capillary
        return min(_COURANT / rate, capillary) if rate else capillary

    def error(self, step: Step, level: Level, tolerance: float) -> float:
        error = self.change(level.fields, step.predicted, _TELLING * step.dt) / tolerance
        if self._surfactant:
            error = max(error, self._surfactant.difference(level.fields, step) / tolerance)
        before = step.now.energy + step.now.books[_KINETIC]
        rose = self._rise(step.now, level) > 1e-13 * (abs(before) + before - self.equation.floor)
        return max(error, _ROSE) if rose and step.dt > _SHORTEST * self._scales.capillary else error

    def change(self, fields: Fields, other: State, duration: float) -> float:
        change, size = self._scales.norms(self._parts(fields), self._momentum.velocity(other))
        return change / max(size, self._scales.unit(fields) / duration)

    def _allowance(self, step: Step, level: Level) -> Allowance:
        """Return what the solve may leave, which falls as the step's own error does.

        A first sweep mends an error of the second order, and leaves one that the next step takes
        back. Should that not do, more sweeps go on to the third order.
        """
        scales, start = self._scales, self._parts(step.now.fields)
        shift = scales.shift(level.fields, step.now.fields)
        least = _OF_THICKNESS * scales.unit(level.fields) / step.dt

        def allowed(x: np.ndarray, earlier_sweeps: int) -> float:
            change, size = scales.norms(x[:-1], start)
            pace = min(max(shift, change / size if size else 0.0) / _USUAL_PACE, 1)
            share = max(pace ** (2 if earlier_sweeps else 1), 0.01)
            return self._tighter * max(share * _OF_CHANGE * change, share * _OF_SIZE * size, least)

        return allowed

    def _true_potential(self, fields: Fields) -> np.ndarray:
        """Return δE/δφ of the new φ.

        The scheme's μ has the stabiliser in it, which would give every interface a mass.
        """
        equation, space = self.equation, self._momentum.space
        miss, combine = equation.force(fields), space.nodes.combine
        combine(1, miss, equation.beta, fields.rows[2], out=miss)
        loads, mu = equation.rows(miss), combine(1, fields.mu, -equation.spec.lambda_, fields.phi)
        for load, row in zip(loads, equation.rows(mu), strict=True):
            load -= space.mass @ row
        for hold in equation.dirichlet:
            loads[hold.field, hold.nodes] *= (
                hold.row
            )  # a wall that holds φ exerts a force of its own
        for load in loads:
            load[:] = space.solve_mass(load, 0.1)
        return combine(1, miss, 1, fields.mu, out=miss)

    def _rise(self, now: Level, level: Level) -> float:
        """Return by how much the total energy has risen, where nothing could have raised it."""
        before, after = (one.energy + one.books[_KINETIC] for one in (now, level))
        return after - before if self._unforced else 0.0

    def _parts(self, fields: Fields) -> list[np.ndarray]:
        return [fields[name] for name in self._momentum.names[:-1]]

    def _named(self, x: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self._momentum.names, x, strict=True))

    def _joined(self, level: Level, x: np.ndarray, fluid: Properties) -> Level:
        """Return a level with the rows of a velocity and a pressure, and with their columns."""
        speed, rate = self._scales.speeds(x[:-1])
        kinetic = self._momentum.kinetic_energy(x[:-1], fluid)
        books = {**level.books, _KINETIC: kinetic, "max_speed": speed, _RATE: rate}
        books |= self._surfactant.columns(level.fields) if self._surfactant else {}
        return level._replace(fields=level.fields.including(self._named(x)), books=books)
