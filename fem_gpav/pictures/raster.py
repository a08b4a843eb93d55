"""Which triangle covers which pixel. The work for each pixel is done in raster.c."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from fem_gpav.analysis import simplices
from fem_gpav.runtime import native


@dataclass
class Fragments:
    """Each pixel that lies within a triangle, once for each such triangle.

    Attributes:
        pixel: Its place in the flattened image.
        triangle: The triangle's number.
        weights: Its barycentric coordinates there.
        depth: Its distance from the viewer.
    """

    pixel: np.ndarray
    triangle: np.ndarray
    weights: np.ndarray
    depth: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "Fragments":
        return Fragments(
            self.pixel[rows], self.triangle[rows], self.weights[rows], self.depth[rows]
        )


def rasterize(points: np.ndarray, triangles: np.ndarray, shape: tuple[int, int]) -> Fragments:
    """Return the fragments of triangles whose `points` are a column, a row and a depth."""
    kernel = _kernels().rasterize
    points, triangles = (
        np.ascontiguousarray(points, float),
        np.ascontiguousarray(triangles, np.int64),
    )
    scene = points, len(triangles), triangles, *shape
    count = int(kernel(*scene, 0, 0, 0, 0, 0))
    pixel, triangle = np.empty((2, count), np.int64)
    weights, depth = np.empty((count, 3)), np.empty(count)
    kernel(*scene, count, pixel, triangle, weights, depth)
    return Fragments(pixel, triangle, weights, depth)


def outer_faces(cells: np.ndarray, sides: list[list[int]]) -> tuple[np.ndarray, np.ndarray]:
    """Return the faces that belong to one cell only, and that cell of each."""
    corners = np.array(sides, np.int32)
    marks = np.random.default_rng(0).integers(2**60, size=cells.max(initial=0) + 1)
    doubtful = np.empty((len(cells), len(sides)), bool)
    table = *cells.shape, cells, *corners.shape, corners
    _kernels().unpaired(*table, marks, np.zeros_like(marks), doubtful)
    cell, side = np.divmod(np.flatnonzero(doubtful), len(sides))
    faces = cells[cell[:, None], corners[side]]
    _, first, counts = np.unique(marks[faces].sum(axis=1), return_index=True, return_counts=True)
    return faces[first[counts == 1]], cell[first[counts == 1]]


def nearest(pixel: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """Tell which fragments nothing hides."""
    least = np.full(pixel.max(initial=0) + 1, np.inf)
    np.minimum.at(least, pixel, depth)
    return depth == least[pixel]


@dataclass
class Skin:
    """The pixels of a surface, or of a solid's outside, which are the same in every frame.

    Attributes:
        corners: The three points of each fragment's triangle.
        solid: For a solid, its points as `rasterize` takes them, its cells and their type.
    """

    fragments: Fragments
    corners: np.ndarray
    brightness: np.ndarray
    solid: tuple[np.ndarray, np.ndarray, str] | None


class Canvas:
    """An image that keeps the nearest shade of each pixel, whichever rank draws it.

    A pixel is one number, its depth followed by its RGBA, so that the nearest is the least.
    """

    def __init__(self, shape: tuple[int, int]):
        self._shape = shape
        self._pixels = np.full(shape[0] * shape[1], 2**63 - 1 - 0xFF000000)  # white, with no alpha

    def add(self, skin: Skin, values: np.ndarray, table: np.ndarray) -> None:
        """Draw a skin in the colours of a field from -1 to 1, which `table` lists as RGBA.

        Where a solid's field is negative it is clear, and only its farthest wall shows. A field
        of three columns is itself the colour.
        """
        seen, values = skin.fragments, np.ascontiguousarray(values, float)
        fragments = len(seen.pixel), seen.pixel, seen.depth, skin.corners, seen.weights
        field = values, values.ndim - 1, table, len(table)
        _kernels().shade(*fragments, skin.brightness, bool(skin.solid), *field, self._pixels)

    def add_interface(
        self, skin: Skin, values: np.ndarray, colour: np.ndarray, lighting: np.ndarray
    ) -> None:
        """Draw the surface within a solid on which a field is 0. `lighting` is the camera's."""
        assert skin.solid
        points, cells, name = skin.solid
        corners = np.arange(cells.shape[1], dtype=np.int32)
        tetrahedra = np.ascontiguousarray(simplices.split(corners[None], name))
        grid = points, *cells.shape, cells, len(tetrahedra), tetrahedra
        _kernels().contour(*grid, values, colour, lighting, *self._shape, self._pixels)

    def image(self, comm: MPI.Comm) -> np.ndarray:
        """Return what all ranks have drawn, as RGBA. Collective, and empty except on rank 0."""
        if comm.rank > 0:
            comm.Reduce(self._pixels, None, op=MPI.MIN)
            return np.empty(0)
        comm.Reduce(MPI.IN_PLACE, self._pixels, op=MPI.MIN)
        return self._pixels.astype(np.uint32).view(np.uint8).reshape(*self._shape, 4)


def _kernels() -> native.Library:
    return native.load(MPI.COMM_SELF, "raster")
