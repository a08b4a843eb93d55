"""Resident memory over one long run, and over many simulations in one process.

[mpirun -n 2] python benchmarks/memory.py [--steps 20000] [--simulations 200]
"""

import argparse
import resource
import tempfile
from pathlib import Path

from mpi4py import MPI

import fem_gpav as fg

WORLD = MPI.COMM_WORLD
DT = 1e-4


def resident() -> float:
    """Return the resident memory of all ranks together, in MB."""
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return WORLD.allreduce(pages * resource.getpagesize() / 1e6)


def simulation(mobility: float = 1e-2, **options: object) -> fg.Simulation:
    """Return a small problem, on a mesh of its own."""
    model = fg.Model(mobility=mobility, surface_tension=1.0, thickness=0.05)
    return fg.Simulation(fg.rectangle(1, 16), model, "0.5*cos(4*pi*x)*cos(3*pi*y)", **options)


def long_run(folder: Path, steps: int) -> list[float]:
    """Return the memory after each tenth of a run with frames, checkpoints and diagnostics."""
    end, sizes = steps * DT, []
    output = fg.Output(
        folder,
        every=end / 100,
        checkpoint_seconds=1,
        diagnostics=["interface", "h2"],
        pictures=False,
    )
    watch = fg.Observer(lambda _: sizes.append(resident()), steps=steps // 10)
    simulation(dt=DT).run(end, output, observers=[watch], progress=False)
    return sizes


def sweep(folder: Path, count: int) -> list[float]:
    """Return the memory after each tenth of a sweep over the mobility and the solvers."""
    sizes = []
    for index in range(count):
        solver = ("auto", "lu", "amg")[index % 3]
        output = fg.Output(folder, pictures=False, overwrite=True)
        simulation(1e-2 * (1 + index / count), solver=solver).run(2e-3, output, progress=False)
        if (index + 1) % (count // 10) == 0:
            sizes.append(resident())
    return sizes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=20_000)
    parser.add_argument("--simulations", type=int, default=200)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as own:
        scratch = Path(WORLD.bcast(own))
        measured = {
            f"{options.steps} steps": long_run(scratch / "long", options.steps),
            f"{options.simulations} simulations": sweep(scratch / "sweep", options.simulations),
        }
        WORLD.barrier()
    if WORLD.rank == 0:
        for name, sizes in measured.items():
            print(f"{name}, MB after each tenth:", *(f"{size:.1f}" for size in sizes))
            print(f"  growth after the first tenth: {sizes[-1] - sizes[0]:+.1f} MB")


if __name__ == "__main__":
    main()
