"""From pixels that fill the box around a mesh to values at its nodes, with their mean kept."""

import math

import basix
import numpy as np

from fem_gpav.model.images import read_pixels
from fem_gpav.model.images.stack import check_count
from fem_gpav.model.initial import Image
from fem_gpav.runtime.errors import InputError
from fem_gpav.runtime.parallel import together, warn
from fem_gpav.space.discretization import Discretization

_DIM = 1 / 16  # of white: 12 bits in a file of 16 reach no further, nor does a mask of 0 and 1
_GAP = 3  # pixels: so far may a node on a wall be from one that has a value
_SAMPLES = 2**21


def from_image(space: Discretization, image: Image, ends: tuple[float, float]) -> np.ndarray:
    """Return an image at the nodes, with black and white as the two `ends`. Collective."""
    with together(space.nodes.comm):
        pixels = read_pixels(image.source, image.channel, image.time, image.axes)
    values, black, white = pixels.values, pixels.black, pixels.white
    for warning in pixels.warnings:
        warn(space.nodes.comm, warning)
    if image.label is not None:
        values, black, white = (pixels.labels == image.label).view(np.uint8), 0, 1
        if not values.any():
            raise InputError(
                f"no pixel of the image has the label {image.label!r}. Its labels run from "
                f"{pixels.labels.min():g} to {pixels.labels.max():g}."
            )
    if white == black:
        raise InputError(f"every pixel of the image is {white:g}. Give phi as a number instead.")
    brightest = float(values.max())
    if image.range is None and 0 < brightest - black <= _DIM * (white - black):
        warn(
            space.nodes.comm,
            f"the image is almost black: its brightest pixel is {brightest:g}, and white is "
            f"{white:g}. Stretch its contrast, or give a range.",
        )
    shares = (_at_nodes(space, values, "the image") - black) / (white - black)
    return ends[0] + (ends[1] - ends[0]) * shares


def from_array(space: Discretization, array: np.ndarray) -> np.ndarray:
    """Return an array of φ, indexed [x, y, z], at the nodes. Collective."""
    with together(space.nodes.comm):
        check_count(array.size, "The initial array")
        if array.dtype.kind not in "buif" or not array.size or array.ndim != space.geometry.gdim:
            raise InputError(
                f"the initial array must hold numbers along {space.geometry.gdim} axes, as the "
                f"mesh has, and its shape is {array.shape}. For a picture, use Image(array)."
            )
    return _at_nodes(space, np.ma.filled(array.astype(float), np.nan), "the initial array")


def with_mean(space: Discretization, phi: np.ndarray, mean: float, ends: tuple) -> np.ndarray:
    """Return `phi` changed a little to have this mean, and still between `ends`. Collective."""
    low, high = ends
    lack = mean * space.volume - space.nodes.sum(space.weights @ phi)[0]
    if abs(lack) <= 1e-14 * space.volume * max(abs(low), abs(high)) or low == high:
        return phi
    # The interfaces take the change, as if they had moved. If they are too few, one phase does.
    between = np.maximum((phi - low) * (high - phi) / (high - low), 0)
    room = high - phi if lack > 0 else phi - low
    for shape in (between, room):
        (capacity,) = space.nodes.sum(space.weights @ shape)
        if abs(lack) <= capacity:
            return phi + lack / capacity * shape
    return phi + lack / space.volume


def _at_nodes(space: Discretization, values: np.ndarray, name: str) -> np.ndarray:
    """Give each node the mean of the pixels around it. NaN pixels may lie outside the mesh."""
    from scipy import ndimage  # slow to import

    nodes, geometry, dimension = space.nodes, space.geometry, space.geometry.gdim
    if math.prod(values.shape[dimension:]) > 1:
        raise InputError(
            f"{name} has {' × '.join(map(str, values.shape))} pixels, and the mesh is "
            f"{dimension}D. Give one {'row' if dimension == 1 else 'page'} of it."
        )
    values = values.reshape((*values.shape, 1)[:dimension])  # one page serves for every z
    (low, high), periods = nodes.bounds[:, :dimension], nodes.periods[:dimension]
    sides = np.where(periods, periods, high - low)
    pixel = np.divide(sides, values.shape, out=np.ones(dimension), where=sides > 0)
    places = (nodes.coordinates[:, :dimension] - low) / pixel
    if not (known := np.isfinite(values)).all():
        with together(nodes.comm):
            gaps, nearest = ndimage.distance_transform_edt(~known, return_indices=True)
            if not known.any() or _under(gaps, places).max(initial=0) > _GAP:
                raise InputError(f"{name} is not finite within the mesh. Give each pixel a value.")
        values = values[tuple(nearest)]

    widths = np.minimum(2 * np.ceil(space.spacing / pixel / 2 - 1e-6) - 1, values.shape).clip(1)
    modes = ["wrap" if period else "reflect" for period in periods]
    smooth = ndimage.uniform_filter(values, widths.astype(int).tolist(), float, modes)
    for axis in np.flatnonzero(periods):  # the first pixel's other neighbour is the last
        smooth = smooth.take(range(-1, smooth.shape[axis] + 1), axis, mode="wrap")
    phi = ndimage.map_coordinates(smooth, (places - 0.5 + (periods > 0)).T, order=1, mode="nearest")

    filled = geometry.tdim == dimension and math.isclose(space.volume, sides.prod(), rel_tol=1e-9)
    mean = values.mean(dtype=float) if filled else _mean_under_mesh(space, values, low, pixel)
    return with_mean(space, phi, mean, (float(values.min()), float(values.max())))


def _mean_under_mesh(
    space: Discretization, values: np.ndarray, low: np.ndarray, pixel: np.ndarray
) -> float:
    """Return the mean of the pixels that the cells cover, from many points in each cell."""
    geometry = space.geometry
    (cells,) = space.nodes.sum(geometry.count)
    across = int(np.clip((min(_SAMPLES, 64 * values.size) / cells) ** (1 / geometry.tdim), 2, 30))
    points, weights = basix.make_quadrature(geometry.cell, 2 * across - 1)
    basis = geometry.element.tabulate(0, points)[0, :, :, 0]
    shares = np.broadcast_to(geometry.scales(points) * weights, (geometry.count, len(points)))
    found = _under(values, (basis @ geometry.node_positions() - low) / pixel)
    total, measure = space.nodes.sum((shares * found).sum(), shares.sum())
    return total / measure


def _under(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return the pixel at each place, whose coordinates count pixels."""
    rows = np.clip(places + 1e-9, 0, np.array(values.shape) - 1).astype(np.int64)
    return values[tuple(np.moveaxis(rows, -1, 0))]
