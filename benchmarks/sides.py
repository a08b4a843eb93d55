"""Running each side of a benchmark in processes of its own, so that its memory is its own."""

import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import quantiles
from tempfile import TemporaryDirectory
from typing import Any

ROOT = Path(__file__).resolve().parents[1]


@contextmanager
def checkout(commit: str) -> Iterator[Path]:
    """Yield a temporary folder that holds the package as it was at a commit."""
    with TemporaryDirectory() as folder:
        files = ["git", "-C", str(ROOT), "archive", commit, "fem_gpav", "meshes"]
        subprocess.run(
            ["tar", "-x", "-C", folder], input=subprocess.check_output(files), check=True
        )
        yield Path(folder)


def python(*arguments: object, ranks: int = 1, tree: Path = ROOT) -> dict[str, Any]:
    """Return the arguments of `subprocess.run` for a Python that imports fem_gpav from `tree`."""
    launcher = [Path(sys.executable).with_name("mpirun"), "-n", ranks] if ranks > 1 else []
    variables = {"OMP_NUM_THREADS": "1", "PYTHONWARNINGS": "ignore", "PYTHONPATH": str(tree)}
    command = [*launcher, sys.executable, *arguments]
    return {"args": list(map(str, command)), "env": os.environ | variables}


def side(
    function: Callable[..., dict[str, Any]], *arguments: Any, ranks: int = 1, tree: Path = ROOT
) -> dict[str, Any]:
    """Return what a script's function returns on `ranks` ranks, with their peak memory in "MB".

    It imports fem_gpav from the folder `tree`.
    """
    call = [function.__code__.co_filename, function.__name__, json.dumps(arguments)]
    command = python("-m", "mpi4py", __file__, *call, ranks=ranks, tree=tree)
    done = subprocess.run(**command, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def in_turns(sides: dict[str, Callable[[], object]], count: int = 50) -> dict[str, float]:
    """Take `count` steps of each side, five at a time, and return the milliseconds of a step.

    Taking turns gives every side the same share of a machine's slow spells. Those only ever add
    time, so the figure is the lower quartile. The first two steps are left out.
    """
    times: dict[str, list[float]] = {name: [] for name in sides}
    for taken in range(0, count, 5):
        for name, step in sides.items():
            for _ in range(min(5, count - taken)):
                began = time.perf_counter()
                step()
                times[name].append(1e3 * (time.perf_counter() - began))
    return {name: quantiles(found[2:], method="inclusive")[0] for name, found in times.items()}


def header(*names: str) -> None:
    """Begin a Markdown table."""
    print()
    row(names)
    row("---" for _ in names)


def row(cells: Iterable[object]) -> None:
    """Print a row of it."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    import runpy

    from mpi4py import MPI

    result = runpy.run_path(sys.argv[1])[sys.argv[2]](*json.loads(sys.argv[3]))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    result["MB"] = MPI.COMM_WORLD.allreduce(peak)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(result))
