"""Every difference between the supported DOLFINx versions. Nothing else asks for a version."""

import signal
from contextlib import suppress
from importlib import import_module

from fem_gpav.runtime.errors import InputError
from fem_gpav.runtime.versions import refusal, release

_VERSION = import_module("dolfinx").__version__
if refusal(_VERSION):
    raise InputError(refusal(_VERSION))
DOLFINX_VERSION = release(_VERSION)

# PETSc has started by now, and would abort at a closed pipe. Python's own way is to raise an error.
with suppress(ValueError, TypeError):  # not in the main thread, or the handler is not Python's
    signal.signal(signal.SIGPIPE, signal.getsignal(signal.SIGPIPE))
