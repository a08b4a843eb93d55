"""`fem-gpav run`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fem_gpav.runtime.errors import SimulationError
from fem_gpav.runtime.launcher import say

if TYPE_CHECKING:
    from fem_gpav.case.schema import Case


def add_case_arguments(parser: ArgumentParser) -> None:
    """Add the case file, and the options that change it."""
    parser.add_argument("case", type=Path, metavar="CASE.toml", help="the case file")
    repeated: dict[str, Any] = {"action": "append", "default": []}
    parser.add_argument("--set", metavar="KEY=VALUE", help="change a key: time.end=10", **repeated)
    parser.add_argument("--unset", metavar="KEY", help="leave out a key of the file", **repeated)


def chosen_case(options: Namespace) -> "Case":
    """Return the case that those arguments give. Rank 0 reads it."""
    from fem_gpav.case.reading import read_case
    from fem_gpav.runtime.parallel import WORLD, on_root

    return on_root(WORLD, lambda: read_case(options.case, options.set, options.unset))


def add_arguments(parser: ArgumentParser) -> None:
    add_case_arguments(parser)
    parser.add_argument("--out", type=Path, metavar="DIR", help="where to write (results/CASE)")
    parser.add_argument(
        "--check", action="store_true", help="tell its scales, resolution and memory; run nothing"
    )
    occupied = parser.add_mutually_exclusive_group()
    occupied.add_argument("--resume", action="store_true", help="continue the run in DIR")
    occupied.add_argument("--overwrite", action="store_true", help="replace the run in DIR")


def execute(options: Namespace) -> None:
    """Run a case file, alone or under mpirun."""
    case = chosen_case(options)

    from fem_gpav.case.running import check_case, run_case

    if options.check:
        return say(check_case(case, options.case))
    out = options.out or Path("results", options.case.stem)
    status = run_case(case, options.case, out, resume=options.resume, overwrite=options.overwrite)
    if status == "interrupted":
        raise SimulationError(
            f"a signal stopped the run, and its state is saved in {out}. Continue it with --resume."
        )
    say(f"The results are in {out}")
