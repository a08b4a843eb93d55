"""How the cost of a step grows with the unknowns and falls with the ranks.

    python benchmarks/scaling.py [size] [ranks] [amg] [start]

Every case is a lattice of the paper's drops at 128 nodes per unit length, stepped by 2R.
"""

import sys
import time
from typing import Any

from sides import header, in_turns, row, side

# Cell, degree, and the cells along a side that give about 0.2 and 2 million nodes.
LARGE = [
    ("quadrilateral", 4, 112, 354),
    ("triangle", 2, 224, 708),
    ("hexahedron", 2, 29, 63),
    ("tetrahedron", 2, 29, 63),
    ("tetrahedron", 1, 58, 126),
]
STEP_FOR = 12  # seconds, so that a case outlasts a slow spell of the machine


def simulate(cell: str, degree: int, cells: int, size: float, **options: Any) -> Any:
    from problems import PAPER, drops

    import fem_gpav as fg

    dimension = 3 if cell.endswith("hedron") else 2
    domain = (fg.box if dimension == 3 else fg.rectangle)(size, cells, cell=cell)
    start = drops(round(size / 0.2), dimension)
    return fg.Simulation(domain, fg.Model(**PAPER), start, degree=degree, **options)


def steps(cell: str, degree: int, cells: int) -> dict[str, Any]:
    simulation = simulate(cell, degree, cells, cells * degree / 128, dt=1e-2)
    each = in_turns({"ms": simulation.step}, 4)["ms"]
    count = simulation.domain.mesh.comm.bcast(max(6, round(1e3 * STEP_FOR / each)))
    energy = simulation.history["energy"][-1]
    result = in_turns({"ms": simulation.step}, count)
    drift = abs(simulation.history["mass"] - simulation.history["mass"][0]).max()
    summary = simulation.summary
    return result | {
        "nodes": summary["dofs"],
        "setup": summary["seconds"]["setup"],
        "drift": drift / summary["measure"],
        "energy": energy,
    }


def by_size() -> None:
    header("cells", "nodes", "set-up, s", "step, ms", "MB", "mass drift", "growth: time, memory")
    for cell, degree, *sizes in LARGE:
        small, large = (side(steps, cell, degree, cells) for cells in sizes)
        tenfold = 10 * small["nodes"] / large["nodes"]
        growth = ", ".join(f"{tenfold * large[key] / small[key]:.1f}" for key in ("ms", "MB"))
        for result, last in ((small, ""), (large, growth)):
            figures = f"{result['setup']:.0f}", f"{result['ms']:,.1f}", f"{result['MB']:,.0f}"
            name, drift = f"{cell} {degree}", f"{result['drift']:.0e}"
            row([name, f"{result['nodes']:,}", *figures, drift, last])


def by_ranks() -> None:
    header("cells", "nodes", "1 rank, ms", "2 ranks, ms", "speed-up", "energies differ")
    for cell, degree, cells in [
        ("quadrilateral", 4, 354),
        ("triangle", 2, 500),
        ("hexahedron", 2, 63),
        ("tetrahedron", 2, 36),
    ]:
        one, two = (side(steps, cell, degree, cells, ranks=n) for n in (1, 2))
        times = f"{one['ms']:,.0f}", f"{two['ms']:,.0f}", f"{one['ms'] / two['ms']:.2f}"
        apart = f"{abs(one['energy'] / two['energy'] - 1):.0e}"
        row([f"{cell} {degree}", f"{one['nodes']:,}", *times, apart])


def iterations(cell: str, degree: int, coarsest: int, size: float) -> dict[str, Any]:
    def run(cells: int, dt: float, solver: str = "amg") -> tuple[float, float]:
        simulation = simulate(cell, degree, cells, size, dt=dt, solver=solver)
        for _ in range(3):
            simulation.step()
        summary = simulation.summary
        return summary["iterations"] / summary["linear_solves"], simulation.history["energy"][-1]

    decades = [(run(2 * coarsest, 10.0**k), run(2 * coarsest, 10.0**k, "lu")) for k in range(-5, 2)]
    return {
        "refined": [run(coarsest * 2**level, 1e-2)[0] for level in range(4)],
        "decades": [amg[0] for amg, _ in decades],
        "apart": max(abs(amg[1] / lu[1] - 1) for amg, lu in decades),
    }


def by_amg() -> None:
    header("cells", "refined 0 to 3 times", "Δt from 1e-5 to 10", "energy against lu")
    for case in [
        ("triangle", 1, 48, 0.4),
        ("triangle", 2, 24, 0.4),
        ("quadrilateral", 4, 12, 0.4),
        ("tetrahedron", 2, 4, 0.12),
        ("hexahedron", 2, 4, 0.12),
    ]:
        result = side(iterations, *case)
        counts = (" ".join(f"{n:.0f}" for n in result[key]) for key in ("refined", "decades"))
        row([f"{case[0]} {case[1]}", *counts, f"{result['apart']:.0e}"])


def first_step(launched: float) -> dict[str, Any]:
    simulate("triangle", 2, 32, 0.5).step()
    return {"seconds": time.time() - launched}


def by_start() -> None:
    side(first_step, 0)  # compiles
    header("ranks", "from launch to the end of the first step, s")
    for ranks in (1, 2):
        row([ranks, f"{side(first_step, time.time(), ranks=ranks)['seconds']:.2f}"])


if __name__ == "__main__":
    TABLES = {"size": by_size, "ranks": by_ranks, "amg": by_amg, "start": by_start}
    for name in sys.argv[1:] or TABLES:
        TABLES[name]()
