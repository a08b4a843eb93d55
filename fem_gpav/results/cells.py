"""The outlines of a frame's cells, on Matplotlib axes."""

from typing import TYPE_CHECKING

import basix
import numpy as np

from fem_gpav.analysis import simplices
from fem_gpav.analysis.elements import Elements
from fem_gpav.analysis.snapshot import Snapshot

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_cells(snapshot: Snapshot, ax: "Axes", z: float | None) -> None:
    """Draw the cells of a line or of a plane mesh, or those that `z` cuts in a solid."""
    from matplotlib.collections import LineCollection

    mine = [_lines(cells, z) for cells, _ in snapshot.pieces]
    lines = np.concatenate([some for pieces in snapshot.share(mine) for some in pieces])
    if lines.shape[2] == 1:
        ax.vlines(
            np.unique(lines),
            0,
            0.04,
            transform=ax.get_xaxis_transform(),
            colors="0.3",
            linewidths=0.5,
        )
    else:
        outlines = LineCollection(list(lines[:, :, :2]), colors="0.75", linewidths=0.25)
        ax.add_collection(outlines, autolim=False)


def _lines(cells: Elements, z: float | None) -> np.ndarray:
    """Return the two ends of each line."""
    if cells.dimension == 1:
        return cells.points[cells.nodes[:, :2]]
    if cells.dimension == 2:  # the edges of the small cells that only one of a whole cell's has
        edges = np.sort(simplices.edges(cells.small, cells.name))
        whole = np.arange(len(edges)) // (len(edges) // len(cells.nodes))
        kinds, kind = np.unique(edges @ [len(cells.points), 1], return_inverse=True)
        _, first, counts = np.unique(
            whole * len(kinds) + kind, return_index=True, return_counts=True
        )
        return cells.points[np.unique(edges[first[counts == 1]], axis=0)]
    faces = cells.nodes[:, basix.topology(getattr(basix.CellType, cells.name))[2]]
    triangles = np.concatenate([faces[..., :3], faces[..., -3:]][: faces.shape[2] - 2])
    return simplices.Cut(triangles.reshape(-1, 3), cells.points[:, 2] - z).surface(cells.points)
