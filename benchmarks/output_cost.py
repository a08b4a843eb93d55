"""What default output adds to the paper's 361 drops, and whether their regions are right.

mpirun -n 2 python benchmarks/output_cost.py [--end 100] [--regions] [--out DIR]
"""

import argparse
import tempfile
import time
from pathlib import Path

from mpi4py import MPI

import fem_gpav as fg

TIMES = [0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 1, 2, 5, 10, 20, 50]

# The numbers of positive and negative regions in a cosine-spectral solution at 128 points per
# unit length. Later ones depend on round-off.
REGIONS = {0: (361, 1), 0.05: (361, 1), **dict.fromkeys(TIMES[1:9], (1, 325)), 10: (1, 205)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--end", type=float, default=100.0)
    parser.add_argument("--regions", action="store_true", help="count regions, at a further cost")
    parser.add_argument("--out", type=Path, help="keep the output in this folder")
    options = parser.parse_args()

    began = time.perf_counter()
    drops = fg.Drops([[0.2 * i, 0.2 * j] for i in range(1, 20) for j in range(1, 20)], 0.085)
    model = fg.Model(mobility=1e-6, surface_tension=151.15, thickness=0.01)
    simulation = fg.Simulation(fg.rectangle(4, 128), model, drops, degree=4)
    with tempfile.TemporaryDirectory() as own:
        folder = options.out or Path(MPI.COMM_WORLD.bcast(own))
        output = fg.Output(folder, times=TIMES, diagnostics=["regions"] * options.regions)
        simulation.run(options.end, output)
        total = time.perf_counter() - began
    if MPI.COMM_WORLD.rank > 0:
        return

    seconds = simulation.summary["seconds"]
    print(", ".join(f"{name} {spent:.2f} s" for name, spent in seconds.items()))
    print(f"Output is {100 * seconds['output'] / total:.1f} % of {total:.1f} s.")
    if options.regions:
        history = simulation.history
        counts = zip(history["regions_positive"], history["regions_negative"], strict=True)
        for moment, (positive, negative) in zip(history["time"], counts, strict=True):
            if moment in REGIONS:
                print(
                    f"t = {moment:g}: ({positive:.0f}, {negative:.0f}), spectral {REGIONS[moment]}"
                )


if __name__ == "__main__":
    main()
