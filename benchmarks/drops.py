"""The paper's whole experiment at default settings, counted in textbook steps on the same ranks.

python benchmarks/drops.py [CELLS DEGREE]
"""

import sys
import time
from typing import Any

from sides import header, row, side


def experiment(cells: int, degree: int) -> dict[str, Any]:
    from problems import PAPER, SPECTRAL, drops

    import fem_gpav as fg

    began = time.perf_counter()
    simulation = fg.Simulation(fg.rectangle(4, cells), fg.Model(**PAPER), drops(), degree=degree)
    errors = []
    for moment, energy in SPECTRAL.items():
        simulation.run(moment)
        errors.append((moment, simulation.history["energy"][-1] / energy - 1))
    return simulation.summary | {"seconds": time.perf_counter() - began, "errors": errors}


if __name__ == "__main__":
    from step import both

    ours = side(experiment, *map(int, sys.argv[1:] or (128, 4)), ranks=2)
    step = side(both, "P1", ranks=2)["textbook"][0] / 1e3
    header("steps", "factorizations", "seconds", "textbook step, s", "in textbook steps", "MB")
    figures = f"{ours['seconds']:.1f}", f"{step:.3f}", f"{ours['seconds'] / step:.0f}"
    row([ours["steps"], ours["factorizations"], *figures, f"{ours['MB']:,.0f}"])
    header("t", *(f"{moment:g}" for moment, _ in ours["errors"]))
    row(["energy error, %", *(f"{100 * error:+.2f}" for _, error in ours["errors"])])
