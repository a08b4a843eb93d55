"""Compiling a kernel, and calling it with NumPy arrays."""

import ctypes
import hashlib
import importlib.util
import platform
import re
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial
from importlib.machinery import ExtensionFileLoader
from pathlib import Path
from types import ModuleType

import numpy as np
from mpi4py import MPI

from fem_gpav.runtime.cache import cache_folder, compiler, compiler_key, exclusive, system
from fem_gpav.runtime.errors import SimulationError
from fem_gpav.runtime.parallel import together

_FLAGS = ["-O3", "-fPIC", "-shared", "-fopenmp-simd", "-fno-math-errno", "-fno-trapping-math"]
_TUNING = ["-march=native", "-fcx-limited-range"]  # dropped where the compiler refuses them
_WORD = "typedef union { double d; long l; void *p; } Word;\n"
_KERNEL = re.compile(r"^double (\w+)\(([^)]*)\)", re.MULTILINE)


class Library:
    """A loaded kernel file. Its functions take doubles, longs and arrays, and return a double.

    An array goes as a pointer, and must be contiguous. The caller sees that it has the right type.
    """

    def __init__(self, text: str) -> None:
        self._kinds = {
            name: "".join(map(_kind, parameters.split(",")))
            for name, parameters in _KERNEL.findall(text)
        }
        # Were a kernel's name global, a library loaded earlier could answer to it. Open MPI does.
        text = _KERNEL.sub(r"static \g<0>", text) + _WORD
        for name, kinds in self._kinds.items():
            arguments = ", ".join(f"a[{i}].{kind}" for i, kind in enumerate(kinds))
            text += f"double call_{name}(const Word *a) {{ return {name}({arguments}); }}\n"
        self._library = _built(text)
        self._call = _binding().call

    def __getattr__(self, name: str) -> Callable[..., float]:
        address = ctypes.cast(getattr(self._library, f"call_{name}"), ctypes.c_void_p).value
        kernel = partial(self._call, address, self._kinds[name].encode())
        setattr(self, name, kernel)
        return kernel


def load(comm: MPI.Comm, *names: str, preamble: str = "") -> Library:
    """Return the kernels of the files `name`.c, compiled as one after `preamble`. Collective."""
    with together(comm):
        return _load(names, preamble)


def record(fields: Sequence[object]) -> np.ndarray:
    """Return a C struct of longs and pointers. The caller keeps the arrays alive."""
    return np.array([f.ctypes.data if isinstance(f, np.ndarray) else f for f in fields], np.int64)


def defines(**values: int) -> str:
    """Return the lines of a preamble that give these names their values."""
    return "".join(f"#define {name} {value:d}\n" for name, value in values.items())


def source(name: str) -> str:
    """Return the text of the file `name`.c."""
    return Path(__file__).with_name(f"{name}.c").read_text()


def _kind(parameter: str) -> str:
    return "p" if "*" in parameter else "d" if "double" in parameter.split() else "l"


@cache
def _load(names: tuple[str, ...], preamble: str) -> Library:
    return Library("#include <math.h>\n" + preamble + "".join(map(source, names)))


@cache
def _binding() -> ModuleType:
    """Return the module of binding.c, built for this very Python."""
    options = [f"-I{sysconfig.get_path(name)}" for name in ("include", "platinclude")]
    if sys.platform == "darwin":
        options += ["-undefined", "dynamic_lookup"]
    text = f"// {sysconfig.get_config_var('SOABI')}\n{_WORD}{source('binding')}"
    path = _built(text, options)._name  # noqa: SLF001
    loader = ExtensionFileLoader("binding", path)
    spec = importlib.util.spec_from_file_location("binding", path, loader=loader)
    assert spec is not None
    return importlib.util.module_from_spec(spec)


def _built(text: str, options: Sequence[str] = ()) -> ctypes.CDLL:
    """Load a library from the cache, and compile it first if it is missing or does not load."""
    facts = text, options, _FLAGS, _TUNING, _processor(), system()
    key, folder = hashlib.sha256(repr(facts).encode()).hexdigest()[:24], cache_folder("kernels")
    path = folder / f"{key}-{compiler_key()}.so"
    if compiler_key() is None:  # a cluster's node may rely on what the login node compiled
        path = next(folder.glob(f"{key}-*.so"), path)
    with suppress(OSError):
        return ctypes.CDLL(str(path))
    with exclusive(folder):
        with suppress(OSError):
            return ctypes.CDLL(str(path))
        _compile(text, options, path)
    try:
        return ctypes.CDLL(str(path))
    except OSError as error:
        raise SimulationError(
            f"a compiled kernel does not load ({error}). Set XDG_CACHE_HOME to a folder from which "
            "programs may run, and CC to this system's own compiler."
        ) from None


def _compile(text: str, options: Sequence[str], path: Path) -> None:
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        built = Path(scratch, path.name)
        for flags in (_FLAGS + _TUNING, _FLAGS):
            command = [*compiler(), *flags, *options, "-x", "c", "-", "-o", str(built), "-lm"]
            try:
                done = subprocess.run(command, input=text, capture_output=True, text=True)
            except OSError as error:
                raise SimulationError(
                    f"the C compiler {command[0]!r} cannot be run ({error.strerror}). "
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
