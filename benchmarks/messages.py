"""What one step communicates, counted on rank 0 of four.

python benchmarks/messages.py
"""

import gc
from collections import Counter
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

from sides import header, row, side

STEPS = 5
KEYS = ("iterations", "reductions", "exchanges", "messages", "all-to-alls", "bytes sent")


class Tapped:
    """Stands for a communicator, and counts what goes through it."""

    def __init__(self, comm: Any, tally: Counter[str]) -> None:
        self._comm, self._tally = comm, tally

    def __getattr__(self, name: str) -> Any:
        return getattr(self._comm, name)

    def Isend(self, parcel: Any, *route: int) -> Any:
        self._tally.update({"messages": 1, "bytes sent": parcel.nbytes})
        return self._comm.Isend(parcel, *route)

    def Alltoallv(self, sent: Any, received: Any) -> None:
        counts = sent[1][0] if isinstance(sent[1], tuple) else sent[1]
        self._tally.update({"all-to-alls": 1, "bytes sent": 4 * int(counts.sum())})
        self._comm.Alltoallv(sent, received)

    def Allreduce(self, place: Any, shares: Any, **op: Any) -> None:
        self._tally["reductions"] += 1
        self._tally["largest"] = max(self._tally["largest"], shares.nbytes)
        self._comm.Allreduce(place, shares, **op)


def counted(simulation: Any, steps: int) -> dict[str, float]:
    """Take some steps, and return what this rank communicates in one."""
    from fem_gpav.space.halo import Halo

    tally, before = Counter[str](), simulation.summary["iterations"]
    holders = {"Halo": "_comm", "Nodes": "comm", "Slabs": "_comm"}
    found = ((one, holders.get(type(one).__name__)) for one in gc.get_objects())
    with ExitStack() as taps:
        for one, name in [(one, name) for one, name in found if name]:
            taps.enter_context(patch.object(one, name, Tapped(getattr(one, name), tally)))
        exchanges = taps.enter_context(
            patch.object(Halo, "_exchange", autospec=True, side_effect=Halo._exchange)
        )
        for _ in range(steps):
            simulation.step()
    tally["iterations"] = simulation.summary["iterations"] - before
    tally["exchanges"] = exchanges.call_count
    return {name: tally[name] / steps for name in KEYS} | {"largest": tally["largest"]}


def count(cell: str, degree: int, cells: int, dt: float, solver: str) -> dict[str, Any]:
    from scaling import simulate

    simulation = simulate(cell, degree, cells, cells * degree / 128, dt=dt, solver=solver)
    for _ in range(STEPS):
        simulation.step()
    return counted(simulation, STEPS) | {"nodes": simulation.summary["dofs"]}


if __name__ == "__main__":
    header("cells", "nodes", "Δt", "solver", *KEYS, "largest reduction, bytes")
    for case in [
        ("triangle", 2, 128, 1e-3, "direct"),
        ("quadrilateral", 4, 64, 1e-3, "auto"),
        ("hexahedron", 2, 20, 1e-3, "auto"),
        ("tetrahedron", 1, 40, 1e-3, "auto"),
        ("tetrahedron", 2, 20, 1e-2, "amg"),
    ]:
        result = side(count, *case, ranks=4)
        figures = (f"{result[key]:,.0f}" for key in (*KEYS, "largest"))
        row([f"{case[0]} {case[1]}", f"{result['nodes']:,}", *case[3:], *figures])
