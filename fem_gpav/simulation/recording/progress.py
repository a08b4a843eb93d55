"""Showing how far a run has come: a bar on a terminal or in a notebook, or lines in a log."""

import math
import os
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING

from fem_gpav.display.progress import NotebookBar, in_notebook
from fem_gpav.runtime.launcher import write_line

if TYPE_CHECKING:
    import rich.progress

_FIRST_PAUSE, _LONGEST_PAUSE = 2.0, 60.0  # seconds between the lines of a log


class Progress:
    """Writes to standard output. For rank 0."""

    def __init__(self, row: Mapping[str, float], end: float):
        self._start, self._end = row["time"], end
        self._began = self._due = time.monotonic()
        self._pause = _FIRST_PAUSE
        # Open MPI gives each rank a terminal of its own, even if the launcher writes to a log.
        watched = sys.stdout is not None and sys.stdout.isatty()
        watched &= "OMPI_COMM_WORLD_SIZE" not in os.environ
        self._bar: rich.progress.Progress | NotebookBar | None = (
            self._make_bar() if watched else None
        )
        if in_notebook() and not watched:
            self._bar = NotebookBar(self._end - self._start)
        self.update(row)

    def update(self, row: Mapping[str, float]) -> None:
        """Show the latest row of the history, if it is time to."""
        now = time.monotonic()
        if now < self._due:
            return
        if isinstance(self._bar, NotebookBar):
            self._bar.show(row["time"] - self._start, self._describe(row))
            self._due = now + 0.25
        elif self._bar:
            done, task = row["time"] - self._start, self._bar.task_ids[0]
            self._bar.update(task, completed=done, description=self._describe(row))
            self._due = now + 0.1
        else:
            self._say(f"{self._describe(row)}  xi {row['xi']:.4f}  {now - self._began:.0f} s")
            self._due, self._pause = now + self._pause, min(1.5 * self._pause, _LONGEST_PAUSE)

    def close(self, row: Mapping[str, float], status: str) -> None:
        """Say how the run ended."""
        if self._bar:
            with suppress(OSError):
                self._bar.stop()
        self._say(
            f"{status.capitalize()} at t = {row['time']:g} after {row['step']:.0f} steps "
            f"and {time.monotonic() - self._began:.1f} s, with energy {row['energy']:.7g}."
        )

    def _make_bar(self) -> "rich.progress.Progress":
        from rich import progress

        bar = progress.Progress(
            progress.BarColumn(bar_width=None),
            progress.TaskProgressColumn(),
            progress.TextColumn("{task.description}"),
            progress.TimeElapsedColumn(),
            refresh_per_second=4,
            transient=True,
        )
        bar.add_task("", total=self._end - self._start if math.isfinite(self._end) else None)
        bar.start()
        return bar

    def _describe(self, row: Mapping[str, float]) -> str:
        return (
            f"t {row['time']:.4g}/{self._end:g}  step {row['step']:.0f}  dt {row['dt']:.2g}  "
            f"energy {row['energy']:.6g}"
        )

    def _say(self, line: str) -> None:
        with suppress(OSError):  # a full disk or a lost terminal is no reason to lose the run
            write_line(line, sys.stdout)
