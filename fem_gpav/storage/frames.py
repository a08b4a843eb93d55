"""The frames of a run: one set of files for each, never appended to."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
from mpi4py import MPI

from fem_gpav.analysis.grid import Grid
from fem_gpav.runtime.parallel import together
from fem_gpav.storage import vtk
from fem_gpav.storage.files import sync, write_atomically, writing
from fem_gpav.storage.folder import COLLECTION, FRAMES, remove_frames
from fem_gpav.storage.history import same_time


class Frames:
    """Writes frames/ and fields.pvd. Each rank writes its own cells.

    Attributes:
        listed: The time and the file name of each frame so far.
    """

    def __init__(self, folder: Path, comm: MPI.Comm, listed: Iterable[list]):
        self._folder, self._comm = folder, comm
        self.listed = [(float(time), str(name)) for time, name in listed]
        self._published: int | None = None
        self._gone: set[str] = set()
        self._unsynced: list[Path] = []

    def use(self, grid: Grid) -> None:
        """Write the frames to come on these cells. Collective."""
        self._grid = grid
        self._encoder = vtk.PieceEncoder(grid.points, grid.cells, grid.name)
        self._writers = np.flatnonzero(self._comm.allgather(len(grid.cells) > 0))

    def holds(self, time: float) -> bool:
        """Tell whether the last frame is that of `time`."""
        return bool(self.listed) and same_time(self.listed[-1][0], time)

    def write(self, time: float, fields: Mapping[str, np.ndarray], regions: bytes | None) -> None:
        """Write a frame from values at the owned nodes, and its table of regions. Collective."""
        values = {name: self._grid.values(owned) for name, owned in fields.items()}
        stem, rank = f"frame-{len(self.listed):06d}", self._comm.rank
        name = f"{stem}.vtu" if self._comm.size == 1 else f"{stem}.pvtu"
        with together(self._comm), writing(self._folder):
            if self._comm.size == 1:
                self._write(name, *self._encoder.encode(values))
            elif len(self._grid.cells):
                self._write(f"{stem}-{rank}.vtu", *self._encoder.encode(values))
            if rank == 0 and self._comm.size > 1:
                pieces = [f"{stem}-{writer}.vtu" for writer in self._writers]
                self._write(name, vtk.parallel_frame(pieces, fields))
            if rank == 0 and regions is not None:
                self._write(f"{stem}-regions.csv", regions)
        self.listed.append((time, name))

    def publish(self) -> None:
        """Bring fields.pvd up to date. For rank 0."""
        if self._published != len(self.listed):
            entries = [
                (time, f"{FRAMES}/{name}") for time, name in self.listed if name not in self._gone
            ]
            write_atomically(self._folder / COLLECTION, vtk.collection(entries))
            self._published = len(self.listed)

    def remove_unlisted(self) -> None:
        """Remove the frames that an earlier run wrote after its last checkpoint. For rank 0."""
        folder = self._folder / FRAMES
        self._gone = {name for _, name in self.listed if not (folder / name).exists()}
        self.publish()
        remove_frames(self._folder, {Path(name).stem for _, name in self.listed})

    def sync(self) -> None:
        """Make this rank's files durable, before a checkpoint comes to rely on them."""
        written = self._unsynced
        self._unsynced = []
        for path in [*written, self._folder / FRAMES]:
            if path.exists():  # a user may have moved it away to save space
                sync(path)

    def _write(self, name: str, *chunks: bytes) -> None:
        path = self._folder / FRAMES / name
        path.parent.mkdir(exist_ok=True)
        write_atomically(path, *chunks)
        self._unsynced.append(path)
