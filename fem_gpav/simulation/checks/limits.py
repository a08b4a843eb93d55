"""Refusing, before it begins, a run that could never end or would fill the memory or the disk."""

from collections.abc import Sequence

from mpi4py import MPI

from fem_gpav.runtime.errors import InputError
from fem_gpav.runtime.memory import bytes_per_rank
from fem_gpav.schemes import Adaptive
from fem_gpav.simulation.recording.schedule import Schedule
from fem_gpav.storage.folder import MAX_FRAMES

MAX_STEPS = 1_000_000_000  # their history alone would take 72 GB
_LEAST_BYTES = 300  # the memory that a run takes for each node, with the cheapest element


def check_nodes_fit(nodes: int, comm: MPI.Comm) -> None:
    """Raise an `InputError`, before their mesh is built, if these nodes cannot fit. Collective."""
    available = comm.size * bytes_per_rank(comm)
    if (count := float(min(nodes, 10**99))) * _LEAST_BYTES > available:
        raise InputError(
            f"{count:.3g} nodes need at least {count * _LEAST_BYTES / 1e9:.3g} GB of memory, and "
            f"{available / 1e9:.1f} GB is available. Use fewer cells or a lower degree."
        )


def check_steps(duration: float, dt: float | Adaptive) -> None:
    """Raise an `InputError` if the step, or the bound on it, is absurdly short."""
    name, longest = ("dt_max", dt.dt_max) if isinstance(dt, Adaptive) else ("dt", dt)
    if longest and duration / longest >= 0.999 * MAX_STEPS:
        raise InputError(
            f"{name} = {longest:g} needs {duration / longest:.2g} steps to reach the end, and the "
            f"limit is {MAX_STEPS:.0e}. Raise it, or leave it out so that the step adapts."
        )


def check_times(duration: float, frames: Schedule, observers: Sequence[Schedule]) -> None:
    """Raise an `InputError` if an interval of output or of observation is absurdly short."""
    for schedule in (frames, *observers):
        most = MAX_FRAMES if schedule is frames else MAX_STEPS
        if schedule.every and most < (count := duration / schedule.every):
            raise InputError(
                f"every = {schedule.every:g} asks for {count:.2g} times, and the limit is "
                f"{most:,}. It is an interval of time: raise it, or use per_decade."
            )
