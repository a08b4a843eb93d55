"""The cost of a step of 2A beside the textbook step, on the 361 drops with 263,169 nodes.

    python benchmarks/step.py [P1] [P2] [Q4]

Each side takes 50 steps of 1e-3. Its error is that of the energy at t = 0.05.
"""

import sys
from typing import Any

from sides import header, milliseconds, row, side


def ours(element: str) -> dict[str, Any]:
    from problems import PAPER, SPECTRAL, drops, square

    import fem_gpav as fg

    domain, degree = square(element)
    scheme = fg.Scheme("2A", c0=1)
    simulation = fg.Simulation(
        domain, fg.Model(**PAPER), drops(), degree=degree, scheme=scheme, dt=1e-3
    )
    time = milliseconds(simulation.step, 50)
    return {"ms": time, "error": simulation.history["energy"][-1] / SPECTRAL[0.05] - 1}


def textbook(element: str) -> dict[str, Any]:
    import numpy as np
    from dolfinx import fem
    from problems import PAPER, SPECTRAL, square
    from textbook import Textbook

    def nearby_drops(x: np.ndarray) -> np.ndarray:
        nearest, phi = np.round(x[:2] / 0.2), np.full(x.shape[1], -1.0)
        for offset in np.ndindex(3, 3):
            place = nearest + np.array(offset)[:, None] - 1
            depth = (np.hypot(*(x[:2] - 0.2 * place)) - 0.085) / (2**0.5 * 0.01)
            phi += ((place >= 1) & (place <= 19)).all(axis=0) * (1 - np.tanh(depth))
        return phi

    domain, degree = square(element)
    start = fem.Function(fem.functionspace(domain.mesh, ("Lagrange", degree)))
    start.interpolate(nearby_drops)
    solver = Textbook(start, *PAPER.values(), dt=1e-3)
    time = milliseconds(solver.step, 50)
    return {"ms": time, "error": solver.energy() / SPECTRAL[0.05] - 1}


def describe(result: dict[str, Any]) -> str:
    return f"{result['ms']:.1f} ms, {result['MB']:,.0f} MB, {result['error']:+.2%}"


if __name__ == "__main__":
    header("element", "ranks", "textbook", "fem-gpav", "times faster", "share of the memory")
    for element in sys.argv[1:] or ["P1", "P2", "Q4"]:
        for ranks in (1, 2):
            slow, fast = (side(function, element, ranks=ranks) for function in (textbook, ours))
            ratios = f"{slow['ms'] / fast['ms']:.1f}", f"{fast['MB'] / slow['MB']:.2f}"
            row([element, ranks, describe(slow), describe(fast), *ratios])
