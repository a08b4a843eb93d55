"""A mesh and its named boundaries, on Matplotlib axes."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import basix
import numpy as np

from fem_gpav.display.axes import axes_or_new, draw_faces

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GREY = (0.88, 0.88, 0.88, 1.0)
_MOST_OUTLINED = 20_000  # faces, beyond which their edges would hide them
_MOST_NAMED = 10


def plot_mesh(parts: Sequence[Mapping[str, np.ndarray]], ax: "Axes | None") -> "Axes":
    """Draw the cells, or a solid's outside, with each named boundary in a colour of its own.

    Args:
        parts: Each rank's arrays, as `mesh.storage` describes them.
        ax: The axes, or None for new ones.
    """
    from matplotlib import colormaps
    from matplotlib.patches import Patch

    ax, first = axes_or_new(ax), parts[0]
    topology = basix.topology(getattr(basix.CellType, str(first["cell"])))
    sides, count = np.array(topology[-2]), len(topology[0])
    names = [str(name) for name in first["boundary_names"]]
    palette = colormaps["tab10"](np.arange(len(names)) % _MOST_NAMED).reshape(-1, 4)
    points = np.zeros((1 + max(part["point_numbers"].max() for part in parts), 3))
    lots, named, groups = [], [], []
    for part in parts:
        points[part["point_numbers"], : part["points"].shape[1]] = part["points"]
        lots.append(part["point_numbers"][part["cells"][:, :count]])
        group, cell, side = part["boundary_facets"].T
        named.append(np.take_along_axis(lots[-1][cell], sides[side], axis=1))
        groups.append(group)
    cells, facets, colours = np.vstack(lots), np.vstack(named), palette[np.concatenate(groups)]
    points = points[:, : max(first["points"].shape[1], 2)]

    solid = len(topology) == 4
    faces = (
        _unnamed_outside(cells[:, sides].reshape(-1, sides.shape[1]), facets) if solid else cells
    )
    shades = np.tile(_GREY, (len(faces), 1))
    if solid:
        faces, shades = np.vstack([faces, facets]), np.vstack([shades, colours])
    style = {"edgecolors": "0.35"} if len(faces) <= _MOST_OUTLINED else {}
    draw_faces(
        ax, points[faces[:, [0, 1, 3, 2]] if faces.shape[1] == 4 else faces], shades, **style
    )
    if len(topology) == 3 and len(facets):
        draw_faces(ax, points[facets], colours, linewidths=2)
    elif len(topology) == 2 and points.shape[1] == 2:
        ax.plot(*points[np.unique(cells)].T, "|", color="0.35")
        ax.scatter(*points[facets[:, 0]].T, color=colours, zorder=3)
        ax.set_aspect("equal", adjustable="datalim")
    if 0 < len(names) <= _MOST_NAMED:
        keys = [Patch(color=colour) for colour in palette]
        labels = [name.replace("$", r"\$") for name in names]  # or Matplotlib reads TeX
        ax.legend(keys, labels, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _unnamed_outside(faces: np.ndarray, named: np.ndarray) -> np.ndarray:
    """Return the faces that one cell has, and no other cell and no named boundary."""
    random = np.random.default_rng(0).integers(2**64, size=faces.max() + 1, dtype=np.uint64)
    keys = sum(random[corner] for corner in np.vstack([faces, named]).T)
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    return faces[first[counts == 1]]
