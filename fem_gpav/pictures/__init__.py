"""The pictures of a run, drawn from its folder with no display."""

import json
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import ParseError

import numpy as np
from imagecodecs import PNG, png_encode
from mpi4py import MPI
from PIL import Image

from fem_gpav.display import palette
from fem_gpav.pictures import sheets
from fem_gpav.pictures.choice import visible
from fem_gpav.pictures.curves import history_picture
from fem_gpav.pictures.painter import Painter, Scale
from fem_gpav.pictures.several import JointPainter, field_names
from fem_gpav.runtime.errors import InputError
from fem_gpav.runtime.parallel import on_root, together
from fem_gpav.storage import folder as layout
from fem_gpav.storage.files import write_atomically
from fem_gpav.storage.history import History, read_history
from fem_gpav.storage.vtk import VON_MISES, Piece, pieces_of, read_collection

_SNAPSHOTS, _ANIMATED = 12, 150  # frames at most
_PIXELS = 480
# The further sheets of a run whose history has some column, each with what it shows.
_FURTHER = {
    "elastic_energy": (layout.STRESS, VON_MISES),
    "electric_energy": (layout.VOLTAGE, "voltage"),
}

Frames = Sequence[tuple[float, Path]]


def draw_together(folder: Path, comm: MPI.Comm, history: History, summary: Mapping) -> None:
    """Draw history.png and snapshots.png, sharing the work among the ranks. Collective."""
    frames = on_root(comm, lambda: _frames(folder))
    _draw(folder, comm, history.arrays(), summary, frames)


def plot_run(
    folder: Path, animation: bool = True, cells: bool = False, cutaway: bool = False
) -> list[Path]:
    """Draw a run's pictures on this process alone, and return their paths."""
    folder = Path(folder).expanduser()
    if not (folder / layout.HISTORY).is_file():
        raise InputError(f"{folder} has no {layout.HISTORY}. Give the folder that a run wrote.")
    try:
        frames = _frames(folder)
        history = read_history(folder / layout.HISTORY).arrays()
        summary = json.loads((folder / layout.SUMMARY).read_bytes())
        painter = _draw(folder, MPI.COMM_SELF, history, summary, frames, cells, cutaway)
        if animation:
            painted = ((time, painter.paint(path)) for time, path in _spread(frames, _ANIMATED))
            write_atomically(folder / layout.ANIMATION, sheets.animation(painter, painted))
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot draw the run: {error.filename}: {error.strerror}.") from None
    except (ValueError, KeyError, ParseError) as error:
        raise InputError(
            f"Cannot draw {folder}: a file there is not as fem-gpav wrote it "
            f"({type(error).__name__}: {error})."
        ) from error
    names = [layout.HISTORY_PICTURE, layout.SNAPSHOTS] + [layout.ANIMATION] * animation
    names += [name for column, (name, _) in _FURTHER.items() if column in history]
    return [folder / name for name in names]


def _draw(
    folder: Path,
    comm: MPI.Comm,
    history: Mapping[str, np.ndarray],
    summary: Mapping,
    frames: Frames,
    cells: bool = False,
    cutaway: bool = False,
) -> Painter:
    outlined = summary["case"]["mesh"]["degree"] if cells else 0
    names, phases = field_names(history), summary.get("phases", [])
    scale = _scale(history, summary, frames, (palette.parting(phases) or names)[0])
    span, several = scale.high - scale.low, "mass" not in history
    painter = (JointPainter if several else Painter)(frames[0][1], comm, scale, _PIXELS, outlined)
    if isinstance(painter, JointPainter):
        painter.learn(phases, history, summary["measure"])
    shown = frames if painter.key else visible(frames, history, span, scale.field)
    if "max_surfactant" in history and len(painter.camera.axes) == 2:  # it outlines the drops too
        most = float(history["max_surfactant"].max()) or 1.0
        painter.scale = replace(scale, low=0.0, high=most, field="surfactant")
    times, paths = zip(*_spread(shown, _SNAPSHOTS), strict=True)
    pictures = [painter.paint(path) for path in paths]
    if painter.open_up(paths, pictures, cutaway):
        pictures = [painter.paint(path) for path in paths]
    with together(comm):
        if comm.rank == comm.size - 1:
            _save(
                folder / layout.HISTORY_PICTURE,
                history_picture(history, summary.get("controls", ())),
            )
        if comm.rank == 0:
            _save(folder / layout.SNAPSHOTS, sheets.sheet(painter, times, pictures))
    for name, field in (_FURTHER[column] for column in _FURTHER if column in history):
        further = Painter(paths[0], comm, _range(paths, field, comm), _PIXELS, outlined)
        pictures = [further.paint(path) for path in paths]
        with together(comm):
            if comm.rank == 0:
                _save(folder / name, sheets.sheet(further, times, pictures))
    return painter


def _range(paths: Sequence[Path], field: str, comm: MPI.Comm) -> Scale:
    """Return a scale that holds a field in some frames. Collective."""
    with together(comm):
        pieces = [piece for path in paths for piece in pieces_of(path)][comm.rank :: comm.size]
        ends = [np.quantile(Piece(piece)[field], [0, 1]) for piece in pieces]
    every = np.concatenate([one for some in comm.allgather(ends) for one in some])
    low, high = every.min(), every.max()
    return Scale(low, max(high, low + 1e-6 * abs(low)) if low or high else 1.0, 1, field=field)


def _frames(folder: Path) -> Frames:
    frames = [frame for frame in read_collection(folder / layout.COLLECTION) if frame[1].exists()]
    if not frames:
        raise InputError(f"{folder} has no frames to draw.")
    return frames


def _spread(frames: Frames, most: int) -> Frames:
    chosen = np.linspace(0, len(frames) - 1, min(len(frames), most))
    return [frames[round(index)] for index in chosen]


def _scale(history: Mapping[str, np.ndarray], summary: Mapping, frames: Frames, name: str) -> Scale:
    """Return a scale that holds every frame, and is white at the interface if there is one."""
    times, phases = [time for time, _ in frames], summary.get("phases")
    level = palette.level(phases, name) if phases else summary["interface_level"]
    low = np.interp(times, history["time"], history[f"{name}_min"]).min()
    high = np.interp(times, history["time"], history[f"{name}_max"]).max()
    middle = level if low < level < high else (low + high) / 2
    contrast = palette.contrast(phases or (), name, summary.get("phase_gap", 0))
    half = max(high - middle, middle - low, palette.least_half_range(contrast, middle)) or 1.0
    mean = history["mass" if "mass" in history else f"mass_{name}"][-1] / summary["measure"]
    speeds = np.interp(times, history["time"], history.get("max_speed", 0 * history["time"]))
    speed = np.quantile(speeds, 0.7)  # a sudden start or a drop's breaking is far quicker
    side = -1 if mean > middle + 0.05 * half else 1
    return Scale(middle - half, middle + half, side, speed, name)


def _save(path: Path, image: Image.Image) -> None:
    options = {"level": 1, "strategy": zlib.Z_RLE, "filter": PNG.FILTER.UP}  # Pillow tries all five
    write_atomically(path, bytes(png_encode(np.asarray(image), **options)))
