"""Telling whether the `mpirun` that started this process belongs to our MPI library.

Under another MPI's launcher, each process either believes that it runs alone, so that N copies
write over each other, or dies while MPI starts, with a message that does not name the cause.
"""

import os
import re
import shutil
import sys
import warnings
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import NamedTuple, TextIO

from fem_gpav.runtime.errors import InputError, SimulationWarning

_INDEPENDENT = "FEM_GPAV_INDEPENDENT_RUNS"

_NETWORK = "MPIR_CVAR_CH4_NETMOD"
_OPEN_MPI = "Open MPI's mpirun"

# Slurm comes last, since the others start their own helpers through it. Its variable is set for
# the tasks of an `srun` only, and not for the batch script around them.
_LAUNCHERS = (
    (_OPEN_MPI, "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("MVAPICH's mpirun", "MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("an MPICH-style launcher", "PMI_SIZE", "PMI_RANK"),
    ("Slurm's srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
# The variables through which an MPI library would try to join a launch.
_JOINING = ("PMI_", "PMIX_", "OMPI_COMM_", "MV2_COMM_", "MPI_LOCAL", "SLURM_STEP")
_SHELL, _SHELL_OPTION = re.compile(r"(^|[-/])(ba|da|z|k|t?c|fi)?sh$"), re.compile(r"-[il]+|--\w+")


class _Launch(NamedTuple):
    """What a launcher left in this process's environment."""

    launcher: str  # its name, for messages
    variable: str  # the one that gave it away
    size: int
    rank: int


def _find_launch() -> _Launch | None:
    """Return the launch that this process is part of, if a launcher started it."""
    for launcher, size_variable, rank_variable in _LAUNCHERS:
        size, rank = os.environ.get(size_variable, ""), os.environ.get(rank_variable, "")
        if size.isdecimal() and rank.isdecimal():
            return _Launch(launcher, size_variable, int(size), int(rank))
    return None


def is_first() -> bool:
    """Tell whether this process is the one that speaks for its launch. This does not start MPI."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.Is_initialized() and mpi.COMM_WORLD.size > 1:
        return mpi.COMM_WORLD.rank == 0
    launch = _find_launch()
    return launch is None or launch.rank == 0 or _meant_alone(launch)


def say(text: str) -> None:
    """Print a line once, however many processes run."""
    if is_first():
        write_line(text, sys.stdout)


def write_line(text: str, stream: TextIO) -> None:
    """Print a line. If nothing reads it any longer, as after `| head`, the program goes on."""
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


@cache
def use_one_thread() -> None:
    """Limit the BLAS libraries that loaded before OMP_NUM_THREADS was set to 1."""
    if os.environ.get("OMP_NUM_THREADS") == "1" and "OPENBLAS_NUM_THREADS" not in os.environ:
        import_module("threadpoolctl").threadpool_limits(1)


def own_mpirun() -> str | None:
    """Return the launcher of this Python's environment, or else the one on the PATH."""
    return shutil.which("mpirun", path=Path(sys.executable).parent) or shutil.which("mpirun")


def check_launcher() -> None:
    """Start MPI, and make sure that it joins all the processes that the launcher started.

    Raises:
        InputError: On each process, if the launcher belongs to another MPI library.
    """
    launch = _find_launch()
    if launch is None:
        return
    if _inherited(launch):  # MPI would wait for tasks that never join
        for name in [name for name in os.environ if name.startswith(_JOINING)]:
            del os.environ[name]
        return
    _choose_network(launch)
    if launch.launcher == _OPEN_MPI and "mpi4py.MPI" not in sys.modules:
        _start_unless_foreign(launch)

    from mpi4py import MPI

    if MPI.COMM_WORLD.size == 1 < launch.size and not _meant_alone(launch):
        raise InputError(
            f"{launch.size} processes were started by {launch.launcher}, but MPI does not join "
            f"them, so each would run the whole case alone. {_remedy(launch)} If they are meant "
            f"to be separate runs, set {_INDEPENDENT}=1."
        )


def _choose_network(launch: _Launch) -> None:
    """Have pip's MPICH use libfabric between hosts: over UCX, PETSc's assembly hangs there."""
    here = os.environ.get("MPI_LOCALNRANKS")
    apart = here != str(launch.size) if here else os.environ.get("SLURM_STEP_NUM_NODES", "1") != "1"
    if not apart or _NETWORK in os.environ or not Path(sys.prefix, "lib/mpich/libfabric").exists():
        return
    os.environ[_NETWORK] = "ofi"
    os.environ.setdefault("FI_PROVIDER", "^sockets")  # its first choice, and several times slower
    if "mpi4py.MPI" in sys.modules and is_first():
        message = (
            "MPI was started before fem-gpav could choose its network, and between hosts the run "
            f"may hang. First run `export {_NETWORK}=ofi FI_PROVIDER=^sockets`."
        )
        warnings.warn(message, SimulationWarning, stacklevel=1)


def _start_unless_foreign(launch: _Launch) -> None:
    """Ask which library MPI is before starting it: MPICH aborts under Open MPI's launcher."""
    import mpi4py

    mpi4py.rc.initialize = False
    mpi4py.rc.finalize = True
    from mpi4py import MPI

    if MPI.get_vendor()[0] == "MPICH":
        if not _meant_alone(launch):
            raise InputError(f"{launch.launcher} cannot start this program. {_remedy(launch)}")
        for name in [name for name in os.environ if name.startswith(("PMIX_", "OMPI_"))]:
            del os.environ[name]  # MPICH would try to join the launch through them
    MPI.Init_thread()


def _remedy(launch: _Launch) -> str:
    from mpi4py import MPI

    vendor = MPI.get_vendor()[0]
    bundled = Path(sys.executable).with_name("mpirun")
    mpirun = bundled if bundled.exists() else f"{vendor}'s own mpirun"
    plugin = "pmix" if vendor == "Open MPI" else "pmi2"
    or_srun = f", or with srun --mpi={plugin}" if launch.variable.startswith("SLURM") else ""
    return f"This installation uses {vendor}: launch it with {mpirun}{or_srun}."


def _meant_alone(launch: _Launch) -> bool:
    if os.environ.get(_INDEPENDENT) == "1" or _inherited(launch):
        return True
    # A wrapper script between the launcher and us has the variables too, but no MPI library.
    return any(b"/libmpi" in _read(process / "maps") for process in _heirs(launch))


def _inherited(launch: _Launch) -> bool:
    """Tell whether the launcher's variables only came along from an earlier `srun`.

    That is so in the shell of `srun --pty bash`, and in a script that `sbatch` was given there.
    """
    ours = {f"{name}={value}" for name, value in os.environ.items() if name.startswith(_JOINING)}
    for process in (Path("/proc/self"), *_heirs(launch)):
        command = os.fsdecode(_read(process / "cmdline")).rstrip("\0").split("\0")
        shell = _SHELL.search(command[0]) and all(map(_SHELL_OPTION.fullmatch, command[1:]))
        script = any(word.endswith("/slurm_script") for word in command)
        script |= b".batch]" in _read(_parent(process) / "cmdline")  # the title of its slurmstepd
        if script or (shell and "SLURM_PTY_PORT" in os.environ):
            entries = os.fsdecode(_read(process / "environ")).split("\0")
            return ours == {entry for entry in entries if entry.startswith(_JOINING)}
    return False


def _heirs(launch: _Launch) -> Iterator[Path]:
    """Yield the folder in /proc of each ancestor that has the launcher's variables too."""
    process = Path("/proc", str(os.getppid()))
    while f"\0{launch.variable}=".encode() in b"\0" + _read(process / "environ"):
        yield process
        process = _parent(process)


def _parent(process: Path) -> Path:
    _, number, *_ = _read(process / "stat").rpartition(b")")[2].split() or [b"", b"0"]
    return Path("/proc", number.decode())


def _read(file: Path) -> bytes:
    try:
        return file.read_bytes()
    except OSError:  # no /proc, or another user's process: the launcher's daemon
        return b""
