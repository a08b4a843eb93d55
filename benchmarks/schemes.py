"""The cost of a step for each scheme, and for each piece of physics.

    python benchmarks/schemes.py

Each takes 50 steps of 1e-3 on the 361 drops, on 128 × 128 Q4 cells and one rank.
"""

from typing import Any

from problems import PAPER, SPECTRAL, drops, square
from sides import header, in_turns, row

import fem_gpav as fg

PHYSICS: dict[str, dict[str, Any]] = {
    "none": {},
    "contact angle": {"contact_angles": {"bottom": 60}},
    "velocity": {"velocity": ["0.1*sin(pi*x/4)*cos(pi*y/4)", "-0.1*cos(pi*x/4)*sin(pi*y/4)"]},
    "m ∝ 1 − 0.5φ²": {"mobility": "1e-6*(1 - 0.5*phi^2)"},
    "m ∝ 1 − 0.9φ²": {"mobility": "1e-6*(1 - 0.9*phi^2)"},
    "m ∝ 1 − φ²": {"mobility": "1e-6*(1 - phi^2)"},
}


def simulate(scheme: str = "2R", physics: str = "none", tolerance: float | None = None) -> Any:
    domain, degree = square("Q4")
    model, solver = fg.Model(**PAPER | PHYSICS[physics]), fg.Solver(tolerance=tolerance)
    return fg.Simulation(
        domain, model, drops(), degree=degree, scheme=scheme, dt=1e-3, solver=solver
    )


def by_scheme() -> None:
    runs = {name: simulate(name) for name in ("1A", "1B", "2A", "2B", "2R", "sav", "semi-implicit")}
    times = in_turns({name: run.step for name, run in runs.items()})
    header("scheme", "step, ms", "against SAV", "against semi-implicit", "energy error at t = 0.05")
    for name, run in runs.items():
        ratios = (f"{times[name] / times[other]:.2f}" for other in ("sav", "semi-implicit"))
        error = run.history["energy"][-1] / SPECTRAL[0.05] - 1
        row([name, f"{times[name]:.1f}", *ratios, f"{error:+.3%}"])


def by_physics() -> None:
    runs = {name: simulate(physics=name) for name in PHYSICS}
    times = in_turns({name: run.step for name, run in runs.items()})
    header("physics", "step, ms", "against none", "iterations", "energy against a tighter solve")
    for name, run in runs.items():
        apart = ""
        if "mobility" in PHYSICS[name]:
            tighter = simulate(physics=name, tolerance=3e-4)
            tighter.run(run.time)
            apart = f"{abs(run.history['energy'][-1] / tighter.history['energy'][-1] - 1):.0e}"
        iterations = run.summary["iterations"] / run.summary["linear_solves"]
        ratio = times[name] / times["none"]
        row([name, f"{times[name]:.1f}", f"{ratio:.1f}", f"{iterations:.1f}", apart])


if __name__ == "__main__":
    by_scheme()
    by_physics()
