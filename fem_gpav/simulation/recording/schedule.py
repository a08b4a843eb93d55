"""When to record: listed times, a constant interval, or so many times a decade."""

import bisect
import math
from collections.abc import Iterable
from decimal import Decimal

from fem_gpav.runtime.errors import InputError, finite, positive, whole
from fem_gpav.storage.history import ROUND_OFF, same_time

_MOST_PER_DECADE = 10_000


class Schedule:
    """A set of times. It has no state, so a resumed run meets the same times as a whole one."""

    def __init__(
        self, times: Iterable[float] = (), every: float | None = None, per_decade: int | None = None
    ):
        if isinstance(times, str) or not isinstance(times, Iterable):
            raise InputError(f"times must be a list of numbers, such as [0.1, 1], not {times!r}.")
        self.times = tuple(sorted({finite("each of times", time) for time in times}))
        self.every = None if every is None else positive("every", every)
        self.per_decade = None if per_decade is None else whole("per_decade", per_decade, 1)
        if (self.per_decade or 0) > _MOST_PER_DECADE:
            raise InputError(
                f"per_decade = {per_decade} asks for that many times from each power of ten, and "
                f"the limit is {_MOST_PER_DECADE:,}. Some 5 to 50 are usual."
            )

    def __bool__(self) -> bool:
        return bool(self.times or self.every or self.per_decade)

    def after(self, time: float, earliest: float) -> float:
        """Return the first scheduled time that is later than `time`, or infinity.

        Args:
            time: The time reached so far.
            earliest: Where the decades begin while `time` is not above zero, since they have no
                first member of their own.
        """
        time += abs(time) * ROUND_OFF
        index = bisect.bisect_right(self.times, time)
        first = self.times[index] if index < len(self.times) else math.inf
        if self.every:
            interval = Decimal(repr(self.every))  # so that the third of 0.1 is 0.3
            count = math.floor(time / self.every)
            while float(count * interval) <= time:
                count += 1
            first = min(first, float(count * interval))
        floor = time if time > 0 else earliest * (1 - ROUND_OFF)
        if self.per_decade and floor > 0:
            count = math.floor(self.per_decade * math.log10(floor))
            while 10 ** (count / self.per_decade) <= floor:
                count += 1
            first = min(first, 10 ** (count / self.per_decade))
        return first

    def holds(self, time: float) -> bool:
        """Tell whether `time` is scheduled."""
        if self.every and time == 0:
            return True
        before = time - 2 * abs(time) * ROUND_OFF if time else -math.ulp(0.0)
        return same_time(self.after(before, time), time)
