"""The points that a user asks for: given one by one, or as a grid of pixels."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from fem_gpav.analysis.snapshot import Snapshot
from fem_gpav.runtime.errors import InputError, whole
from fem_gpav.runtime.memory import available_bytes

Shape = int | Sequence[int] | None
_BYTES_PER_POINT = 250  # while the points are being found
_MOST_BY_DEFAULT = 2**24


def as_points(name: str, given: ArrayLike, snapshot: Snapshot) -> np.ndarray:
    """Return an array whose last axis holds a point's coordinates."""
    dimension = snapshot.bounds.shape[1]
    try:
        points = np.asarray(given, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, with {dimension} for each point.") from None
    if dimension == 1 and points.ndim < 2:
        points = points[..., None]
    if not points.ndim or not dimension <= points.shape[-1] <= 3 or points[..., dimension:].any():
        raise InputError(
            f"{name} must have {dimension} coordinates for each point, one point to a row, "
            f"and its shape is {np.shape(given)}."
        )
    if not np.isfinite(points).all():
        raise InputError(f"{name} must have finite coordinates.")
    return points[..., :dimension]


def as_point(name: str, given: ArrayLike, snapshot: Snapshot) -> np.ndarray:
    """Return the coordinates of one point."""
    points = as_points(name, given, snapshot)
    if points.size != points.shape[-1]:
        raise InputError(f"{name} must be one point, not {given!r}.")
    return points.ravel()


def ticks(snapshot: Snapshot, shape: Shape, square: bool = False) -> list[np.ndarray]:
    """Return, along each axis, the centres of the pixels that fill the box around the mesh.

    A count of 1 for an axis that the mesh lacks gives the coordinate 0. By default the pixels
    have the proportions of the cells, unless they are to be `square`.
    """
    if not snapshot.flat:
        raise InputError(
            "A grid misses a curve or a surface in space. Use at(points) or to_pyvista(), or open "
            "fields.pvd in ParaView."
        )
    low, high = snapshot.bounds
    if shape is None:
        wanted = (high - low) / (snapshot.steps.min() if square else snapshot.steps)
        wanted *= min(1, _MOST_BY_DEFAULT / wanted.prod()) ** (1 / len(low))
        shape = [max(round(count), 1) for count in wanted]
    counts = list(shape) if np.iterable(shape) and not isinstance(shape, str) else [shape]
    counts = [whole("each count of a grid", count, 1) for count in counts]
    counts *= len(low) if len(counts) == 1 else 1
    if not len(low) <= len(counts) <= 3 or math.prod(counts[len(low) :]) > 1:
        raise InputError(
            f"The mesh has {len(low)} dimensions, so give the grid {len(low)} counts or one for "
            f"all, not {shape!r}."
        )
    check_room(snapshot, math.prod(counts) * _BYTES_PER_POINT)
    along = [centres(*axis) for axis in zip(low, high, counts, strict=False)]
    return along + [np.zeros(1)] * (len(counts) - len(low))


def centres(low: float, high: float, count: int) -> np.ndarray:
    """Return the middles of `count` equal parts of a range."""
    return low + (np.arange(count) + 0.5) * ((high - low) / count)


def sample(snapshot: Snapshot, name: str, along: list[np.ndarray]) -> np.ndarray:
    """Return a field at every combination of the coordinates `along` each axis."""
    points = np.array(np.meshgrid(*along[: snapshot.bounds.shape[1]], indexing="ij", copy=False))
    values = snapshot.sample(name, points.reshape(len(points), -1))
    return values.reshape(*map(len, along), *values.shape[1:])


def check_room(snapshot: Snapshot, needed: int) -> None:
    """Refuse a grid that needs more bytes than there are."""
    available = min(min(snapshot.share([available_bytes()])))
    if needed > available:
        raise InputError(
            f"This grid needs about {min(needed, 10**30) / 1e9:,.1f} GB of memory, and "
            f"{available / 1e9:.1f} GB is available. Ask for fewer points."
        )
