"""PNG, JPEG and BMP files and Pillow's images, as a viewer shows them."""

from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from fem_gpav.model.images.stack import MAX_PIXELS, Stack, check_count, joined, plain
from fem_gpav.model.images.tiff import from_tiff
from fem_gpav.runtime.errors import InputError

if TYPE_CHECKING:
    from PIL.Image import Image


def open_picture(file: BinaryIO, name: str) -> Stack:
    """Return the picture in an open file."""
    from PIL import Image, UnidentifiedImageError

    try:
        return _frames(Image.open(file, formats=("PNG", "TIFF", "JPEG", "BMP")), name)
    except UnidentifiedImageError:
        raise InputError(
            f"{name} is not a PNG, JPEG or BMP image, nor a TIFF in grey or RGB. Save it as one."
        ) from None
    except Image.DecompressionBombError:
        raise InputError(
            f"{name} is over the limit of {MAX_PIXELS:,} pixels. Crop or shrink it."
        ) from None


def from_pillow(image: "Image") -> Stack:
    """Return all of an image's pages, unless it has been turned to a later one."""
    if image.tell():
        return _page(image)
    # Pillow misreads some TIFFs, so the file is read instead, unless the image may have changed.
    unread = getattr(image, "tile", None)
    if image.format == "TIFF" and (unread or getattr(image, "n_frames", 1) > 1):
        path, file = Path(getattr(image, "filename", "")), getattr(image, "fp", None)
        if (source := path if path.is_file() else file) and (stack := from_tiff(source)):
            return stack
    return _frames(image, "The image")


def _frames(image: "Image", name: str) -> Stack:
    count = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)  # a JPEG with previews
    check_count(count * image.width * image.height, name)
    pages = []
    for number in range(count):
        image.seek(number)
        pages.append(_page(image))
    image.seek(0)
    stack = joined(pages, name)
    return stack if image.format == "TIFF" else stack._replace(axes=stack.axes.replace("Q", "T"))


def _page(image: "Image") -> Stack:
    from PIL import Image, ImageOps

    deep_png = image.format == "PNG" and image.mode == "I"
    across, down = image.info.get("dpi", (1, 1))
    image.load()  # which turns a TIFF, and removes its tag
    if image.getexif().get(0x0112, 1) > 4:  # it lies on its side
        across, down = down, across
    image = stored = ImageOps.exif_transpose(image)
    if image.mode.startswith(("I", "F")):
        stack = plain(np.asarray(image, np.uint16 if deep_png else None), "YX")
    else:
        if image.mode.endswith("A") or "transparency" in image.info:
            white = Image.new("RGBA", image.size, "white")
            image = Image.alpha_composite(white, image.convert("RGBA"))
        if stored.mode in ("1", "L", "LA", "P"):
            stack = plain(np.asarray(image.convert("L")), "YX")
            if stored.mode in ("1", "P"):
                stack = stack._replace(stored=np.asarray(stored))
        else:
            stack = plain(np.asarray(image.convert("RGB")), "YXS")
    return stack._replace(voxel=(1.0, float(across / down), 1.0)) if across and down else stack
