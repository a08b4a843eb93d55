"""What a side is timed with, and what it hands back."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass


class Stopwatch:
    """Runs from the moment it is made."""

    def __init__(self, clock: Callable[[], float] = time.perf_counter) -> None:
        self._clock = clock
        self._began = clock()

    @property
    def seconds(self) -> float:
        return self._clock() - self._began

    @contextmanager
    def stopped(self) -> Iterator[None]:
        """Leave out what happens inside."""
        seconds = self.seconds
        yield
        self._began = self._clock() - seconds


@dataclass(frozen=True)
class Outcome:
    """The energy at each checked time that a run reached, and what it took to get there."""

    energies: list[float]
    steps: int
    seconds: float
    remark: str = ""
    scaled: bool = False  # whether steps and seconds are scaled up from a shorter run
