"""What one step communicates, counted on rank 0 of four.

python benchmarks/messages.py
"""

from typing import Any

from sides import header, row, side

STEPS = 5


def count(cell: str, degree: int, cells: int, dt: float, solver: str) -> dict[str, Any]:
    from petsc4py import PETSc
    from scaling import simulate

    from fem_gpav.discretization.nodes import Nodes

    PETSc.Log.begin()
    simulation = simulate(cell, degree, cells, cells * degree / 128, dt=dt, solver=solver)
    simulation.step()
    sizes, reduce = [], Nodes.reduce

    def counted(self: Nodes, shares: Any, *op: Any) -> Any:
        sizes.append(shares.nbytes)
        return reduce(self, shares, *op)

    Nodes.reduce = counted
    event = PETSc.Log.Event("steps")

    def tally() -> dict[str, float]:
        calls = {
            name: PETSc.Log.Event(name).getPerfInfo()["count"]
            for name in ("VecScatterBegin", "VecMDot", "VecNorm")
        }
        return {
            "iterations": simulation.summary["iterations"],
            "reductions": len(sizes) + calls["VecMDot"] + calls["VecNorm"],
            "exchanges": calls["VecScatterBegin"],
            "messages": event.getPerfInfo()["numMessages"],
            "kB": event.getPerfInfo()["messageLength"] / 1e3,
        }

    before = tally()
    with event:
        for _ in range(STEPS):
            simulation.step()
    totals = {name: total - before[name] for name, total in tally().items()}
    each = {name: total / STEPS for name, total in totals.items()}
    return each | {"nodes": simulation.summary["dofs"], "largest": max(sizes)}


if __name__ == "__main__":
    KEYS = ("iterations", "reductions", "exchanges", "messages", "kB")
    header("cells", "nodes", "Δt", "solver", *KEYS, "largest reduction, bytes")
    for case in [
        ("quadrilateral", 4, 64, 1e-3, "direct"),
        ("quadrilateral", 4, 64, 1e-1, "direct"),
        ("hexahedron", 2, 20, 1e-3, "auto"),
        ("hexahedron", 2, 20, 1e-1, "amg"),
        ("tetrahedron", 2, 20, 1e-1, "amg"),
    ]:
        result = side(count, *case, ranks=4)
        figures = (f"{result[key]:,.0f}" for key in (*KEYS, "largest"))
        row([f"{case[0]} {case[1]}", f"{result['nodes']:,}", *case[3:], *figures])
