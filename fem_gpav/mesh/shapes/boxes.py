"""Intervals, rectangles and boxes, periodic in any of their directions."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from mpi4py import MPI

from fem_gpav.mesh import reference
from fem_gpav.mesh.data import MeshData
from fem_gpav.mesh.domain import Domain
from fem_gpav.mesh.numbering import compact
from fem_gpav.mesh.parallel.directory import slice_of
from fem_gpav.mesh.parallel.distribution import assemble
from fem_gpav.mesh.parallel.shares import Share
from fem_gpav.runtime.errors import InputError, choice, finite, positive, whole
from fem_gpav.runtime.memory import check_fits
from fem_gpav.runtime.parallel import together

_AXES = "xyz"
_CUBES = {1: "interval", 2: "quadrilateral", 3: "hexahedron"}
_SIDES = (("left", "right"), ("bottom", "top"), ("front", "back"))


def interval(
    size: float | Sequence[float],
    cells: int | Sequence[int],
    *,
    origin: float | Sequence[float] | None = None,
    periodic: Iterable[str] = (),
    scale: float = 1.0,
    refine: int = 0,
    comm: MPI.Comm | None = None,
) -> Domain:
    """Return an interval whose ends are named left and right. The arguments are those of `box`."""
    return _shape("interval", size, cells, origin, periodic, scale, refine, comm)


def rectangle(
    size: float | Sequence[float],
    cells: int | Sequence[int],
    *,
    cell: str = "quadrilateral",
    origin: float | Sequence[float] | None = None,
    periodic: Iterable[str] = (),
    scale: float = 1.0,
    refine: int = 0,
    comm: MPI.Comm | None = None,
) -> Domain:
    """Return a rectangle whose sides are named left, right (x) and bottom, top (y).

    `cell` is "quadrilateral", or "triangle" for two in place of each. The other arguments are
    those of `box`.
    """
    cell = choice("cell", cell, ("quadrilateral", "triangle"))
    return _shape(cell, size, cells, origin, periodic, scale, refine, comm)


def box(
    size: float | Sequence[float],
    cells: int | Sequence[int],
    *,
    cell: str = "hexahedron",
    origin: float | Sequence[float] | None = None,
    periodic: Iterable[str] = (),
    scale: float = 1.0,
    refine: int = 0,
    comm: MPI.Comm | None = None,
) -> Domain:
    """Return a box whose sides are named left, right (x), bottom, top (y) and front, back (z).

    Collective.

    Args:
        size: The length in each direction, or one for all.
        cells: The number of cells in each direction, or one for all.
        cell: "hexahedron", or "tetrahedron" for six in place of each.
        origin: The lowest corner. By default it is at zero.
        periodic: Those of "x", "y" and "z" in which opposite sides are joined. Each needs at
            least three cells across.
        scale: A factor on all coordinates.
        refine: How many times to halve the cells in every direction.
        comm: The ranks that share the mesh. By default, all.

    Raises:
        InputError: On every rank, if an argument is wrong or the mesh would not fit in memory.
    """
    cell = choice("cell", cell, ("hexahedron", "tetrahedron"))
    return _shape(cell, size, cells, origin, periodic, scale, refine, comm)


def _shape(
    cell: str,
    size: float | Sequence[float],
    cells: int | Sequence[int],
    origin: float | Sequence[float] | None,
    periodic: Iterable[str],
    scale: float,
    refine: int,
    comm: MPI.Comm | None,
) -> Domain:
    comm = MPI.COMM_WORLD if comm is None else comm
    dimension = reference.DIMENSION[cell]
    scale = positive("scale", scale)
    factor = 2 ** min(whole("refine", refine, 0), 64)
    lengths = [positive("size", length) for length in _each("size", size, dimension)]
    counts = [whole("cells", count, 1) * factor for count in _each("cells", cells, dimension)]
    corner = _each("origin", 0 if origin is None else origin, dimension)
    starts = [finite("origin", start) for start in corner]
    wrapped = _wrapped_axes(periodic, counts)
    per_cube, corners, _ = reference.cube_filling(cell).shape
    cubes = math.prod(counts)
    check_fits(cubes * per_cube, corners, 24 + 96 // per_cube, "Lower cells or refine.", comm)
    with together(comm):
        ticks = [_ticks(*axis, scale) for axis in zip(starts, lengths, counts, strict=True)]
        share = _grid(cell, ticks, wrapped, slice_of(cubes, comm))
    return assemble(share, comm)


def _each(name: str, value: object, dimension: int) -> list[object]:
    """Return a value for each direction."""
    if isinstance(value, str) or not np.iterable(value):
        return [value] * dimension
    values = list(value)
    if len(values) != dimension:
        raise InputError(
            f"{name} must be one number, or one for each of {dimension} directions, not {value!r}."
        )
    return values


def _wrapped_axes(periodic: Iterable[str], counts: list[int]) -> set[int]:
    names = _AXES[: len(counts)]
    if not np.iterable(periodic):
        raise InputError(f"periodic must list directions, such as {list(names)}, not {periodic!r}.")
    axes = {names.index(choice("periodic", name, names)) for name in periodic}
    for axis in axes:
        if counts[axis] < 3:  # with two, different edges would join the same pair of vertices
            raise InputError(
                f"The periodic direction {names[axis]} needs at least 3 cells across, "
                f"not {counts[axis]}. Raise cells or refine."
            )
    return axes


def _ticks(start: float, length: float, count: int, scale: float) -> np.ndarray:
    with np.errstate(all="ignore"):
        ticks = scale * (start + np.linspace(0, length, count + 1))
        if np.isfinite(ticks).all() and np.diff(ticks).min() > 1e-13 * np.abs(ticks).max():
            return ticks
    raise InputError(
        f"Double precision cannot hold {count} cells over a size of {length:g}, at origin "
        f"{start:g} and scale {scale:g}. Move the origin, or change the units."
    )


def _grid(
    cell: str, ticks: list[np.ndarray], wrapped: set[int], cubes: slice = slice(None)
) -> Share:
    """Return the cells in some cubes of a grid. Cubes and points count with x running fastest."""
    counts, filling = np.array([len(axis) - 1 for axis in ticks]), reference.cube_filling(cell)
    start, stop, _ = cubes.indices(counts.prod())
    places = np.unravel_index(np.arange(start, stop), counts, order="F")
    strides = np.cumprod([1, *(counts[:-1] + 1)])
    corners = reference.corners(_CUBES[len(ticks)]).astype(int)
    lowest = np.ravel_multi_index(places, counts + 1, order="F")
    numbers, cells = compact(lowest[:, None] + corners @ strides)
    cells = cells[:, (filling @ 2 ** np.arange(len(ticks))).ravel()].reshape(-1, filling.shape[1])
    steps = np.unravel_index(numbers, counts + 1, order="F")
    points = np.column_stack([axis[step] for axis, step in zip(ticks, steps, strict=True)])
    boundaries, absent = {}, {}
    for axis in range(len(ticks)):
        for end, name in enumerate(_SIDES[axis]):
            if axis in wrapped:
                absent[name] = f"the mesh is periodic in {_AXES[axis]}"
                continue
            layer = np.flatnonzero(places[axis] == end * (counts[axis] - 1)) * len(filling)
            on_side = (filling[:, reference.facets(cell), axis] == end).all(axis=-1)
            boundaries[name] = np.vstack(
                [
                    np.column_stack([layer + part, np.full(len(layer), facet)])
                    for part, facet in np.argwhere(on_side)
                ]
            )
    vertices = None
    if wrapped:
        seams = ((steps[axis] == counts[axis]) * counts[axis] * strides[axis] for axis in wrapped)
        vertices = (numbers - sum(seams))[cells]
    data = MeshData(cell, 1, points, cells, vertices, boundaries, {}, absent)
    return Share(data, np.arange(start * len(filling), stop * len(filling)), numbers)
