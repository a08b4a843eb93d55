"""Uniform refinement through each cell's geometry map, so that curved cells stay curved."""

from dataclasses import replace
from itertools import product

import numpy as np

from fem_gpav.mesh import reference
from fem_gpav.mesh.data import MeshData
from fem_gpav.mesh.numbering import by_first_use, set_keys


def refined(data: MeshData) -> MeshData:
    """Return the mesh with every edge halved, keeping its groups and fields."""
    children = _children(data.cell)
    cells, count, lattice, numbers = _child_nodes(data.cell, data.degree, data.corners, children)
    basis = reference.basis(data.cell, data.degree, lattice)

    def interpolated(values: np.ndarray) -> np.ndarray:
        result = np.empty((count, *values.shape[1:]))
        for weights, column in zip(basis, numbers.T, strict=True):
            used = np.flatnonzero(np.abs(weights) > 1e-12)
            # Differences from one node leave a flat side, or a constant field, exactly as it is.
            start = values[data.cells[:, used[0]]]
            steps = (weights[node] * (values[data.cells[:, node]] - start) for node in used[1:])
            result[column] = start + sum(steps)
        return result

    vertices = data.vertices
    if vertices is not None:
        vertices = _child_nodes(data.cell, 1, vertices, children)[0]
    child_facets = _child_facets(data.cell, children)
    return replace(
        data,
        points=interpolated(data.points),
        cells=cells,
        vertices=vertices,
        boundaries={
            name: (child_facets[pairs[:, 1]] + pairs[:, None] * [len(children), 0]).reshape(-1, 2)
            for name, pairs in data.boundaries.items()
        },
        point_fields={name: interpolated(values) for name, values in data.point_fields.items()},
        cell_fields={
            name: np.repeat(values, len(children)) for name, values in data.cell_fields.items()
        },
    )


def _children(cell: str) -> np.ndarray:
    """Return the children's corners in the reference cell, indexed by (child, corner, axis)."""
    filling = reference.cube_filling(cell)
    halves = np.vstack([filling + shift for shift in product((0, 1), repeat=filling.shape[2])]) / 2
    if cell not in reference.SIMPLICES:
        return halves
    # Freudenthal's rule, under which shapes do not worsen from one level to the next: take the
    # Kuhn simplices within x ≥ y ≥ z, and map that region to the reference cell.
    mapped = -np.diff(halves, axis=2, append=0)
    return mapped[(mapped >= 0).all(axis=(1, 2))]


def _child_facets(cell: str, children: np.ndarray) -> np.ndarray:
    """Return, for each facet of the parent, the (child, facet) pairs that cover it."""
    facets = reference.facets(cell)
    weights = np.array([reference.basis(cell, 1, child) for child in children])
    on_facet = (weights[:, :, facet].sum(axis=2) > 1 - 1e-9 for facet in facets)
    return np.array([np.argwhere(on[:, facets].all(axis=2)) for on in on_facet])


def _child_nodes(
    cell: str, degree: int, corners: np.ndarray, children: np.ndarray
) -> tuple[np.ndarray, int, np.ndarray, np.ndarray]:
    """Number the children's nodes, so that neighbours agree on those that they share.

    Returns:
        The children's table of nodes, the number of nodes, their places in the reference cell,
        and each parent's number for each place.
    """
    steps = 2 * degree
    places = reference.basis(cell, 1, reference.nodes(cell, degree)) @ children
    ticks = np.rint(places * steps).reshape(-1, places.shape[2])
    lattice, child_places = np.unique(ticks, axis=0, return_inverse=True)
    lattice /= steps
    # A node is known by the corners that it lies between, and by their weights in it.
    scale = steps ** places.shape[2]
    weights = np.rint(reference.basis(cell, 1, lattice) * scale).astype(np.int64)
    spans = np.count_nonzero(weights, axis=1)
    numbers = np.empty((len(corners), len(lattice)), np.int32)
    count = 0
    for span in np.unique(spans):
        group = weights[spans == span]
        if span == corners.shape[1]:  # inside the cell, and so not shared
            found = np.arange(len(corners) * len(group))
        else:
            between = np.nonzero(group)[1].reshape(-1, span)
            marks = corners[:, between] * np.int64(scale + 1) + group[group > 0].reshape(-1, span)
            found = np.unique(set_keys(marks.reshape(-1, span)), return_inverse=True)[1]
        numbers[:, spans == span] = count + found.reshape(len(corners), -1)
        count += int(found.max()) + 1
    numbers = by_first_use(numbers)[0]
    return numbers[:, child_places.ravel()].reshape(-1, places.shape[1]), count, lattice, numbers
