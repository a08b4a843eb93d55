"""Whole runs and large meshes at default settings, beside the release 0.1.0.

    python benchmarks/release.py [runs] [converged] [size] [largest]

The release is taken from git. Each side runs in processes of its own, after a small run that takes
the imports and the compilation on itself. Times include reading the mesh and the set-up.
"""

import sys
import time
from itertools import product
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from sides import ROOT, checkout, header, row, side

RELEASE = "0f13ea8"
RUNS = {  # the mesh, how often it is refined, the thickness and the mobility
    "P2 tetrahedra": ("block_with_bore", 2, 0.025, 1e-3),
    "P2 triangles": ("plate_with_holes", 3, 0.008, 1e-3),
    "P2 triangles, m ∝ 1 − φ²": ("plate_with_holes", 3, 0.008, "1e-3*(1 - phi^2)"),
}
SMALL, LARGE, LARGEST = 29, 63, 108  # cubes along a side, for 0.2, 2 and 10 million nodes


def whole_run(
    name: str, start: str, solver: dict[str, Any], tolerance: float | None = None
) -> dict[str, Any]:
    from problems import MESHES, WAVES

    import fem_gpav as fg

    mesh, refine, thickness, mobility = RUNS[name]
    model = fg.Model(mobility=mobility, surface_tension=1, thickness=thickness)
    layers = f"tanh((cos(14*x) + cos(11*y) + cos(9*z))/(17*{thickness}))"
    phi = {"waves": WAVES, "separated": layers}[start]
    for times, end in ((1, 1e-4), (refine, 0.05)):
        began = time.perf_counter()
        domain = fg.read_mesh(MESHES / f"{mesh}.msh", refine=times)
        dt = fg.Adaptive(tolerance) if tolerance else None
        simulation = fg.Simulation(domain, model, phi, solver=fg.Solver(**solver), dt=dt)
        simulation.run(end, progress=False)
    seconds = time.perf_counter() - began
    return simulation.summary | {"seconds": seconds, "energy": simulation.history["energy"][-1]}


def by_runs(release: Path) -> None:
    """The error is that of the energy at the end, against solves to 1e-5."""
    header("case", "start", "nodes", "ranks", "release", "now", "times faster")
    for name, start in product(RUNS, ("separated", "waves")):
        tight = side(whole_run, name, start, {"method": "amg", "tolerance": 1e-5}, ranks=2)[
            "energy"
        ]
        for ranks in (1, 2):
            old, new = (
                side(whole_run, name, start, {}, ranks=ranks, tree=t) for t in (release, ROOT)
            )
            cells = (
                f"{one['seconds']:.1f} s, {one['MB']:,.0f} MB, {one['energy'] / tight - 1:+.3%}"
                for one in (old, new)
            )
            row(
                [
                    name,
                    start,
                    f"{new['dofs']:,}",
                    ranks,
                    *cells,
                    f"{old['seconds'] / new['seconds']:.1f}",
                ]
            )


def by_converged(release: Path) -> None:
    """The error is that of the energy at the end, against steps a third as long."""
    header("case", "release", "now")
    for name in RUNS:
        fine = side(whole_run, name, "waves", {"tolerance": 0.01}, 3e-4)["energy"]
        found = (side(whole_run, name, "waves", {}, tree=tree) for tree in (release, ROOT))
        row([name, *(f"{one['steps']} steps, {one['energy'] / fine - 1:+.3%}" for one in found)])


def box_steps(cells: int) -> dict[str, Any]:
    """Step a lattice of the paper's drops on P2 tetrahedra, with 128 nodes to a unit of length."""
    from problems import PAPER

    import fem_gpav as fg

    def drops(x: np.ndarray) -> np.ndarray:
        distance = np.linalg.norm(x - 0.2 * np.round(x / 0.2), axis=0)
        return np.tanh((0.085 - distance) / (2**0.5 * 0.01))

    for along, steps in ((10, 2), (cells, 8)):
        began, times = time.perf_counter(), []
        domain = fg.box(along / 64, along, cell="tetrahedron")
        simulation = fg.Simulation(domain, fg.Model(**PAPER), drops, dt=1e-2)
        setup = time.perf_counter() - began
        for _ in range(steps):
            began = time.perf_counter()
            simulation.step()
            times.append(time.perf_counter() - began)
    energy = simulation.history["energy"][-1]
    figures = {"setup": setup, "first": times[0], "step": median(times[1:]), "energy": energy}
    return simulation.summary | figures


def by_size(release: Path) -> None:
    """The step is the median of seven after the first. The release's solves are tight ones."""
    header(
        "nodes",
        "ranks",
        "side",
        "set-up, s",
        "first step, s",
        "step, s",
        "MB",
        "energy against the release",
    )
    for cells, ranks in ((SMALL, 1), (SMALL, 2), (LARGE, 1), (LARGE, 2)):
        old, new = (side(box_steps, cells, ranks=ranks, tree=t) for t in (release, ROOT))
        for name, one in (("release", old), ("now", new)):
            apart = f"{one['energy'] / old['energy'] - 1:+.3%}"
            row([f"{one['dofs']:,}", ranks, name, *_figures(one), apart])
        ratios = (f"{old[key] / new[key]:.1f}" for key in ("setup", "first", "step", "MB"))
        row(["", ranks, "ratio", *ratios, ""])


def by_largest(_: Path) -> None:
    header("nodes", "ranks", "set-up, s", "first step, s", "step, s", "MB")
    for cells in (50, LARGEST):
        found = side(box_steps, cells)
        row([f"{found['dofs']:,}", 1, *_figures(found)])


def _figures(found: dict[str, Any]) -> list[str]:
    return [
        f"{found['setup']:.1f}",
        f"{found['first']:.1f}",
        f"{found['step']:.3f}",
        f"{found['MB']:,.0f}",
    ]


if __name__ == "__main__":
    TABLES = {"runs": by_runs, "converged": by_converged, "size": by_size, "largest": by_largest}
    with checkout(RELEASE) as release:
        for table in sys.argv[1:] or TABLES:
            TABLES[table](release)
