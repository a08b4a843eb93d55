"""The paper's whole experiment as the demo runs it, pictures included, beside the textbook code.

    python benchmarks/drops.py [CELLS DEGREE]

Both run on two ranks. The textbook's time is scaled from 50 of its 100,000 steps, on the paper's
512² P1 cells. The errors are those of the energy against a spectral solution.
"""

import sys
import time
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from sides import header, in_turns, row, side


def experiment(cells: int, degree: int, folder: str) -> dict[str, Any]:
    from problems import PAPER, SPECTRAL, drops

    import fem_gpav as fg
    from fem_gpav.analysis.diagnostics import Pattern
    from fem_gpav.space import Discretization

    began, scheme = time.perf_counter(), fg.Scheme("2R", c0=1)
    domain = fg.rectangle(4, cells)
    simulation = fg.Simulation(domain, fg.Model(**PAPER), drops(), degree=degree, scheme=scheme)
    simulation.run(100, fg.Output(folder, times=list(SPECTRAL), overwrite=True), progress=False)
    whole, history = time.perf_counter() - began, simulation.history
    errors = (
        np.interp(list(SPECTRAL), history["time"], history["energy"]) / [*SPECTRAL.values()] - 1
    )
    found = simulation.summary | {"whole": whole, "errors": [*zip(SPECTRAL, errors, strict=True)]}

    # Regions are dearest to count while there are many, at the start.
    space = Discretization(domain, degree, "auto")
    early = fg.Simulation(domain, fg.Model(**PAPER), drops(), degree=degree, dt=1e-3)
    pattern, phi = Pattern(space), early.phi.x.array[: space.nodes.size].copy()
    return found | in_turns({"step": early.step, "regions": lambda: pattern.regions(phi)}, 20)


if __name__ == "__main__":
    from step import both

    with TemporaryDirectory() as folder:
        cells, degree = map(int, sys.argv[1:] or (80, 8))
        side(experiment, 8, degree, folder, ranks=2)  # compiles
        ours = side(experiment, cells, degree, folder, ranks=2)
    textbook, its_error = side(both, "P1", ranks=2)["textbook"]
    header("steps", "seconds", "textbook, hours", "times faster", "output", "regions, in steps")
    times = f"{ours['whole']:.1f}", f"{textbook / 36:.1f}", f"{100 * textbook / ours['whole']:,.0f}"
    shares = (
        f"{ours['seconds']['output'] / ours['whole']:.1%}",
        f"{ours['regions'] / ours['step']:.1f}",
    )
    row([ours["steps"], *times, *shares])
    header("t", *(f"{moment:g}" for moment, _ in ours["errors"]))
    row(["energy error, %", *(f"{100 * error:+.2f}" for _, error in ours["errors"])])
    print(f"\nThe textbook's error at t = 0.05 is {its_error:+.2%}.")
