"""Painting several fields: three or more phases in their own colours, or a curve for each field."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fem_gpav.display.palette import LINES, Palette
from fem_gpav.pictures.painter import LEVELS, Painter
from fem_gpav.pictures.raster import Canvas, Skin
from fem_gpav.storage.vtk import Piece

_PALE = 0.3  # how strongly a solid's far walls take the colour of the phase left out


def field_names(history: Mapping[str, np.ndarray]) -> list[str]:
    """Return the names of a run's fields."""
    names = (name[:-4] for name in history if name.endswith("_min"))
    return [n for n in names if f"{n}_max" in history and not (n == "T" and "heat" in history)]


class JointPainter(Painter):
    """Shows the one field of its `scale` only where there are fewer than three phases."""

    def learn(
        self, phases: Sequence[Mapping[str, float]], history: Mapping[str, np.ndarray], size: float
    ) -> None:
        """Choose what to draw. In a solid, the phase nearest to the mean is left clear."""
        names = field_names(history)
        self._palette = Palette(phases) if len(phases) > 2 and self.name != "interval" else None
        self._curves = names if len(self.camera.axes) == 1 and len(names) > 1 else []
        if self._curves:
            self.key = [(name, LINES[k % len(LINES)]) for k, name in enumerate(names)]
            ends = [history[f"{name}_{end}"] for name in names for end in ("min", "max")]
            low, high = min(np.min(ends), self.scale.low), max(np.max(ends), self.scale.high)
            self.scale = replace(self.scale, low=low, high=high)
        if palette := self._palette:
            means = [history[f"mass_{name}"][-1] / size for name in palette.fields]
            self.key, self._left_out = palette.key, int(palette.shares(means).argmax())

    def _segments(self, piece: Piece, field: str) -> np.ndarray:
        """With a curve for each field, the ends have a fifth number: their place in `key`."""
        segments = super()._segments
        curves = [segments(piece, name) for name in self._curves or [field]]
        marked = [
            np.pad(c, ((0, 0), (0, 0), (0, 1)), constant_values=k) for k, c in enumerate(curves)
        ]
        return np.concatenate(marked) if self._curves else curves[0]

    def _clear(self, piece: Piece) -> np.ndarray:
        if not (palette := self._palette):
            return super()._clear(piece)
        phases = palette.shares([piece[name] for name in palette.fields]).argmax(axis=1)
        return phases == self._left_out

    def _draw(self, canvas: Canvas, piece: Piece, skin: Skin) -> None:
        if not (palette := self._palette):
            return super()._draw(canvas, piece, skin)
        shares = palette.shares([piece[name] for name in palette.fields])
        if not skin.solid:
            return canvas.add(skin, shares @ palette.colours, np.empty(0))
        pale = 1 - _PALE * (1 - palette.colours[self._left_out])
        for phase in set(range(len(palette.key))) - {self._left_out}:
            lead = shares[:, phase] - np.delete(shares, phase, axis=1).max(axis=1)
            table = _bytes(np.where(LEVELS[:, None] > 0, palette.colours[phase], pale))
            self._draw_phase(canvas, skin, lead, table, table[-1])


def _bytes(colours: np.ndarray) -> np.ndarray:
    return np.rint(255 * np.pad(colours.clip(0, 1), ((0, 0), (0, 1)), constant_values=1)).astype(
        np.uint8
    )
