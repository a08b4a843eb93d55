"""The rising bubble of Hysing, Turek, Kuzmin, Parolini, Burman, Ganesan and Tobiska (2009).

    python benchmarks/bubble.py accuracy   # both cases, against the published figures
    python benchmarks/bubble.py peer       # case 1, against one system solved by Newton and LU
    python benchmarks/bubble.py step       # a step with the flow, against one without
    python benchmarks/bubble.py liquids    # case 1 if immiscible, and with three liquids

All but `step` solve the right half of the column, on one rank.
"""

import sys
import tempfile
import time
import warnings
from dataclasses import replace
from itertools import product
from types import SimpleNamespace
from typing import Any

import numpy as np
from sides import header, in_turns, row

import fem_gpav as fg

# The bubble's density and viscosity, and σ. Then the centre at t = 3, the top speed and the least
# circularity by MooNMD, for a sharp interface.
CASES = {1: (100, 1, 24.5), 2: (1, 0.1, 1.96)}
PUBLISHED = {1: (1.0818, 0.2417, 0.9013), 2: (1.1376, 0.2502, None)}
FIGURES = "centre", "top speed", "least circularity"
# The case, η, the mobility, the cells across half the column, and their degree.
RUNS = [
    (1, 0.02, 2e-5, 10, 4),
    (1, 0.01, 2e-6, 20, 4),
    (2, 0.01, 2e-5, 20, 4),
]
COARSE = 0.02, 2e-5  # the η and the mobility that both sides of the comparison solve for


def model(
    case: int, thickness: float, mobility: float, flowing: bool = True, immiscible: bool = False
) -> fg.Model:
    density, viscosity, tension = CASES[case]
    flow = fg.Flow(
        density=[1000, density],
        viscosity=[10, viscosity],
        gravity=[0, -0.98],
        immiscible=immiscible,
    )
    walls = dict.fromkeys(["left", "right"], fg.Wall(velocity="slip"))
    given: dict[str, Any] = {"flow": flow, "walls": walls} if flowing else {}
    return fg.Model(mobility=mobility, surface_tension=tension, thickness=thickness, **given)


def rise(
    case: int,
    thickness: float,
    mobility: float,
    cells: int,
    degree: int,
    immiscible: bool = False,
    **more: Any,
) -> Any:
    """Return the three figures, the steps, and the seconds of the whole run."""
    began = time.perf_counter()
    mesh, bubble = fg.rectangle([0.5, 2], [cells, 4 * cells]), fg.Drops([[0, 0.5]], 0.25)
    run = fg.Simulation(
        mesh, model(case, thickness, mobility, True, immiscible), bubble, degree=degree, **more
    )
    with tempfile.TemporaryDirectory() as folder:
        run.run(3, fg.Output(folder, diagnostics=["drop"], pictures=False), progress=False)
    seconds, history = time.perf_counter() - began, run.history
    roundness = history["drop_roundness"].min() / 2**0.5  # of the whole bubble, from its half
    return np.array([history["drop_y"][-1], history["drop_v"].max(), roundness]), run.steps, seconds


def rise_by_newton(cells: int, dt: float) -> Any:
    """Return the same for the peer. It is measured by our diagnostic, which is not timed."""
    from bubble_newton import levels
    from dolfinx import fem

    from fem_gpav.analysis.diagnostics import Diagnostics
    from fem_gpav.space import Discretization

    rows, seconds, began = [], 0.0, time.perf_counter()
    for now, *functions in levels(cells, *COARSE, dt):
        seconds += time.perf_counter() - began
        if not now:
            space = Discretization(fg.Domain(functions[0].function_space.mesh), 2, "auto")
            scales = {"phi": SimpleNamespace(separate=True, middle=0.0, contrast=2.0)}
            measure = Diagnostics(space, scales, ["drop"], ()).measure
            copy = fem.Function(space.space)
        arrays = {}
        for name, function in zip(["phi", "velocity_y"], functions, strict=True):
            copy.interpolate(function.collapse())
            arrays[name] = copy.x.array.copy()
        rows.append(measure(arrays | {"velocity_x": 0 * arrays["phi"]}))
        began = time.perf_counter()
    roundness = min(one["drop_roundness"] for one in rows) / 2**0.5
    figures = rows[-1]["drop_y"], max(one["drop_v"] for one in rows), roundness
    return np.array(figures), len(rows) - 1, seconds


def accuracy() -> None:
    header("case", "η", "mobility", "immiscible", *FIGURES, "steps", "seconds")
    for (case, thickness, mobility, cells, degree), immiscible in product(RUNS, [False, True]):
        figures, steps, seconds = rise(case, thickness, mobility, cells, degree, immiscible)
        pairs = zip(figures, PUBLISHED[case], strict=True)
        shown = [f"{a:.4f} ({a / true - 1:+.2%})" if true else "" for a, true in pairs]
        row([case, thickness, mobility, immiscible, *shown, steps, f"{seconds:.0f}"])


def peer() -> None:
    """Errors are against the same equations, solved on a finer mesh in shorter steps."""
    converged = rise(1, *COARSE, 16, 4, dt=fg.Adaptive(5e-4))[0]
    rise(1, *COARSE, 4, 2), rise_by_newton(8, 0.03)  # both sides compile their kernels
    header("solver", *FIGURES, "steps", "seconds")
    for name, solve in {
        "fem-gpav, 22 × 88 cells": lambda: rise(1, *COARSE, 22, 2),
        "Newton, 16 × 64 cells": lambda: rise_by_newton(16, 0.02),
        "Newton, 22 × 88 cells": lambda: rise_by_newton(22, 0.02),
    }.items():
        figures, steps, seconds = solve()
        row([name, *(f"{e:+.2%}" for e in figures / converged - 1), steps, f"{seconds:.1f}"])


def step() -> None:
    """Both sides take fixed steps, of the size that the bubble's would adapt to."""
    header("cells", "degree", "nodes", "plain, ms", "with flow, ms", "ratio")
    for cell, count, degree in [
        ("quadrilateral", 40, 2),
        ("quadrilateral", 80, 2),
        ("quadrilateral", 40, 4),
        ("quadrilateral", 240, 2),
        ("triangle", 80, 2),
    ]:
        mesh, thickness = fg.rectangle([1, 2], [count, 2 * count], cell=cell), 1.6 / count / degree
        runs = {}
        for name in ("plain", "flow"):
            physics = model(1, thickness, 0.02 * thickness**2, name == "flow")
            bubble, dt = fg.Drops([[0.5, 0.5]], 0.25), 0.2 * thickness
            runs[name] = fg.Simulation(mesh, physics, bubble, degree=degree, dt=dt)
            runs[name].run(20 * dt)
        plain, flow = in_turns({name: run.step for name, run in runs.items()}).values()
        nodes = f"{runs['flow'].summary['dofs']:,}"
        row([cell, degree, nodes, f"{plain:.2f}", f"{flow:.2f}", f"{flow / plain:.1f}"])


def liquids() -> None:
    """The third liquid is a second bubble. Each time is the least of three."""
    tensions = {"bubble": {"liquid": 24.5, "other": 24.5}, "liquid": {"other": 24.5}, "other": None}
    fields = {name: fg.Field(surface_tension=given) for name, given in tensions.items()}
    two, bubble = model(1, 0.02, 6e-6), fg.Drops([[0, 0.5]], 0.25)
    flow = fg.Flow(
        density={"bubble": 100, "liquid": 1000, "other": 100},
        viscosity={"bubble": 1, "liquid": 10, "other": 1},
        gravity=[0, -0.98],
    )
    start = {"bubble": bubble, "other": fg.Drops([[0, 1.2]], 0.25)}
    runs = {
        "two": (two, bubble),
        "two, immiscible": (model(1, 0.02, 6e-6, immiscible=True), bubble),
        "three": (fg.Mixture(fields, thickness=0.02, flow=flow, walls=two.walls), start),
    }
    flow = replace(flow, immiscible=True)
    runs["three, immiscible"] = (
        fg.Mixture(fields, thickness=0.02, flow=flow, walls=two.walls),
        start,
    )
    header("cells", "liquids", "steps", "CPU seconds", "times longer")
    for cell, count, degree in [("quadrilateral", 10, 4), ("triangle", 20, 2)]:
        mesh, found = fg.rectangle([0.5, 2], [count, 4 * count], cell=cell), {}
        for name, (physics, initial) in [*runs.items()] * 3:
            began, run = time.process_time(), fg.Simulation(mesh, physics, initial, degree=degree)
            run.run(1.5)
            found[name] = min(found.get(name, (np.inf,)), (time.process_time() - began, run.steps))
        for name, (seconds, steps) in found.items():
            row([cell, name, steps, f"{seconds:.2f}", f"{seconds / found['two'][0]:.2f}"])


if __name__ == "__main__":
    warnings.simplefilter("ignore", fg.SimulationWarning)
    for part in sys.argv[1:] or ["accuracy", "peer", "step", "liquids"]:
        {"accuracy": accuracy, "peer": peer, "step": step, "liquids": liquids}[part]()
