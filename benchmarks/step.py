"""The cost of a step of 2A beside the textbook step, on the 361 drops with 263,169 nodes.

    python benchmarks/step.py [P1] [P2] [Q4]

The sides take 50 steps of 1e-3 in turns. The error is that of the energy at t = 0.05. For its
memory, each side runs again by itself.
"""

import sys
from typing import Any

import numpy as np
from problems import PAPER, SPECTRAL, drops, square
from sides import header, in_turns, row, side

import fem_gpav as fg


def ours(element: str) -> Any:
    domain, degree = square(element)
    scheme = fg.Scheme("2A", c0=1)
    return fg.Simulation(domain, fg.Model(**PAPER), drops(), degree=degree, scheme=scheme, dt=1e-3)


def textbook(element: str) -> Any:
    domain, degree = square(element)  # this loads MPI, which DOLFINx needs first

    from dolfinx import fem
    from textbook import Textbook

    start = fem.Function(fem.functionspace(domain.mesh, ("Lagrange", degree)))
    start.interpolate(nearby_drops)
    return Textbook(start, *PAPER.values(), dt=1e-3)


def nearby_drops(x: np.ndarray) -> np.ndarray:
    nearest, phi = np.round(x[:2] / 0.2), np.full(x.shape[1], -1.0)
    for offset in np.ndindex(3, 3):
        place = nearest + np.array(offset)[:, None] - 1
        depth = (np.hypot(*(x[:2] - 0.2 * place)) - 0.085) / (2**0.5 * 0.01)
        phi += ((place >= 1) & (place <= 19)).all(axis=0) * (1 - np.tanh(depth))
    return phi


def both(element: str) -> dict[str, Any]:
    slow, fast = textbook(element), ours(element)
    times = in_turns({"textbook": slow.step, "ours": fast.step})
    energies = {"textbook": slow.energy(), "ours": fast.history["energy"][-1]}
    return {name: (times[name], energies[name] / SPECTRAL[0.05] - 1) for name in times}


def alone(name: str, element: str) -> dict[str, Any]:
    solver = {"textbook": textbook, "ours": ours}[name](element)
    for _ in range(3):
        solver.step()
    return {}


if __name__ == "__main__":
    header("element", "ranks", "textbook", "fem-gpav", "times faster", "share of the memory")
    for element in sys.argv[1:] or ["P1", "P2", "Q4"]:
        for ranks in (1, 2):
            found = side(both, element, ranks=ranks)
            sizes = {
                name: side(alone, name, element, ranks=ranks)["MB"] for name in ("textbook", "ours")
            }
            cells = (f"{found[n][0]:.1f} ms, {sizes[n]:,.0f} MB, {found[n][1]:+.2%}" for n in sizes)
            speed, share = (
                found["textbook"][0] / found["ours"][0],
                sizes["ours"] / sizes["textbook"],
            )
            row([element, ranks, *cells, f"{speed:.1f}", f"{share:.2f}"])
