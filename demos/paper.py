"""Every figure in section 3 of the gPAV paper: python demos/paper.py [--full | --tiny] [--out DIR].

The paper is Qian, Yang, Wang and Dong, "gPAV-Based Unconditionally Energy-Stable Schemes for the
Cahn-Hilliard Equation" (2020). Runs are kept in the output folder, so a second call continues or
only redraws. It also runs under mpirun.
"""

import argparse
import sys
from pathlib import Path

from mpi4py import MPI
from paper_figures import convergence, drops, histories, snapshots
from paper_figures.sizes import DEFAULT, FULL, TINY, Size

import fem_gpav as fg

FIRST = MPI.COMM_WORLD.rank == 0


def reproduce(size: Size, out: Path) -> None:
    """Make the runs that `out` lacks, then draw the figures and write the table of runs."""
    folder = out / size.name
    convergence.measure(size, folder / "convergence.csv")
    for scheme, dt in drops.RUNS:
        drops.simulate(size, scheme, dt, folder)
    if not FIRST:
        return

    runs = {(scheme, dt): drops.read(scheme, dt, folder) for scheme, dt in drops.RUNS}
    figures = {
        "early": snapshots.sequence(runs["2A", 1e-3], size.early),
        "long": snapshots.sequence(runs["2A", 1e-3], size.long),
        "steps": snapshots.by_step(runs, size.end(1e-4)),
        "xi": histories.xi(runs),
        "h2": histories.h2(runs),
        "energy": histories.energy(runs),
        "auxiliary": histories.auxiliary(runs),
    }
    for figure in figures.values():
        figure.supxlabel(f"{size.drops} × {size.drops} drops", fontsize=9)
    figures["convergence"] = convergence.draw(folder / "convergence.csv")
    for name, figure in figures.items():
        figure.savefig(folder / f"{name}.png", dpi=90)
    drops.tabulate(runs, size.end(1e-4), folder / "runs.csv")
    print(f"The figures, convergence.csv and runs.csv are in {folder}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    sizes = parser.add_mutually_exclusive_group()
    for size, meaning in (
        (FULL, "the paper's 361 drops, to t = 100"),
        (TINY, "a check, in seconds"),
    ):
        sizes.add_argument(
            f"--{size.name}", dest="size", action="store_const", const=size, help=meaning
        )
    parser.add_argument("--out", type=Path, default=Path("results/paper"), help="where to write")
    options = parser.parse_args()
    try:
        reproduce(options.size or DEFAULT, options.out)
    except (fg.InputError, fg.SimulationError) as error:
        if FIRST:
            print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, fg.InputError) else 1)


if __name__ == "__main__":
    main()
