"""The error in time on the manufactured solution φ = cos πx cos πy sin t, in the square [0, 2]²."""

import csv
import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

import fem_gpav as fg
from paper_figures.grid import gather
from paper_figures.sizes import Size

START, END = 0.1, 1.1
MOBILITY = BETA = 0.01  # with η = 0.1, so that h = φ³ − φ
FIRST_ORDER = ("1A", "1B", "2A with the paper's start")
SECOND_ORDER = ("2A", "2B", "sav")


def exact(x: np.ndarray, y: np.ndarray, t: float) -> np.ndarray:
    return np.cos(np.pi * x) * np.cos(np.pi * y) * math.sin(t)


def source(points: np.ndarray, t: float) -> np.ndarray:
    """Return f = ∂φ/∂t − m Δμ, where Δφ = −2π² φ and so μ = (2π² β − 1) φ + φ³."""
    (cx, cy), (sx, sy) = np.cos(np.pi * points[:2]), np.sin(np.pi * points[:2])
    k2, phi = 2 * np.pi**2, cx * cy * math.sin(t)
    slope2 = (np.pi * math.sin(t)) ** 2 * ((sx * cy) ** 2 + (cx * sy) ** 2)
    laplacian = -k2 * (k2 * BETA - 1) * phi + 6 * phi * slope2 - 3 * k2 * phi**3
    return cx * cy * math.cos(t) - MOBILITY * laplacian


def errors(label: str, dt: float) -> tuple[float, float]:
    """Return the L² and L∞ errors at the end, from a run on a quarter of the square."""
    name, _, paper_start = label.partition(" ")
    simulation = fg.Simulation(
        fg.rectangle(1, 8),
        fg.Model(
            mobility=MOBILITY,
            gradient_coefficient=BETA,
            potential="(phi^2 - 1)^2/4",
            source=source,
        ),
        lambda points: exact(points[0], points[1], START),
        degree=6,
        start=START,
        scheme=fg.Scheme(name, c0=1 / 4, startup="paper" if paper_start else "corrected"),
        dt=dt,
    )
    simulation.run(END)
    axis, phi = gather(simulation).mirrored()
    miss = phi - exact(*np.meshgrid(axis, axis), END)
    # Over whole periods on equal cells, the trapezoidal rule is spectrally accurate.
    weights = np.convolve(np.diff(axis), [0.5, 0.5])
    return math.sqrt(weights @ miss**2 @ weights), float(np.abs(miss).max())


def measure(size: Size, path: Path) -> None:
    """Write the errors of each scheme and step to `path`, unless it exists. Collective."""
    comm = MPI.COMM_WORLD
    if comm.bcast(path.exists()):
        return
    steps = [0.1 / 2**k for k in range(size.halvings + 1)]
    rows = [(name, dt, *errors(name, dt)) for name in FIRST_ORDER + SECOND_ORDER for dt in steps]
    if comm.rank == 0:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("w", newline="") as file:
            csv.writer(file).writerows([("scheme", "dt", "l2", "linf"), *rows])


def draw(path: Path) -> Figure:
    """Draw the errors in `path` against the step, for the schemes of each order."""
    with path.open() as file:
        rows = list(csv.DictReader(file))
    figure = Figure(figsize=(9, 4), layout="constrained")
    for order, names in enumerate((FIRST_ORDER, SECOND_ORDER), 1):
        axes = figure.add_subplot(1, 2, order)
        for number, (name, marker) in enumerate(zip(names, "ox+", strict=True)):
            own = [row for row in rows if row["scheme"] == name]
            dt, l2, linf = ([float(row[key]) for row in own] for key in ("dt", "l2", "linf"))
            style = {"color": f"C{number}", "marker": marker, "fillstyle": "none", "linewidth": 1}
            axes.loglog(dt, l2, label=f"{name}, L²", **style)
            axes.loglog(dt, linf, "--", label=f"{name}, L∞", **style)
        guide = l2[0] / 4 * (np.array(dt) / dt[0]) ** order
        axes.loglog(dt, guide, "k:", label=f"order {order}")
        axes.set(xlabel="Δt", ylabel=f"error at t = {END}")
        axes.legend(frameon=False, fontsize=8)
    return figure
