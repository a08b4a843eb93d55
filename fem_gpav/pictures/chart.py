"""Text, axes and curves, drawn with Pillow. Matplotlib takes longer to load than many a run."""

import math
from collections.abc import Iterable
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

Colour = tuple[int, ...]
Box = tuple[int, int, int, int]  # left, top, width and height, in pixels
_FINER = 3  # curves are drawn so much larger, and then reduced, to smooth them
_TICK, _LINE = 5, 20  # the length of a tick, and the height of a line of text


class Axis:
    """A range of values, with ticks at round numbers.

    Attributes:
        ticks: The label of each value that has a tick.
        offset: What to add to the labels, if the values differ only in their last digits.
    """

    def __init__(self, low: float, high: float, most: int = 6, log: bool = False) -> None:
        self._log = log
        low, high = (math.log10(low), math.log10(high)) if log else (low, high)
        self._low, self._high = low, high
        least = (high - low) / most
        decade = 10.0 ** math.floor(math.log10(least))
        step = next(n * decade for n in (1, 2, 5, 10) if n * decade >= least)
        step = math.ceil(least) if log else step
        values = step * np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
        offset = values[0] if not log and abs(low) > 1e5 * step else 0.0
        self.offset = f"{offset:+.14g}" if offset else ""
        labels = 10.0**values if log else step * np.rint((values - offset) / step) + 0.0
        self.ticks = {
            float(value): f"{label:g}".replace("e-0", "e-").replace("e+0", "e").replace("-", "−")
            for value, label in zip(10.0**values if log else values, labels, strict=True)
        }

    @classmethod
    def around(cls, values: np.ndarray, log: bool = False) -> "Axis":
        """Return an axis that holds the finite `values`, with a margin."""
        values = np.log10(values[values > 0]) if log else values
        values = values[np.isfinite(values)]
        low, high = (values.min(), values.max()) if values.size else (0, 0)
        margin = 0.05 * (high - low if high - low > 1e-13 * abs(low) else abs(low)) or 0.05
        low, high = low - margin, high + margin
        return cls(10**low, 10**high, 8, log=True) if log else cls(low, high, 7)

    def share(self, values: np.ndarray | float) -> np.ndarray:
        """Return where values lie, from 0 to 1."""
        with np.errstate(all="ignore"):
            values = np.log10(values) if self._log else np.asarray(values)
        return (values - self._low) / (self._high - self._low)


class Page:
    """A white image to draw on."""

    def __init__(self, width: int, height: int) -> None:
        self.image = Image.new("RGB", (width, height), "white")
        self.pen = ImageDraw.Draw(self.image)

    def text(self, x: float, y: float, text: str, anchor: str, size: int = 14) -> None:
        """Write a line. `anchor` is Pillow's: left, middle or right, then top, middle or bottom."""
        self.pen.text((round(x), round(y)), text, "black", _font(size), anchor)

    def ticks(
        self, box: Box, axis: Axis, side: str, labels: bool = True, grid: bool = False
    ) -> None:
        """Mark an axis on the "left", "right" or "bottom" of a box."""
        left, top, width, height = box
        for value, label in axis.ticks.items():
            if side == "bottom":
                x, y = left + round(axis.share(value) * (width - 1)), top + height
                across, (right, down), anchor = (x, top), (0, 1), "ma"
            else:
                x = left - 1 if side == "left" else left + width
                y = top + round((1 - axis.share(value)) * (height - 1))
                across, down = (left + width, y), 0
                right, anchor = (-1, "rm") if side == "left" else (1, "lm")
            if grid:
                self.pen.line([(x, y), across], "#e7e7e7")
            self.pen.line([(x, y), (x + right * _TICK, y + down * _TICK)], "black")
            if labels:
                self.text(x + right * (_TICK + 4), y + down * (_TICK + 2), label, anchor)
        if axis.offset and labels:
            place = (left + width, top + height + 40) if side == "bottom" else (left + 40, top - 6)
            self.text(*place, axis.offset, "rs", 12)

    def axes(self, box: Box, x: Axis, y: Axis, name: str, numbered: bool = True) -> None:
        """Draw a grid and two axes. x is labelled if it has a `name`, and y if it is `numbered`."""
        left, top, width, height = box
        self.ticks(box, x, "bottom", bool(name), grid=True)
        self.ticks(box, y, "left", numbered, grid=True)
        corner = left - 1, top + height
        self.pen.line([(left - 1, top), corner, (left + width, top + height)], "black")
        self.text(left + width / 2, top + height + 24, name, "ma")

    def curves(
        self, box: Box, lines: Iterable[np.ndarray], colour: Colour, dots: bool = False
    ) -> None:
        """Draw lines through rows of two shares of the box, less those that are not finite."""
        left, top, width, height = box
        ink = Image.new("L", (_FINER * width, _FINER * height))
        pen = ImageDraw.Draw(ink)
        for line in lines:
            points = np.rint(([0, 1] + line[np.isfinite(line).all(axis=1)] * [1, -1]) * ink.size)
            points = points[np.diff(points, axis=0, prepend=np.nan).any(axis=1)]
            pen.line(points.ravel().tolist(), 255, 2 * _FINER)
            for x, y in points.tolist() if dots else ():
                pen.ellipse([x - 3 * _FINER, y - 3 * _FINER, x + 3 * _FINER, y + 3 * _FINER], 255)
        self.image.paste(colour, (left, top), ink.reduce(_FINER))

    def legend(self, x: float, y: float, key: Iterable[tuple[str, Colour]]) -> None:
        """List names beside their colours, downwards from a corner."""
        for row, (name, colour) in enumerate(key):
            middle = y + _LINE * (row + 0.5)
            self.pen.rectangle([x, middle - 5, x + 14, middle + 5], colour)
            self.text(x + 20, middle, name, "lm", 13)


def legend_size(names: list[str]) -> tuple[int, int]:
    """Return the width and the height that `Page.legend` takes."""
    return 20 + round(max(map(_font(13).getlength, names))), _LINE * len(names)


def as_colour(shares: np.ndarray) -> Colour:
    """Return red, green and blue from 0 to 1 as Pillow takes them."""
    return tuple(round(255 * share) for share in shares)


@cache
def _font(size: int) -> ImageFont.FreeTypeFont:
    """Return the font that Matplotlib brings, which has Greek. Pillow also tries the system's."""
    package = find_spec("matplotlib")
    path = Path(str(package and package.origin)).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf"
    return ImageFont.truetype(str(path), size, layout_engine=ImageFont.Layout.BASIC)
