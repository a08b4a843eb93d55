"""Checkpoints on disk: a folder of NumPy archives, and a manifest with their checksums.

docs/output.md describes the format. Add to it freely, but to change the meaning of anything
stored, raise `FORMAT` and keep reading the old one.
"""

import hashlib
import json
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from fem_gpav.runtime.errors import InputError
from fem_gpav.runtime.parallel import on_root, together, warn
from fem_gpav.storage import folder as layout
from fem_gpav.storage.files import PARTIAL, sync, to_json, writing

FORMAT = 1
_MANIFEST = "manifest.json"
_HISTORY = "history.npz"


class Checkpoint(NamedTuple):
    """A checkpoint whose checksums hold."""

    path: Path
    checksum: str
    content: dict[str, Any]

    def part(self, rank: int, prefix: str = "") -> dict[str, np.ndarray]:
        """Return the arrays that one rank wrote, or those whose names begin with `prefix`."""
        return _load(self.path / f"part-{rank}.npz", prefix)

    def history(self) -> np.ndarray:
        """Return the rows of the history."""
        return _load(self.path / _HISTORY)["rows"]


def write(
    folder: Path,
    comm: MPI.Comm,
    content: Mapping[str, object],
    part: Mapping[str, np.ndarray],
    history: np.ndarray,
) -> str:
    """Add a checkpoint, remove all but the one before, and return its checksum. Collective."""
    with writing(folder):
        path = on_root(comm, lambda: _begin(folder))
    draft = path.with_name(path.name + PARTIAL)
    try:
        with together(comm), writing(folder):
            files = _save(draft / f"part-{comm.rank}.npz", part)
            if comm.rank == 0:
                files |= _save(draft / _HISTORY, {"rows": history})
        files = {name: digest for one in comm.allgather(files) for name, digest in one.items()}
        with writing(folder):
            return on_root(comm, lambda: _commit(draft, path, {**content, "files": files}))
    finally:
        if comm.rank == 0:
            shutil.rmtree(draft, ignore_errors=True)


def newest(folder: Path, comm: MPI.Comm) -> Checkpoint | None:
    """Return the newest checkpoint that is whole, or None if there is none at all. Collective.

    Raises:
        InputError: If every checkpoint is damaged, or a later version wrote the newest.
    """
    damaged = []
    for path in on_root(comm, lambda: layout.checkpoints(folder)):
        try:
            checkpoint = _verify(path, comm)
        except _Damaged as damage:
            damaged.append(f"{path} is damaged: {damage}.")
            continue
        if damaged:
            time = checkpoint.content["time"]
            warn(comm, f"{' '.join(damaged)} Going back to {path.name}, at t = {time:g}.")
        return checkpoint
    if damaged:
        raise InputError(
            f"{' '.join(damaged)} No good checkpoint is left. "
            "Restore one from a backup, or start again with overwrite."
        )
    return None


def checksums(folder: Path) -> list[str]:
    """Return the checksums that the folder's manifests state, without reading any field."""
    found = []
    for path in layout.checkpoints(folder):
        with suppress(_Damaged, InputError):
            found.append(_read_manifest(path).checksum)
    return found


class _Damaged(Exception):
    """A checkpoint is not as it was written."""


def _begin(folder: Path) -> Path:
    path = layout.next_checkpoint(folder)
    layout.remove_checkpoints(folder, {one.name for one in layout.checkpoints(folder)})
    path.with_name(path.name + PARTIAL).mkdir(parents=True)
    return path


def _commit(draft: Path, path: Path, content: dict[str, object]) -> str:
    checksum = _digest(content)
    manifest = {"format": FORMAT, "sha256": checksum, "content": content}
    (draft / _MANIFEST).write_text(to_json(manifest, indent=1))
    sync(draft / _MANIFEST)
    sync(draft)
    draft.rename(path)
    sync(path.parent)
    folder = path.parent.parent
    layout.remove_checkpoints(folder, {one.name for one in layout.checkpoints(folder)[:2]})
    return checksum


def _verify(path: Path, comm: MPI.Comm) -> Checkpoint:
    checkpoint = on_root(comm, lambda: _read_manifest(path))
    with together(comm):
        for name, digest in list(checkpoint.content["files"].items())[comm.rank :: comm.size]:
            try:
                if _file_digest(path / name) != digest:
                    raise _Damaged(f"{name} does not match its checksum")
            except OSError as error:
                raise _Damaged(f"{name} cannot be read ({error.strerror})") from None
    return checkpoint


def _read_manifest(path: Path) -> Checkpoint:
    try:
        manifest = json.loads((path / _MANIFEST).read_bytes())
        if manifest["format"] > FORMAT:
            raise InputError(
                f"{path} has checkpoint format {manifest['format']}, and this version of "
                f"fem-gpav reads up to {FORMAT}. Upgrade fem-gpav."
            )
        checkpoint = Checkpoint(path, manifest["sha256"], manifest["content"])
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError):
        raise _Damaged(f"{_MANIFEST} cannot be read") from None
    if _digest(checkpoint.content) != checkpoint.checksum:
        raise _Damaged(f"{_MANIFEST} does not match its checksum")
    return checkpoint


def _save(path: Path, arrays: Mapping[str, np.ndarray]) -> dict[str, str]:
    try:
        np.savez(path, **arrays)  # type: ignore[arg-type]
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    sync(path)
    return {path.name: _file_digest(path)}


def _load(path: Path, prefix: str = "") -> dict[str, np.ndarray]:
    with np.load(path, allow_pickle=False) as archive:
        return {name: archive[name] for name in archive if name.startswith(prefix)}


def _digest(content: Mapping[str, object]) -> str:
    as_read = json.loads(to_json(content))  # where every key is text
    return hashlib.sha256(json.dumps(as_read, sort_keys=True).encode()).hexdigest()


def _file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
