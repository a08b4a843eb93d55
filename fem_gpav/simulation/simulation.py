"""A Cahn-Hilliard problem, advanced in time."""

import math
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from fem_gpav.analysis.snapshot import Snapshot
from fem_gpav.display.cards import card
from fem_gpav.equation.initial import Start
from fem_gpav.mesh import Domain
from fem_gpav.mesh.adaptation.settings import AdaptiveMesh
from fem_gpav.model import Mixture, Model
from fem_gpav.results.plots import run_facts
from fem_gpav.results.queries import Queries
from fem_gpav.runtime.compat.fem import is_function
from fem_gpav.runtime.errors import InputError, SimulationWarning, finite, positive
from fem_gpav.runtime.launcher import check_launcher, use_one_thread
from fem_gpav.schemes import Adaptive, Scheme
from fem_gpav.simulation.adaptation.restart import integrator_for
from fem_gpav.simulation.checks.limits import check_steps, check_times
from fem_gpav.simulation.checks.prerun_report import prerun_report
from fem_gpav.simulation.checks.verification import own_errors
from fem_gpav.simulation.edits import Functions
from fem_gpav.simulation.loop import Loop
from fem_gpav.simulation.numerics import Settings
from fem_gpav.simulation.recording import restart
from fem_gpav.simulation.recording.options import Observer, Output
from fem_gpav.simulation.recording.output_schedule import OutputSchedule, as_observers
from fem_gpav.simulation.recording.run_log import RunLog
from fem_gpav.simulation.recording.schedule import Schedule
from fem_gpav.simulation.recording.snapshots import Snapshots
from fem_gpav.simulation.recording.writer import opened
from fem_gpav.simulation.start_from_run import as_initial
from fem_gpav.simulation.time_levels import Report
from fem_gpav.solvers import Solver
from fem_gpav.storage import checkpoint
from fem_gpav.storage.history import History, same_time
from fem_gpav.storage.vtk import shown_names


class Simulation(Queries):
    """A model on a mesh, from an initial state onwards.

    Making one, `step`, `run` and `load` are collective. Reading a property is not. It also
    answers the calls of `Results`, such as `at`, `grid` and `plot`, for its present state.

    Args:
        mesh: A `Domain`, or a DOLFINx mesh.
        model: The physics.
        initial: φ at the start: a number, an expression in x, y and z, a Python function of the
            coordinates, `Drops`, an `Image`, an array indexed [x, y, z], a DOLFINx function, or an
            earlier run on any mesh: `Results`, one of its frames, or a `Simulation`. A `Mixture`
            takes one of these for each field, by name, or one earlier run for all.
        degree: The degree of the Lagrange elements.
        quadrature: "exact", or "auto" for nodal quadrature where the element has such a rule.
        symmetry: "axial" for a body of revolution, or "spherical" on an interval. x is the radius.
        adapt: True, or an `AdaptiveMesh`, for cells that follow the interfaces. `mesh` then only
            gives the shape.
        noise: The amplitude of random noise added to `initial` at each node, or one by name
            for each field.
        distribution: "uniform" within ±`noise`, or "gaussian" with that standard deviation.
        seed: Chooses that noise and any thermal noise, which are the same on any number of ranks.
        start: The time of the initial state.
        scheme: "2R", "implicit", "1A", "1B", "2A", "2B", "sav", "semi-implicit", or a `Scheme`.
        dt: A fixed step, or an `Adaptive`. By default the step adapts.
        solver: "auto", "lu", "direct", "amg", or a `Solver`.

    Raises:
        InputError: If an argument cannot be run.
    """

    def __init__(
        self,
        mesh: Domain | Any,
        model: Model | Mixture,
        initial: Any,
        *,
        degree: int = 2,
        quadrature: str = "auto",
        symmetry: str | None = None,
        adapt: bool | AdaptiveMesh = False,
        noise: float | Mapping[str, float] = 0.0,
        distribution: str = "uniform",
        seed: int = 0,
        start: float = 0.0,
        scheme: str | Scheme = "2R",
        dt: float | Adaptive | None = None,
        solver: str | Solver = "auto",
    ):
        began = perf_counter()
        check_launcher()
        use_one_thread()
        domain = mesh if isinstance(mesh, Domain) else Domain(mesh)
        settings = Settings.checked(scheme, dt, solver)
        PETSc.garbage_cleanup(domain.mesh.comm)  # only here are earlier runs' objects freed
        elements = {"degree": degree, "quadrature": quadrature, "symmetry": symmetry}
        first = Start(as_initial(initial), noise, seed, start, distribution)
        self._integrator = integrator = integrator_for(
            domain, elements, adapt, model, first, settings
        )
        report = integrator.report()
        self._live = Functions(integrator.discretization, report.arrays)
        # What a finer mesh can start from. Noise belongs to the nodes, and the rest may change.
        parts = initial.values() if isinstance(initial, Mapping) else [initial]
        loose = any(isinstance(p, Queries) or is_function(p) or hasattr(p, "shape") for p in parts)
        self._initial = None if loose or noise else initial
        self._log = RunLog(integrator, History(), integrator.time)
        self._log.add(report.row)
        self._log.seconds["setup"] = perf_counter() - began
        self._prepared = self._running = False
        self._snapshots = Snapshots()

    @classmethod
    def load(
        cls,
        directory: str | os.PathLike[str],
        model: Model | Mixture | None = None,
        *,
        comm: MPI.Comm | None = None,
    ) -> "Simulation":
        """Return the simulation in a run's folder, as of its newest good checkpoint.

        It has the checkpoint's mesh and settings, on any number of ranks. Nothing is written.

        Args:
            directory: The run's folder.
            model: The run's model, needed only if that held Python functions.
            comm: The ranks to load it on; all of them by default.

        Raises:
            InputError: If the folder has no good checkpoint, or `model` is not the run's.
        """
        comm = MPI.COMM_WORLD if comm is None else comm
        saved = checkpoint.newest(Path(directory).expanduser(), comm)
        if saved is None:
            raise InputError(f"{directory} holds no checkpoint. Give the folder that a run wrote.")
        domain = restart.stored_domain(saved, comm)
        with warnings.catch_warnings():  # about an initial state that is only a placeholder
            warnings.simplefilter("ignore", SimulationWarning)
            simulation = cls(domain, **restart.stored_arguments(saved, model, comm))
        simulation._restore(saved)
        return simulation

    @property
    def time(self) -> float:
        """The time that `phi` and `mu` belong to."""
        return self._log.time

    @property
    def times(self) -> np.ndarray:
        """That time, as an array. Only a run's folder keeps the fields of earlier times."""
        return np.array([self.time])

    @property
    def field_names(self) -> tuple[str, ...]:
        """The names of the fields."""
        return shown_names(self._live.functions)

    @property
    def steps(self) -> int:
        """The number of accepted steps, the one in which `time` falls included."""
        return self._integrator.steps

    @property
    def fields(self) -> dict[str, Any]:
        """Each of `field_names` as a DOLFINx function that stays up to date, as `phi` does."""
        return dict(self._live.functions)

    @property
    def phi(self) -> Any:
        """φ, as a DOLFINx function that stays up to date. An edit to its values takes effect."""
        return self._live.named("phi")

    @property
    def mu(self) -> Any:
        """The chemical potential μ, as such a function. It follows from φ, and cannot be edited."""
        return self._live.named("mu")

    @property
    def domain(self) -> Domain:
        """The mesh and its boundaries. An adaptive mesh is that of the moment."""
        return self._integrator.discretization.domain

    @property
    def model(self) -> Any:
        """The physics. Assign another between runs, and the simulation goes on under that."""
        return self._integrator.model

    @model.setter
    def model(self, model: Model | Mixture) -> None:
        self._change(model, self._integrator.settings)

    @property
    def dt(self) -> float | Adaptive:
        """The fixed step, or an `Adaptive`. It may be assigned too, as may the next two."""
        return self._integrator.settings.dt

    @dt.setter
    def dt(self, dt: float | Adaptive | None) -> None:
        self._change(self.model, Settings.checked(self.scheme, dt, self.solver))

    @property
    def scheme(self) -> Scheme:
        """The time-stepping scheme."""
        return self._integrator.settings.scheme

    @scheme.setter
    def scheme(self, scheme: str | Scheme) -> None:
        self._change(self.model, Settings.checked(scheme, self.dt, self.solver))

    @property
    def solver(self) -> Solver:
        """The linear solver's settings."""
        return self._integrator.settings.solver

    @solver.setter
    def solver(self, solver: str | Solver) -> None:
        self._change(self.model, Settings.checked(self.scheme, self.dt, solver))

    @property
    def history(self) -> dict[str, np.ndarray]:
        """A copy of each column of history.csv, whether or not that file is written."""
        return self._log.history.arrays()

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json, whether or not that file is written."""
        return self._log.summary()

    def check(self) -> str:
        """Return text on the model's scales, the mesh's resolution and the memory. Collective."""
        return prerun_report(self._integrator, self._log.now().arrays)

    def step(self, dt: float | None = None) -> None:
        """Take one step, and add its row to `history`. No file is written.

        If a run ended within a step, the new step begins where that one ends.

        Args:
            dt: The size of this step, instead of the fixed or adaptive one.

        Raises:
            SimulationError: If the step fails. The simulation keeps its last good state.
        """
        dt, log = None if dt is None else positive("dt", dt), self._log
        with self._busy():
            self._take_edit()
            if dt is None:
                self._prepare()
            if log.ahead:
                log.add(self._integrator.report().row)
                self._show(log.now())
            log.take_step(dt=dt)
            log.add((report := self._integrator.report()).row)
            self._show(report)
        log.status, log.reason = "running", None

    def run(
        self,
        end: float,
        output: Output | str | os.PathLike[str] | None = None,
        *,
        observers: Iterable[Observer | Callable[["Simulation"], object]] = (),
        steady: float | None = None,
        progress: bool | None = None,
    ) -> str:
        """Advance to the time `end`. Call it again to go further.

        With an output, SIGTERM and SIGINT stop the run at a checkpoint, and SIGUSR1 writes one.

        Args:
            end: The time to stop at. It may be infinite if `steady` is given.
            output: What to write, or just the folder to write it to.
            observers: Each an `Observer`, or a function to call after every step.
            steady: Stop early once running as long again, at the present rate, would move the
                interfaces by less than this many of their thicknesses.
            progress: Whether to show progress; by default, if there is an output.

        Returns:
            Why it stopped: "finished", "steady", "cutoff" or "interrupted".

        Raises:
            InputError: If an argument is wrong, or the folder holds a run that must be kept.
            SimulationError: If a step or a write fails. The last good state is kept.
        """
        steady = None if steady is None else positive("steady", steady)
        end = math.inf if steady and end == math.inf else finite("end", end)
        watchers = as_observers(observers)
        if output is not None and not isinstance(output, Output):
            output = Output(output)
        if output is None or not output.resume:
            _check_end(end, self.time)
        if not steady:
            check_steps(end - self.time, self.dt)
            frames = output.schedule if output else Schedule()
            check_times(end - self.time, frames, [watcher.schedule for watcher in watchers])
        with self._busy(), opened(output, self._log) as writer:
            self._take_edit()
            fresh = not self.steps
            if writer.saved and writer.saved.checksum != self._log.checkpoint:
                _check_end(end, writer.saved.content["time"])
                start = restart.beginning(self._log)
                self._restore(writer.saved)
                restart.compare_beginnings(start, self._log, writer.saved)
            _check_end(end, self.time)
            self._log.end = end
            schedule = OutputSchedule(self._log, writer.schedule, watchers, fresh)
            with self._timed("output"):
                writer.attach(self._log)
            if not schedule.at_end:
                self._prepare()
                with self._timed("setup"):
                    self._integrator.foresee(end)
            verbose = output is not None if progress is None else progress
            return Loop(self._log, schedule, writer, self._show, self._take_edit, steady, verbose)()

    def verify(
        self,
        end: float,
        *,
        times: Iterable[float] = (),
        every: float | None = None,
        per_decade: int | None = None,
        steady: float | None = None,
        thickness: bool = False,
    ) -> dict[str, dict[str, float]]:
        """Return the errors of a run from the present state to `end`. This simulation stays put.

        The run is made three times: as it is, at a higher degree, and with shorter steps. They are
        compared at the end, and at the times that the other arguments name as in an `Output`.
        With `thickness`, a fourth run has interfaces half as thick, and adds an entry of that name.

        Returns:
            The largest relative differences, as {"energy": {"space": e, "time": e}, "phi": {...}}.
            Each field has an entry, and so has the velocity of a flow.
        """
        with self._busy():
            self._take_edit()
        present = {name: self.fields[name] for name in self.model.layout[0]}
        initial = present if isinstance(self.model, Mixture) or self.model.heat else self.phi
        initial = self.frame() if self.model.flow else initial  # which has the velocity too
        initial = initial if self.steps or self._initial is None else self._initial

        def rerun(**arguments: Any) -> tuple[Simulation, RunLog]:
            again = Simulation(**{"model": self.model, "start": self.time} | arguments)
            return again, again._log

        schedule = {"times": times, "every": every, "per_decade": per_decade}
        return own_errors(rerun, self._integrator, initial, end, steady, schedule, thickness)

    def __setattr__(self, name: str, value: Any) -> None:
        known = getattr(Simulation, name, None)
        own = known is None and type(self) is not Simulation  # a subclass's own attribute
        if not (name.startswith("_") or own or getattr(known, "fset", None)):
            raise AttributeError(
                f"a simulation's {name} cannot be assigned: only its model, scheme, dt and solver "
                "can. To change phi, write to its values, as with phi.interpolate(...)."
            )
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return f"<Simulation at t = {self.time:g} after {self.steps} steps>"

    def _repr_html_(self) -> str:
        draw = self.plot if self._log.comm.size == 1 else None  # plotting is collective
        return card("Simulation", run_facts(self.summary, self.history), draw)

    def _snapshot(self, time: float | None = None) -> Snapshot:
        return self._snapshots.take(self._integrator, self.time, self._live.functions)

    def _prepare(self) -> None:
        if not self._prepared:
            with self._timed("setup"):
                self._integrator.prepare()
            self._prepared = True

    def _restore(self, saved: checkpoint.Checkpoint) -> None:
        spent = self._log.seconds["setup"]
        with self._timed("setup"):
            self._log = restart.restore(saved, self._integrator)
        self._log.seconds["setup"] += spent
        self._prepared, self._initial = False, None
        self._show(self._log.now())

    def _show(self, report: Report, observers: Sequence[Callable] = ()) -> None:
        """Let `phi`, `mu` and `observers` see a report."""
        self._live = self._live.on(self._integrator.discretization, report.arrays)
        for observer in observers:
            observer(self)

    def _take_edit(self) -> bool:
        """Go on from what the user has written to `phi`, and return whether there was anything."""
        if (phi := self._live.edited(self.model.layout[0])) is not None:
            self._revise(self.model, self._integrator.settings, phi)
            self._initial = None
        return phi is not None

    def _change(self, model: Any, settings: Settings) -> None:
        with self._busy():
            self._take_edit()
            self._revise(model, settings, None)

    def _revise(self, model: Model, settings: Settings, phi: np.ndarray | None) -> None:
        try:
            with self._timed("setup"):
                self._log.revise(model, settings, phi)
            self._prepared = False
        finally:
            self._show(self._log.now())

    @contextmanager
    def _busy(self) -> Iterator[None]:
        if self._running:
            raise InputError(
                "An observer cannot call step or run on its simulation, or assign to it."
            )
        self._running = True
        try:
            yield
        finally:
            self._running = False

    @contextmanager
    def _timed(self, account: str) -> Iterator[None]:
        began = perf_counter()
        yield
        self._log.seconds[account] += perf_counter() - began


def _check_end(end: float, time: float) -> None:
    if end < time and not same_time(end, time):
        raise InputError(f"The run is already at t = {time:g}, so it cannot end at {end:g}.")
