"""The faults of a mesh file that cannot be mended."""

import numpy as np

from fem_gpav.mesh import reference
from fem_gpav.mesh.measures import volume_elements
from fem_gpav.mesh.readers.contents import CORNERS, Contents
from fem_gpav.runtime.errors import InputError


def check_arrays(contents: Contents) -> None:
    """Raise an `InputError` unless a file has cells, finite points and tables that fit."""
    points = contents.points
    has_cells = any(len(block.nodes) and block.shape != "point" for block in contents.blocks)
    if not has_cells or points.ndim != 2 or not 1 <= points.shape[1] <= 3:
        raise InputError(
            "the file holds no cells: it is truncated, in another format, or was saved before "
            "meshing. Export the mesh again."
        )
    if not np.isfinite(points).all():
        row = int(np.argmin(np.isfinite(points).all(axis=1)))
        raise InputError(
            f"node {row + 1} of {len(points)} has a coordinate that is not finite: "
            f"{place(points[row : row + 1])}. Mend it, or export the mesh again."
        )
    if np.abs(points).max(initial=0) > np.float64(1e100):
        raise InputError("a coordinate is above 1e100, too large to compute with. Mend it.")
    tables = [block.nodes for block in contents.blocks] + [g.corners for g in contents.groups]
    tables += [] if contents.periodic is None else [contents.periodic]
    sizes = [(values, len(points)) for values in contents.fields.values()]
    sizes += [(values, len(b.nodes)) for b in contents.blocks for values in b.fields.values()]
    if any(table.size and not 0 <= table.min() <= table.max() < len(points) for table in tables):
        problem = "a cell uses a node that the file does not have"
    elif any(len(values) != size for values, size in sizes):
        problem = "a field does not have one value for each node or cell"
    elif any(block.nodes.shape[1] < CORNERS[block.shape] for block in contents.blocks):
        problem = "a cell has too few nodes"
    else:
        return
    raise InputError(f"{problem}, so the file is truncated or damaged. Export the mesh again.")


def orientations(shape: str, degree: int, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return 1 or -1 for each sound cell, by the sign of its Jacobian, and 0 for a tangled one.

    The Jacobian may vanish on a cell's boundary, as at a corner of 180°. On a curve or a surface
    its sign is taken against the direction at the cell's centre.
    """
    centre = reference.corners(shape).mean(axis=0, keepdims=True)
    affine = degree == 1 and shape in reference.SIMPLICES
    samples = np.vstack([centre] if affine else [centre, reference.nodes(shape, 2 * degree)])
    results, start = [], 0
    for element in volume_elements(points, cells, reference.gradients(shape, degree, samples)):
        x = points.take(cells[start : start + len(element)], axis=0)
        start += len(element)
        size = np.abs(x - x[:, :1]).max(axis=(1, 2))
        middle = np.linalg.norm(element[:, 0], axis=1)
        least = np.einsum("cpk,ck->cp", element, element[:, 0]).min(axis=1)
        sound = (middle > 1e-12 * size ** reference.DIMENSION[shape]) & (least >= -1e-6 * middle**2)
        results.append(np.where(element[:, 0, 0] < 0, -1, 1) * sound)
    return np.concatenate(results)


def refuse_tangled(points: np.ndarray, corners: np.ndarray) -> None:
    """Raise an `InputError` about the cells with these corners, if there are any."""
    if len(corners):
        which = "the cell" if len(corners) == 1 else f"{len(corners):,} cells, the first"
        raise InputError(
            f"the mesh is tangled or flat in {which} at {place(points[corners[0]])}: the Jacobian "
            "vanishes or changes sign there. Mesh that part again, finer if it is curved."
        )


def place(points: np.ndarray) -> str:
    """Return the middle of some points, for a message."""
    return f"({', '.join(f'{value:.6g}' for value in points.mean(axis=0))})"
