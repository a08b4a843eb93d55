"""An image with named axes, and the choice of one grey volume from it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fem_gpav.runtime.errors import InputError

MAX_PIXELS = 512**3


class Stack(NamedTuple):
    """An image as it was read.

    Attributes:
        shown: The pixels as a viewer shows them.
        stored: The numbers in the file, such as a palette's indices. Often it is `shown` itself.
        axes: tifffile's letter for each axis: X, Y, Z, Channel, Time, and S for the samples of
            grey and alpha, RGB or RGBA. Any other letter is an axis of unknown meaning.
        white: The value of white, if the kind of number has one.
        voxel: A voxel's sides along x, y and z, in any one unit. The last may be NaN.
        channels: The names of the channels.
        warnings: What the user should know.
    """

    shown: np.ndarray
    stored: np.ndarray
    axes: str
    white: float | None
    voxel: tuple[float, float, float] = (1.0, 1.0, 1.0)
    channels: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def grey(
        self, name: str, channel: int | str | None, time: int | None, axes: str | None
    ) -> "Stack":
        """Return one channel at one time, with the axes ZYX."""
        shown, white, shape = self.shown, self.white, self.shown.shape
        letters = self.axes if axes is None else self._relabelled(name, axes)
        if "S" in self.axes and "S" not in letters:  # it was never colour
            shown, white = self.stored, white_of(self.stored)
        sizes = {letter: n for letter, n in zip(letters, shape, strict=True) if n > 1}
        layers = [
            letter for letter, n in zip(letters, shape, strict=True) if n > 1 or letter in "YX"
        ]
        found = f"{name} has the axes {''.join(layers)}"
        if sum(letter not in "CTYXS" for letter in layers) > 1:
            raise InputError(
                f"{found} and the shape {shape}, so it is not clear which is z. Give axes, such "
                'as "ZCYX" or "TZYX", with a channel or a time.'
            )
        chosen = {}
        colour = "C" not in sizes and sizes.get("S", 0) > 2 and channel is not None
        for letter, word, given, names in (
            ("S", "channel", channel, ("red", "green", "blue"))
            if colour
            else ("C", "channel", channel, self.channels),
            ("T", "time", time, ()),
        ):
            count = sizes.get(letter, 1)
            options = [*range(1, count + 1), *names[:count]]
            if given is None and count == 1:
                continue
            if isinstance(given, bool) or given not in options:
                remedy = f"Choose one {word}: give {word} as a number from 1 to {count}"
                remedy += f" or as one of {', '.join(names)}" if names else ""
                if given is not None:
                    remedy += f", not {given!r}"
                elif set(layers) <= set("CTYXS"):
                    as_layers = "".join(layers).replace(letter, "Z")
                    remedy += f'. If they are layers along z, give axes = "{as_layers}"'
                raise InputError(f"{found}, with {count} {word}{'s' * (count > 1)}. {remedy}.")
            chosen[letter] = options.index(given) % count

        kept = [letter for letter in layers if letter not in chosen]
        index = tuple(
            slice(None) if letter in kept and (n > 1 or letter in "YX") else chosen.get(letter, 0)
            for letter, n in zip(letters, shape, strict=True)
        )
        order = np.argsort(["YXS".find(letter) for letter in kept])

        def volume(array: np.ndarray, white: float | None) -> np.ndarray:
            array = array[index].transpose(order)
            array = array if kept[order[0]] != "Y" else array[None]
            return _brightness(array, white) if "S" in kept else array

        values = volume(shown, white)
        stored = values if self.stored is shown else volume(self.stored, white_of(self.stored))
        notes = self.warnings if axes is None and channel is None else ()
        return Stack(values, stored, "ZYX", white, self.voxel, (), notes)

    def _relabelled(self, name: str, axes: str) -> str:
        shape, letters = self.shown.shape, str(axes).upper()
        if len(letters) == sum(n > 1 for n in shape) < len(shape):
            remaining = iter(letters)
            letters = "".join(next(remaining) if n > 1 else "Q" for n in shape)
        given = set(str(axes).upper())
        if (
            len(letters) != len(shape)
            or len(given) != len(str(axes))
            or not set("YX") <= given <= set("TZCYXS")
            or ("S" in given and shape[letters.index("S")] > 4)
        ):
            raise InputError(
                f"{name} has the shape {shape}, which axes = {axes!r} does not fit. Give a letter "
                "for each axis: Y, X, and any of Z, C (channel), T (time) and S (RGB or RGBA)."
            )
        return letters


def plain(array: np.ndarray, axes: str) -> Stack:
    """Return an image whose numbers are its brightness. True is white."""
    shown = array * np.uint8(255) if array.dtype == bool else array
    return Stack(shown, array, axes, white_of(shown))


def white_of(array: np.ndarray) -> float | None:
    """Return the white of unsigned numbers of 8 or 16 bits. Others have none."""
    return 256.0**array.itemsize - 1 if array.dtype.kind == "u" and array.itemsize <= 2 else None


def from_array(source: object) -> Stack:
    """Return an array of rows, or of pages of rows. A last axis of 3 or 4 entries is colour."""
    try:
        array = np.asarray(source)
    except ValueError:
        array = np.empty(0)
    if array.dtype.kind not in "buif" or array.ndim < 2 or not array.size:
        raise InputError(
            "An image is a path, or an array of numbers: [row, column], or pages of it."
        )
    coloured = array.ndim > 2 and array.shape[-1] in (3, 4)
    check_count(array.size // (array.shape[-1] if coloured else 1), "The image")
    return plain(array, ("YXS" if coloured else "YX").rjust(array.ndim, "Q"))


def joined(parts: Sequence[Stack], name: str) -> Stack:
    """Return pages, or runs of pages, one after another."""
    first = parts[0]
    if len(parts) == 1:
        return first
    single = [part.axes[0] in "YXSC" for part in parts]
    forms = {
        (part.axes[1 - one :], part.shown.shape[1 - one :], part.shown.dtype)
        for part, one in zip(parts, single, strict=True)
    }
    if len(forms) > 1:
        raise InputError(f"{name} has pages that differ in size or in depth. Make them all alike.")

    def along(arrays: list[np.ndarray]) -> np.ndarray:
        return np.concatenate(
            [a[None] if one else a for a, one in zip(arrays, single, strict=True)]
        )

    shown = along([part.shown for part in parts])
    same = all(part.stored is part.shown for part in parts)
    stored = shown if same else along([part.stored for part in parts])
    return first._replace(shown=shown, stored=stored, axes="Q" * single[0] + first.axes)


def check_count(count: int, what: str) -> None:
    """Refuse more pixels than the limit."""
    if count > MAX_PIXELS:
        raise InputError(
            f"{what} has {count:,} pixels, over the limit of {MAX_PIXELS:,}. Crop or shrink it."
        )


def luma(colours: np.ndarray) -> np.ndarray:
    """Return the brightness of RGB by ITU-R BT.601, in a form that is exact for greys."""
    red, green, blue = np.moveaxis(colours[..., :3].astype(float), -1, 0)
    return green + 0.299 * (red - green) + 0.114 * (blue - green)


def _brightness(pages: np.ndarray, white: float | None) -> np.ndarray:
    """Return pages of colour as grey, and on white where they are transparent."""
    result, samples = np.empty(pages.shape[:-1], pages.dtype), pages.shape[-1]
    white = white or max(float(pages.max()), 1)
    for layer, page in zip(result, pages, strict=True):  # one at a time, as each becomes doubles
        grey = luma(page) if samples > 2 else page[..., 0].astype(float)
        if samples % 2 == 0:
            grey += (white - grey) * (1 - page[..., -1] / white)
        layer[...] = grey if pages.dtype.kind == "f" else np.rint(grey)
    return result
