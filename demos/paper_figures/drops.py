"""The runs of the array of drops, each kept in a folder of its own.

The drops are mirror-symmetric, so a quarter of the square is solved, between walls. With c₀ = 1/4
it takes the same steps as the whole with the paper's c₀ = 1. `read` scales results to the whole.
"""

import csv
import json
import math
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mpi4py import MPI

import fem_gpav as fg
from paper_figures.grid import Field, gather
from paper_figures.sizes import Size

COMM = MPI.COMM_WORLD
STEPS = (1, 1e-1, 1e-2, 1e-3, 1e-4)
GPAV = ("1A", "1B", "2A", "2B")
RUNS = (
    *(("semi-implicit", dt) for dt in (5e-3, 3e-3)),
    *((scheme, 0.4) for scheme in ("2A", "sav")),
    *((scheme, dt) for scheme in ("1A", "1B") for dt in (1, 1e-3)),
    *((scheme, dt) for scheme in ("2A", "2B") for dt in STEPS),
    *(("sav", dt) for dt in STEPS[1:]),
)
_TO_WHOLE = {"energy": 4, "mass": 4, "R": 2, "h2": 2}


@dataclass(frozen=True)
class Run:
    """A run that has ended, scaled to the whole square."""

    scheme: str
    dt: float
    folder: Path
    history: dict[str, np.ndarray]
    blew_up: bool

    def field(self, time: float) -> Field:
        """Return φ at one of the times of the snapshots."""
        with np.load(_snapshot(self.folder, time)) as arrays:
            return Field(**arrays).mirrored()


Runs = dict[tuple[str, float], Run]


def simulate(size: Size, scheme: str, dt: float, parent: Path) -> None:
    """Take one run from its last checkpoint to its end, or its blow-up. Collective."""
    folder, end = _folder(parent, scheme, dt), size.end(dt)
    if COMM.bcast(_status(folder) if COMM.rank == 0 else None) == "finished":
        return
    _say(f"{scheme} with dt = {dt:g}, to t = {end:g}")
    half, places = 0.1 * (size.drops + 1), 0.2 * np.arange(1, size.drops + 1)
    simulation = fg.Simulation(
        fg.rectangle(half, round(32 * half)),  # the paper's 128 nodes to a unit of length
        fg.Model(mobility=1e-6, surface_tension=151.15, thickness=0.01),
        fg.Drops([(x, y) for x in places for y in places], radius=0.085),
        degree=4,
        scheme=fg.Scheme(scheme, c0=1 / 4),
        dt=dt,
    )

    def keep(simulation: fg.Simulation) -> None:
        field = gather(simulation)
        if COMM.rank == 0:
            folder.mkdir(parents=True, exist_ok=True)
            np.savez(_snapshot(folder, simulation.time), **field._asdict())

    keep(simulation)
    snapshots = fg.Observer(keep, times={*size.early, *size.long, size.end(1e-4)} - {0})
    output = fg.Output(folder, diagnostics=["h2"], pictures=False, resume=True)
    try:
        with warnings.catch_warnings():  # steps that are too long are the experiment
            warnings.filterwarnings("ignore", "xi is", fg.SimulationWarning)
            status = simulation.run(end, output, observers=[snapshots], progress=False)
    except fg.SimulationError as error:
        if scheme != "semi-implicit" or "blew up" not in str(error):
            raise
        _say(f"  {error}")
    else:
        if status == "interrupted":
            raise fg.SimulationError("a signal stopped the runs. The same command continues them.")


def read(scheme: str, dt: float, parent: Path) -> Run:
    """Return a run that `simulate` made."""
    folder = _folder(parent, scheme, dt)
    with (folder / "history.csv").open() as file:
        names = file.readline().strip().split(",")
        rows = np.loadtxt(file, delimiter=",")
    # A snapshot within a step has an interpolated row, which the scheme did not compute.
    step_ends = np.append(np.diff(rows[:, names.index("step")]) > 0, True)
    columns = zip(names, rows[step_ends].T, strict=True)
    history = {name: values * _TO_WHOLE.get(name, 1) for name, values in columns}
    return Run(scheme, dt, folder, history, blew_up=_status(folder) == "failed")


def tabulate(runs: Runs, time: float, path: Path) -> None:
    """Write a row for each run: how it ended, its energy at `time`, and its extremes."""
    rows = []
    for run in runs.values():
        times, energy = run.history["time"], run.history["energy"]
        row = {"scheme": run.scheme, "dt": run.dt, "blew_up": run.blew_up, "end": times[-1]}
        row[f"energy_at_{time:g}"] = np.interp(time, times, energy, right=math.nan)
        for name in ("energy", "xi", "R", "h2"):
            values = run.history[name]
            row |= {f"{name}_min": values.min(), f"{name}_max": values.max()}
            row[f"{name}_end"] = values[-1]
        rows.append(row)
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def _folder(parent: Path, scheme: str, dt: float) -> Path:
    return parent / "runs" / f"{scheme}-{dt:g}"


def _snapshot(folder: Path, time: float) -> Path:
    return folder / f"phi-{time:g}.npz"


def _status(folder: Path) -> str | None:
    summary = folder / "summary.json"
    return json.loads(summary.read_text())["status"] if summary.exists() else None


def _say(text: str) -> None:
    if COMM.rank == 0:
        print(text, flush=True)
