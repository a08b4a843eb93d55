"""Turning frames into images, a piece at a time, so that no rank holds a whole field."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from mpi4py import MPI

from fem_gpav.analysis import simplices
from fem_gpav.analysis.elements import Elements
from fem_gpav.pictures.arrows import with_arrows
from fem_gpav.pictures.camera import Camera, reach
from fem_gpav.pictures.raster import Canvas, Fragments, nearest, rasterize
from fem_gpav.runtime.parallel import together
from fem_gpav.storage.vtk import Piece, pieces_of

COLOURS = ListedColormap(colormaps["RdBu_r"](np.linspace(0.06, 0.94, 255)))  # less its darkest ends
_FACES = {
    "tetrahedron": [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]],
    "hexahedron": [[0, 1, 2, 3], [4, 5, 6, 7]]
    + [[a, (a + 1) % 4, (a + 1) % 4 + 4, a + 4] for a in range(4)],
}
_BACKDROP = 0.12  # how strongly a solid's far walls take the colour of the phase left out
_SOLID = 0.85  # and how strongly the other phase takes its own, which shading darkens


@dataclass(frozen=True)
class Scale:
    """How values become colours.

    Attributes:
        low: The value that is darkest blue.
        high: The value that is darkest red.
        side: 1 to show a solid's larger values, and to see through its smaller; -1 for the reverse.
        speed: That of the longest arrow, or 0 for no arrows.
        field: The one that it is for.
    """

    low: float
    high: float
    side: int
    speed: float = 0.0
    field: str = "phi"

    def signed(self, values: np.ndarray) -> np.ndarray:
        """Return values on a scale from -1 to 1."""
        return (2 * values - self.low - self.high) / (self.high - self.low)


@dataclass
class _Skin:
    """The pixels of a surface, or of a solid's outside, which are the same in every frame."""

    fragments: Fragments
    points: np.ndarray
    brightness: np.ndarray
    solid: bool


class Painter:
    """Draws the frames of one run. Collective: the ranks share the pieces, and rank 0 the result.

    Args:
        outlined: The elements' degree, if their cells are to be outlined.

    Attributes:
        name: The cell type.
        key: The names and the colours that take the place of a colour bar, if any do.
    """

    key: Sequence[tuple[str, Any]] = ()

    def __init__(self, first: Path, comm: MPI.Comm, scale: Scale, pixels: int, outlined: int = 0):
        self._comm, self.scale, self._outlined = comm, scale, outlined
        self._skins: dict[int, _Skin] = {}
        reaches, name = [], None
        with together(comm):
            for path in self._share(first):
                points, _, name = Piece(path).grid()
                reaches.append(reach(points))
        self.name = comm.bcast(name)
        self.camera = Camera(reaches, comm, pixels)

    def paint(self, frame: Path) -> np.ndarray:
        """Return the frame's pixels, as RGBA from the bottom row up. Empty except on rank 0.

        For a mesh of intervals, return their ends instead: three coordinates and φ for each.
        """
        if self.name == "interval":
            with together(self._comm):
                pieces = (Piece(path) for path in self._share(frame))
                drawn = [self._segments(piece, self.scale.field) for piece in pieces]
            gathered = self._comm.gather(drawn) or [[np.empty(0)]]
            return np.concatenate([one for some in gathered for one in some])
        canvas = Canvas(self.camera.shape)
        self._last_skins, self._skins = self._skins, {}  # the mesh may change with every frame
        with together(self._comm):
            for path in self._share(frame):
                pixel, depth, shades, brightness = self._shades(Piece(path))
                if self._outlined or not self.camera.flat:
                    shades[:, :3] = shades[:, :3] * brightness[:, None]
                canvas.add(pixel.astype(np.int64), None if self.camera.flat else depth, shades)
        image, speed = canvas.image(self._comm), self.scale.speed
        if speed:
            return with_arrows(image, self._share(frame), self.camera, speed, self._comm)
        return image

    def _share(self, frame: Path) -> list[Path]:
        return pieces_of(frame)[self._comm.rank :: self._comm.size]

    def _segments(self, piece: Piece, field: str) -> np.ndarray:
        """Return the ends of a piece's cells. Those that begin and end in one pixel become one."""
        points, cells, _ = piece.grid()
        ends = np.column_stack([points, piece[field]])
        pixels = np.rint(self.camera.project(points)[:, :2]) @ [1, 2**20]
        short = pixels[cells[:, 0]] == pixels[cells[:, 1]]
        within = cells[short].ravel()
        within = within[np.lexsort((ends[within, 3], pixels[within]))]
        starts = np.flatnonzero(np.diff(pixels[within], prepend=np.inf))
        spans = np.column_stack([within[starts], within[np.roll(starts, -1) - 1]])
        return ends[np.vstack([cells[~short], spans])]

    def _shades(self, piece: Piece) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return the piece's visible pixels, with the depth, RGBA and brightness of each."""
        values = self.scale.signed(piece[self.scale.field])
        pixel, depth, colour, brightness = self._spots(piece, values, self.scale.side)
        return pixel, depth, COLOURS((colour + 1) / 2, bytes=True), brightness

    def _skin_of(self, piece: Piece) -> _Skin:
        if (key := piece.fingerprint) not in self._skins:
            self._skins[key] = self._last_skins.get(key) or self._skin(*piece.grid())
        return self._skins[key]

    def _spots(self, piece: Piece, values: np.ndarray, side: int) -> np.ndarray:
        """Return four rows for the visible pixels: pixel, depth, signed value and brightness."""
        skin = self._skin_of(piece)
        pixel, depth = skin.fragments.pixel, skin.fragments.depth
        colour = np.einsum("ij,ij->i", values[skin.points], skin.fragments.weights)
        if not skin.solid:
            return np.array([pixel, depth, colour, skin.brightness])

        # Where the clear phase meets the outside, only the farthest wall shows, behind all else.
        opaque = side * colour > 0
        outside = [
            pixel,
            np.where(opaque, depth, 4 - depth),
            np.where(opaque, _SOLID * (side + colour) / 2, -side * _BACKDROP),
            np.where(opaque, skin.brightness, 0.75 + skin.brightness / 4),
        ]
        spots = np.hstack([outside, self._interface(*piece.grid(), values, side)])
        return spots[:, nearest(spots[0].astype(np.int64), spots[1])]

    def _skin(self, points: np.ndarray, cells: np.ndarray, name: str) -> _Skin:
        solid = name in _FACES
        faces, owners = _outer_faces(cells, name) if solid else (cells, np.arange(len(cells)))
        triangles = simplices.split(faces, "quadrilateral" if faces.shape[1] == 4 else "triangle")
        fragments = rasterize(self.camera.project(points), triangles, self.camera.shape)
        if not solid:
            fragments = fragments[nearest(fragments.pixel, fragments.depth)]
        if self._outlined and not solid:  # a pixel on an edge must belong to one side only
            fragments = fragments[np.unique(fragments.pixel, return_index=True)[1]]
        corners = triangles[fragments.triangle]
        flat = self.camera.flat
        brightness = np.ones(len(corners)) if flat else self.camera.brightness(points[corners])
        if self._outlined:
            each = len(cells) // len(Elements(points, cells, name, self._outlined, None).nodes)
            whole = owners[fragments.triangle // (len(triangles) // len(faces))] // each
            spots, width = (
                whole * np.prod(self.camera.shape) + fragments.pixel,
                self.camera.shape[1],
            )
            brightness *= np.where(
                np.isin(spots + 1, spots) & np.isin(spots + width, spots), 1, 0.6
            )
        return _Skin(fragments, corners, brightness, solid)

    def _interface(
        self, points: np.ndarray, cells: np.ndarray, name: str, values: np.ndarray, side: int
    ) -> np.ndarray:
        above = (values > 0)[cells]
        tetrahedra = simplices.split(cells[above.any(axis=1) & ~above.all(axis=1)], name)
        corners = simplices.Cut(tetrahedra, values).surface(points)
        triangles = np.arange(3 * len(corners)).reshape(-1, 3)
        seen = rasterize(self.camera.project(corners.reshape(-1, 3)), triangles, self.camera.shape)
        colour = np.full(len(seen.pixel), side * _SOLID * 0.7)
        brightness = self.camera.brightness(corners)[seen.triangle]
        return np.array([seen.pixel, seen.depth, colour, brightness])


def _outer_faces(cells: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the faces that belong to one cell only, and that cell of each."""
    random = np.random.default_rng(0).integers(2**64, size=cells.max() + 1, dtype=np.uint64)
    faces = cells[:, _FACES[name]].reshape(-1, len(_FACES[name][0]))
    names = sum(random[corner] for corner in faces.T)
    _, first, counts = np.unique(names, return_index=True, return_counts=True)
    return faces[first[counts == 1]], first[counts == 1] // len(_FACES[name])
