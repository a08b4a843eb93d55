"""The numerical core: it joins the parts, holds the state and advances it. It writes no file."""

import math
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from fem_gpav.advice import Advisor
from fem_gpav.discretization import Discretization, Equation
from fem_gpav.discretization.initial import initial_phi
from fem_gpav.errors import InputError, finite, positive
from fem_gpav.launcher import check_launcher
from fem_gpav.mesh import Domain
from fem_gpav.model import Model
from fem_gpav.model.phases import find_phases
from fem_gpav.native.threads import use_one_thread
from fem_gpav.schemes import Adaptive, Scheme
from fem_gpav.schemes.adaptive import AdaptiveSteps
from fem_gpav.schemes.comparison import Sav, SemiImplicit
from fem_gpav.schemes.error import Yardstick
from fem_gpav.schemes.fixed import FixedSteps, take_step
from fem_gpav.schemes.gpav import SchemeA, SchemeB
from fem_gpav.schemes.state import Level, Step
from fem_gpav.schemes.stepper import Stepper
from fem_gpav.solvers import Solver, StepSystem

Saved = tuple[dict[str, np.ndarray], dict[str, Any]]

_SCHEMES: dict[str, tuple[type[Stepper], int]] = {  # the family, and the order
    "1A": (SchemeA, 1),
    "1B": (SchemeB, 1),
    "2A": (SchemeA, 2),
    "2B": (SchemeB, 2),
    "2R": (SchemeA, 2),
    "sav": (Sav, 2),
    "semi-implicit": (SemiImplicit, 2),
}
_SCALARS = ("time", "dt", "energy", "R", "xi")


class Report(NamedTuple):
    """The state at one time: a row of the history, and the nodal arrays."""

    row: dict[str, float]
    phi: np.ndarray
    mu: np.ndarray


class Integrator:
    """Advances one problem in time. The arguments are those of `Simulation`. Collective.

    Args:
        saved: What `export` returned, to continue from in place of `initial`.
        prepare: Whether to factorize for the first step now.
    """

    def __init__(
        self,
        domain: Domain,
        model: Model,
        initial: Any,
        *,
        degree: int = 2,
        quadrature: str = "auto",
        noise: float = 0.0,
        seed: int = 0,
        start: float = 0.0,
        scheme: str | Scheme = "2R",
        dt: float | Adaptive | None = None,
        solver: str | Solver = "auto",
        saved: Saved | None = None,
        prepare: bool = True,
    ) -> None:
        check_launcher()
        use_one_thread()
        if not isinstance(model, Model):
            raise InputError(f"the model must be a fem_gpav.Model, not {type(model).__name__}.")
        self.model = model
        self._scheme = scheme if isinstance(scheme, Scheme) else Scheme(scheme)
        self._solver = solver if isinstance(solver, Solver) else Solver(solver)
        self._dt = (
            dt if isinstance(dt, Adaptive) else Adaptive() if dt is None else positive("dt", dt)
        )
        self.start = finite("start", start)
        PETSc.garbage_cleanup() if hasattr(PETSc, "garbage_cleanup") else None

        self.discretization = Discretization(domain, degree, quadrature)
        self._advisor = Advisor(self.discretization.nodes.comm)
        if saved is None:
            phi = initial_phi(self.discretization, model, initial, noise, seed)
            self._begin(phi, self.discretization.nodes.span(phi))
        else:
            self.restore(saved)
        self._advisor.check_mesh(self.discretization, self.phases, self._now.fields.phi)
        if prepare:
            self.prepare()

    @property
    def time(self) -> float:
        """The time of the newest level."""
        return self._now.time

    @property
    def counts(self) -> dict[str, int]:
        """The work done so far, before any restart too."""
        counts = {
            "rejected": self._controller.rejected,
            "factorizations": self._system.builder.factorizations,
            "linear_solves": self._system.solves,
            "iterations": self._system.iterations,
            "assemblies": self.discretization.assemblies,
        }
        return {name: count + self._earlier.get(name, 0) for name, count in counts.items()}

    def prepare(self) -> None:
        """Factorize for the next step."""
        self._system.prepare(self._controller.first_tau(self._stepper, self._now))

    def advance(self, end: float = math.inf, dt: float | None = None) -> None:
        """Take one accepted step, of the controller's size or else of `dt`.

        The step may pass `end`, so that no result depends on where a run stops. Only forcing that
        the user's program may change at `end` makes the step land there.
        """
        before, now = self._before, self._now
        with np.errstate(all="ignore"):  # a blow-up is reported once, by its energy
            if dt is None:
                limit = end if self.model._coupled else math.inf
                level = self._controller.advance(self._stepper, before, now, limit)
            else:
                dt = positive("dt", dt)
                level = take_step(self._stepper, Step(before, now, dt, now.time + dt, self._order))
        self._before, self._now = now, level
        self.steps += 1
        self._advisor.check_xi(level.xi, level.time, self._scheme, isinstance(self._dt, Adaptive))

    def reached(self, time: float) -> bool:
        """Return whether the newest level is at `time`, to round-off, or beyond it."""
        return self._now.time >= time - self._slack

    def passed(self, time: float) -> bool:
        """Return whether the newest level is beyond `time` by more than round-off."""
        return self._now.time > time + self._slack

    def report(self, time: float | None = None) -> Report:
        """Return the state at a time within the last step, by default at its end."""
        level, space = self._now, self.discretization
        if time is not None and self.passed(time):
            level = self._interpolated(time)
        phi = level.fields.phi
        low, high = space.nodes.span(phi)
        row = {
            "step": self.steps,
            "time": level.time if time is None else time,
            "dt": level.dt,
            "energy": level.energy,
            "R": level.R,
            "xi": level.xi,
            "mass": space.nodes.sum(space.weights @ phi)[0],
            "phi_min": low,
            "phi_max": high,
        }
        return Report(row, phi, level.fields.mu)

    def at_rest(self, threshold: float) -> bool:
        """Return whether, at the present rate, running as long again would change next to nothing.

        The time counts as at least that of diffusion across the domain.
        """
        now, equation = self._now, self._equation
        if not now.dt:
            return False
        crossing = self.discretization.length**2 / (equation.mobility * equation.curvature)
        change = self._yardstick(now.fields, self._before.fields.phi)
        return change / now.dt * max(now.time - self.start, crossing) <= threshold

    def settings(self) -> dict[str, dict[str, Any]]:
        """Return what defines the run, with every default filled in."""
        space, scheme, dt, solver = self.discretization, self._scheme, self._dt, self._solver
        wells = list(self.phases.wells) if self.phases.separate or self.model._wells else None
        return {
            "mesh": {"degree": space.geometry.degree, "quadrature": space.quadrature},
            "model": self.model._settings() | {"wells": wells},
            "time": {
                "start": self.start,
                "scheme": scheme.name,
                "relaxation": scheme.relaxation,
                "stabiliser": self._stabiliser,
                "c0": self._stepper.c0,
                "startup": scheme.startup,
                **({"dt": None, **vars(dt)} if isinstance(dt, Adaptive) else {"dt": dt}),
            },
            "solver": vars(solver) | {"petsc": dict(solver.petsc or {})},
        }

    def export(self) -> Saved:
        """Return the whole state, as nodal arrays and as JSON."""
        arrays, levels = {}, {}
        for name, level in (("before", self._before), ("now", self._now)):
            levels[name] = {key: getattr(level, key) for key in _SCALARS}
            arrays |= {f"{name}_phi": level.fields.phi, f"{name}_mu": level.fields.mu}
            if level.load is not None:
                arrays[f"{name}_load"] = level.load
        return arrays, {
            "levels": levels,
            "start": self.start,
            "steps": self.steps,
            "initial_span": list(self._span),
            "error_floor": self._yardstick.floor,
            "auxiliary": self._auxiliary,
            "controller": self._controller.export(),
            "counts": self.counts,
            "advice": sorted(self._advisor.given),
        }

    def restore(self, saved: Saved) -> None:
        """Continue from what `export` returned, under this integrator's scheme and step."""
        arrays, scalars = saved
        arrays = {name: np.ascontiguousarray(values, float) for name, values in arrays.items()}
        self.start = scalars["start"]
        self._begin(arrays["now_phi"], tuple(scalars["initial_span"]), scalars["auxiliary"])
        levels = []
        for name in ("before", "now"):
            fields = self._equation.fields(arrays[f"{name}_phi"], arrays[f"{name}_mu"])
            level = Level(fields=fields, load=arrays.get(f"{name}_load"), **scalars["levels"][name])
            if scalars["auxiliary"] != self._auxiliary:  # the stored R followed something else
                level = level._replace(R=self._stepper.first_level(level.time, fields).R)
            levels.append(level)
        self.steps, self._earlier = scalars["steps"], scalars["counts"]
        self._before, self._now = levels if self.steps else (levels[1], levels[1])
        self._yardstick.floor = scalars["error_floor"]
        self._controller.restore(scalars["controller"])
        self._advisor.given |= set(scalars["advice"])

    def _begin(self, phi: np.ndarray, span: Any, auxiliary: dict[str, Any] | None = None) -> None:
        """Build everything that depends on the model, and start from `phi`."""
        space, scheme = self.discretization, self._scheme
        self._span = span
        self.phases = find_phases(self.model, span, space.length)
        equation = self._equation = Equation(space, self.model, self.phases)
        with np.errstate(all="ignore"):
            finite_force = float(np.abs(equation.force(phi)).sum() + equation.potential_energy(phi))
        if not math.isfinite(*equation.total(finite_force)):
            raise InputError(
                f"the potential or its slope is not finite for the initial phi, which runs from "
                f"{span[0]:g} to {span[1]:g}. Start within the range where it is defined."
            )
        fields = equation.with_potential(phi)
        self._yardstick = Yardstick(equation, fields)

        family, self._order = _SCHEMES[scheme.name]
        self._controller: FixedSteps | AdaptiveSteps
        if isinstance(self._dt, Adaptive):
            self._controller = AdaptiveSteps(
                self._dt,
                self._order,
                equation,
                self._yardstick,
                bool(scheme.relaxation),
                self._advisor.once,
            )
        else:
            self._controller = FixedSteps(self._dt, self._order)
        self._stabiliser = (
            equation.stabiliser if scheme.stabiliser is True else float(scheme.stabiliser or 0)
        )
        self._system = StepSystem(
            equation,
            self._stabiliser,
            self._controller.unit,
            self._solver,
            isinstance(self._dt, Adaptive),
        )

        # By default E + c₀ is at least the energy of one interface across the domain.
        across = self.phases.surface_tension * space.volume ** (1 - 1 / space.geometry.tdim)
        c0 = across - equation.floor if scheme.c0 is None else float(scheme.c0)
        if auxiliary and math.isclose(c0, auxiliary["c0"], rel_tol=1e-9):
            c0 = auxiliary["c0"]  # the volume differs by round-off with the number of ranks
        self._auxiliary = {"follows": "potential" if family is Sav else "energy", "c0": c0}
        self._stepper = family(scheme, equation, self._system, c0)
        (followed,) = equation.total(self._stepper.auxiliary_energy(fields))
        if followed + c0 <= 0:
            raise InputError(
                f"c0 = {c0:g} does not make E + c0 positive: the energy is {followed:g}. "
                "Raise c0, or leave it out."
            )
        self._before = self._now = self._stepper.first_level(self.start, fields)
        self.steps = 0
        self._earlier: dict[str, int] = {}

    @property
    def _slack(self) -> float:
        return 1e-9 * self._now.dt + 4 * math.ulp(self._now.time)

    def _interpolated(self, time: float) -> Level:
        before, now, equation = self._before, self._now, self._equation
        level = before.toward(now, (time - before.time) / (now.time - before.time))
        (energy,) = equation.total(equation.energy(level.fields))
        if self._controller.monotone and not now.energy <= energy <= before.energy:
            # The step hardly changed the energy, and the chord across it sags or bulges.
            nearest = now if energy < now.energy else before
            return nearest._replace(dt=now.dt, R=level.R, xi=level.xi)
        return level._replace(energy=energy)
