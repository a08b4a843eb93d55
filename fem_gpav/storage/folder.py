"""A run's folder: which files are ours, who may write them, and how they are removed."""

import errno
import fcntl
import os
import re
import shutil
import time
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from fem_gpav.runtime.errors import InputError, SimulationWarning
from fem_gpav.storage.files import PARTIAL

HISTORY = "history.csv"
SUMMARY = "summary.json"
COLLECTION = "fields.pvd"
FRAMES = "frames"
CHECKPOINTS = "checkpoints"
HISTORY_PICTURE = "history.png"
SNAPSHOTS = "snapshots.png"
STRESS = "stress.png"
VOLTAGE = "voltage.png"
ANIMATION = "animation.gif"
MOVIE = "animation.mp4"
MAX_FRAMES = 1_000_000

_PICTURES = (HISTORY_PICTURE, SNAPSHOTS, STRESS, VOLTAGE, ANIMATION, MOVIE)
_TOP_LEVEL = (HISTORY, COLLECTION, *_PICTURES, SUMMARY)
_FRAME = re.compile(r"(frame-\d{6,})(-\d+\.vtu|\.p?vtu|-regions\.csv)(\.partial)?")
_CHECKPOINT = re.compile(r"checkpoint-(\d{6,})")
_RESERVE = 1 << 16  # bytes in the lock file, freed to write a last summary on a full disk
_LOCK_PATIENCE = 1.0  # seconds: a job that has just been killed takes a moment to let go


class Lock:
    """The exclusive right to write a folder. The system withdraws it when its holder dies."""

    def __init__(self, folder: Path):
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._descriptor = os.open(folder / ".lock", os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            reason = "it is a file" if folder.is_file() else error.strerror
            raise InputError(
                f"Cannot use {folder} as the output folder: {reason}. Choose another."
            ) from None
        try:
            self._acquire(folder)
        except BaseException:
            os.close(self._descriptor)
            raise
        with suppress(OSError):
            os.write(self._descriptor, os.urandom(_RESERVE))  # random, so it does not compress

    def _acquire(self, folder: Path) -> None:
        deadline = time.monotonic() + _LOCK_PATIENCE
        while True:
            try:
                return fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno not in (errno.EAGAIN, errno.EACCES):
                    message = f"{folder} cannot be locked. Let no other run write to it."
                    return warnings.warn(message, SimulationWarning, stacklevel=1)
            if time.monotonic() > deadline:
                raise InputError(
                    f"Another run is writing to {folder}. Wait for it, or choose another folder."
                )
            time.sleep(0.05)

    def free_reserve(self) -> None:
        """Give back the space that the lock file holds for a last summary on a full disk."""
        with suppress(OSError):
            os.ftruncate(self._descriptor, 0)

    def release(self) -> None:
        """Let another run have the folder."""
        self.free_reserve()
        os.close(self._descriptor)


def checkpoints(folder: Path) -> list[Path]:
    """Return the folder's checkpoints, good or not, newest first."""
    found = [path for path in _entries(folder / CHECKPOINTS) if _CHECKPOINT.fullmatch(path.name)]
    return sorted(found, key=_number, reverse=True)


def next_checkpoint(folder: Path) -> Path:
    """Return the path for a checkpoint newer than any in the folder."""
    number = max(map(_number, checkpoints(folder)), default=0) + 1
    return folder / CHECKPOINTS / f"checkpoint-{number:06d}"


def remove_checkpoints(folder: Path, keep: set[str]) -> None:
    """Remove every checkpoint not named in `keep`, and any that was left unfinished."""
    for path in _entries(folder / CHECKPOINTS):
        if path.suffix == PARTIAL and _CHECKPOINT.fullmatch(path.stem):
            shutil.rmtree(path)
    for path in reversed(checkpoints(folder)):
        if path.name not in keep:  # renamed first, so that a kill leaves no half of one
            shutil.rmtree(path.rename(path.with_name(path.name + PARTIAL)))


def remove_frames(folder: Path, keep: set[str]) -> None:
    """Remove the files of every frame whose name is not in `keep`."""
    for name, path in _frame_files(folder):
        if name not in keep or path.suffix == PARTIAL:
            path.unlink()


def holds_run(folder: Path) -> bool:
    """Tell whether the folder has any file that a run would replace."""
    return (
        any((folder / name).exists() for name in _TOP_LEVEL)
        or bool(checkpoints(folder))
        or any(_frame_files(folder))
    )


def remove_run(folder: Path) -> None:
    """Remove our files and no others, in an order that a kill may cut short."""
    (folder / HISTORY).unlink(missing_ok=True)
    remove_checkpoints(folder, set())
    for name in _TOP_LEVEL:
        (folder / name).unlink(missing_ok=True)
        (folder / (name + PARTIAL)).unlink(missing_ok=True)
    remove_frames(folder, set())


def _frame_files(folder: Path) -> Iterator[tuple[str, Path]]:
    for path in _entries(folder / FRAMES):
        if match := _FRAME.fullmatch(path.name):
            yield match[1], path


def _entries(folder: Path) -> list[Path]:
    return list(folder.iterdir()) if folder.is_dir() else []


def _number(checkpoint: Path) -> int:
    return int(checkpoint.name.rpartition("-")[2])
