"""Parsing and errors. Each subcommand imports late, so that `doctor` always starts."""

import argparse
import atexit
import gc
import sys
import time
import traceback
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any, NoReturn

from fem_gpav import __version__
from fem_gpav.cli import doctor, example, export, mesh, plot, run, verify
from fem_gpav.runtime.errors import InputError, SimulationError, SimulationWarning
from fem_gpav.runtime.launcher import check_launcher, is_first, write_line

if TYPE_CHECKING:
    from mpi4py import MPI

SUCCESS, FAILURE, BAD_INPUT = 0, 1, 2
_COMMANDS = (run, verify, example, mesh, plot, export, doctor)

# How long a rank that failed waits for the others to fail too, in seconds.
_PATIENCE = 5.0


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return the exit status."""
    options = argparse.Namespace(traceback=False)
    ranks = None
    try:
        make_parser().parse_args(arguments, options)
        if options.uses_mpi:
            check_launcher()
            from mpi4py import MPI

            ranks = MPI.COMM_WORLD.Dup() if MPI.COMM_WORLD.size > 1 else None
            if arguments is None and options.command in (run.execute, verify.execute):
                _load_quickly()
        elif not is_first():
            return SUCCESS
        with warnings.catch_warnings():
            warnings.simplefilter("always", SimulationWarning)
            warnings.showwarning = _show_warning
            return FAILURE if options.command(options) is False else SUCCESS
    except (Exception, KeyboardInterrupt) as error:
        return _fail(error, ranks, options.traceback)


def _load_quickly() -> None:
    """Spare the garbage collector its searches through the libraries, at the start and the exit.

    They take a fifth of a short run. This is for a process that is ours alone.
    """
    gc.disable()
    try:
        import_module("fem_gpav.case.running")
    finally:
        gc.freeze()
        gc.enable()
    atexit.register(gc.freeze)


def make_parser() -> argparse.ArgumentParser:
    """Return the parser. docs/command-line.md describes each command and option."""
    parser = _Parser(
        prog="fem-gpav",
        description="Cahn-Hilliard phase separation on real geometries.",
        epilog="Start with: fem-gpav example spinodal && fem-gpav run spinodal.toml",
    )
    parser.add_argument("--version", action="version", version=f"fem-gpav {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    for command in _COMMANDS:
        name, summary = command.__name__.rpartition(".")[2], command.execute.__doc__
        sub = commands.add_parser(name, help=summary, description=summary)
        uses_mpi = command not in (example, export, doctor)
        sub.set_defaults(command=command.execute, uses_mpi=uses_mpi)
        sub.add_argument("--traceback", action="store_true", help="show where an error was raised")
        command.add_arguments(sub)
    return parser


class _Parser(argparse.ArgumentParser):
    """A parser whose errors and help appear once, however many ranks run."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")

    def _print_message(self, message: str, file: Any = None) -> None:
        if is_first():
            super()._print_message(message, file)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    if is_first():
        write_line(f"warning: {message}", sys.stderr)


def _fail(error: BaseException, ranks: "MPI.Comm | None", with_traceback: bool) -> int:
    """Report `error` once, see that no rank is left waiting, and return the exit status."""
    status = BAD_INPUT if isinstance(error, InputError) else FAILURE
    alone = ranks is not None and not _all_arrive(ranks)
    if alone or is_first():
        if with_traceback:
            traceback.print_exception(error)
        write_line(f"error: {_explain(error)}", sys.stderr)
    elif ranks is None:
        time.sleep(2)  # a launcher kills all at the first exit: let the first one speak
    if alone and ranks is not None:
        ranks.Abort(status)
    return status


def _all_arrive(ranks: "MPI.Comm") -> bool:
    """Wait for every rank to fail too. The lowest gives up first, so only it reports."""
    arrived = ranks.Ibarrier()
    deadline = time.monotonic() + _PATIENCE * (2 - 1 / (1 + ranks.rank))
    while not (everyone := arrived.Test()) and time.monotonic() < deadline:
        time.sleep(0.005)
    return everyone


def _explain(error: BaseException) -> str:
    match error:
        case InputError() | SimulationError():
            return str(error)
        case KeyboardInterrupt():
            return "interrupted."
        case MemoryError():
            return "out of memory. Use a coarser mesh or a lower degree, or more machines."
        case ImportError():
            return f"a library does not load ({error}). `fem-gpav doctor` gives the remedy."
        case OSError(strerror=str(reason), filename=name):
            return f"{name}: {reason}." if name else f"{reason}."
    return (
        f"{type(error).__name__}: {error}\nThis was not expected. `fem-gpav doctor` checks the "
        "installation, and --traceback shows where it happened."
    )
