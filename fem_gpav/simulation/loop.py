"""One call of `Simulation.run`: the loop over rows, until it finishes, is stopped or fails."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from time import perf_counter

from fem_gpav.runtime.errors import InputError, SimulationError
from fem_gpav.simulation.recording.output_schedule import OutputSchedule
from fem_gpav.simulation.recording.progress import Progress
from fem_gpav.simulation.recording.run_log import RunLog
from fem_gpav.simulation.recording.writer import FolderWriter, Writer
from fem_gpav.simulation.stop_vote import Signals, StopVote
from fem_gpav.simulation.time_levels import Report


@dataclass
class Loop:
    """Takes a run to its end.

    Attributes:
        show: Makes a report the state that the user sees, and calls the given observers.
        take_edit: Applies any edit that the observers made to φ, and tells if there was one.
        steady: The threshold at which a state counts as at rest, if the run is to stop there.
    """

    log: RunLog
    schedule: OutputSchedule
    writer: Writer
    show: Callable[[Report, Sequence[Callable]], None]
    take_edit: Callable[[], bool]
    steady: float | None
    verbose: bool

    def __call__(self) -> str:
        """Run, and return why the run stopped. Collective."""
        log, comm = self.log, self.log.comm
        log.status, log.reason = "running", None
        self._origin = perf_counter() - log.seconds["output"] - log.seconds["stepping"]
        report, saving = log.now(), isinstance(self.writer, FolderWriter)
        self._row = report.row
        with ExitStack() as stack:
            stop_vote = stack.enter_context(closing(StopVote(comm)))
            signals = stack.enter_context(Signals(saving))
            progress = Progress(self._row, log.end) if self.verbose and comm.rank == 0 else None
            if progress:
                stack.callback(lambda: progress.close(self._row, log.status))
            try:
                self._loop(report, stop_vote, signals, progress)
            except BaseException as error:
                self._fail(error, stop_vote)
                raise
        if log.status == "interrupted" and not saving:
            raise KeyboardInterrupt  # deferred until every rank had finished its step
        return log.status

    def _loop(
        self, report: Report, stop_vote: StopVote, signals: Signals, progress: Progress | None
    ) -> None:
        log, schedule, writer = self.log, self.schedule, self.writer
        writer.begin(report, schedule.frame_due)
        while True:
            if schedule.calls:
                self.show(report, schedule.calls)
            self._count_seconds()
            if progress:
                progress.update(self._row)
            due = bool(writer.poll())
            stop, save = stop_vote.vote(signals.stop, signals.save or due)
            if schedule.calls and self.take_edit():  # collective, so only once no rank has failed
                report = log.now()
            if status := self._reason_to_stop(stop):
                return self._finish(report, status)
            if save:
                signals.save = False
                writer.checkpoint()

            report, ahead = schedule.proceed()
            self._row = writer.row(report)
            log.add(self._row, ahead)
            if schedule.frame_due:
                writer.frame(report)

    def _reason_to_stop(self, signalled: bool) -> str | None:
        if self.schedule.at_end:
            return "finished"
        integrator = self.log.integrator
        after_a_step = integrator.steps > 0 and not self.log.ahead
        if self.steady and after_a_step and integrator.at_rest(self.steady, self.log.end):
            return "steady"
        if after_a_step and integrator.cut_off():
            return "cutoff"
        return "interrupted" if signalled else None

    def _finish(self, report: Report, status: str) -> None:
        log, writer = self.log, self.writer
        self.show(report, ())
        if status != "interrupted":  # or else SIGKILL may follow at any moment
            writer.frame(report)
        writer.checkpoint()
        if status != "interrupted":
            writer.draw()
        self._count_seconds()
        log.status, log.seconds = status, self.log.comm.bcast(log.seconds)
        writer.flush()

    def _fail(self, error: BaseException, stop_vote: StopVote) -> None:
        log, writer = self.log, self.writer
        ours = isinstance(error, InputError | SimulationError)
        log.status = "interrupted" if isinstance(error, KeyboardInterrupt) else "failed"
        log.reason = str(error) if ours else f"{type(error).__name__}: {error}".rstrip(": ")
        if stop_vote.fail(error, writer.write_status):
            self.show(log.now(), ())
            writer.salvage()
        if self.log.comm.rank == 0:
            writer.write_status()

    def _count_seconds(self) -> None:
        seconds = self.log.seconds
        seconds["output"] = perf_counter() - self._origin - seconds["stepping"]
