"""Keeping a run's folder up to date."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from time import monotonic
from typing import Any

from fem_gpav.analysis.diagnostics import Diagnostics
from fem_gpav.analysis.grid import Grid
from fem_gpav.runtime.parallel import on_root, together, warn
from fem_gpav.simulation.recording import restart
from fem_gpav.simulation.recording.options import CaseOutput, Output
from fem_gpav.simulation.recording.run_log import RunLog
from fem_gpav.simulation.recording.schedule import Schedule
from fem_gpav.simulation.time_levels import Report
from fem_gpav.space import Discretization
from fem_gpav.storage import folder as layout
from fem_gpav.storage.checkpoint import Checkpoint
from fem_gpav.storage.files import to_json, write_atomically, writing
from fem_gpav.storage.frames import Frames
from fem_gpav.storage.history import HistoryFile

_FLUSH_SECONDS = 0.5
_MANY_FRAMES = 1e5


class Writer:
    """The writer of a run with no folder, which writes nothing.

    Attributes:
        saved: The folder's checkpoint that the run carries on from, if any.
        schedule: When frames are due.
    """

    saved: Checkpoint | None = None
    schedule = Schedule()

    def _nothing(self, *_: Any) -> Any:
        return None

    attach = begin = frame = poll = checkpoint = flush = draw = salvage = write_status = _nothing

    def row(self, report: Report) -> dict[str, float]:
        """Return the row of the history for a report."""
        return report.row


@contextmanager
def opened(output: Output | None, log: RunLog) -> Iterator[Writer]:
    """Yield the writer for `output`, and keep other runs out of its folder. Collective."""
    with together(log.comm):
        lock = layout.Lock(output.directory) if output and log.comm.rank == 0 else None
    try:
        yield FolderWriter(output, log, lock) if output else Writer()
    finally:
        if lock:
            lock.release()


class FolderWriter(Writer):
    """Writes what an `Output` asks for. No file is touched before `begin`. Collective."""

    def __init__(self, output: Output, log: RunLog, lock: layout.Lock | None):
        self._output = output
        self._lock = lock
        self.schedule = output.schedule
        self._folder, self._comm = output.directory.absolute(), log.comm
        self.saved = restart.admit(output, self._comm, log.checkpoint)

    def attach(self, log: RunLog) -> None:
        """Take the run to write, once it has been resumed if it is to be."""
        self._log = log
        saved, every = self.saved, self.schedule.every
        if every and _MANY_FRAMES < (count := (log.end - log.time) / every) < math.inf:
            warn(
                self._comm,
                f"every = {every:g} asks for {count:.2g} frames, which may fill the disk. "
                "It is an interval of time: raise it, or use per_decade.",
            )
        listed = saved.content["frames"] if saved else []
        self._frames = Frames(self._folder, self._comm, listed)
        self._measured: tuple | None = None  # the space and the levels that the diagnostics are for
        self._framed: Discretization | None = None  # the space that the frames' grid is for
        self._update_diagnostics()
        self._table = HistoryFile(self._folder / layout.HISTORY, log.history)
        self._checkpointed = (saved.content["time"], len(listed)) if saved else None
        self._true_start = on_root(self._comm, lambda: _start_of(self._folder)) if saved else {}
        self._begun = False
        self._flush_due = 0.0
        self._checkpoint_due = monotonic() + self._output.checkpoint_seconds

    def begin(self, report: Report, frame_due: bool) -> None:
        """Clear the folder, or take it back to its checkpoint, and record the present state."""
        self._log.history.amend(self._diagnostics.measure(report.arrays))
        with writing(self._folder):
            on_root(self._comm, self._prepare_folder)
        if frame_due or not self._frames.listed:
            self.frame(report)
        self.checkpoint()

    def row(self, report: Report) -> dict[str, float]:
        """Return the row of the history for a report, with its diagnostics."""
        self._update_diagnostics()
        return report.row | self._diagnostics.measure(report.arrays)

    def frame(self, report: Report) -> None:
        """Write the frame of the latest row, unless it has one."""
        if not self._frames.holds(self._log.time):
            if self._framed is not (space := self._log.integrator.discretization):
                self._frames.use(Grid(space))
                self._framed = space
            self._frames.write(self._log.time, report.arrays, self._diagnostics.region_table())

    def poll(self) -> bool:
        """Update the text files now and then; tell if a checkpoint is due. Does not communicate."""
        now = monotonic()
        if now >= self._flush_due:
            self._flush()
        return now >= self._checkpoint_due

    def checkpoint(self) -> None:
        """Save the run, unless the last checkpoint already holds all of it."""
        state = (self._log.time, len(self._frames.listed))
        if state != self._checkpointed or self._log.revised:
            with together(self._comm), writing(self._folder):
                self._frames.sync()
            restart.save(self._folder, self._log, self._frames.listed)
            self._checkpointed, self._log.revised = state, False
        self._begun = True
        self._checkpoint_due = monotonic() + self._output.checkpoint_seconds
        self.flush()

    def flush(self) -> None:
        """Bring the history, the list of frames and the summary up to date."""
        with together(self._comm):
            self._flush()

    def draw(self) -> None:
        """Draw the pictures, if asked to. The run's results do not depend on that succeeding."""
        if not self._output.pictures:
            return
        try:
            with together(self._comm):
                from fem_gpav.pictures import draw_together  # only a run that draws needs it

            summary = self._log.summary()
            draw_together(self._folder, self._comm, self._log.history, summary)
        except Exception as error:
            warn(self._comm, f"The pictures were not drawn: {error}. Try `fem-gpav plot`.")

    def salvage(self) -> None:
        """After a failure on every rank, save the last good state as far as the disk allows."""
        if self._begun:
            with suppress(Exception):
                self.checkpoint()
                self.frame(self._log.now())

    def write_status(self) -> None:
        """Write how the run ended, even if the disk is full. Does not communicate."""
        if self._lock:
            self._lock.free_reserve()
        with suppress(OSError):
            self._write_summary()
        with suppress(Exception):
            self._flush()

    def _update_diagnostics(self) -> None:
        """Set the diagnostics up for the mesh and the wells, if either is new."""
        integrator, output = self._log.integrator, self._output
        space, scales = integrator.discretization, integrator.numerics.equation.scales
        if self._measured != (measured := (space, [one.middle for one in scales.values()])):
            self._diagnostics = Diagnostics(space, scales, output.diagnostics, output.probes)
            self._measured, self._framed = measured, None

    def _prepare_folder(self) -> None:
        if self.saved is None:
            layout.remove_run(self._folder)
        else:  # any newer checkpoint is damaged
            older = [p.name for p in layout.checkpoints(self._folder)]
            good = older.index(self.saved.path.name)
            layout.remove_checkpoints(self._folder, set(older[good:]))
        self._write_summary()
        self._frames.remove_unlisted()

    def _flush(self) -> None:
        # history.csv must not come before the first checkpoint: see `restart.admit`.
        if self._comm.rank == 0 and self._begun:
            with writing(self._folder):
                self._table.flush()
                self._frames.publish()
                self._write_summary()
        self._flush_due = monotonic() + _FLUSH_SECONDS

    def _write_summary(self) -> None:
        summary = self._log.summary()
        if isinstance(self._output, CaseOutput):
            summary["case"] = self._output.case(summary["case"]) | self._true_start
            summary["case"]["time"]["start"] = self._log.integrator.start
        text = to_json(summary, indent=2)
        write_atomically(self._folder / layout.SUMMARY, text.encode(), b"\n")


def _start_of(folder: Path) -> dict[str, Any]:
    """Return the [initial] table that a folder's run really had, if its summary tells."""
    try:
        case = json.loads((folder / layout.SUMMARY).read_bytes())["case"]
        return {"initial": case.get("initial")}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}
