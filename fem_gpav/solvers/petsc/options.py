"""Passing a user's options to PETSc, for one solver and no other."""

from collections.abc import Mapping
from itertools import count
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

from fem_gpav.runtime.compat.fem import option_used
from fem_gpav.runtime.errors import InputError
from fem_gpav.runtime.parallel import warn
from fem_gpav.solvers.inverse import SolveError

_serial = count()


def configure(
    comm: MPI.Comm, krylov: Any, defaults: Mapping[str, Any], options: Mapping[str, Any]
) -> None:
    """Set up a KSP with `defaults` and the user's `options`. Collective.

    PETSc's database is left as it was.

    Raises:
        InputError: If the set-up fails and the user gave options.
        SolveError: If it fails otherwise.
    """
    prefix = f"fem_gpav_{next(_serial)}_"
    database, settings = PETSc.Options(prefix), {**defaults, **options}
    krylov.setOptionsPrefix(prefix)
    for name, value in settings.items():
        database[name] = None if value == "" else value
    try:
        krylov.setFromOptions()
        krylov.setUp()
        unused = [name for name in options if not option_used(database, name)]
    except PETSc.Error as error:
        if options:
            raise InputError(
                f"PETSc refuses the options {dict(options)}: {cause_of(error)}. Check their "
                "values. Those for the LU or the multigrid start with factor_."
            ) from error
        raise SolveError(
            f"PETSc could not set up the solver: {cause_of(error)}. Memory may have run "
            'out: the method "auto" needs the least.'
        ) from error
    finally:
        for name in settings:
            del database[name]
    if unused:
        warn(
            comm,
            f"PETSc made no use of the option {', '.join(unused)}. Check its spelling.",
        )


def cause_of(error: BaseException) -> str:
    """Return PETSc's own words for an error, without the calls that led to it."""
    while isinstance(error.__cause__, PETSc.Error):
        error = error.__cause__
    lines = [line.partition("] ")[2] or line for line in str(error).splitlines()]
    return [line for line in lines if "() at " not in line][-1].strip(" .")


def split_options(options: Mapping[str, Any] | None) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the options of the outer Krylov method, and those of the factors within it."""
    named = {name.lstrip("-"): value for name, value in (options or {}).items()}
    outer = {name: value for name, value in named.items() if not name.startswith("factor_")}
    inner = {name.removeprefix("factor_"): named[name] for name in named if name not in outer}
    return outer, inner
