"""Kill a run again and again with SIGKILL, and check that it resumes to the uninterrupted result.

    python benchmarks/kills.py [--kills 50] [--ranks 1 2] [--moments writing stepping] [--seed 0]

The kills take turns: during a form compilation, during a write, at a random moment while
stepping, and at a random moment after launch. Each folder is killed up to five times, then
resumed to the end and compared with a run on as many ranks that was left alone.
"""

import argparse
import itertools
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np

MOMENTS = ("compiling", "writing", "stepping", "writing", "starting")
MPIRUN = shutil.which("mpirun", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
SCRIPT = """
import sys
import fem_gpav as fg

model = fg.Model(mobility=1e-2, surface_tension=1.0, thickness=0.05)
mesh = fg.rectangle(1, 16, cell="triangle", periodic=["x"])  # squares would compile no form
dt = fg.Adaptive(dt_max=2e-3)
simulation = fg.Simulation(mesh, model, "0.5*cos(4*pi*x)*cos(3*pi*y) + 0.1*y", dt=dt)
output = fg.Output(sys.argv[1], every=0.04, checkpoint_seconds=0.01, pictures=False, resume=True)
simulation.run(float(sys.argv[2]), output, progress=False)
"""


@dataclass(frozen=True)
class Run:
    """A run, with the user's cache of compiled forms or with one of its own."""

    folder: Path
    ranks: int
    end: float
    cache: Path | None = None

    def launch(self) -> subprocess.Popen:
        """Start or resume the run."""
        launcher = [str(MPIRUN), "-n", str(self.ranks)] if self.ranks > 1 else []
        environment = os.environ | ({"XDG_CACHE_HOME": str(self.cache)} if self.cache else {})
        command = [*launcher, sys.executable, "-c", SCRIPT, str(self.folder), str(self.end)]
        return subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL)

    def finish(self) -> None:
        """Take the run to its end."""
        job = self.launch()
        try:
            if job.wait(timeout=180):
                sys.exit("A run failed.")
        finally:
            kill(family(job.pid) if job.poll() is None else [])


def family(pid: int) -> list[int]:
    """Return a process and its descendants: ranks and compilers leave its process group."""
    members = [pid]
    with suppress(OSError):
        for children in Path(f"/proc/{pid}/task").glob("*/children"):
            members += [one for child in children.read_text().split() for one in family(int(child))]
    return members


def kill(members: list[int]) -> None:
    """Send SIGKILL to each process."""
    for pid in members:
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)


def wait_for(condition: Callable[[], bool], job: subprocess.Popen) -> None:
    """Return as soon as `condition` holds, or the job has ended."""
    while job.poll() is None and not condition():
        time.sleep(0.0003)


def half_written(folder: Path) -> bool:
    """Tell whether a frame, a checkpoint or another file is being written."""
    return any(folder.glob("*.partial")) or any(folder.glob("*/*.partial"))


def interrupt(run: Run, moment: str) -> bool:
    """Start or resume the run and kill it. Tell whether it was still running."""
    folder, cache, table = run.folder, run.cache, run.folder / "history.csv"
    stamp = table.stat().st_mtime_ns if table.exists() else 0
    job = run.launch()
    if moment == "compiling" and cache:
        wait_for(lambda: any(cache.rglob("libffcx_*.c")), job)
        time.sleep(random.uniform(0, 0.1))
    elif moment == "starting":
        time.sleep(random.uniform(0, 1.5))
    else:
        wait_for(lambda: table.exists() and table.stat().st_mtime_ns != stamp, job)
        time.sleep(random.uniform(0, 0.15))
    members = family(job.pid)
    if moment == "writing":
        wait_for(lambda: half_written(folder), job)
    if job.poll() is None:
        kill(members)
    if job.wait() not in (0, -signal.SIGKILL):
        sys.exit("A resumed run failed.")
    return job.returncode != 0


def results(folder: Path) -> tuple[np.ndarray, list[tuple[str, str]], np.ndarray]:
    """Return the history, the list of frames, and φ in all of them."""
    entries = ElementTree.parse(folder / "fields.pvd").iter("DataSet")
    fields = [meshio.read(path).point_data["phi"] for path in sorted(folder.glob("frames/*.vtu"))]
    return (
        np.loadtxt(folder / "history.csv", delimiter=",", skiprows=1),
        [(entry.attrib["timestep"], entry.attrib["file"]) for entry in entries],
        np.concatenate(fields),
    )


def difference(folder: Path, reference: Path) -> float:
    """Return the largest relative difference in energy, having checked all else."""
    (rows, frames, phi), (their_rows, their_frames, their_phi) = results(folder), results(reference)
    np.testing.assert_array_equal(rows[:, 0], their_rows[:, 0])
    np.testing.assert_allclose(rows[:, [1, 3]], their_rows[:, [1, 3]], rtol=1e-9)
    np.testing.assert_allclose(phi, their_phi, rtol=0, atol=1e-7)
    assert frames == their_frames and not half_written(folder)
    return float(np.abs(rows[:, 3] / their_rows[:, 3] - 1).max())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--moments", nargs="+", choices=sorted(set(MOMENTS)), default=MOMENTS)
    parser.add_argument("--end", type=float, default=6.0)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    random.seed(options.seed)
    kills: Counter[str] = Counter()
    torn, worst = 0, 0.0
    with tempfile.TemporaryDirectory() as scratch:
        for ranks in options.ranks:
            Run(Path(scratch, f"reference-{ranks}"), ranks, options.end).finish()
        for trial, ranks in enumerate(itertools.cycle(options.ranks)):
            folder = Path(scratch, f"run-{trial}")
            cache = Path(scratch, f"cache-{trial}") if "compiling" in options.moments else None
            run = Run(folder, ranks, options.end, cache)
            count = min(len(MOMENTS), options.kills - kills.total())
            for moment in itertools.islice(itertools.cycle(options.moments), count):
                if not interrupt(run, moment):
                    break
                kills[moment] += 1
                torn += half_written(folder)
            run.finish()
            worst = max(worst, difference(folder, Path(scratch, f"reference-{ranks}")))
            if kills.total() >= options.kills:
                break
            if trial > options.kills:
                sys.exit("The runs end before they can be killed.")
    print(f"{kills.total()} kills: {dict(kills)}; {torn} left a half-written file.")
    print(f"All resumed. Largest relative difference in energy: {worst:.1e}")


if __name__ == "__main__":
    main()
