"""Sharing a mesh out among ranks, by recursive coordinate bisection."""

from typing import NamedTuple

import numpy as np

from fem_gpav.mesh.data import MeshData


class Numbering(NamedTuple):
    """One rank's share of some items: those it owns, then its ghosts.

    Attributes:
        items: The items' numbers in the whole mesh.
        owned: How many of them the rank owns.
        ghosts: Where each ghost stands when all items are listed rank by rank.
        owners: The rank that owns each ghost.
    """

    items: np.ndarray
    owned: int
    ghosts: np.ndarray
    owners: np.ndarray


class Piece(NamedTuple):
    """One rank's part of a mesh. The two tables hold local numbers."""

    cells: Numbering
    vertices: Numbering
    nodes: Numbering
    cell_vertices: np.ndarray
    cell_nodes: np.ndarray
    points: np.ndarray


def bisect(data: MeshData, ranks: int) -> list[np.ndarray]:
    """Return the rows of `data.cells` that each rank owns, in ascending order."""
    rows = np.arange(len(data.cells), dtype=np.int32)
    if ranks == 1:
        return [rows]
    return _halve(rows, [_position(axis, data.corners) for axis in data.points.T], ranks)


def ghost_cells(data: MeshData, parts: list[np.ndarray]) -> list[np.ndarray]:
    """Return, for each rank, the rows of other ranks' cells that touch its own."""
    topology = data.topology
    near = (np.isin(topology, topology[part]).any(axis=1) for part in parts)
    return [np.setdiff1d(np.flatnonzero(n), part) for n, part in zip(near, parts, strict=True)]


def pieces(data: MeshData, parts: list[np.ndarray], ghosts: list[np.ndarray]) -> list[Piece]:
    """Cut `data` into a piece for each rank."""
    rows = np.arange(len(data.cells), dtype=np.int32)[:, None]
    cells = [numbering for numbering, _ in _share(rows, parts, ghosts)]
    nodes = _share(data.cells, parts, ghosts)
    same = data.degree == 1 and data.vertices is None
    vertices = nodes if same else _share(data.topology, parts, ghosts)
    return [
        Piece(cell, vertex, node, cell_vertices, cell_nodes, data.points[node.items])
        for cell, (vertex, cell_vertices), (node, cell_nodes) in zip(
            cells, vertices, nodes, strict=True
        )
    ]


def _position(coordinate: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Return the middle of each cell's extent along one axis, in units of a mean cell.

    In these units the longest side has the smallest cross-section, and the simplices of one
    cube tie, so that a cut through a box is flat.
    """
    coordinate = (coordinate - coordinate.min()).astype(np.float32)
    low = coordinate[corners[:, 0]]
    high = low.copy()
    for column in corners.T[1:]:
        values = coordinate[column]
        np.minimum(low, values, out=low)
        np.maximum(high, values, out=high)
    width = float(np.mean(high - low))
    low += high
    low /= 2 * width or 1.0
    return low


def _halve(rows: np.ndarray, positions: list[np.ndarray], ranks: int) -> list[np.ndarray]:
    if ranks == 1:
        return [rows]
    along = max((position[rows] for position in reversed(positions)), key=np.ptp)
    lower_ranks = ranks // 2
    count = len(rows) * lower_ranks // ranks
    cut = np.partition(along, count)[count]
    lower = along < cut
    lower[np.flatnonzero(along == cut)[: count - np.count_nonzero(lower)]] = True
    return [
        *_halve(rows[lower], positions, lower_ranks),
        *_halve(rows[~lower], positions, ranks - lower_ranks),
    ]


def _share(
    table: np.ndarray, parts: list[np.ndarray], ghosts: list[np.ndarray]
) -> list[tuple[Numbering, np.ndarray]]:
    """Give each item in `table` to the first rank that uses it; number each rank's rows locally."""
    size = int(table.max()) + 1
    owner = np.full(size, -1, np.int32)
    for rank in reversed(range(len(parts))):
        owner[table[parts[rank]]] = rank
    place = np.empty(size, np.int32)
    place[np.argsort(owner, kind="stable")] = np.arange(size, dtype=np.int32) - np.sum(owner < 0)
    local = np.empty(size, np.int32)
    shares = []
    for rank, rows in enumerate(map(np.concatenate, zip(parts, ghosts, strict=True))):
        held = table if len(parts) == 1 else table[rows]
        used = np.zeros(size, bool)
        used[held] = True
        mine = owner == rank
        foreign = np.flatnonzero(used & ~mine)
        items = np.concatenate([np.flatnonzero(mine), foreign], dtype=np.int32)
        local[items] = np.arange(len(items), dtype=np.int32)
        numbering = Numbering(items, len(items) - len(foreign), place[foreign], owner[foreign])
        unchanged = len(parts) == 1 and len(items) == size
        shares.append((numbering, held if unchanged else local[held]))
    return shares
