"""The cost of a step for each scheme, and for each piece of physics.

    python benchmarks/schemes.py

Each takes 50 steps of 1e-3 on the 361 drops, on 128 × 128 Q4 cells and one rank.
"""

from typing import Any

from sides import header, milliseconds, row, side

PHYSICS: dict[str, dict[str, Any]] = {
    "none": {},
    "contact angle": {"contact_angles": {"bottom": 60}},
    "velocity": {"velocity": ["0.1*sin(pi*x/4)*cos(pi*y/4)", "-0.1*cos(pi*x/4)*sin(pi*y/4)"]},
    "m ∝ 1 − 0.5φ²": {"mobility": "1e-6*(1 - 0.5*phi^2)"},
    "m ∝ 1 − 0.9φ²": {"mobility": "1e-6*(1 - 0.9*phi^2)"},
    "m ∝ 1 − φ²": {"mobility": "1e-6*(1 - phi^2)"},
}


def run(scheme: str, physics: str = "none", tolerance: float | None = None) -> dict[str, Any]:
    from problems import PAPER, SPECTRAL, drops, square

    import fem_gpav as fg

    domain, degree = square("Q4")
    model, solver = fg.Model(**PAPER | PHYSICS[physics]), fg.Solver(tolerance=tolerance)
    simulation = fg.Simulation(
        domain, model, drops(), degree=degree, scheme=scheme, dt=1e-3, solver=solver
    )
    time = milliseconds(simulation.step, 50)
    energy, summary = simulation.history["energy"][-1], simulation.summary
    iterations = summary["iterations"] / summary["linear_solves"]
    return {"ms": time, "energy": energy, "error": energy / SPECTRAL[0.05] - 1, "its": iterations}


if __name__ == "__main__":
    header("scheme", "step, ms", "against SAV", "against semi-implicit", "energy error at t = 0.05")
    found = {
        name: side(run, name) for name in ("1A", "1B", "2A", "2B", "2R", "sav", "semi-implicit")
    }
    for name, result in found.items():
        ratios = (f"{result['ms'] / found[other]['ms']:.2f}" for other in ("sav", "semi-implicit"))
        row([name, f"{result['ms']:.1f}", *ratios, f"{result['error']:+.3%}"])

    header("physics", "step, ms", "against none", "iterations", "energy against a tighter solve")
    for name in PHYSICS:
        result = found["2R"] if name == "none" else side(run, "2R", name)
        apart = ""
        if "mobility" in PHYSICS[name]:
            apart = f"{abs(result['energy'] / side(run, '2R', name, 3e-4)['energy'] - 1):.0e}"
        ratio = result["ms"] / found["2R"]["ms"]
        row([name, f"{result['ms']:.1f}", f"{ratio:.1f}", f"{result['its']:.1f}", apart])
