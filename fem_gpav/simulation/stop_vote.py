"""How the ranks of a run agree to go on, to save, to stop or to fail."""

import math
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from mpi4py import MPI

from fem_gpav.runtime.errors import SimulationError
from fem_gpav.runtime.parallel import together

_PATIENCE = 5.0  # seconds that a failed rank waits for the others
_ERROR, _INTERRUPT = 1, 2  # kinds of failure. After the second, the state may be corrupt.


class StopVote:
    """One vote after each row of the history, on a communicator that nothing else uses."""

    def __init__(self, comm: MPI.Comm):
        self._comm = comm.Dup() if comm.size > 1 else None
        self._ballot, self._outcome = np.zeros(3, np.int32), np.zeros(3, np.int32)

    def vote(self, stop: bool, save: bool) -> tuple[bool, bool]:
        """Return whether any rank wants to stop, and to save. Raise what any rank has raised."""
        if self._comm is None:
            return stop, save
        self._ballot[:] = (0, stop, save)
        self._comm.Iallreduce(self._ballot, self._outcome, MPI.MAX).Wait()
        failed, stop, save = map(bool, self._outcome.tolist())
        if failed:
            with together(self._comm):
                pass
        return stop, save

    def fail(self, error: BaseException, write_status: Callable[[], None]) -> bool:
        """Make `error` known to every rank, and tell whether their state is still sound.

        It may not be after a KeyboardInterrupt, which can strike in the middle of a step.

        Ranks that wait for this one inside another collective call, in an observer perhaps, will
        never vote. Then this calls `write_status` and aborts the job.
        """
        failure = _INTERRUPT if isinstance(error, KeyboardInterrupt) else _ERROR
        if self._comm is None:
            return failure == _ERROR
        if not self._outcome[0]:  # otherwise the error is another rank's, raised by `vote`
            self._announce(self._comm, error, failure, write_status)
        return bool(self._outcome[0] == _ERROR)

    def close(self) -> None:
        """Free the communicator."""
        if self._comm is not None:
            self._comm.Free()

    def _announce(
        self, comm: MPI.Comm, error: BaseException, failure: int, write_status: Callable[[], None]
    ) -> None:
        self._ballot[:] = (failure, 0, 0)
        request = comm.Iallreduce(self._ballot, self._outcome, MPI.MAX)
        deadline = time.monotonic() + _PATIENCE + math.log1p(comm.rank)  # the lowest aborts first
        while not request.Test():
            if time.monotonic() > deadline:
                with suppress(Exception):
                    write_status()
                traceback.print_exception(error)
                print(f"Rank {comm.rank} failed alone: ending the job.", file=sys.stderr)
                sys.stderr.flush()
                time.sleep(0.2)  # the launcher drops what it has not yet passed on
                MPI.COMM_WORLD.Abort(1)
            time.sleep(0.001)
        with suppress(Exception), together(comm):
            if isinstance(error, Exception):
                raise error
            raise SimulationError(f"Rank {comm.rank} was stopped by {error!r}.")


class Signals:
    """Notes SIGTERM, SIGINT and SIGUSR1, which would otherwise end the process mid-step.

    Args:
        saving: Whether the run has a folder. If not, only a KeyboardInterrupt is put off.

    Attributes:
        stop: Whether SIGTERM or SIGINT has come.
        save: Whether SIGUSR1 has come since this was last cleared.
    """

    def __init__(self, saving: bool) -> None:
        self._numbers = [signal.SIGTERM, signal.SIGINT, signal.SIGUSR1] if saving else []
        if not saving and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            self._numbers = [signal.SIGINT]
        self.stop = self.save = False
        self._since = 0.0
        self._previous: dict[int, Callable | int | None] = {}

    def __enter__(self) -> "Signals":
        if threading.current_thread() is threading.main_thread():
            for number in self._numbers:
                self._previous[number] = signal.signal(number, self._note)
            # As Python has it by default. PETSc would abort the run when a reader of its log quits.
            signal.signal(signal.SIGPIPE, signal.SIG_IGN)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, number: int, _: object) -> None:
        if number == signal.SIGUSR1:
            self.save = True
        elif not self.stop:
            self.stop, self._since = True, time.monotonic()
        elif number == signal.SIGINT and time.monotonic() > self._since + 1:
            raise KeyboardInterrupt  # asked again, and not just echoed by a launcher
