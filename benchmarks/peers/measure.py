"""Time one side in this process: measure.py MODULE TASK SETTINGS. Its last line is JSON."""

import json
import sys
from dataclasses import asdict
from importlib import import_module
from typing import Any

from tasks import TASKS, Task
from timing import Outcome, Stopwatch


def measure(module: str, task: Task, settings: dict[str, Any]) -> Outcome:
    """Time a run, after a short one that takes the imports and the compilation on itself."""
    side = import_module(module)
    if module != "with_pypde":  # it would only compile twice, and stops the watch for that itself
        side.solve(task.until(task.times[0]), Stopwatch(), **settings)
    if mpi := sys.modules.get("mpi4py.MPI"):
        mpi.COMM_WORLD.Barrier()
    return side.solve(task, Stopwatch(), **settings)


if __name__ == "__main__":
    outcome = measure(sys.argv[1], TASKS[sys.argv[2]], json.loads(sys.argv[3]))
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or mpi.COMM_WORLD.rank == 0:
        print(json.dumps(asdict(outcome)), flush=True)
