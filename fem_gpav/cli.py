"""The `fem-gpav` command. Each subcommand imports what it needs, so that `doctor` always starts."""

import argparse
import json
import shlex
import sys
import time
import traceback
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from fem_gpav import __version__
from fem_gpav.errors import InputError, SimulationError, SimulationWarning
from fem_gpav.launcher import check_launcher, is_first

SUCCESS, FAILURE, BAD_INPUT = 0, 1, 2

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
        elif not is_first():
            return SUCCESS
        with warnings.catch_warnings():
            warnings.simplefilter("always", SimulationWarning)
            warnings.showwarning = _show_warning
            return options.command(options)
    except (Exception, KeyboardInterrupt) as error:
        return _fail(error, ranks, options.traceback)


def make_parser() -> argparse.ArgumentParser:
    """Return the parser. docs/command-line.md describes each command and option."""
    parser = _Parser(
        prog="fem-gpav",
        description="Cahn-Hilliard phase separation on real geometries.",
        epilog="Start with: fem-gpav example spinodal && fem-gpav run spinodal.toml",
    )
    parser.add_argument("--version", action="version", version=f"fem-gpav {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def add(command: Any, uses_mpi: bool) -> argparse.ArgumentParser:
        summary = command.__doc__
        sub = commands.add_parser(command.__name__[1:], help=summary, description=summary)
        sub.set_defaults(command=command, uses_mpi=uses_mpi)
        sub.add_argument("--traceback", action="store_true", help="show where an error was raised")
        return sub

    run = add(_run, uses_mpi=True)
    run.add_argument("case", type=Path, metavar="CASE.toml", help="the case file")
    run.add_argument("--out", type=Path, metavar="DIR", help="where to write (results/CASE)")
    repeated: dict[str, Any] = {"action": "append", "default": []}
    run.add_argument("--set", metavar="KEY=VALUE", help="change a key: time.end=10", **repeated)
    run.add_argument("--unset", metavar="KEY", help="leave out a key of the file", **repeated)
    occupied = run.add_mutually_exclusive_group()
    occupied.add_argument("--resume", action="store_true", help="continue the run in DIR")
    occupied.add_argument("--overwrite", action="store_true", help="replace the run in DIR")

    example = add(_example, uses_mpi=False)
    example.add_argument("name", nargs="?", metavar="NAME", help="the case to write")

    mesh = add(_mesh, uses_mpi=True)
    mesh.add_argument("file", type=Path, metavar="FILE", help="the mesh file")
    mesh.add_argument("--json", action="store_true", help="print JSON")

    plot = add(_plot, uses_mpi=True)
    plot.add_argument("folder", type=Path, metavar="DIR", help="the folder of a run")
    plot.add_argument("--no-animation", action="store_true", help="draw only the still pictures")

    add(_doctor, uses_mpi=False)
    return parser


def _run(options: argparse.Namespace) -> int:
    """Run a case file, alone or under mpirun."""
    from mpi4py import MPI

    from fem_gpav.case.reading import read_case
    from fem_gpav.parallel import on_root

    case = on_root(MPI.COMM_WORLD, lambda: read_case(options.case, options.set, options.unset))

    from fem_gpav.case.running import run_case

    out = options.out or Path("results", options.case.stem)
    status = run_case(
        case, options.case, out, resume=options.resume, overwrite=options.overwrite, say=_say
    )
    if status == "interrupted":
        raise SimulationError(
            f"a signal stopped the run, and its state is saved in {out}. Continue it with --resume."
        )
    _say(f"The results are in {out}")
    return SUCCESS


def _example(options: argparse.Namespace) -> int:
    """List the shipped cases, or write one into this folder."""
    from fem_gpav.case.examples import list_examples, write_example

    if options.name is None:
        for name, description in list_examples().items():
            _say(f"{name:19}{description}")
    else:
        files = [str(path) for path in write_example(options.name, Path())]
        _say(f"Wrote {' and '.join(files)}. Next: fem-gpav run {shlex.quote(files[0])}")
    return SUCCESS


def _mesh(options: argparse.Namespace) -> int:
    """Describe a mesh file: its cells, its boundaries and what was repaired."""
    from fem_gpav.mesh import describe, read_mesh

    facts = describe(read_mesh(options.file))
    if options.json:
        _say(json.dumps(facts, indent=2))
        return SUCCESS
    for name, value in facts.items():
        if isinstance(value, dict):
            value = [f"{key}: {_shown(item)}" for key, item in value.items()]
        lines = value if isinstance(value, list) else [value]
        _say(f"{name:12}" + (f"\n{'':12}".join(map(_shown, lines)) or "none"))
    return SUCCESS


def _plot(options: argparse.Namespace) -> int:
    """Draw a run's history, a sheet of snapshots and an animation."""
    from mpi4py import MPI

    from fem_gpav.output import plot_run
    from fem_gpav.parallel import on_root

    animation = not options.no_animation
    for path in on_root(MPI.COMM_WORLD, lambda: plot_run(options.folder, animation=animation)):
        _say(f"Wrote {path}")
    return SUCCESS


def _doctor(options: argparse.Namespace) -> int:
    """Check the installation, and give the remedy for each problem."""
    from fem_gpav.doctor import examine

    status = SUCCESS
    for finding in examine():
        _say(str(finding))
        status = FAILURE if finding.remedy else status
    return status


class _Parser(argparse.ArgumentParser):
    """A parser whose errors and help appear once, however many ranks run."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")

    def _print_message(self, message: str, file: Any = None) -> None:
        if is_first():
            super()._print_message(message, file)


def _say(text: str) -> None:
    if is_first():
        print(text, flush=True)


def _shown(value: object) -> str:
    return f"{value:.8g}" if isinstance(value, float) else str(value)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    if is_first():
        print(f"warning: {message}", file=sys.stderr, flush=True)


def _fail(error: BaseException, ranks: Any, with_traceback: bool) -> int:
    """Report `error` once, see that no rank is left waiting, and return the exit status."""
    status = BAD_INPUT if isinstance(error, InputError) else FAILURE
    alone = ranks is not None and not _all_arrive(ranks)
    if alone or is_first():
        if with_traceback:
            traceback.print_exception(error)
        print(f"error: {_explain(error)}", file=sys.stderr, flush=True)
    elif ranks is None:
        time.sleep(2)  # a launcher kills all at the first exit: let the first one speak
    if alone:
        ranks.Abort(status)
    return status


def _all_arrive(ranks: Any) -> bool:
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
