"""The two newest time levels of a run: what is reported of them, stored and restored."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fem_gpav.equation import Problem
from fem_gpav.equation.sampled_scales import landscape_of
from fem_gpav.equation.state import is_internal
from fem_gpav.equation.terms.instant import Shown
from fem_gpav.model import Mixture, Model
from fem_gpav.model.model import written
from fem_gpav.model.scales.landscape import Landscape
from fem_gpav.model.several import mixture
from fem_gpav.schemes.state import Level
from fem_gpav.simulation.checks.advice import Advisor
from fem_gpav.simulation.numerics import Numerics, Settings
from fem_gpav.space import Discretization
from fem_gpav.storage.transfer import section

Saved = tuple[dict[str, np.ndarray], dict[str, Any]]
_SOURCE = "mass_from_source"
_SCALARS = ("time", "dt", "energy", "R", "xi")


class Report(NamedTuple):
    """The state at one time: a row of the history, and the nodal arrays that users see."""

    row: dict[str, float]
    arrays: Mapping[str, np.ndarray]


class TimeLevels:
    """The state that an `Integrator` advances. Its methods are collective.

    Attributes:
        marks: Some weighted means of the initial φ, which tell it from another.
    """

    discretization: Discretization
    model: Any
    settings: Settings
    numerics: Numerics
    start: float
    steps: int
    marks: list[float]
    _before: Level
    _now: Level
    _advisor: Advisor
    _earlier: dict[str, int]  # the counts up to the last restart
    _scaled: float  # when the scales were found

    @property
    def time(self) -> float:
        """The time of the newest level."""
        return self._now.time

    @property
    def phases(self) -> Landscape:
        """The wells and scales of the potential."""
        return self.numerics.equation.phases

    @property
    def counts(self) -> dict[str, int]:
        """The work done so far, before any restart too."""
        system = self.numerics.system
        counts = {
            "rejected": self.numerics.controller.rejected,
            "factorizations": system.builder.factorizations,
            "linear_solves": system.solves,
            "iterations": system.blocks.iterations,
            "assemblies": self.discretization.assemblies,
        }
        counts |= {name: counts.get(name, 0) + n for name, n in self.numerics.stepper.work.items()}
        return {name: count + self._earlier.get(name, 0) for name, count in counts.items()}

    def reached(self, time: float) -> bool:
        """Return whether the newest level is at `time`, to round-off, or beyond it."""
        return self._now.time >= time - self._slack

    def passed(self, time: float) -> bool:
        """Return whether the newest level is beyond `time` by more than round-off."""
        return self._now.time > time + self._slack

    def report(self, time: float | None = None) -> Report:
        """Return the state at a time within the last step, by default at its end."""
        level, space = self._now if time is None else self._level_at(time), self.discretization
        row = {"step": self.steps} | {name: getattr(level, name) for name in _SCALARS}
        row |= {"time": level.time if time is None else time}
        arrays = {name: a for name, a in level.fields.arrays.items() if not is_internal(name)}
        for name, columns in self.numerics.equation.columns.items():
            row |= zip(columns, space.survey(arrays[name]), strict=True)
        row |= {k: v for k, v in level.books.items() if k[0] != "_"}
        for term in (terms := self.numerics.equation.auxiliaries):
            row |= term.columns(level.fields)
        return Report(row, Shown(arrays, terms, level.fields) if terms else arrays)

    def described(self) -> dict[str, dict[str, Any]]:
        """Return what defines the run, with every default filled in."""
        space, model, (scheme, dt, solver) = self.discretization, self.model, self.settings
        equation = self.numerics.equation  # what is found anew as the run goes on defines nothing
        lasting = not (self.phases.epoch or equation.driven or equation.coupled or self._unbounded)
        return {
            "mesh": space.elements,
            "model": _written(model, self.phases),
            "time": {
                "start": self.start,
                "scheme": scheme.name,
                "relaxation": scheme.relaxation,
                "stabiliser": self.numerics.stabiliser if lasting else scheme.stabiliser,
                "c0": self.numerics.stepper.c0 if lasting else scheme.c0,
                "startup": scheme.startup,
                **({"dt": None, **vars(dt)} if self.numerics.adaptive else {"dt": dt}),
            },
            "solver": {
                "method": solver.method,
                "petsc": dict(solver.petsc or {}),
                "tolerance": self.numerics.system.tolerance,
            },
        }

    def export(self) -> Saved:
        """Return the whole state, as nodal arrays and as JSON. Checkpoints store it as it is."""
        arrays: dict[str, np.ndarray] = {}
        levels = {}
        for name, level in (("before", self._before), ("now", self._now)):
            levels[name] = {key: getattr(level, key) for key in _SCALARS}
            levels[name] |= {"books": dict(level.books)} if level.books else {}
            arrays |= {f"{name}_{key}": values for key, values in level.fields.arrays.items()}
        return arrays, {
            "levels": levels,
            "start": self.start,
            "steps": self.steps,
            "initial_span": list(self.phases.span),
            **({"epoch": _finite(self.phases.epoch[:2])} if self.phases.epoch else {}),
            "rescaled": self._scaled,
            "lifted": self.numerics.lifted,
            "error_floor": self.numerics.norm.floor,
            "auxiliary": self.numerics.auxiliary,
            "controller": self.numerics.controller.export(),
            "marks": self.marks,
            "counts": self.counts,
            "advice": sorted(self._advisor.given),
        }

    def restore(self, saved: Saved) -> None:
        """Continue from what `export` returned, under this integrator's scheme and step."""
        arrays, scalars = saved
        arrays = {name: np.ascontiguousarray(values, float) for name, values in arrays.items()}
        space, stored = self.discretization, scalars["auxiliary"]
        span = tuple(scalars["initial_span"])
        times = scalars.get("epoch")
        scaled: float = scalars["rescaled" if "rescaled" in scalars else "start"]
        same = (span, scaled) == (tuple(self.phases.span), self._scaled) and not times
        when = times or (scaled, scaled)
        phases = self.phases if same else landscape_of(space, self.model, span, when)
        problem = Problem(space, self.model, phases)
        phi = self.numerics.equation.layout.joined(section(arrays, "now_"))
        time = scalars["levels"]["now"]["time"]
        kept = scaled != scalars["start"] or times or scalars.get("lifted")
        least = stored["c0"] if kept else -math.inf  # both levels keep their energy above −c₀
        numerics = Numerics(problem, self.settings, phi, time, self._advisor, least)
        if math.isclose(numerics.stepper.c0, stored["c0"], rel_tol=1e-9):
            numerics.stepper.c0 = stored["c0"]  # the volume's round-off depends on the ranks
        numerics.norm.floor = scalars["error_floor"] or numerics.norm.floor
        numerics.controller.restore(scalars["controller"])
        levels = []
        for name in ("before", "now"):
            numbers = scalars["levels"][name]
            fields = numerics.equation.restored(section(arrays, f"{name}_"), numbers["time"])
            level = Level(fields=fields, **numbers)
            if _SOURCE in numerics.equation.accounts and _SOURCE not in level.books:  # not yet kept
                made = space.survey(fields.phi)[0] - scalars["first_mass"]
                level = level._replace(books={_SOURCE: made})
            if level.load is None and numerics.equation.loads and not numerics.equation.exchanges:
                level = numerics.stepper.relevelled(level)
            if stored != numerics.auxiliary:
                level = level._replace(R=numerics.stepper.first_level(level.time, fields).R)
            levels.append(level)
        self.numerics, self.start, self._scaled = numerics, scalars["start"], scaled
        self.steps, self._earlier = scalars["steps"], scalars["counts"]
        self._before, self._now = levels if levels[1].dt else (levels[1], levels[1])
        self.marks = scalars.get("marks", [])
        self._advisor.given |= set(scalars["advice"])

    @property
    def _unbounded(self) -> bool:
        """Whether c₀ is ours to raise, and the energy may fall below the floor found for it."""
        equation = self.numerics.equation
        unknown = equation.driven or equation.coupled or equation.spec.terms
        return self.settings.scheme.c0 is None and bool(unknown)

    def _relevel(self, changed: Callable[[str, Level], Level]) -> None:
        """Replace the two levels by what a function gives for their names and for them."""
        now = changed("now", self._now)
        self._before = now if self._before is self._now else changed("before", self._before)
        self._now = now

    @property
    def _slack(self) -> float:
        return 1e-9 * self._now.dt + 4 * math.ulp(self._now.time)

    def _level_at(self, time: float) -> Level:
        before, now, equation = self._before, self._now, self.numerics.equation
        if not self.passed(time):
            return now
        level = before.toward(now, (time - before.time) / (now.time - before.time))
        if self.model.flow:  # both energies stay on their chords
            return level
        (energy,) = equation.total(equation.energy(level.fields))
        if self.numerics.controller.monotone and not now.energy <= energy <= before.energy:
            # The step hardly changed the energy, and the chord across it sags or bulges.
            nearest = now if energy < now.energy else before
            return nearest._replace(dt=now.dt, R=level.R, xi=level.xi)
        return level._replace(energy=energy)


def _written(model: Model | Mixture, phases: Landscape) -> dict[str, Any]:
    """Return the arguments that rebuild a model with its wells, as JSON."""
    if isinstance(model, Mixture):
        return mixture.written(model)
    lasting = phases.separate and not phases.epoch
    return written(model) | {"wells": list(phases.wells) if lasting or model.wells else None}


def _finite(times: tuple[float, float]) -> list[float]:
    return [times[0], times[1] if times[1] < math.inf else times[0]]
