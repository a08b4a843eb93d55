"""Compiling a kernel, and calling it with NumPy arrays."""

import ctypes
import hashlib
import os
import platform
import shlex
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from fem_gpav.cache import cache_folder, exclusive
from fem_gpav.errors import SimulationError
from fem_gpav.parallel import together

_FLAGS = ["-O3", "-fPIC", "-shared", "-fopenmp-simd", "-fno-math-errno", "-fno-trapping-math"]
_TUNING = ["-march=native", "-fcx-limited-range"]  # dropped where the compiler refuses them


class Library:
    """A loaded kernel file. Its functions take doubles, longs and arrays, and return a double.

    An array goes as a pointer: the caller sees that it is contiguous and of the right type.
    """

    def __init__(self, path: Path) -> None:
        self._library = ctypes.CDLL(str(path))

    def __getattr__(self, name: str) -> Callable[..., float]:
        function = getattr(self._library, name)
        function.restype = ctypes.c_double

        def call(*args: Any) -> float:
            return function(*map(_argument, args))

        setattr(self, name, call)
        return call


def load(comm: MPI.Comm, name: str, preamble: str = "") -> Library:
    """Return the kernels of the file `name`.c, compiled after the text `preamble`. Collective."""
    with together(comm):
        return _load(name, preamble)


def record(fields: Sequence[Any]) -> np.ndarray:
    """Return a C struct of longs and pointers. The caller keeps the arrays alive."""
    return np.array([f.ctypes.data if isinstance(f, np.ndarray) else f for f in fields], np.int64)


def _argument(value: Any) -> Any:
    if isinstance(value, float):
        return ctypes.c_double(value)
    if not isinstance(value, np.ndarray):
        return ctypes.c_long(value)
    try:
        return ctypes.byref(ctypes.c_char.from_buffer(value))  # far quicker than `value.ctypes`
    except (TypeError, ValueError):  # read-only, or empty
        assert value.flags.c_contiguous
        return ctypes.c_void_p(value.ctypes.data)


@cache
def _load(name: str, preamble: str) -> Library:
    source = "#include <math.h>\n" + preamble + (Path(__file__).parent / f"{name}.c").read_text()
    key = hashlib.sha256(repr((source, _FLAGS, _TUNING, _processor())).encode()).hexdigest()
    folder = cache_folder("kernels")
    path = folder / f"{name}-{key[:24]}.so"
    if not path.exists():
        with exclusive(folder):
            if not path.exists():
                _compile(source, path)
    return Library(path)


def _compile(source: str, path: Path) -> None:
    compiler = shlex.split(os.environ.get("CC") or "cc")
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        built = Path(scratch, path.name)
        for flags in (_FLAGS + _TUNING, _FLAGS):
            command = [*compiler, *flags, "-x", "c", "-", "-o", str(built), "-lm"]
            try:
                done = subprocess.run(command, input=source, capture_output=True, text=True)
            except OSError as error:
                raise SimulationError(
                    f"the C compiler {compiler[0]!r} cannot be run ({error.strerror}). "
                    "Install gcc, or name a compiler in the environment variable CC."
                ) from None
            if done.returncode == 0:
                built.replace(path)  # atomic, so a kill leaves no half-written library
                return
    raise SimulationError(f"compiling a kernel failed. Run `fem-gpav doctor`.\n{done.stderr}")


@cache
def _processor() -> str:
    """Return what tells apart the processors of a cluster whose nodes share one cache."""
    try:
        with open("/proc/cpuinfo") as lines:
            return next((line for line in lines if line.startswith(("flags", "Features"))), "")
    except OSError:
        return platform.machine()
