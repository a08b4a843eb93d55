"""The phase of larger φ as one drop: its size, its place, its speed and its shape."""

import math
from collections.abc import Mapping

import numpy as np

from fem_gpav.equation.flow.momentum import VELOCITY
from fem_gpav.space import Discretization


def drop_columns(
    space: Discretization, shares: np.ndarray, interface: float, arrays: Mapping[str, np.ndarray]
) -> dict[str, float]:
    """Return the columns of the diagnostic "drop". Collective.

    Args:
        shares: The drop's volume that each owned node stands for.
        interface: The area of its surface.
        arrays: The state's nodal arrays.
    """
    nodes, inside = space.nodes, np.flatnonzero(shares)
    weights, places = shares[inside], nodes.coordinates[inside].T.copy()
    (volume,) = nodes.sum(weights.sum())
    weights /= volume or 1.0

    def means(rows: np.ndarray) -> np.ndarray:
        return nodes.reduce(rows @ weights) if volume else np.full(len(rows), math.nan)

    ring = np.flatnonzero(nodes.periods)
    low, periods = nodes.bounds[0, ring], nodes.periods[ring]
    for axis, period in zip(ring, periods, strict=True):  # gather a drop that lies across a seam
        angles = 2 * np.pi * places[axis] / period
        rough = math.atan2(*means(np.array([np.sin(angles), np.cos(angles)]))) * period / 2 / np.pi
        places[axis] -= period * np.rint((places[axis] - rough) / period)
    centre = means(places)
    centre[ring] = low + (centre[ring] - low) % periods
    columns = {"xyz": centre}
    if VELOCITY[0] in arrays:
        parts = [arrays[name][inside] if name in arrays else 0 * weights for name in VELOCITY]
        columns["uvw"] = means(np.array(parts))

    row = {"drop_volume": volume}
    for names, values in columns.items():
        values[0] *= not space.symmetry  # a body of revolution stays on its axis
        row |= {f"drop_{name}": float(value) for name, value in zip(names, values, strict=True)}
    ball = [2, math.sqrt(4 * math.pi * volume), (36 * math.pi * volume**2) ** (1 / 3)]
    shape = space.dimension - 1
    return row | {"drop_roundness": ball[shape] / interface if interface else math.nan}
