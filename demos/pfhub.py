"""NIST's PFHub benchmark 1: python demos/pfhub.py [1a 1b 1c 1d] [--end T] [--out DIR].

It runs the shipped examples, writes the CSV files that PFHub takes, and draws the energy over the
published band. A run that the folder already holds is continued, or only redrawn if it is complete.
It also runs under mpirun.
"""

import argparse
import contextlib
import json
import math
import resource
import runpy
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI
from pfhub_published import BAND, CREDIT, RESOLVED

COMM = MPI.COMM_WORLD
TITLES = {"1a": "periodic square", "1b": "square with walls", "1c": "T", "1d": "sphere"}


def fem_gpav(*arguments: str) -> None:
    """Give the command line its arguments on these same ranks, and exit if it fails."""
    ours, sys.argv = sys.argv, ["fem-gpav", *arguments]
    try:
        runpy.run_module("fem_gpav", run_name="__main__")
    except SystemExit as stop:
        if status := COMM.allreduce(stop.code or 0, MPI.MAX):
            sys.exit(status)
    finally:
        sys.argv = ours


def read_json(path: Path) -> dict[str, Any]:
    return json.loads(path.read_text()) if path.exists() else {}


def run(case: str, end: float) -> None:
    """Bring a case's run in the current folder up to `end`, and add to its cost.json."""
    folder = Path(case)
    summary = COMM.bcast(read_json(folder / "summary.json") if COMM.rank == 0 else None)
    if summary.get("status") == "finished" and summary["time"] >= end:
        return
    with contextlib.suppress(OSError):  # have Linux forget the peak memory of the case before
        Path("/proc/self/clear_refs").write_text("5")
    began = time.process_time()
    fem_gpav("example", f"pfhub-{case}")
    try:
        fem_gpav("run", f"pfhub-{case}.toml", f"--out={case}", f"--set=time.end={end}", "--resume")
    finally:
        seconds = COMM.allreduce(time.process_time() - began)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        megabytes = COMM.allreduce(peak) / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
        if COMM.rank == 0 and folder.is_dir():
            before = read_json(folder / "cost.json")
            cost = {
                "core_seconds": seconds + before.get("core_seconds", 0),
                "peak_megabytes": max(megabytes, before.get("peak_megabytes", 0)),
            }
            (folder / "cost.json").write_text(json.dumps(cost, indent=2))


def export(case: str) -> np.ndarray:
    """Write a case's energy as PFHub takes it, and return the rows of time and energy."""
    history = np.genfromtxt(Path(case, "history.csv"), delimiter=",", names=True)
    rows = np.column_stack([history["time"], history["energy"]])
    header = "time,free_energy"
    np.savetxt(f"free_energy_{case}.csv", rows, "%.17g", ",", header=header, comments="")
    return rows


def report(case: str, rows: np.ndarray) -> None:
    """Print the cost of a case, and its energy beside the published and the resolved ones."""
    summary, cost = (read_json(Path(case, name)) for name in ("summary.json", "cost.json"))
    rises = np.count_nonzero(np.diff(rows[:, 1]) > 0)
    print(
        f"\n{case} to t = {summary['time']:g}: {summary['dofs']} nodes, {summary['steps']} steps, "
        f"{cost.get('core_seconds', math.nan):.1f} core-seconds, "
        f"{cost.get('peak_megabytes', math.nan):.0f} MB at the peak.\n"
        f"The energy ends at {rows[-1, 1]:.6g}, and rose in {rises} rows of the history.\n"
        f"{'time':>8}{'energy':>11}{'from resolved':>15}{'outside band':>14}"
    )
    for when, (low, high) in BAND[case].items():
        if when <= rows[-1, 0]:
            energy = np.interp(when, *rows.T)
            resolved = RESOLVED[case].get(when)
            error = f"{energy / resolved - 1:+.2%}" if resolved else ""
            outside = energy / np.clip(energy, low, high) - 1
            print(f"{when:8g}{energy:11.3f}{error:>15}{f'{outside:+.2%}' if outside else '':>14}")


def draw(curves: dict[str, np.ndarray], path: Path) -> None:
    """Draw each case's energy over the band of published runs."""
    columns = min(len(curves), 2)
    lines = math.ceil(len(curves) / columns)
    figure = Figure(figsize=(9, 3.2 * lines + 0.4), layout="constrained")
    for number, (case, rows) in enumerate(curves.items(), 1):
        axes = figure.add_subplot(lines, columns, number)
        low, high = np.transpose(list(BAND[case].values()))
        axes.fill_between(list(BAND[case]), low, high, color="C1", alpha=0.5, label="published")
        axes.plot(*rows[1:].T, color="C0", linewidth=1.2, label="fem-gpav")
        if resolved := RESOLVED[case]:
            axes.plot(*zip(*resolved.items(), strict=True), "k.", label="resolved, independent")
        end = rows[-1, 0]
        axes.set(xscale="log", xlim=(min(1, end / 10), end), xlabel="t", ylabel="free energy")
        axes.set(ylim=(0, None), title=f"{case}: {TITLES[case]}")
        axes.legend(frameon=False)
    figure.supxlabel(CREDIT, fontsize=8)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"{', '.join(TITLES)} (all)")
    parser.add_argument("--end", type=float, default=1e6, help="the end time (1e6)")
    parser.add_argument("--out", type=Path, default=Path("results/pfhub"), help="where to write")
    options = parser.parse_args()
    if unknown := sorted(set(options.cases) - set(TITLES)):
        parser.error(f"no case is called {', '.join(unknown)}; choose from {', '.join(TITLES)}")
    if not 0 < options.end < math.inf:
        parser.error("--end must be a time after 0")
    cases = options.cases or list(TITLES)

    options.out.mkdir(parents=True, exist_ok=True)
    with contextlib.chdir(options.out):
        for case in cases:
            run(case, options.end)
        if COMM.rank == 0:
            curves = {case: export(case) for case in cases}
            for case, rows in curves.items():
                report(case, rows)
            draw(curves, Path("energy.png"))
            print(f"\nThe CSV files and energy.png are in {options.out}")


if __name__ == "__main__":
    main()
