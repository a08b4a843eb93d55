"""Libraries that only some features need."""

from importlib import import_module
from types import ModuleType

from fem_gpav.runtime.errors import InputError


def optional(name: str, purpose: str) -> ModuleType:
    """Return the module `name`, or say how to install it for `purpose`."""
    try:
        return import_module(name)
    except ModuleNotFoundError as error:
        raise InputError(
            f"{purpose} needs {error.name or name}, which is not installed. "
            f"Install it with: python -m pip install {name}"
        ) from None
