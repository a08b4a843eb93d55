"""Turning frames into images, a piece at a time, so that no rank holds a whole field."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mpi4py import MPI

from fem_gpav.analysis import simplices
from fem_gpav.analysis.elements import Elements
from fem_gpav.pictures.arrows import with_arrows
from fem_gpav.pictures.camera import Camera, reach
from fem_gpav.pictures.raster import Canvas, Skin, nearest, outer_faces, rasterize
from fem_gpav.runtime.parallel import together
from fem_gpav.storage.vtk import Piece, pieces_of

_HUES = "053061 2166ac 4393c3 92c5de d1e5f0 f7f7f7 fddbc7 f4a582 d6604d b2182b 67001f"
_RAMP = np.array([list(bytes.fromhex(hue + "ff")) for hue in _HUES.split()])  # ColorBrewer's RdBu
LEVELS = np.linspace(-1, 1, 256)  # the values for which a table lists colours
_FACES = {
    "tetrahedron": [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]],
    "hexahedron": [[0, 1, 2, 3], [4, 5, 6, 7]]
    + [[a, (a + 1) % 4, (a + 1) % 4 + 4, a + 4] for a in range(4)],
}
_BACKDROP = 0.12  # how strongly a solid's far walls take the colour of the phase left out
_SOLID = 0.85  # and how strongly the other phase takes its own, which shading darkens
_FAINT = 0.005  # of the scale: a solid is clear up to this value, so that round-off has no shape
_HIDDEN = 0.9  # a solid is cut open if this share of its picture is opaque outside
_INSIDE = 128  # the alpha that marks the pixels at which one sees into a solid


def colours(signed: np.ndarray) -> np.ndarray:
    """Return the RGBA of values from -1 to 1, from blue to red, without the darkest ends."""
    places = 5 + 4.4 * signed.clip(-1, 1)
    channels = [np.interp(places, np.arange(11), channel) for channel in _RAMP.T]
    return np.rint(np.stack(channels, axis=-1)).astype(np.uint8)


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


class Painter:
    """Draws the frames of one run. Collective: the ranks share the pieces, and rank 0 the result.

    Args:
        outlined: The elements' degree, if their cells are to be outlined.

    Attributes:
        name: The cell type.
        key: The names and the colours that take the place of a colour bar, if any do.
        cut: The z in front of which a solid is cut away, if it is.
    """

    key: Sequence[tuple[str, np.ndarray]] = ()
    cut: float | None = None

    def __init__(self, first: Path, comm: MPI.Comm, scale: Scale, pixels: int, outlined: int = 0):
        self._comm, self.scale, self._outlined = comm, scale, outlined
        self._skins: dict[int, Skin] = {}
        self._grids: dict[int, tuple[np.ndarray, np.ndarray, str]] = {}
        reaches, name = [], None
        with together(comm):
            for path in self._share(first):
                piece = Piece(path)
                points, _, name = self._grids[piece.fingerprint] = piece.grid()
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
                piece = Piece(path)
                self._draw(canvas, piece, self._skin_of(piece))
        image, speed = canvas.image(self._comm), self.scale.speed
        if speed:
            return with_arrows(image, self._share(frame), self.camera, speed, self._comm)
        return image

    def open_up(self, frames: Sequence[Path], pictures: Sequence[np.ndarray], always: bool) -> bool:
        """Cut a solid through its pattern if some frames' pictures hide that, and tell if so."""
        if self.name not in _FACES:
            return False
        alphas = [picture[..., 3] for picture in pictures if picture.size]
        hidden = [always or (a == 255).sum() > _HIDDEN * np.count_nonzero(a) for a in alphas]
        edges = np.linspace(*self.camera.layers, 32)
        counts = np.zeros(len(edges) - 1)
        chosen = [
            frame for frame, hides in zip(frames, self._comm.bcast(hidden), strict=True) if hides
        ]
        with together(self._comm):
            for piece in (Piece(path) for frame in chosen for path in self._share(frame)):
                counts += np.histogram(piece["Points"][2::3][self._clear(piece)], edges)[0]
        counts = self._comm.allreduce(counts) * np.hanning(len(counts) + 2)[1:-1]
        if counts.any():  # the layer with most of the clear phase, and rather a middle one
            self.cut, self._skins = edges[counts.argmax() :][:2].mean(), {}
        return bool(counts.any())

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

    def _clear(self, piece: Piece) -> np.ndarray:
        """Tell which points of a solid are clearly in the phase that is left out."""
        return self.scale.side * self.scale.signed(piece[self.scale.field]) < -_FAINT

    def _draw(self, canvas: Canvas, piece: Piece, skin: Skin) -> None:
        values, side = self.scale.signed(piece[self.scale.field]), self.scale.side
        if not skin.solid:
            return canvas.add(skin, values, colours(LEVELS))
        table = colours(side * np.where(LEVELS > 0, _SOLID * (1 + LEVELS) / 2, -_BACKDROP))
        self._draw_phase(canvas, skin, side * values - _FAINT, table, table[179])

    def _draw_phase(
        self, canvas: Canvas, skin: Skin, values: np.ndarray, table: np.ndarray, colour: np.ndarray
    ) -> None:
        """Draw the part of a solid where `values` are positive, with its interface in `colour`."""
        table[LEVELS < 0, 3] = _INSIDE
        canvas.add(skin, values, table)
        colour = np.array([*colour[:3], _INSIDE], np.uint8)
        canvas.add_interface(skin, values, colour, self.camera.lighting)

    def _skin_of(self, piece: Piece) -> Skin:
        if (key := piece.fingerprint) not in self._skins:
            self._skins[key] = self._last_skins.get(key) or self._skin(
                *(self._grids.pop(key, None) or piece.grid())
            )
        return self._skins[key]

    def _skin(self, points: np.ndarray, cells: np.ndarray, name: str) -> Skin:
        solid, kept = name in _FACES, np.arange(len(cells))
        if self._outlined:
            each = len(cells) // len(Elements(points, cells, name, self._outlined, None).nodes)
        if self.cut is not None:  # the cells that reach across the cut are pressed flat onto it
            kept = np.flatnonzero((points[:, 2] < self.cut)[cells].any(axis=1))
            points, cells = np.minimum(points, [np.inf, np.inf, self.cut]), cells[kept]
        faces, owners = outer_faces(cells, _FACES[name]) if solid else (cells, kept)
        triangles = simplices.split(faces, "quadrilateral" if faces.shape[1] == 4 else "triangle")
        projected = self.camera.project(points)
        fragments = rasterize(projected, triangles, self.camera.shape)
        if not solid and not self.camera.flat:
            fragments = fragments[nearest(fragments.pixel, fragments.depth)]
        if self._outlined and not solid:  # a pixel on an edge must belong to one side only
            fragments = fragments[np.unique(fragments.pixel, return_index=True)[1]]
        corners = triangles.take(fragments.triangle, axis=0).astype(np.int32, copy=False)
        if self.camera.flat:
            brightness = np.ones(len(corners))
        elif len(triangles) < len(corners):
            brightness = self.camera.brightness(points[triangles])[fragments.triangle]
        else:
            brightness = self.camera.brightness(points[corners])
        if self._outlined and len(faces):
            whole = kept[owners[fragments.triangle // (len(triangles) // len(faces))]] // each
            spots = whole * np.prod(self.camera.shape) + fragments.pixel
            within = np.isin(spots + 1, spots) & np.isin(spots + self.camera.shape[1], spots)
            brightness *= np.where(within, 1, 0.6)
        return Skin(fragments, corners, brightness, (projected, cells, name) if solid else None)
