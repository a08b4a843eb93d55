"""One field at one time, on Matplotlib axes."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from fem_gpav.analysis.snapshot import Snapshot
from fem_gpav.display.axes import axes_or_new, draw_faces, symbol
from fem_gpav.display.palette import Palette, least_half_range
from fem_gpav.results import grids
from fem_gpav.results.cells import draw_cells
from fem_gpav.runtime.errors import InputError, finite
from fem_gpav.storage.vtk import magnitude

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PIXELS = 600  # along the longer side


def plot_field(
    snapshot: Snapshot, name: str, ax: "Axes | None", z: float | None, outlined: bool, style: dict
) -> "Axes":
    """Draw a graph, a map, a slice through a solid, or a surface from outside."""
    from matplotlib.cm import ScalarMappable

    low, high = snapshot.bounds
    along, title = _plane(snapshot, z)
    ax = axes_or_new(ax)
    if len(low) == 1:
        points, _, _, fields = snapshot.whole(name)
        x = np.union1d(points, np.linspace(low[0], high[0], _PIXELS))
        ax.plot(x, snapshot.sample(name, x[None]), **style)
        ax.set(xlabel="x", ylabel=symbol(name), title=title)
        middle = np.mean(ax.get_ylim())
        half = least_half_range(snapshot.contrast(name), float(middle))
        ax.update_datalim([(low[0], middle - half), (low[0], middle + half)])
        ax.autoscale_view()
        if outlined:
            draw_cells(snapshot, ax, None)
        return ax

    shown: ScalarMappable
    if snapshot.flat:
        values = grids.sample(snapshot, name, along).reshape(*map(len, along[:2]), -1)
        pixels = magnitude(values) if _is_vector(snapshot, name) else values[..., 0]
        style = _colours(snapshot, name, pixels, style)
        extent = (low[0], high[0], low[1], high[1])
        shown = ax.imshow(pixels.T, origin="lower", extent=extent, **style)
        ax.set(xlabel="x", ylabel="y", facecolor="0.6")
        if outlined:
            draw_cells(snapshot, ax, along[-1][0])
    else:
        points, cells, _, fields = snapshot.whole(name)
        means = fields[name][cells].mean(axis=1)
        means = magnitude(means) if _is_vector(snapshot, name) else means
        style = _colours(snapshot, name, means, style)
        shown = ScalarMappable(style.pop("norm", None), style.pop("cmap"))
        shown.set_clim(style.pop("vmin", None), style.pop("vmax", None))
        style = {"edgecolors": "black", "linewidths": 0.15} | style if outlined else style
        draw_faces(ax, points[cells], shown.to_rgba(means), **style)
    ax.figure.colorbar(shown, cax=ax.inset_axes((1.04, 0, 0.04, 1)), label=symbol(name))
    ax.set_title(title)
    return ax


def plot_phases(
    snapshot: Snapshot, ax: "Axes | None", z: float | None, outlined: bool, style: dict
) -> "Axes":
    """Draw a map, or a slice through a solid, on which each phase has its colour."""
    from matplotlib.patches import Patch

    (along, title), palette = _plane(snapshot, z), Palette(snapshot.phases)
    ax, shape = axes_or_new(ax), [*map(len, along[:2])]
    values = [grids.sample(snapshot, name, along).reshape(shape).T for name in palette.fields]
    colours = np.nan_to_num(palette.shares(values) @ palette.colours, nan=0.6).clip(0, 1)
    ax.imshow(colours, origin="lower", extent=tuple(snapshot.bounds[:, :2].T.ravel()), **style)
    if outlined:
        draw_cells(snapshot, ax, along[-1][0])
    patches = [Patch(color=colour, label=name) for name, colour in palette.key]
    ax.legend(handles=patches, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    ax.set(xlabel="x", ylabel="y", title=title)
    return ax


def _plane(snapshot: Snapshot, z: float | None) -> tuple[list[np.ndarray], str]:
    """Return the pixels' centres along each axis of a map or a slice, and its title."""
    (low, high), title = snapshot.bounds, f"t = {snapshot.time:.6g}"
    solid, sides = snapshot.flat and len(low) == 3, (high - low)[:2]
    if z is not None and not (solid and low[2] <= finite("z", z) <= high[2]):
        within = f"from {low[2]:g} to {high[2]:g}" if solid else "and this mesh is none"
        raise InputError(f"z is where to cut a solid, {within}.")
    counts = np.maximum(np.rint(_PIXELS * sides / (sides.max() or 1)).astype(int), 16)
    along = [grids.centres(*axis) for axis in zip(low, high, counts, strict=False)]
    if solid:
        along.append(np.array([(low[2] + high[2]) / 2 if z is None else z]))
        title += f", z = {along[2][0]:.4g}"
    return along, title


def run_facts(summary: Mapping[str, Any], history: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """Return what a notebook says of a run."""
    return {
        "time": float(summary["time"]),
        "steps": summary["steps"],
        "nodes": summary["dofs"],
        "energy": f"from {history['energy'][0]:.6g} to {history['energy'][-1]:.6g}",
    }


def _is_vector(snapshot: Snapshot, name: str) -> bool:
    return snapshot.pieces[0][1][name].ndim > 1


def _colours(snapshot: Snapshot, name: str, values: np.ndarray, style: dict) -> dict[str, Any]:
    """Return the user's style, by default with white at the interface if there is one."""
    shown, level = values[np.isfinite(values)], snapshot.level
    chosen: dict[str, Any] = {"cmap": "RdBu_r" if name == snapshot.names[0] else "viridis"}
    if "norm" not in style and len(shown):
        low, high = shown.min(), shown.max()
        middle = level if name == snapshot.names[0] and low < level < high else (low + high) / 2
        half = max(high - middle, middle - low, least_half_range(snapshot.contrast(name), middle))
        if middle == level or not style.keys() & {"vmin", "vmax"}:
            chosen |= {"vmin": middle - half, "vmax": middle + half}
    return chosen | style
