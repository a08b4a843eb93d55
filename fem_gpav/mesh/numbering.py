"""Telling which rows, nodes and points are the same, in time close to linear."""

import numpy as np

_OBLIQUE = np.array([[0.7390851, 0.5671433, 0.3634097], [-0.5403023, 0.7853981, -0.3010299]])


def set_keys(rows: np.ndarray) -> np.ndarray:
    """Return a number for each row, equal only for rows that hold the same non-negative values."""
    base = int(rows.max(initial=0)) + 1
    columns = list(rows.T)
    for last in range(1, len(columns)):  # short rows sort faster a column at a time
        for at in range(last, 0, -1):
            pair = columns[at - 1 : at + 1]
            columns[at - 1 : at + 1] = np.minimum(*pair), np.maximum(*pair)
    keys = columns[0].astype(np.int64)
    for column in columns[1:]:
        if int(keys.max(initial=0)) + 1 > (2**63 - 1) // base:
            keys = np.unique(keys, return_inverse=True)[1].astype(np.int64)
        keys *= base
        keys += column
    return keys


def by_first_use(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Renumber a table's values as they first appear. Return it, and each new number's old one."""
    flat = table.ravel()
    first = np.full(int(flat.max()) + 1, len(flat), np.uint32)
    first[flat[::-1]] = np.arange(len(flat), dtype=np.uint32)[::-1]
    old = flat[np.sort(first[first < len(flat)])]
    new = np.zeros(len(first), np.int32)
    new[old] = np.arange(len(old), dtype=np.int32)
    return new[table], old


def compact(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a table's distinct values in ascending order, and the table of places among them."""
    size = int(table.max(initial=-1)) + 1
    if size > 16 * table.size:
        values, places = np.unique(table.ravel(), return_inverse=True)
        return values.astype(np.int64), places.astype(np.int32).reshape(table.shape)
    used = np.zeros(size, bool)
    used[table] = True
    if used.all():
        return np.arange(size), table.astype(np.int32, copy=False)
    return np.flatnonzero(used), (np.cumsum(used, dtype=np.int32) - 1)[table]


def representatives(count: int, pairs: np.ndarray) -> np.ndarray:
    """Return, for each of `count` items, the lowest item that a chain of `pairs` joins it to."""
    if not len(pairs):
        return np.arange(count, dtype=np.int32)
    from scipy.sparse import coo_matrix, csgraph

    graph = coo_matrix((np.ones(len(pairs), bool), tuple(pairs.T)), shape=(count, count))
    component = csgraph.connected_components(graph, directed=False)[1]
    return np.unique(component, return_index=True)[1].astype(np.int32)[component]


def close_pairs(points: np.ndarray, distance: float) -> np.ndarray:
    """Return enough pairs of points within `distance` to chain together all that are."""
    # Close points stay close when projected on a line. Each projection clears most of the rest.
    suspects, runs = np.arange(len(points)), np.zeros(len(points), int)
    pairs = np.empty((0, 2), int)
    for direction in _OBLIQUE[:, : points.shape[1]]:
        height = (points.take(suspects, axis=0) - points[0]) @ direction
        order = np.argsort(height)
        order = order[stable_order(runs[order])] if runs.any() else order
        suspects, gaps = suspects[order], np.diff(height[order])
        near = (gaps <= distance) & (np.diff(runs) == 0)  # sorting left the runs in place
        level = np.flatnonzero(near & (gaps == 0))
        neighbours = np.column_stack([suspects[level], suspects[level + 1]])
        same = (points[neighbours[:, 0]] == points[neighbours[:, 1]]).all(axis=1)
        pairs = np.vstack([pairs, neighbours[same]])
        runs = np.cumsum(np.append(True, ~near))
        near[level[same]] = False
        kept = np.append(near, False) | np.append(False, near)
        suspects, runs = suspects[kept], runs[kept]
        if not len(suspects):
            return pairs
    if len(suspects) <= 300:  # as in most files, which are then spared SciPy's start-up
        gaps = np.linalg.norm(points[suspects, None] - points[suspects], axis=-1)
        found = np.argwhere(np.triu(gaps <= distance, 1))
    else:
        from scipy.spatial import KDTree

        found = KDTree(points[suspects]).query_pairs(distance, output_type="ndarray")
    return np.vstack([pairs, suspects[found]])


def along_curve(points: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Return the order of `points[nodes]` along a Morton (Z-order) curve."""
    used = np.zeros(len(points), bool)
    used[nodes] = True
    axes = [x[used] for x in points.T]
    keys = curve_keys([x - x.min() for x in axes], float(max(map(np.ptp, axes))))
    places = np.zeros(len(used), np.int32)
    # Keys in a plane fit in 32 bits. Those in space are replaced by their ranks.
    places[used] = keys if len(axes) < 3 else np.unique(keys, return_inverse=True)[1]
    return stable_order(places[nodes])


def curve_keys(axes: list[np.ndarray], size: float) -> np.ndarray:
    """Return the Morton keys of points whose coordinates run from 0 to `size`."""
    bits = 15
    scale = (2**bits - 1) / (size or 1)
    spread = np.zeros(1, np.int64)  # for each number, its bits spaced out for interleaving
    for bit in range(bits):
        spread = np.concatenate([spread, spread + (1 << bit * len(axes))])
    return np.asarray(sum(spread[(x * scale).astype(np.int32)] << n for n, x in enumerate(axes)))


def first_uses(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the row and the column at which a table first has each of 0, 1, 2 and so on."""
    first = np.empty(table.max(initial=-1) + 1, np.int64)
    first[table.ravel()[::-1]] = np.arange(table.size)[::-1]
    return np.divmod(first, table.shape[1])


def stable_order(values: np.ndarray) -> np.ndarray:
    """Return the stable sorting order of non-negative 32-bit numbers.

    Sorting each number with its position attached moves through memory in order, which
    `argsort` does not.
    """
    keys = values.astype(np.int64)
    keys <<= 32
    keys |= np.arange(len(values), dtype=np.int32)
    keys.sort()
    keys &= 2**32 - 1
    return keys
