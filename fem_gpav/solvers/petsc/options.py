"""Passing a user's options to PETSc, for one solver and no other."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

from fem_gpav.runtime.compat.fem import option_used
from fem_gpav.runtime.errors import InputError, SolveError
from fem_gpav.runtime.parallel import warn

_serial = count()


@contextmanager
def in_database(solver: PETSc.Object, options: Mapping[str, Any]) -> Iterator[PETSc.Options]:
    """Put options for one solver into PETSc's database, and take them out again."""
    if not solver.getOptionsPrefix():
        solver.setOptionsPrefix(f"fem_gpav_{next(_serial)}_")
    database = PETSc.Options(solver.getOptionsPrefix())
    for name, value in options.items():
        database[name] = None if value == "" else value
    try:
        yield database
    finally:
        for name in options:
            del database[name]


def configure(
    comm: MPI.Comm, krylov: Any, defaults: Mapping[str, Any], options: Mapping[str, Any]
) -> None:
    """Set up a KSP with `defaults` and the user's `options`. Collective.

    Raises:
        InputError: If the set-up fails and the user gave options.
        SolveError: If it fails otherwise.
    """
    try:
        with in_database(krylov, {**defaults, **options}) as database:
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
