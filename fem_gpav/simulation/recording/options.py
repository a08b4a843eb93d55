"""What a user asks a run to record: `Output` for files, `Observer` for their own code."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any

from fem_gpav.runtime.errors import InputError, choice, finite, positive, whole
from fem_gpav.runtime.values import settle, unchanging
from fem_gpav.simulation.recording.schedule import Schedule

DIAGNOSTICS = ("regions", "interface", "length", "h2", "drop")


@unchanging
@dataclass(frozen=True, eq=False, repr=False)
class Output:
    """The folder that a run writes, and what goes into it.

    A frame is written at the start, at the end, and at each time that `times`, `every` or
    `per_decade` names. These times do not change the steps, and so do not change the result.

    Args:
        directory: The folder. It is made if need be.
        times: Times at which to write a frame.
        every: Write a frame at each multiple of this interval.
        per_decade: Write this many frames, evenly spaced in log t, from each power of ten.
        checkpoint_seconds: Wall-clock seconds between checkpoints.
        diagnostics: Further columns of the history: "regions", "interface", "length", "h2",
            "drop".
        probes: Points at which the history follows φ and μ.
        pictures: Whether to draw history.png and snapshots.png at the end.
        resume: Continue the run in the folder, if there is one, from its newest good checkpoint.
        overwrite: Replace the run in the folder, if there is one. Other files stay.
    """

    directory: Any
    _: KW_ONLY
    times: Iterable[float] = ()
    every: float | None = None
    per_decade: int | None = None
    checkpoint_seconds: float = 600
    diagnostics: Sequence[str] = ()
    probes: Sequence[Sequence[float]] = ()
    pictures: bool = True
    resume: bool = False
    overwrite: bool = False
    schedule: Schedule = field(init=False)

    def __post_init__(self) -> None:
        if not isinstance(self.directory, str | os.PathLike) or not os.fspath(self.directory):
            raise InputError(f"The output directory must be a path, not {self.directory!r}.")
        if self.resume and self.overwrite:
            raise InputError("resume continues a run and overwrite replaces it: choose one.")
        asked = {choice("each of diagnostics", n, DIAGNOSTICS) for n in _listed(self.diagnostics)}
        settle(
            self,
            directory=Path(self.directory).expanduser(),
            schedule=Schedule(self.times, self.every, self.per_decade),
            checkpoint_seconds=positive("checkpoint_seconds", self.checkpoint_seconds),
            diagnostics=tuple(name for name in DIAGNOSTICS if name in asked),
            probes=tuple(map(_point, _listed(self.probes))),
        )

    def __repr__(self) -> str:
        return f"Output({str(self.directory)!r})"


@dataclass(frozen=True, eq=False, kw_only=True)
class CaseOutput(Output):
    """A case file's output. `case` fills that file in from the settings, for summary.json."""

    case: Callable[[dict[str, Any]], dict[str, Any]]


@unchanging
@dataclass(frozen=True, eq=False)
class Observer:
    """A function of the simulation, called on every rank as a run goes on.

    With no schedule it is called after every step.

    Args:
        function: Takes the `Simulation`, whose time and fields are those of the moment observed.
        times: Times at which to call it.
        every: Call it at each multiple of this interval.
        per_decade: Call it this many times, evenly spaced in log t, from each power of ten.
        steps: Call it after each step whose number is a multiple of this.
    """

    function: Callable[[Any], object]
    _: KW_ONLY
    times: Iterable[float] = ()
    every: float | None = None
    per_decade: int | None = None
    steps: int | None = None
    schedule: Schedule = field(init=False)

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(
                f"An observer must be a function of the simulation, not {self.function!r}."
            )
        settle(self, schedule=Schedule(self.times, self.every, self.per_decade))
        if self.steps is not None or not self.schedule:
            settle(self, steps=whole("steps", 1 if self.steps is None else self.steps, 1))


def _listed(values: object) -> list:
    return [*values] if isinstance(values, Iterable) and not isinstance(values, str) else [values]


def _point(point: object) -> tuple[float, ...]:
    coordinates = _listed(point)
    if not 1 <= len(coordinates) <= 3:
        raise InputError(f"A probe is a point of 1 to 3 coordinates, not {point!r}.")
    return tuple(finite("each coordinate of a probe", value) for value in coordinates)
