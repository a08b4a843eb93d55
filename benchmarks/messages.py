"""What one step communicates, counted on rank 0 of four, and the model of scaling that follows.

python benchmarks/messages.py
"""

import gc
import math
import time
from collections import Counter
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

from sides import header, row, side

STEPS = 5
SECONDS_PER_NODE = 0.31e-6  # of a step on P2 tetrahedra, from docs/performance.md
NEIGHBOURS = {8: (7, 3), 64: (26, 6), 256: (26, 6), 1024: (26, 6)}  # and cut faces, by ranks
NETWORKS = {"InfiniBand": (2e-6, 1e9), "Ethernet": (30e-6, 1e8)}  # latency; a rank's bandwidth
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


def seconds_per_message() -> dict[str, float]:
    """Return the processor time to send or to receive one small message of an exchange."""
    import numpy as np
    from mpi4py import MPI

    from fem_gpav.space.halo import Halo

    halo, owned, copies = Halo(MPI.COMM_SELF, 8, np.arange(8)), np.zeros(8), np.zeros(8)
    halo._copies, halo._originals = halo._copies * 13, halo._originals * 13
    began = time.process_time()
    for _ in range(2000):
        halo.update(owned, copies)
    return {"seconds": (time.process_time() - began) / 2000 / 26}


def model(counts: dict[str, float], overhead: float) -> None:
    """Print the efficiency that docs/clusters.md models, from the counts of one step."""
    header(f"nodes on each rank (o = {1e6 * overhead:.1f} µs)", "network", *map(str, NEIGHBOURS))
    for nodes in (200_000, 50_000, 10_000, 2_000):
        for name, (latency, bandwidth) in NETWORKS.items():
            work, cells = SECONDS_PER_NODE * nodes, []
            for ranks, (neighbours, faces) in NEIGHBOURS.items():
                waits = counts["exchanges"] + counts["reductions"] * math.log2(ranks)
                # The rank that was counted has two cut faces. Bytes go both ways.
                size = faces * counts["bytes sent"] * (4 * nodes / counts["nodes"]) ** (2 / 3)
                extra = latency * waits + overhead * neighbours * counts["exchanges"]
                cells.append(f"{100 * work / (work + extra + size / bandwidth):.0f} %")
            row([f"{nodes:,}", name, *cells])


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
    model(result, side(seconds_per_message)["seconds"])
