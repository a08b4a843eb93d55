"""Taking fields from a mesh into plain arrays, and back onto that mesh however it is then split.

Cells are recognised by where they are, since their numbers depend on the number of ranks.
"""

from collections.abc import Mapping

import numpy as np

from fem_gpav.analysis.lattice import Lattice
from fem_gpav.mesh import storage
from fem_gpav.runtime.parallel import together
from fem_gpav.space import Discretization
from fem_gpav.storage.checkpoint import Checkpoint

Arrays = Mapping[str, np.ndarray]
_TOLERANCE = 1e-7  # of a cell's size


def pack(discretization: Discretization, state: Arrays) -> dict[str, np.ndarray]:
    """Return this rank's part of a checkpoint, from values at its owned nodes. Collective."""
    nodes, mesh = discretization.nodes, storage.to_arrays(discretization.domain)
    return {
        **{f"mesh.{name}": array for name, array in mesh.items()},
        "nodes.cells": nodes.cells,
        "nodes.weights": _node_weights(discretization),
        **{f"state.{name}": np.array(nodes.with_ghosts(state[name])) for name in sorted(state)},
    }


def section(arrays: Arrays, prefix: str) -> dict[str, np.ndarray]:
    """Return the arrays whose names begin with `prefix`, under their names without it."""
    return {key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)}


def unpack(checkpoint: Checkpoint, discretization: Discretization) -> tuple[Arrays, int]:
    """Return the state at the owned nodes, and how many cells the checkpoint lacks. Collective.

    Each rank reads, one at a time, only the parts that reach its own cells.
    """
    nodes, weights = discretization.nodes, _node_weights(discretization)
    values = {name: np.zeros(nodes.cells.shape) for name in checkpoint.content["arrays"]}
    with together(nodes.comm):
        mesh = storage.to_arrays(discretization.domain)
        cells = mesh["points"][mesh["cells"]]
        centres, missing = cells.mean(axis=1), np.ones(len(cells), bool)
        slack = _slack(cells)
        for rank, (low, high) in enumerate(checkpoint.content["bounds"]):
            within = (centres >= low - slack[:, None]) & (centres <= high + slack[:, None])
            wanted = np.flatnonzero(missing & within.all(axis=1))
            if len(wanted):
                part = checkpoint.part(rank)
                found, rows = _match(cells[wanted], slack[wanted], weights, part)
                missing[wanted[found]] = False
                for name, array in values.items():
                    array[wanted[found]] = part[f"state.{name}"][rows]
    state = {name: nodes.from_cells(values[name]) for name in sorted(values)}
    return state, nodes.comm.allreduce(int(missing.sum()))


def _match(
    cells: np.ndarray, slack: np.ndarray, weights: np.ndarray, part: Arrays
) -> tuple[np.ndarray, np.ndarray]:
    """Return which `cells` are in `part`, and for each of their nodes its row of the state."""
    from scipy.spatial import KDTree  # slow to import, and only a resume needs it

    stored = part["mesh.points"][part["mesh.cells"]]
    distance, twin = KDTree(stored.mean(axis=1)).query(cells.mean(axis=1))
    count = weights.shape[1]
    order = np.empty((len(cells), count), np.int64)  # the twin's number for each of our corners
    for corner in range(count):
        apart = np.linalg.norm(stored[twin, :count] - cells[:, corner, None], axis=2)
        order[:, corner] = apart.argmin(axis=1)
        distance = np.maximum(distance, apart.min(axis=1))
    found = distance <= slack

    orders, kind = np.unique(order[found], axis=0, return_inverse=True)
    theirs = part["nodes.weights"]
    columns = np.empty((len(orders), len(weights)), np.int64)
    for row, corners in zip(columns, orders, strict=True):
        row[:] = (weights[:, None] == theirs[:, corners]).all(axis=2).argmax(axis=1)
    return found, np.take_along_axis(part["nodes.cells"][twin[found]], columns[kind.ravel()], 1)


def _slack(cells: np.ndarray) -> np.ndarray:
    round_off = 64 * np.finfo(float).eps * np.abs(cells).max()
    return _TOLERANCE * np.ptp(cells, axis=1).max(axis=1) + round_off


def _node_weights(discretization: Discretization) -> np.ndarray:
    element = discretization.space.element.basix_element
    return Lattice(element.cell_type, element.degree).weights
