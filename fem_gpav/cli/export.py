"""`fem-gpav export`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from fem_gpav.runtime.launcher import say


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the folder of a run")
    parser.add_argument("out", type=Path, metavar="OUT", help="the file to write: .npz or .nc")
    parser.add_argument(
        "--grid", type=int, nargs="+", metavar="N", help="the number of points along x, y and z"
    )
    parser.add_argument("--cf", action="store_true", help="order the axes as ParaView expects")


def execute(options: Namespace) -> None:
    """Write a run's fields on a regular grid, for NumPy or as NetCDF."""
    from fem_gpav.results import Results

    Results(options.folder).export(options.out, options.grid, cf=options.cf)
    say(f"Wrote {options.out}")
