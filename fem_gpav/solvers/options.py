"""Passing a user's options to PETSc, for one solver and no other."""

from collections.abc import Mapping
from itertools import count
from typing import Any

from petsc4py import PETSc

from fem_gpav.errors import InputError

_serial = count()


def configure(krylov: Any, options: Mapping[str, Any]) -> None:
    """Apply `options` to a KSP and set it up, leaving PETSc's database as it was. Collective."""
    prefix = f"fem_gpav_{next(_serial)}_"
    database = PETSc.Options(prefix)
    krylov.setOptionsPrefix(prefix)
    for name, value in options.items():
        database[name] = None if value == "" else value
    try:
        try:
            krylov.setFromOptions()
        except PETSc.Error as error:
            raise InputError(
                f"PETSc refuses the options {dict(options)} (its error {error.ierr}). "
                "Check their values."
            ) from error
        krylov.setUp()
    finally:
        for name in options:
            del database[name]


def split_options(options: Mapping[str, Any] | None) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the options of the outer Krylov method, and those of the factors within it."""
    named = {name.lstrip("-"): value for name, value in (options or {}).items()}
    outer = {name: value for name, value in named.items() if not name.startswith("factor_")}
    inner = {name.removeprefix("factor_"): named[name] for name in named if name not in outer}
    return outer, inner
