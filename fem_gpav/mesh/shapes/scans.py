"""Meshes from segmented images and stacks: a square or a cube for each pixel that is kept."""

import math
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
from mpi4py import MPI

from fem_gpav.expression import Expression, parse
from fem_gpav.mesh import reference
from fem_gpav.mesh.boundaries import STEPPED
from fem_gpav.mesh.data import MeshData
from fem_gpav.mesh.domain import Domain
from fem_gpav.mesh.parallel.directory import slice_of
from fem_gpav.mesh.parallel.distribution import assemble
from fem_gpav.mesh.parallel.shares import Share
from fem_gpav.model.images import Pixels, read_pixels
from fem_gpav.model.images.stack import check_count
from fem_gpav.runtime.errors import InputError, choice, finite, positive, whole
from fem_gpav.runtime.memory import check_fits
from fem_gpav.runtime.parallel import together, warn

if TYPE_CHECKING:
    from fem_gpav.model.images import Source

__all__ = ["read_scan"]

WALLS = "walls"
_SIDES = (("left", "right"), ("bottom", "top"), ("front", "back"))


def read_scan(
    image: "Source",
    size: float | Sequence[float],
    keep: str | Expression | None = None,
    *,
    channel: int | str | None = None,
    time: int | None = None,
    axes: str | None = None,
    closed_pores: str = "keep",
    cells: int | Sequence[int] | None = None,
    origin: float | Sequence[float] | None = None,
    scale: float = 1.0,
    refine: int = 0,
    comm: MPI.Comm | None = None,
) -> Domain:
    """Return the pore space of a segmented image or stack. Collective.

    The outer sides are named as those of `box`, and the pore walls "walls". The top row is at the
    largest y, and the first page at the least z. The domain's `repairs` tell of closed-off pores.

    Args:
        image: A PNG, TIFF or JPEG file, a folder with a file for each page, or an array of rows.
        size: The length in each direction, or only that along x. The others then follow from the
            voxel size in the file, and if it has none the voxels are cubes.
        keep: Which pixels are pore space, as a condition on their grey `value` or on the `label`
            that the file stores. By default, those nearer to the brightest than to the darkest.
        channel: Which channel to take, by name or counting from 1.
        time: Which time of a series to take, counting from 1.
        axes: The meaning of the axes in place of the file's own, such as "ZYX" or "TZCYX".
        closed_pores: "keep" or "remove" the pores that have no way to the largest one.
        cells: The number of cells in each direction, or along x, in place of one for each pixel.
        origin: The lowest corner. By default it is at zero.
        scale: A factor on all coordinates.
        refine: How many times to halve the cells in every direction.
        comm: The ranks that share the mesh. By default, all.

    Raises:
        InputError: If the image cannot be read, nothing is kept, or the mesh would not fit.
    """
    comm = MPI.COMM_WORLD if comm is None else comm
    scan = None
    doubts: list[str] = []
    remove = choice("closed_pores", closed_pores, ("keep", "remove")) == "remove"
    scale, factor = positive("scale", scale), 2 ** min(whole("refine", refine, 0), 64)
    with together(comm):
        if comm.rank == 0:
            pixels = read_pixels(image, channel, time, axes)
            doubts += pixels.warnings
            kept = _kept(pixels, keep, doubts)
            sides = np.array([positive("size", x) for x in _given("size", size, kept.ndim)])
            sides = sides if len(sides) > 1 else sides * _proportions(pixels, doubts)
            counts = [whole("cells", n, 1) for n in _given("cells", cells, kept.ndim)] or kept.shape
            if len(counts) == 1:
                counts = [max(round(counts[0] * side / sides[0]), 1) for side in sides.tolist()]
            corner = [finite("origin", x) for x in _given("origin", origin, kept.ndim)] or 0
            kept, report = _pores(_resampled(kept, [n * factor for n in counts]), remove)
            scan = kept, scale * np.array(corner), scale * sides / kept.shape, report
    for doubt in comm.bcast(doubts):
        warn(comm, doubt)
    return assemble(_share(comm, *comm.bcast(scan)), comm)


def _given(name: str, value: object, dimension: int) -> list[object]:
    values = list(value) if np.iterable(value) else [] if value is None else [value]
    if len(values) not in (1, dimension) and (values or name == "size"):
        raise InputError(
            f"The image is {dimension}D: {name} must be one number or {dimension}, not {value!r}."
        )
    return values


def _proportions(pixels: Pixels, doubts: list[str]) -> np.ndarray:
    """Return the image's length in each direction, over that along x."""
    shape = np.array(pixels.values.shape)
    voxel = np.divide(pixels.voxel[: len(shape)], pixels.voxel[0])
    if np.isnan(voxel).any():
        doubts.append(
            "the image gives the size of its pixels, but not the distance between its pages. It "
            "is taken to be the same. If it is not, give size in all three directions."
        )
    voxel[~(np.abs(voxel - 1) > 1e-4)] = 1  # files round their resolutions
    return voxel * shape / shape[0]


def _kept(pixels: Pixels, keep: str | Expression | None, doubts: list[str]) -> np.ndarray:
    """Return which pixels are pore space, and add a doubt if labels may have been meant."""
    if not isinstance(keep, str | Expression | None):
        raise InputError(f'keep must be a condition such as "value > 128", not {keep!r}.')

    def meeting(values: np.ndarray) -> tuple[np.ndarray, Expression]:
        middle = (float(values.min()) + float(values.max())) / 2
        rule = f"value > {middle!r}" if keep is None else keep
        condition = parse(rule, ["value", "label"]) if isinstance(rule, str) else rule
        kept = np.empty(values.shape, bool)
        # One layer at a time, as each becomes doubles.
        for layer, grey, label in zip(kept.T, values.T, pixels.labels.T, strict=True):
            layer[...] = condition(value=grey.astype(float), label=label.astype(float)) != 0
        return kept, condition

    kept, condition = meeting(pixels.values)
    stored = ""
    if pixels.labels is not pixels.values:
        low, high = float(pixels.labels.min()), float(pixels.labels.max())
        stored = f" The file stores them as labels from {low:g} to {high:g}."
    if not kept.any():
        raise InputError(
            f'No pixel has "{condition}": their values run from {pixels.values.min():g} to '
            f"{pixels.values.max():g}.{stored} Change keep."
        )
    if stored and "label" not in condition.variables:
        by_label = meeting(pixels.labels)[0]
        if by_label.any() and not by_label.all() and (by_label != kept).any():
            doubts.append(
                f'the pixels with "{condition}" were chosen by the brightness that a viewer shows.'
                f'{stored} To choose by those, write keep as in "label > 0".'
            )
    return kept


def _resampled(kept: np.ndarray, counts: Sequence[int]) -> np.ndarray:
    """Return the cells of another grid that are more pore than not."""
    from scipy import ndimage  # slow to import

    if tuple(counts) == kept.shape:
        return kept
    check_count(math.prod(counts), "With these cells and refine, the scan")
    ratios = np.divide(counts, kept.shape)
    shares = ndimage.gaussian_filter(kept.astype(np.float32), np.maximum(0.4 / ratios - 0.4, 0))
    kept = ndimage.zoom(shares, ratios, order=1, mode="nearest", grid_mode=True) > 0.5
    if not kept.any():
        raise InputError("No pore is as large as one of these cells. Raise cells.")
    return kept


def _pores(kept: np.ndarray, remove: bool) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return the cells to mesh, and a sentence about the pores apart from the largest."""
    from scipy import ndimage

    labels, count = ndimage.label(kept)
    if count == 1:
        return kept, ()
    sizes = np.bincount(labels[kept])
    pores = "1 pore is" if count == 2 else f"{count - 1:,} pores are"
    found = (
        f"{pores} closed off from the largest, with {100 * (1 - sizes.max() / sizes.sum()):.3g} % "
        "of the pore space."
    )
    if remove:
        return labels == sizes.argmax(), (f"{found} Only the largest was kept.",)
    return kept, (f'{found} Each keeps its own mixture; closed_pores = "remove" leaves them out.',)


def _share(
    comm: MPI.Comm, kept: np.ndarray, origin: np.ndarray, pixel: np.ndarray, report: tuple[str, ...]
) -> Share:
    """Return this rank's slice of the kept cells. Collective."""
    name = "quadrilateral" if kept.ndim == 2 else "hexahedron"
    corners = reference.corners(name).astype(int)
    before = np.cumsum([0, *np.count_nonzero(kept, axis=0).T.ravel()])  # each line of pixels
    total = int(before[-1])
    check_fits(total, len(corners), 40 * len(corners), "Crop the image, or lower cells.", comm)
    mine = slice_of(total, comm)
    low, high = np.searchsorted(before[:-1], [mine.start, mine.stop])
    flat = np.flatnonzero(kept.T.reshape(-1, len(kept))[low:high]) + low * len(kept)
    places, padded = np.array(np.unravel_index(flat, kept.shape, order="F")), np.pad(kept, 1)

    # Cells that touch only at an edge or a corner get a node each there, or they would leak.
    around = np.zeros(np.add(kept.shape, 1), np.uint8)
    for bit, corner in enumerate(corners):
        window = tuple(
            slice(1 - step, n + 2 - step) for step, n in zip(corner, kept.shape, strict=True)
        )
        around |= padded[window].astype(np.uint8) << bit
    names = np.empty((places.shape[1], len(corners)), np.int64)
    for bit, corner in enumerate(corners):
        at = tuple(places + corner[:, None])
        copy = _groups(kept.ndim)[around[at], bit]
        names[:, bit] = np.ravel_multi_index(at, around.shape, order="F") * len(corners) + copy
    names, cells = np.unique(names.ravel(), return_inverse=True)
    steps = np.column_stack(np.unravel_index(names // len(corners), around.shape, order="F"))

    groups: dict[str, list[np.ndarray]] = {}
    for facet, its_corners in enumerate(corners[reference.facets(name)]):
        axis = int(np.ptp(its_corners, axis=0).argmin())
        end, beyond = its_corners[0, axis], places + 1
        beyond[axis] += 2 * end - 1
        outer = places[axis] == end * (kept.shape[axis] - 1)
        for group, chosen in ((_SIDES[axis][end], outer), (WALLS, ~outer & ~padded[tuple(beyond)])):
            rows = np.flatnonzero(chosen)
            groups.setdefault(group, []).append(np.column_stack([rows, np.full(len(rows), facet)]))
    order = [*(side for pair in _SIDES[: kept.ndim] for side in pair), WALLS]
    pairs = {group: np.vstack(groups[group]) for group in order}
    sizes = dict(zip(order, comm.allreduce(np.array([*map(len, pairs.values())])), strict=True))
    absent = {group: "no pore reaches that side" for group in order if not sizes[group]}
    absent |= {WALLS: "every pixel was kept"} if WALLS in absent else {}
    data = MeshData(
        name,
        1,
        origin + steps * pixel,
        cells.reshape(-1, len(corners)).astype(np.int32),
        boundaries={group: rows for group, rows in pairs.items() if sizes[group]},
        numbers={} if WALLS in absent else {STEPPED: WALLS},
        absent=absent,
        repairs=report,
    )
    return Share(data, np.arange(before[low], before[high]), names)


@cache
def _groups(dimension: int) -> np.ndarray:
    """Return, for each set of the cells around a point, which of them are joined through faces."""
    from scipy import ndimage

    count = 2**dimension
    sets = np.arange(2**count)[:, None] >> np.arange(count) & 1
    return np.array([ndimage.label(one.reshape((2,) * dimension))[0].ravel() - 1 for one in sets])
