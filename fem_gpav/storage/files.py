"""Writing files so that a kill or a full disk never leaves half of one."""

import errno
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fem_gpav.runtime.errors import SimulationError

PARTIAL = ".partial"


def write_atomically(path: Path, *chunks: bytes | memoryview) -> None:
    """Give `path` the content `chunks`, or leave it as it was."""
    partial = path.with_name(path.name + PARTIAL)
    try:
        with partial.open("wb") as file:
            file.writelines(chunks)
        partial.replace(path)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        raise OSError(error.errno, error.strerror, str(path)) from None


def to_json(value: object, indent: int | None = None) -> str:
    """Return JSON, in which a NumPy number is a number and any other object is its text."""
    return json.dumps(
        value, default=lambda one: one.item() if hasattr(one, "item") else str(one), indent=indent
    )


def sync(path: Path) -> None:
    """Wait until a file, or a folder's list of names, would survive a power cut."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot
            raise
    finally:
        os.close(descriptor)


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Turn the operating system's refusal to write into the failure of the run."""
    try:
        yield
    except OSError as error:
        raise SimulationError(
            f"Cannot write {error.filename or folder}: {error.strerror or error}. Earlier output "
            "is intact. Free some space or restore access, then resume the run."
        ) from error
