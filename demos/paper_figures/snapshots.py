"""Pictures of the drops. Red is φ = 1, the phase of the first drops."""

import math
from collections.abc import Sequence

from matplotlib.figure import Figure

from paper_figures.drops import Run, Runs
from paper_figures.grid import Field


def sequence(run: Run, times: Sequence[float]) -> Figure:
    """Draw one run at several times."""
    fields = {f"t = {time:g}": run.field(time) for time in times}
    return _sheet(fields, f"{run.scheme}, Δt = {run.dt:g}")


def by_step(runs: Runs, time: float) -> Figure:
    """Draw what 2A gives at one time with three sizes of step."""
    fields = {f"Δt = {dt:g}": runs["2A", dt].field(time) for dt in (1e-4, 1e-3, 1e-2)}
    return _sheet(fields, f"2A, t = {time:g}")


def _sheet(fields: dict[str, Field], title: str) -> Figure:
    lines = math.ceil(len(fields) / 3)
    figure = Figure(figsize=(6.6, 2.3 * lines + 0.6), layout="constrained")
    figure.suptitle(title)
    for number, (label, (axis, phi)) in enumerate(fields.items(), 1):
        axes = figure.add_subplot(lines, 3, number)
        levels = [-0.9, -0.6, -0.2, 0.2, 0.6, 0.9]
        axes.contourf(axis, axis, phi, levels, cmap="coolwarm", extend="both")
        axes.set(aspect="equal", xticks=[], yticks=[])
        axes.set_title(label, fontsize=10)
    return figure
