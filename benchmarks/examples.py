"""The shipped examples under an earlier release and under this tree, as whole processes in turn.

    python benchmarks/examples.py [NAME ...] [--seconds 10] [--ranks 2]

A time is the least of the repeats, since the first of them may have to compile. The exit status is
1 if an example fails, or differs from the release by more than the limits below.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from sides import ROOT, checkout, header, python, row

RELEASE = "4730ba4"
MAX_ENERGY_DIFFERENCE = 2e-3
MAX_TIME_RATIO = 1.1
CLOCKS = {
    "wall": time.perf_counter,
    "processor": lambda: os.times().children_user + os.times().children_system,
}


class Run(NamedTuple):
    seconds: float
    steps: int
    end: float
    energy: float


class Example:
    """One tree's copy of an example, in a folder of its own."""

    def __init__(self, name: str, tree: Path, folder: Path, ranks: int) -> None:
        folder.mkdir()
        self._common = {"cwd": folder, "stdout": subprocess.DEVNULL}
        self._out = folder / "out"
        self._arguments = ["-m", "fem_gpav", "run", f"{name}.toml", "--out", "out", "--overwrite"]
        self._where = {"tree": tree, "ranks": ranks}
        write = python("-m", "fem_gpav", "example", name, tree=tree)
        subprocess.run(**write, **self._common, check=True)

    def run(self, end: float | None, clock: Callable[[], float]) -> Run:
        """Run it to `end`, or else to its own."""
        shortened = [] if end is None else [f"--set=time.end={end}"]
        command = python(*self._arguments, *shortened, **self._where)
        began = clock()
        subprocess.run(**command, **self._common, check=True)
        seconds = clock() - began
        summary, history = self._summary(), (self._out / "history.csv").read_text().splitlines()
        last = dict(zip(history[0].split(","), history[-1].split(","), strict=True))
        return Run(seconds, summary["steps"], summary["time"], float(last["energy"]))

    def time_reached(self, seconds: float) -> float | None:
        """Return how far it gets in so many seconds after its first step, or None if to its end."""
        command = python(*self._arguments, **self._where)
        with subprocess.Popen(**command, **self._common, stderr=subprocess.DEVNULL) as process:
            while process.poll() is None and not self._summary().get("steps"):
                time.sleep(0.1)
            try:
                process.wait(seconds)
            except subprocess.TimeoutExpired:
                process.terminate()
                return float(f"{self._summary()['time']:.2g}")
        return None

    def _summary(self) -> dict:
        file = self._out / "summary.json"
        return json.loads(file.read_text()) if file.exists() else {}


def compare(name: str, release: Path, options: argparse.Namespace) -> bool:
    """Print an example's row, and tell whether it keeps to the limits."""
    with TemporaryDirectory() as folder:
        before = Example(name, release, Path(folder, "release"), options.ranks)
        now = Example(name, ROOT, Path(folder, "now"), options.ranks)
        end = before.time_reached(options.seconds) if options.seconds else None
        clock = CLOCKS[options.clock]
        turns = [(before.run(end, clock), now.run(end, clock)) for _ in range(options.repeats)]
    old, new = map(min, zip(*turns, strict=True))
    difference = (new.energy - old.energy) / abs(old.energy)
    ratio = new.seconds / old.seconds
    kept = abs(difference) <= MAX_ENERGY_DIFFERENCE and ratio <= MAX_TIME_RATIO
    reached = f"{old.end:g}" + ("" if end is None else ", shortened")
    seconds = [f"{old.seconds:.1f}", f"{new.seconds:.1f}", f"{ratio:.2f}"]
    row(
        [
            name,
            reached,
            old.steps,
            new.steps,
            f"{difference:+.3%}",
            *seconds,
            "yes" if kept else "no",
        ]
    )
    return kept


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help="by default, all that the release has")
    parser.add_argument("--release", default=RELEASE, help="the commit to compare with")
    parser.add_argument("--seconds", type=float, help="end where the release is after so long")
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument(
        "--clock", choices=CLOCKS, default="wall", help="processor, if it is shared"
    )
    options = parser.parse_args()
    missed = 0
    with checkout(options.release) as release:
        shipped = sorted(path.stem for path in release.glob("fem_gpav/case/examples/*.toml"))
        steps, seconds = ("release, steps", "now, steps"), ("release, s", "now, s")
        header("example", "end", *steps, "energy", *seconds, "time ratio", "within limits")
        for name in options.names or shipped:
            try:
                missed += not compare(name, release, options)
            except subprocess.CalledProcessError as error:
                row([name, f"failed with status {error.returncode}"])
                missed += 1
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
