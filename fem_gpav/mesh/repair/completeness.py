"""Signs that a file holds less of the mesh than its author meant."""

import numpy as np

from fem_gpav.mesh.readers.contents import DIMENSION, KINDS, Contents
from fem_gpav.runtime.errors import InputError


def signs_of_truncation(contents: Contents, used: np.ndarray) -> list[str]:
    """Return warnings about a file with no end mark, whose cells have the `used` nodes."""
    unused = len(used) - np.count_nonzero(used)
    if not contents.counted and unused:
        if contents.ending != "\n" and unused > max(2, len(used) // 100):
            raise InputError(
                f"the file is truncated: it stops within a line, and {unused:,} nodes belong "
                "to no cell. Copy or export the mesh again."
            )
        return [
            f"{unused:,} of its {len(used):,} nodes belong to no cell, so the file may be "
            "truncated. Check the mesh's measure."
        ]
    if contents.ending is not None and contents.ending in "0123456789.":
        return [
            "the file stops in a number, with no line end, so it may be truncated. "
            "If it is whole, end its last line."
        ]
    return []


def missing_interior(contents: Contents, space: int) -> list[str]:
    """Return warnings about a file that may hold only the boundary of its geometry."""
    dimension = contents.dimension
    remedy = (
        "Gmsh saves only what is in a physical group, once there is one: add a Physical "
        f"{'Surface' if dimension == 1 else 'Volume'}, or set Mesh.SaveAll = 1."
    )
    if contents.model_dimension > dimension:
        problem = (
            f"the geometry has {KINDS[min(contents.model_dimension, 3)]}, but the file holds only "
            f"its boundary {KINDS[dimension]} and no cells inside them"
        )
        if dimension == 1:
            raise InputError(f"{problem}. {remedy}")
        return [f"{problem}, so the run is on that surface. {remedy}"]
    if dimension == 1 and space > 1:
        return [f"the file holds only lines, no surface cells, so the run is on a curve. {remedy}"]
    return []


def stray_cells(contents: Contents, reached: np.ndarray) -> int:
    """Return how many cells, one dimension below the mesh, have a node that it does not reach."""
    dimension = contents.dimension - 1
    lower = (block for block in contents.blocks if DIMENSION[block.shape] == dimension > 0)
    return sum(int(np.count_nonzero(~reached[block.corners].all(axis=1))) for block in lower)
