"""Matplotlib axes, and faces in space drawn on them. Matplotlib loads only when one is needed."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fem_gpav.runtime.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Rightwards, upwards and towards the viewer, who looks from above with y up.
_VIEW = np.array([[0.848, 0.0, -0.53], [-0.216, 0.914, -0.345], [0.484, 0.407, 0.775]])
_SYMBOLS = {"phi": "φ", "mu": "μ"}


def axes_or_new(ax: "Axes | None") -> "Axes":
    """Return `ax`, or if that is None, the axes of a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    if not hasattr(ax, "add_collection"):
        raise InputError(f"ax must be Matplotlib axes, not {ax!r}. Give other arguments by name.")
    return ax


def symbol(field: str) -> str:
    """Return the label of a field."""
    return _SYMBOLS.get(field, field)


def draw_faces(ax: "Axes", corners: np.ndarray, colours: np.ndarray, **style: Any) -> None:
    """Draw lines or polygons, [face, corner, axis], in RGBA colours. Space is seen obliquely."""
    from matplotlib.collections import PolyCollection

    if corners.shape[2] == 3:
        corners, colours = corners @ _VIEW.T, colours.copy()
        if corners.shape[1] > 2:
            normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
            facing = np.abs(normals[:, 2]) / np.linalg.norm(normals, axis=1)
            colours[:, :3] *= 0.55 + 0.45 * facing[:, None]
        order = np.argsort(corners[:, :, 2].mean(axis=1))
        corners, colours = corners[order, :, :2], colours[order]
        ax.set_axis_off()
    else:
        ax.set(xlabel="x", ylabel="y")
    style = {"edgecolors": colours, "linewidths": 3 if corners.shape[1] == 2 else 0.3} | style
    ax.add_collection(PolyCollection(corners, facecolors=colours, **style))  # type: ignore[arg-type]
    ax.set_aspect("equal")
    ax.autoscale_view()
