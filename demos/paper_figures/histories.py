"""Curves against time from the runs of the drops."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from paper_figures.drops import GPAV, STEPS, Run, Runs

_DASHES = ("-", "--", "-.", ":")


def xi(runs: Runs) -> Figure:
    """Draw ξ for 2B by the size of the step, and for Δt = 1e-3 by scheme."""
    figure, left, right = _pair()
    _by_step(left, runs, "2B", "xi")
    _by_scheme(right, runs, 1e-3, "xi")
    for axes in (left, right):
        axes.set_ylabel("ξ")
        axes.set_xscale("log", nonpositive="mask")
    return figure


def h2(runs: Runs) -> Figure:
    """Draw the H² norm for 2A by the size of the step, and for Δt = 1 by scheme."""
    figure, left, right = _pair()
    _by_step(left, runs, "2A", "h2")
    _by_scheme(right, runs, 1, "h2")
    for axes in (left, right):
        axes.set(yscale="log", ylabel="H² norm of φ")
    left.set_xscale("log", nonpositive="mask")
    return figure


def energy(runs: Runs) -> Figure:
    """Draw the energy of 2A and SAV by the size of the step, beside the semi-implicit scheme's."""
    figure, left, right = _pair()
    for number, dt in enumerate(STEPS[1:], 1):
        _curve(left, runs["2A", dt], "energy", f"2A, Δt = {dt:g}", color=f"C{number}")
        _curve(left, runs["sav", dt], "energy", f"SAV, Δt = {dt:g}", color=f"C{number}", ls="--")
    left.set(ylim=(0, None), title="2A and SAV")

    accurate = runs["2A", 1e-3]
    _curve(right, accurate, "energy", "2A, Δt = 0.001", color="C3")
    for dt, dashes in ((5e-3, "-"), (3e-3, ":")):
        run = runs["semi-implicit", dt]
        fate = f", blows up at t = {run.history['time'][-1]:g}" if run.blew_up else ""
        _curve(right, run, "energy", f"Δt = {dt:g}{fate}", color="k", ls=dashes)
    right.set(ylim=(0, 2 * accurate.history["energy"][0]), title="semi-implicit")
    for axes in (left, right):
        axes.set_ylabel("energy")
        axes.set_xscale("log", nonpositive="mask")
        axes.legend(frameon=False, fontsize=8)
    return figure


def auxiliary(runs: Runs) -> Figure:
    """Draw 2A's R beside SAV's R₁, at Δt = 0.4."""
    figure, left, right = _pair()
    _curve(left, runs["2A", 0.4], "R")
    left.set(ylim=(0, None), ylabel="R", title="2A, Δt = 0.4")
    _curve(right, runs["sav", 0.4], "R")
    right.axhline(0, color="k", linewidth=0.6)
    right.set(ylabel="R₁", title="SAV, Δt = 0.4")
    return figure


def _pair() -> tuple[Figure, Axes, Axes]:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2, subplot_kw={"xlabel": "t"})
    return figure, left, right


def _curve(axes: Axes, run: Run, column: str, label: str = "", **style: Any) -> None:
    axes.plot(run.history["time"], run.history[column], label=label, linewidth=1.3, **style)


def _by_step(axes: Axes, runs: Runs, scheme: str, column: str) -> None:
    for dt in STEPS:
        _curve(axes, runs[scheme, dt], column, f"Δt = {dt:g}", ls=":" if dt == STEPS[-1] else "-")
    axes.set_title(scheme)
    axes.legend(frameon=False, fontsize=8)


def _by_scheme(axes: Axes, runs: Runs, dt: float, column: str) -> None:
    for scheme, dashes in zip(GPAV, _DASHES, strict=True):
        _curve(axes, runs[scheme, dt], column, scheme, ls=dashes)
    axes.set_title(f"Δt = {dt:g}")
    axes.legend(frameon=False, fontsize=8)
