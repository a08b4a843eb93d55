"""A run's own errors, from reruns that are finer in space and in time."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fem_gpav.analysis.resolution import judged_spacing, spacing_limit
from fem_gpav.analysis.watched import grouped, still_speed
from fem_gpav.equation.flow.adsorption import AMOUNT, CONCENTRATION
from fem_gpav.equation.initial import Nodal
from fem_gpav.mesh.adaptation.settings import AdaptiveMesh
from fem_gpav.model.scales.phases import Phases
from fem_gpav.model.thinning import thinned
from fem_gpav.runtime.compat.fem import is_function
from fem_gpav.runtime.errors import InputError, SimulationWarning
from fem_gpav.runtime.parallel import warn
from fem_gpav.schemes import Adaptive
from fem_gpav.simulation.adaptation.integrator import AdaptiveMeshIntegrator
from fem_gpav.simulation.adaptation.restart import ReplicatedMesh
from fem_gpav.simulation.checks.limits import MAX_STEPS
from fem_gpav.simulation.integrator import Integrator
from fem_gpav.simulation.recording.options import Observer
from fem_gpav.simulation.recording.run_log import RunLog
from fem_gpav.space import Discretization
from fem_gpav.space.adapted import Adapted
from fem_gpav.space.discretization import MAX_DEGREE
from fem_gpav.space.given.sampling import Sampler

_RESOLVED = 0.6  # a spacing of the nodes, in thicknesses
_SHORTER = 4  # how many times shorter the finer steps are
_DEAREST = 1000  # solves that an implicit step may be worth, for that scheme to be the reference
_CLOSER = {1: 2, 2: 2, 3: 1.6}  # how many times closer the nodes of an adaptive mesh, by dimension
_ROUND_OFF = 1e-9  # of a field's size, which is the least that it is measured by
_FADED = 0.01  # of the most that it has been measured by, likewise

Rerun = Callable[..., tuple[Any, RunLog]]


def own_errors(
    rerun: Rerun,
    like: Integrator,
    initial: Any,
    end: float,
    steady: float | None,
    schedule: dict,
    thickness: bool,
) -> dict[str, dict[str, float]]:
    """Return what `Simulation.verify` does. Collective.

    Args:
        rerun: Makes a new simulation of the problem with its logbook, given the mesh, the initial
            state, the elements and the settings.
        like: Whose elements and settings are to be judged.
        initial: What the user gave, or else the present fields as functions.
        end: The time to stop at.
        steady: The threshold for stopping earlier.
        schedule: When else to compare, as the arguments of an `Observer`.
        thickness: Whether to run with interfaces half as thick, too.
    """
    space = like.discretization
    same = {"mesh": space.domain, "initial": initial} | space.elements | like.settings._asdict()
    finer: dict[str, dict] = {"space": {}, "time": {"dt": _finer_step(same["dt"])}}
    numerics = like.numerics
    affordable = numerics.system.builder.newton_cost < _DEAREST
    if numerics.adaptive and affordable and not numerics.equation.noise:
        finer["time"] |= {"scheme": "implicit", "solver": "auto"}
    if isinstance(like, AdaptiveMeshIntegrator):
        roots, adapt = like.mesher.roots, like.mesher.adapt
        same |= {"mesh": roots.domain, "adapt": ReplicatedMesh(adapt, roots.comm)}
        same["initial"] = _carried(like.discretization, initial)
        spacing = max(like.mesher.spacing / _CLOSER[roots.dimension], 0.01)
        finer["space"] = {"adapt": ReplicatedMesh(AdaptiveMesh(spacing), roots.comm)}
    else:
        finer["space"] = {"degree": _finer_degree(like)}

    if thickness:  # an adaptive mesh follows the thickness by itself
        finer["thickness"] = {"model": thinned(like.model)}
        if not isinstance(like, AdaptiveMeshIntegrator):
            finer["thickness"] |= _twice_as_fine(space)

    def compare(coarse: Any) -> None:
        for comparison in comparisons.values() if coarse.steps else ():
            comparison.add()

    observer = Observer(compare, **schedule, steps=MAX_STEPS)
    with warnings.catch_warnings():  # the errors say more
        warnings.simplefilter("ignore", SimulationWarning)
        coarse, log = rerun(**same)
        comparisons = {kind: _Comparison(log, *rerun(**same | finer[kind])) for kind in finer}
        coarse.run(end, observers=[observer], steady=steady)
        errors = {kind: comparison.final() for kind, comparison in comparisons.items()}
    return {name: {kind: errors[kind][name] for kind in errors} for name in errors["time"]}


def _carried(space: Adapted, initial: Any) -> Any:
    """Return an initial state whose functions on `space` can go to any mesh of the same roots."""
    if isinstance(initial, Mapping):
        return {name: _carried(space, one) for name, one in initial.items()}
    if not is_function(initial):
        return initial
    values, forest = {"": initial.x.array[: space.nodes.size].copy()}, space.forest

    def landmarks(apart: float) -> np.ndarray:
        small = forest.placed()[forest.sizes < apart, 0]
        return apart * np.vstack(
            space.nodes.comm.allgather(np.unique(np.rint(small / apart), axis=0))
        )

    return Nodal(lambda new, *_: new.taken_from(space, values, values)[""], landmarks)


def _finer_degree(like: Integrator) -> int:
    """Return the degree of the run that is finer in space, which must resolve the interfaces."""
    space, degree = like.discretization, like.discretization.geometry.degree
    if degree >= MAX_DEGREE:
        raise InputError(
            f"verify raises the degree, and {degree} is the highest. Use a lower one on more cells."
        )
    scales, arrays = like.numerics.equation.scales, like.report().arrays
    judged = [judged_spacing(space, phases, arrays[name]) for name, phases in scales.items()]
    cell = degree * max((one.spacing / one.thickness for one in judged if one), default=0.0)
    most = min(degree + 2, MAX_DEGREE) if space.geometry.tdim == 3 else MAX_DEGREE
    finer = min(max(2 * degree, math.ceil(cell / _RESOLVED)), most)
    if cell / finer > spacing_limit(space, finer):
        warn(
            space.nodes.comm,
            f"even degree {finer} does not resolve the interfaces on this mesh, so the error in "
            "space is only a rough guide. Use more cells.",
        )
    return finer


def _twice_as_fine(space: Discretization) -> dict[str, int]:
    if 2 * space.geometry.degree > MAX_DEGREE:
        raise InputError(
            f"half the thickness needs twice the degree, and {MAX_DEGREE} is the highest. Use a "
            "lower one on more cells, or an adaptive mesh."
        )
    return {"degree": 2 * space.geometry.degree}


def _finer_step(dt: float | Adaptive) -> float | Adaptive:
    """Return the step of the run that is finer in time."""
    if not isinstance(dt, Adaptive):
        return dt / _SHORTER
    low, high = (bound and bound / _SHORTER for bound in (dt.dt_min, dt.dt_max))
    return replace(dt, tolerance=max(dt.tolerance / _SHORTER**2, 1e-10), dt_min=low, dt_max=high)


class _Comparison:
    """Gathers the differences between a run, by its logbook, and a finer simulation.

    A field's difference is relative to how much it varies in space or has changed since the start,
    whichever is more. So neither its unit nor a constant that is added to it matters.
    """

    def __init__(self, coarse: RunLog, simulation: Any, fine: RunLog) -> None:
        self._coarse, self._simulation, self._fine = coarse, simulation, fine
        self._thinner = fine.integrator.model is not coarse.integrator.model
        self._energies: list[tuple[float, float]] = []
        self._first = fine.integrator.discretization, self._results(fine.now().arrays)
        self._fields = dict.fromkeys(self._first[1], 0.0)
        self._scales = dict.fromkeys(self._first[1], 0.0)

    def add(self) -> None:
        """Bring the finer simulation to the other's time, and compare the two."""
        self._simulation.run(self._coarse.time)
        theirs, space = (log.integrator.discretization for log in (self._coarse, self._fine))
        coarse, fine = self._coarse.now(), self._fine.now()
        self._energies.append((coarse.row["energy"], fine.row["energy"]))
        found, (first_space, first) = self._results(coarse.arrays), self._first
        for name, exact in self._results(fine.arrays).items():
            rows = [_on(space, theirs, row) for row in found[name]]
            miss = _distance(space, exact, rows)
            if self._thinner and name in (scales := self._fine.integrator.numerics.equation.scales):
                miss = _distance(space, exact, [_steeper(rows[0], scales[name])])
            means = [np.full_like(row, space.survey(row)[0] / space.volume) for row in exact]
            began = [_on(space, first_space, row) for row in first[name]]
            scale = max(_distance(space, exact, means), _distance(space, exact, began))
            self._scales[name] = max(self._scales[name], scale)
            least = _ROUND_OFF * _distance(space, exact, [0 * row for row in exact])
            if name == "velocity" and name not in fine.arrays:
                least = still_speed(self._fine.integrator.numerics.equation, fine.arrays)
            if name == CONCENTRATION and AMOUNT in fine.arrays:  # the tension goes as its logarithm
                least /= _ROUND_OFF
            scale = max(scale, least, _FADED * self._scales[name])
            self._fields[name] = max(self._fields[name], miss / scale if scale else 0.0)

    def final(self) -> dict[str, float]:
        """Compare them once more, and return the largest relative differences."""
        self.add()
        coarse, fine = np.array(self._energies).T
        floor = 0.01 * np.abs(fine).max() or 1.0  # the energy may pass through 0
        energy = np.abs(coarse - fine) / np.maximum(np.abs(fine), floor)
        return {"energy": float(energy.max()), **self._fields}

    def _results(self, arrays: Mapping[str, np.ndarray]) -> dict[str, list[np.ndarray]]:
        return grouped(arrays, self._fine.integrator.numerics.equation.scales)


def _steeper(values: np.ndarray, phases: Phases) -> np.ndarray:
    """Return a field with the same interfaces half as thick, by the rule for tanh 2x."""
    psi = (values - phases.middle) * (2 / phases.gap)
    return phases.middle + phases.gap * psi / (1 + psi**2)


def _distance(space: Discretization, rows: list[np.ndarray], others: list[np.ndarray]) -> float:
    """Return the root mean square of the difference of two scalars, or of two vectors."""
    differences = (row - other for row, other in zip(rows, others, strict=True))
    (square,) = space.nodes.sum(sum(x @ (space.mass @ x) for x in differences))
    return math.sqrt(square / space.volume)


def _on(space: Discretization, theirs: Discretization, values: np.ndarray) -> np.ndarray:
    """Return a nodal array of another space, on the same mesh or the same roots, in `space`."""
    if theirs is space:
        return values
    if isinstance(space, Adapted) and isinstance(theirs, Adapted):
        return space.taken_from(theirs, {"": values}, ())[""]
    return Sampler(space, "a field", theirs.function(values, "field"))()[0]
