"""Initial states that need no mesh: drops, images and noise."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fem_gpav.model.scales.phases import Phases
from fem_gpav.runtime.errors import InputError, finite
from fem_gpav.runtime.values import settle, unchanging

Array = NDArray[np.float64]
_SIDES = np.array([-1, 1])


@unchanging
@dataclass(frozen=True, eq=False)
class Drops:
    """Round drops of the upper phase in the lower one: φ = (N − 1) − Σ tanh((rᵢ − Rᵢ)/(√2 η)).

    That formula is for wells at ±1, and is scaled to the model's own. Drops that overlap merge.

    Args:
        centers: One point for each drop.
        radius: One radius, or one for each drop.
    """

    centers: Any
    radius: Any

    def __post_init__(self) -> None:
        try:
            points, radii = np.array(self.centers, float), np.array(self.radius, float)
        except (TypeError, ValueError):
            points = radii = np.empty(0)
        if points.ndim != 2 or not points.size or points.shape[1] > 3:
            raise InputError("drops need centers like [[0.2, 0.2], [0.4, 0.2]], and a radius.")
        if radii.shape not in ((), (1,), (len(points),)):
            raise InputError(
                f"there are {len(points)} drop centers and {radii.size} radii. "
                "Give one radius, or one for each drop."
            )
        if not (np.isfinite(points).all() and np.isfinite(radii).all() and (radii > 0).all()):
            raise InputError("drop centers must be finite, and each radius greater than 0.")
        points.flags.writeable = False
        settle(self, centers=points, radius=np.broadcast_to(radii, len(points)))


@unchanging
@dataclass(frozen=True, eq=False, repr=False)
class Image:
    """A picture as φ, stretched over the mesh's bounds with its top row at the largest y.

    Colour counts by its brightness. The pages of a stack go from the least z to the largest.

    Args:
        source: A PNG, TIFF or JPEG file, a folder with a file for each page, or an array of rows
            of pixels, as image libraries return it. It is read when the simulation is made.
        range: φ where it is black, and where it is white. By default these are the two wells.
        channel: Which channel to take, by name or counting from 1.
        time: Which time of a series to take, counting from 1.
        axes: The meaning of the axes in place of the file's own, such as "ZYX" or "TZCYX".
        label: The stored number, such as a palette's index, that is white. All else is black.
    """

    source: Any
    range: Any = None
    channel: int | str | None = None
    time: int | None = None
    axes: str | None = None
    label: int | None = None

    def __post_init__(self) -> None:
        if self.range is not None:
            if not np.iterable(self.range) or len(ends := list(self.range)) != 2:
                raise InputError(
                    f"range must be two values of phi, for black and for white, not {self.range!r}."
                )
            settle(self, range=tuple(finite("each of range", end) for end in ends))

    def __repr__(self) -> str:
        source = "<array>" if isinstance(self.source, np.ndarray) else repr(self.source)
        return f"Image({source}, range={self.range})"


def drops_at(drops: Drops, points: Array, phases: Phases, periods: Array) -> Array:
    """Return φ at `points` (n × 3). `periods` holds 0 along axes that do not wrap."""
    width = math.sqrt(2) * phases.thickness
    order = np.argsort(points[:, 0])
    x, *others = axes = np.ascontiguousarray(points[order].T)
    inside = np.zeros(len(points))
    for center, radius in zip(drops.centers, drops.radius, strict=True):
        reach = radius + 19 * width  # beyond it tanh is 1 to round-off
        first, last = (0, len(x)) if periods[0] else np.searchsorted(x, center[0] + reach * _SIDES)
        within = np.ones(last - first, bool)
        for along, middle, period in zip(others, center[1:], periods[1:], strict=False):
            if not period:
                within &= np.abs(along[first:last] - middle) < reach
        near = first + np.flatnonzero(within)
        square = np.zeros(len(near))
        for along, middle, period in zip(axes, center, periods, strict=False):
            offsets = along.take(near) - middle
            square += (offsets - period * np.round(offsets / period) if period else offsets) ** 2
        inside[near] += (1 - np.tanh((np.sqrt(square) - radius) / width)) / 2
    inside[order] = inside.copy()
    return phases.wells[0] + phases.gap * np.minimum(inside, 1)


def noise_at(points: Array, seed: int) -> Array:
    """Return numbers spread evenly over [−1, 1] that depend on position and seed alone.

    Args:
        points: Coordinates (n × 3), scaled to the unit cube.
        seed: Picks the field.
    """
    return (keys_at(points, seed) >> np.uint64(11)) * 2.0**-52 - 1


def gaussian_at(points: Array, seed: int) -> Array:
    """Return such numbers from the normal distribution of variance 1."""
    from scipy.special import ndtri  # slow to import

    return ndtri(((keys_at(points, seed) >> np.uint64(12)) + 0.5) * 2.0**-52)


NOISES = {"uniform": noise_at, "gaussian": gaussian_at}


def keys_at(points: Array, seed: int) -> NDArray[np.uint64]:
    """Return 64 random bits for each of some points in the unit cube."""
    # The offset keeps the round numbers of a regular grid away from the edges of the bins.
    bins = np.floor(points * 2**22 + 1 / math.pi).astype(np.uint64)
    state = _scrambled(np.full(len(points), seed % 2**64, dtype=np.uint64))
    for column in bins.T:
        state = _scrambled(state + column)
    return state


def _scrambled(state: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Return the SplitMix64 hash of each entry."""
    state = state + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return state ^ (state >> np.uint64(31))
