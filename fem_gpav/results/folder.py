"""A run's folder, read with no MPI and no compiler."""

import json
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile

import numpy as np

from fem_gpav.analysis.elements import Elements
from fem_gpav.analysis.snapshot import Arrays, Snapshot
from fem_gpav.display.cards import card
from fem_gpav.results.plots import run_facts
from fem_gpav.results.queries import Queries
from fem_gpav.runtime.errors import InputError
from fem_gpav.storage import folder as layout
from fem_gpav.storage import vtk
from fem_gpav.storage.history import read_history

_DAMAGE = (ValueError, KeyError, IndexError, ParseError, BadZipFile, zlib.error)
_GEOMETRY = ("Points", "connectivity", "offsets", "types")


class Results(Queries):
    """What a run has written to its folder so far. Each call looks at the folder anew.

    The calls that concern one time answer for the last frame; `frame(time)` gives another.
    It needs no MPI launch and compiles nothing. Under MPI, each rank reads for itself.

    Args:
        directory: The run's folder.

    Raises:
        InputError: If the folder holds no run.
    """

    def __init__(self, directory: str | os.PathLike[str]) -> None:
        if not isinstance(directory, str | os.PathLike):
            raise InputError(f"Results needs the path of a run's folder, not {directory!r}.")
        self._name, self._folder = os.fspath(directory), Path(directory).expanduser().absolute()
        if not (self._folder / layout.SUMMARY).is_file():
            raise InputError(
                f"{directory} has no {layout.SUMMARY}. Give the folder that a run wrote."
            )
        self._listed: tuple[list, dict[float, Path]] = [], {}
        self._grids: list[tuple] = []
        self._elements: list[Elements] = []
        self._latest: tuple[tuple, Snapshot] | None = None

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        with self._reading():
            return json.loads((self._folder / layout.SUMMARY).read_bytes())

    @property
    def history(self) -> dict[str, np.ndarray]:
        """Each column of history.csv."""
        with self._reading():
            return read_history(self._folder / layout.HISTORY).arrays()

    @property
    def times(self) -> np.ndarray:
        """The time of each frame."""
        return np.array(list(self._frames()))

    @property
    def time(self) -> float:
        """The time of the last frame."""
        return max(self._frames())

    def __repr__(self) -> str:
        return f"Results({self._name!r})"

    def _repr_html_(self) -> str:
        summary = self.summary
        facts = {"folder": self._folder.name, "status": summary["status"]}
        facts |= run_facts(summary, self.history)
        facts |= {"frames": len(self.times), "fields": self.field_names}
        return card("Results", facts, self.plot)

    def _frames(self) -> dict[float, Path]:
        with self._reading():
            key = [_stamp(self._folder / name) for name in (layout.COLLECTION, layout.FRAMES)]
            if key != self._listed[0]:
                listed = vtk.read_collection(self._folder / layout.COLLECTION)
                self._listed = key, {time: path for time, path in listed if path.exists()}
        if not self._listed[1]:
            raise InputError(f"{self._folder} has no frames. Restore its {layout.FRAMES}/.")
        return self._listed[1]

    def _snapshot(self, time: float | None = None) -> Snapshot:
        frames = self._frames()
        time = max(frames) if time is None else time
        with self._reading():
            key = (time, _stamp(frames[time]))
            if self._latest is None or self._latest[0] != key:
                self._latest = key, self._read(time, frames[time])
        return self._latest[1]

    def _read(self, time: float, frame: Path) -> Snapshot:
        summary = self.summary
        degree, pieces = summary["case"]["mesh"]["degree"], [*map(_Piece, vtk.pieces_of(frame))]
        keys = [(piece.fingerprint, degree) for piece in pieces]
        if keys != self._grids:  # most runs keep one mesh, and it is put together once
            parts, shape_degree = [piece.grid() for piece in pieces], self._shape_degree()
            used = np.any([[x.any() for x in points.T] for points, _, _ in parts], axis=0)
            dimension = np.flatnonzero(used)[-1] + 1
            self._elements = [
                Elements(points[:, :dimension], cells, name, degree, shape_degree)
                for points, cells, name in parts
            ]
            self._grids = keys
        fields = [
            (cells, piece.fields(len(cells.points)))
            for cells, piece in zip(self._elements, pieces, strict=True)
        ]
        symmetry = summary["case"]["mesh"].get("symmetry")
        level, adapted = summary["interface_level"], "mesh_changes" in summary
        others = {"symmetry": symmetry, "adapted": adapted, "phases": summary.get("phases", ())}
        return Snapshot(
            time, fields, level, self._meshes, gap=summary.get("phase_gap", 0), **others
        )

    def _shape_degree(self) -> int | None:
        for checkpoint in layout.checkpoints(self._folder):
            with suppress(OSError, *_DAMAGE):  # a run that goes on may just have removed it
                manifest = json.loads((checkpoint / "manifest.json").read_bytes())
                return manifest["content"]["mesh"]["geometry_degree"]
        return None

    def _meshes(self) -> list[Arrays]:
        for checkpoint in layout.checkpoints(self._folder):
            with suppress(OSError, *_DAMAGE):
                content = json.loads((checkpoint / "manifest.json").read_bytes())["content"]
                ranks = range(len(content["bounds"]))
                return [_mesh_of(checkpoint / f"part-{rank}.npz") for rank in ranks]
        return []

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except OSError as error:
            raise InputError(
                f"Cannot read {error.filename}: {error.strerror}. Restore it, or if the run has "
                "only just started, try again in a moment."
            ) from None
        except _DAMAGE as error:
            raise InputError(
                f"A file in {self._folder} is not as fem-gpav wrote it "
                f"({type(error).__name__}: {error}). Restore it, or run the case again."
            ) from error


class _Piece(vtk.Piece):
    def fields(self, points: int) -> Arrays:
        """Return every field, with a row for each point."""
        arrays = {name: self[name] for name in self._arrays if name not in _GEOMETRY}
        return {
            name: a if len(a) == points else a.reshape(points, -1) for name, a in arrays.items()
        }


def _stamp(path: Path) -> tuple[int, int, int]:
    """Return what changes when a file is written anew."""
    status = path.stat()
    return status.st_mtime_ns, status.st_ino, status.st_size


def _mesh_of(part: Path) -> Arrays:
    with np.load(part, allow_pickle=False) as archive:
        return {key[5:]: archive[key] for key in archive if key.startswith("mesh.")}
