"""One problem's results as a Markdown table."""

from collections.abc import Iterable

from lineup import Side
from tasks import Task
from timing import Outcome


def table(task: Task, results: list[tuple[Side, Outcome]]) -> str:
    """Return the table and its notes. Ratios are to the first side."""
    heads = ["side", "settings", "seconds", "ratio", "steps", *(f"t = {t:,g}" for t in task.times)]
    lines = [f"## {task.title}", "", _row(heads), _row(["---"] * 2 + ["---:"] * (len(heads) - 2))]
    notes = ["The columns of times hold the error of the energy, in per cent."]
    for side, outcome in results:
        errors = task.errors(outcome.energies)
        seconds = f"{outcome.seconds:,.3f}" + (" (scaled)" if outcome.scaled else "")
        ratio = f"{outcome.seconds / results[0][1].seconds:,.1f}"
        cells = [f"{100 * errors[t]:+.2f}" if t in errors else "–" for t in task.times]
        lines.append(_row([side.name, side.summary, seconds, ratio, f"{outcome.steps:,}", *cells]))
        if outcome.remark:
            notes.append(f"{side.name}: {outcome.remark}.")
        if misses := task.misses(outcome.energies):
            times = ", ".join(f"{time:g}" for time in misses)
            notes.append(f"**{side.name} misses the required accuracy at t = {times}.**")
    return "\n".join([*lines, "", *notes, ""])


def _row(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"
