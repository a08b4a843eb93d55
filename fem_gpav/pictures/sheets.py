"""Laying out painted frames: a sheet of snapshots, and an animation."""

import io
import math
from collections.abc import Iterable, Sequence

import numpy as np
from PIL import Image

from fem_gpav.display.axes import symbol
from fem_gpav.pictures.chart import Axis, Box, Page, as_colour, legend_size
from fem_gpav.pictures.painter import Painter, colours

_LEFT, _RIGHT, _BELOW, _ABOVE, _GAP, _BELOW_TITLE = 76, 110, 44, 40, 24, 8  # pixels
_TITLE = 19  # the size of its letters


def sheet(painter: Painter, times: Sequence[float], pictures: Sequence[np.ndarray]) -> Image.Image:
    """Return the snapshots side by side, under their times."""
    camera, scale, count = painter.camera, painter.scale, len(pictures)
    graph = len(camera.axes) == 1
    height, width = camera.shape
    height = height * 5 // 8 if graph else height
    columns = min(range(1, count + 1), key=lambda n: _awkwardness(n, count, width / height))
    right = _GAP if graph else _RIGHT
    if painter.key:
        right = max(_RIGHT, legend_size([name for name, _ in painter.key])[0] + _GAP)
    edge = _LEFT + columns * (width + _GAP) - _GAP
    tall = math.ceil(count / columns) * (height + _ABOVE) + _BELOW
    page = Page(edge + right, tall)

    for index, (time, picture) in enumerate(zip(times, pictures, strict=True)):
        row, column = divmod(index, columns)
        left, top = _LEFT + column * (width + _GAP), _ABOVE + row * (height + _ABOVE)
        box, last_row = (left, top, width, height), index + columns >= count
        page.text(left + width / 2, top - _BELOW_TITLE, f"t = {time:.6g}", "ms", _TITLE)
        if graph:
            _graph(page, box, painter, picture, column == 0, last_row)
            continue
        if painter.name == "interval":
            _curve(page, box, painter, picture)
        else:
            page.image.paste(Image.fromarray(picture[::-1]).convert("RGB"), (left, top))
        if camera.flat and column == 0 and last_row:  # one image is enough to give the size
            for side, ends in (("bottom", camera.extent[:2]), ("left", camera.extent[2:])):
                axis = Axis(*ends)
                axis.ticks, axis.offset = {end: f"{end:.3g}" for end in ends}, ""
                page.ticks(box, axis, side)

    if painter.key:
        page.legend(edge + _GAP // 2, _ABOVE, [(name, as_colour(c)) for name, c in painter.key])
    elif not graph:
        left, length = edge + _GAP, min(tall - _ABOVE - _BELOW, 480)
        bar = colours(np.linspace(1, -1, length))[:, None, :3].repeat(18, axis=1)
        page.image.paste(Image.fromarray(bar), (left, _ABOVE))
        page.pen.rectangle([left, _ABOVE, left + 18, _ABOVE + length - 1], outline="black")
        axis = Axis(scale.low, scale.high, max(2, length // 55))
        page.ticks((left, _ABOVE, 18, length), axis, "right")
        page.text(left + 9, _ABOVE - (20 if axis.offset else 8), symbol(scale.field), "ms", _TITLE)
    if scale.speed:
        page.text(edge + right - 8, tall - 8, f"longest arrow: {scale.speed:.3g} or more", "rs")
    return page.image


def animation(painter: Painter, frames: Iterable[tuple[float, np.ndarray]]) -> bytes:
    """Return a GIF of frames, each a time and its picture."""
    first, *others = [
        sheet(painter, [time], [picture]).quantize(method=Image.Quantize.MAXCOVERAGE)
        for time, picture in frames
    ]
    pause = int(np.clip(8000 / (1 + len(others)), 60, 500))
    duration = [pause] * len(others) + [1500] if others else 1500
    stream = io.BytesIO()
    first.save(stream, "GIF", save_all=True, append_images=others, duration=duration, loop=0)
    return stream.getvalue()


def _graph(
    page: Page, box: Box, painter: Painter, ends: np.ndarray, first_column: bool, last_row: bool
) -> None:
    """Draw the fields of a straight line against its coordinate."""
    scale, along = painter.scale, painter.camera.axes[0]
    x, y = Axis(*painter.camera.extent[:2]), Axis.around(np.array([scale.low, scale.high]))
    x.ticks = {value: label for value, label in x.ticks.items() if x.share(value) < 0.97}
    page.axes(box, x, y, "xyz"[along] * last_row, first_column)
    if first_column and not painter.key:
        page.text(box[0] - 9, box[1] - _BELOW_TITLE, symbol(scale.field), "rs", _TITLE)
    lines = np.stack([x.share(ends[..., along]), y.share(ends[..., 3])], axis=-1)
    for place, (_, colour) in enumerate(painter.key):
        page.curves(box, lines[ends[:, 0, 4] == place], as_colour(colour))
    if not painter.key:
        page.curves(box, lines, tuple(colours(np.array(0.8))[:3].tolist()))


def _curve(page: Page, box: Box, painter: Painter, ends: np.ndarray) -> None:
    """Draw a curve in a plane or in space, in the colours of its field."""
    left, top, _, height = box
    points = painter.camera.project(ends[:, :, :3])[:, :, :2] * [1, -1] + [left, top + height - 1]
    shades = colours(painter.scale.signed(ends[:, :, 3].mean(axis=1)))
    for ((x, y), end), shade in zip(points.tolist(), map(tuple, shades.tolist()), strict=True):
        page.pen.line([x, y, *end], shade, 8)
        page.pen.ellipse([x - 3.5, y - 3.5, x + 3.5, y + 3.5], shade)


def _awkwardness(columns: int, count: int, ratio: float) -> float:
    """Rate a layout by its empty places, and by how far it is from the shape of a screen."""
    rows = math.ceil(count / columns)
    return abs(math.log(columns * ratio / rows / 1.6)) + 2 * (rows * columns - count) / count
