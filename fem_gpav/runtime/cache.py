"""The folder that keeps compiled code from one run to the next."""

import fcntl
import hashlib
import os
import platform
import shlex
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def cache_folder(name: str) -> Path:
    """Return the cache's subfolder `name`, or a temporary one if the cache cannot be written."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(home, "fem-gpav", name)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    except OSError:
        pass
    if name not in _temporary:
        _temporary[name] = tempfile.TemporaryDirectory(prefix="fem-gpav-")
    return Path(_temporary[name].name)


_temporary: dict[str, tempfile.TemporaryDirectory[str]] = {}


def system() -> str:
    """Return the architecture and the C library, which compiled code needs to find again."""
    return "-".join([platform.machine(), *platform.libc_ver()])


def compiler() -> list[str]:
    """Return the command of the C compiler."""
    return shlex.split(os.environ.get("CC") or "cc")


def compiler_key() -> str | None:
    """Return a hash of the compiler, found without running it, or None if there is none."""
    if (found := shutil.which(compiler()[0])) is None:
        return None
    facts = compiler()[1:], os.path.realpath(found), os.path.getsize(found)
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:8]


@contextmanager
def exclusive(folder: Path) -> Iterator[bool]:
    """Hold the folder's lock, which dies with the process. Yields whether locks work there."""
    with open(folder / "lock", "a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX)
            locked = True
        except OSError:  # some cluster file systems have none
            locked = False
        yield locked


@contextmanager
def shared(folder: Path) -> Iterator[None]:
    """Keep others from taking the folder's lock, unless one has it already. This never waits."""
    with open(folder / "lock", "a+") as lock:
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        yield
