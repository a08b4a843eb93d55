"""`fem-gpav doctor`: what is installed, and the remedy for each thing that is wrong with it.

DOLFINx and MPI are only ever loaded in child processes, since a broken one can kill its process.
"""

import importlib.metadata
import importlib.util
import json
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from fem_gpav import __version__
from fem_gpav.runtime import versions
from fem_gpav.runtime.cache import cache_folder
from fem_gpav.runtime.launcher import own_mpirun, say

_TIMEOUT = 120
_LIBRARIES: tuple[str, ...] = (
    "numpy",
    "scipy",
    "meshio",
    "h5py",
    "netCDF4",
    "matplotlib",
    "pydantic",
    "rich",
)
_LIBRARIES += ("tifffile", "imagecodecs")
_INSTALL = (
    "Run `make setup` in a checkout, or install fem-gpav with Python 3.12 or later on x86-64 "
    "Linux, or into a conda environment that has fenics-dolfinx."
)
_ONE_PETSC = (
    "Make a new environment with only one source of DOLFINx, without the petsc and petsc4py "
    "packages of pip, and unset PYTHONPATH, LD_LIBRARY_PATH and PETSC_DIR if they lead elsewhere."
)

# What the output of a failed import may contain, what that means, and the remedy.
_IMPORT_FAULTS = (
    (
        r"UCX\s+ERROR|ucx function returned",
        "MPI died while starting: its UCX layer could not open a network device.",
        "On a single machine, run `export UCX_TLS=self,sm,tcp` to keep it to shared memory and "
        "TCP. Leave that unset on a cluster whose InfiniBand works.",
    ),
    (r"No module named '(dolfinx|mpi4py|petsc4py)'", "DOLFINx is not installed.", _INSTALL),
    (
        r"(?i)undefined symbol.*petsc|petsc.*(undefined symbol|size changed)",
        "DOLFINx and petsc4py belong to different PETSc builds.",
        _ONE_PETSC,
    ),
)


class Finding(NamedTuple):
    """One line of the report. It is a problem if it has a remedy."""

    subject: str
    text: str
    remedy: str = ""
    doubtful: bool = False

    def __str__(self) -> str:
        verdict = "PROBLEM" if self.remedy else "CAUTION" if self.doubtful else "ok"
        line = f"{verdict:8}{self.subject:11}{self.text}"
        return f"{line}\n{'':8}{'remedy':11}{self.remedy}" if self.remedy else line


def add_arguments(parser: ArgumentParser) -> None:
    """It has none."""


def execute(options: Namespace) -> bool:
    """Check the installation, and give the remedy for each problem."""
    sound = True
    for finding in examine():
        say(str(finding))
        sound &= not finding.remedy
    return sound


def examine() -> Iterator[Finding]:
    """Yield the findings, one at a time since some take a second."""
    yield Finding("fem-gpav", f"{__version__}, in {Path(__file__).parents[1]}")
    yield Finding("Python", f"{platform.python_version()}, {sys.executable}")
    yield _libraries()
    yield (compiler := _compiler())
    done = _run([sys.executable, "-c", f"import {__name__} as d; d.print_stack()"])
    if done.returncode != 0:
        yield judge_failed_import(done.stdout)
        return
    yield from judge_stack(json.loads(done.stdout.rpartition("STACK ")[2].splitlines()[0]))
    if not compiler.remedy:
        yield _cache()
    yield _launcher()


def judge_failed_import(output: str) -> Finding:
    """Return the cause and the remedy, from what a failed import of DOLFINx printed."""
    for pattern, cause, remedy in _IMPORT_FAULTS:
        if re.search(pattern, output):
            return Finding("DOLFINx", cause, remedy)
    return Finding("DOLFINx", f"It does not load: {_last_line(output)}", _INSTALL)


def judge_stack(stack: dict[str, Any]) -> Iterator[Finding]:
    """Yield the findings about a DOLFINx that loads, from the facts that `print_stack` gives."""
    version = stack["dolfinx"]
    if reason := versions.refusal(version):
        yield Finding("DOLFINx", version, f"{reason} {_INSTALL}")
    elif versions.release(version) in versions.TESTED:
        yield Finding("DOLFINx", f"{version}, which is tested")
    else:
        text = f"{version} is untested. The tested versions are {versions.TESTED_NAMES}."
        yield Finding("DOLFINx", text, doubtful=True)
    for name, fault in stack.get("broken", {}).items():
        remedy = (
            f"Install the {name} that goes with this DOLFINx (on Debian: python3-{name.lower()})."
        )
        yield Finding("libraries", f"{name} does not load beside DOLFINx: {fault}", remedy)
    petsc = f"{stack['petsc']}, {stack['scalar']}"
    if len(stack["petsc_libraries"]) > 1:
        builds = " and ".join(stack["petsc_libraries"])
        yield Finding("PETSc", f"Two builds are mixed: {builds}", _ONE_PETSC)
    elif stack["scalar"] != "float64":
        yield Finding(
            "PETSc",
            f"{petsc}, but fem-gpav needs real numbers in double precision.",
            "With pip, install dolfinx-solver-real in place of dolfinx-solver-complex. With "
            "conda, install 'petsc=*=real*'. On Debian, point PETSC_DIR at the real build.",
        )
    else:
        yield Finding("PETSc", petsc)
    yield Finding("MPI", stack["mpi"])
    parallel_lu = {"mumps", "superlu_dist"} & set(stack["solvers"])
    yield Finding(
        "solvers",
        ", ".join(stack["solvers"]),
        "" if parallel_lu else 'For solver.method = "lu" on several ranks, PETSc needs MUMPS.',
    )


def print_stack() -> None:
    """Load the stack and print the facts about it. This runs in a child process."""
    from mpi4py import MPI  # isort: skip
    import dolfinx
    import numpy as np
    from petsc4py import PETSc

    maps = Path("/proc/self/maps")
    loaded = re.findall(r"/\S*/libpetsc[^/\s]*", maps.read_text()) if maps.exists() else []
    vendor, version = MPI.get_vendor()
    optional = ("mumps", "superlu_dist", "suitesparse", "hypre")
    broken = {}
    for name, opener in (("h5py", "File"), ("netCDF4", "Dataset")):  # each brings its own HDF5
        try:
            if importlib.util.find_spec(name):
                getattr(importlib.import_module(name), opener)
        except Exception as error:
            broken[name] = _last_line(str(error))
    stack = {
        "broken": broken,
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "scalar": np.dtype(PETSc.ScalarType).name,
        "petsc_libraries": sorted(set(loaded)),
        "mpi": f"{vendor} {'.'.join(map(str, version))}",
        "solvers": ["petsc", "gamg", *filter(PETSc.Sys.hasExternalPackage, optional)],
    }
    print("STACK", json.dumps(stack))


def _libraries() -> Finding:
    if missing := [name for name in _LIBRARIES if not importlib.util.find_spec(name)]:
        remedy = f"Run `{sys.executable} -m pip install {' '.join(missing)}`."
        return Finding("libraries", f"Missing: {', '.join(missing)}", remedy)
    return Finding("libraries", ", ".join(map(_with_version, _LIBRARIES)))


def _with_version(name: str) -> str:
    try:
        return f"{name} {importlib.metadata.version(name)}"
    except importlib.metadata.PackageNotFoundError:  # some of Debian's packages have no record
        return name


def _compiler() -> Finding:
    """Build a Python extension with the compiler that DOLFINx will use for its forms."""
    command = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    if not (found := shutil.which(command[0])):
        remedy = "Install one (on Debian: apt-get install gcc libc6-dev), or name one in CC."
        return Finding("compiler", f"The C compiler {command[0]} is not installed.", remedy)
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "check.c")
        source.write_text("#include <Python.h>\nint check(void) { return 0; }\n")
        flags = ["-shared", "-fPIC", f"-I{sysconfig.get_path('include')}"]
        done = _run([*command, *flags, str(source), "-o", str(source.with_suffix(".so"))])
    if done.returncode != 0:
        fault = "Python.h is missing" if "Python.h" in done.stdout else _last_line(done.stdout)
        remedy = "On Debian: apt-get install gcc libc6-dev python3-dev."
        return Finding("compiler", f"{found} cannot build a Python extension: {fault}", remedy)
    return Finding("compiler", found)


def _cache() -> Finding:
    """Compile a kernel into the cache, or find it there, and load it."""
    program = "from fem_gpav.runtime.native import Library; Library('')"
    done = _run([sys.executable, "-c", program])
    folder = cache_folder("")
    if done.returncode == 0:
        return Finding("cache", str(folder))
    return Finding("cache", f"{folder} does not work.", _last_line(done.stdout).split(": ", 1)[-1])


def _launcher() -> Finding:
    """Try the `mpirun` that a user would get by typing it, then the environment's own."""
    typed, own = shutil.which("mpirun"), own_mpirun()
    if own is None:
        return Finding("mpirun", "None is installed.", "Install the one of the MPI named above.")
    if typed and _joins_two_ranks(typed):
        return Finding("mpirun", f"{typed} starts 2 ranks")
    if own == typed or not _joins_two_ranks(own):
        remedy = "Put the mpirun of the MPI named above first on the PATH."
        return Finding("mpirun", f"{own} does not start 2 ranks of this installation.", remedy)
    if typed is None:
        return Finding("mpirun", f"{own} starts 2 ranks")
    remedy = f"Use {own}, or activate the environment so that it comes first on the PATH."
    return Finding("mpirun", f"{typed}, the first on the PATH, belongs to another MPI.", remedy)


def _joins_two_ranks(mpirun: str) -> bool:
    program = "from mpi4py import MPI; print('size', MPI.COMM_WORLD.size)"
    done = _run([mpirun, "-n", "2", sys.executable, "-c", program])
    return done.returncode == 0 and re.search(r"size\s*2", done.stdout) is not None


def _run(command: list[str]) -> subprocess.CompletedProcess[str]:
    """Run a command outside any launch that we are part of, with its two outputs joined."""
    launch = ("PMI_", "PMIX_", "HYDRA_", "OMPI_", "MPI_LOCAL")
    environment = {name: value for name, value in os.environ.items() if not name.startswith(launch)}
    # Open MPI would refuse two ranks for root, or on one core, and neither is a fault.
    environment["OMPI_ALLOW_RUN_AS_ROOT"] = environment["OMPI_ALLOW_RUN_AS_ROOT_CONFIRM"] = "1"
    environment["OMPI_MCA_rmaps_base_oversubscribe"] = "1"
    environment["PRTE_MCA_rmaps_default_mapping_policy"] = ":oversubscribe"
    try:
        return subprocess.run(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            timeout=_TIMEOUT,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess(command, 1, str(error))


def _last_line(output: str) -> str:
    return output.strip().rpartition("\n")[2] or "it printed nothing"
