"""`fem-gpav plot`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from fem_gpav.runtime.launcher import say


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the folder of a run")
    parser.add_argument("--no-animation", action="store_true", help="draw only the still pictures")
    parser.add_argument("--cells", action="store_true", help="outline the cells of the mesh")
    parser.add_argument("--cutaway", action="store_true", help="cut a solid open")


def execute(options: Namespace) -> None:
    """Draw a run's history, a sheet of snapshots and an animation."""
    from fem_gpav.pictures import plot_run
    from fem_gpav.pictures.movie import movie_of
    from fem_gpav.runtime.parallel import WORLD, on_root

    def draw() -> list[Path]:
        paths = plot_run(options.folder, not options.no_animation, options.cells, options.cutaway)
        return paths if options.no_animation else paths + movie_of(paths[-1])

    for path in on_root(WORLD, draw):
        say(f"Wrote {path}")
