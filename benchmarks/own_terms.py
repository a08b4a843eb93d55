"""What a step costs with an energy of the user's own, over a plain one, in processor time.

python benchmarks/own_terms.py
"""

import time

import ufl

import fem_gpav as fg

STIFFER = fg.Energy(lambda f: 1e-4 * f.phi**2 * ufl.grad(f.phi) ** 2)


def seconds(cell: str, terms: list[fg.Energy], dt: float | None) -> float:
    """Return the time of a step."""
    model = fg.Model(
        mobility=1, gradient_coefficient=2e-4, potential="(phi^2 - 1)^2/4", terms=terms
    )
    start = "tanh(8*cos(5*pi*x)*cos(4*pi*y) + 1)"
    simulation = fg.Simulation(fg.rectangle(1, 96, cell=cell), model, start, dt=dt)
    for _ in range(10 if dt else 60):
        simulation.step()
    began = time.process_time()
    for _ in range(40):
        simulation.step()
    return (time.process_time() - began) / 40


if __name__ == "__main__":
    for cell in ("quadrilateral", "triangle"):
        for dt in (1e-5, None):
            plain, own = (seconds(cell, terms, dt) for terms in ([], [STIFFER]))
            kind = "fixed" if dt else "adaptive"
            print(f"{cell}, {kind} steps: {1e3 * plain:.1f} ms plain, {own / plain:.1f} times that")
