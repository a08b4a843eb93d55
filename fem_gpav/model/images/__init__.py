"""Pictures and stacks of them, from files or arrays, as grey values the right way up."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fem_gpav.model.images.pillow import from_pillow, open_picture
from fem_gpav.model.images.slices import SUFFIXES, ordered_slices
from fem_gpav.model.images.stack import Stack, check_count, from_array, joined
from fem_gpav.model.images.tiff import from_tiff
from fem_gpav.runtime.errors import InputError

if TYPE_CHECKING:
    from PIL import Image

    Source = str | os.PathLike[str] | Image.Image | ArrayLike

_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


class Pixels(NamedTuple):
    """Grey values and the numbers that the file stores for them, indexed [x, y] or [x, y, z]."""

    values: np.ndarray
    labels: np.ndarray
    black: float
    white: float
    voxel: tuple[float, float, float]
    warnings: tuple[str, ...]


def read_pixels(
    source: "Source",
    channel: int | str | None = None,
    time: int | None = None,
    axes: str | None = None,
) -> Pixels:
    """Return a picture's values. Its top row is at the largest y, and its first page the least z.

    The arguments are those of `Image`.
    """
    if not isinstance(source, str | os.PathLike):
        from PIL import Image

        with _reading("the image"):
            stack = from_pillow(source) if isinstance(source, Image.Image) else from_array(source)
        stack = stack.grey("The image", channel, time, axes)
    elif (path := Path(source).expanduser()).is_dir():
        with _reading(path):
            files, notes = ordered_slices(path)
        parts = []
        for file in files:
            parts.append(_from_file(file, in_folder=True).grey(str(file), channel, time, axes))
            check_count(parts[0].shown.size * len(files), str(path))
        stack = joined(parts, str(path))
        stack = stack._replace(warnings=(*notes, *stack.warnings))
    else:
        stack = _from_file(path).grey(str(path), channel, time, axes)

    pages = stack.shown
    if not np.isfinite(pages).all():
        raise InputError("The image has pixels that are not finite. Give each a value.")
    if stack.white:
        black, white = 0.0, stack.white
    else:
        black, white = float(pages.min()), float(pages.max())
        black, white = (0, 1) if black >= 0 and white <= 1 else (black, white)
    values, labels = (a[:, ::-1].T if len(a) > 1 else a[0, ::-1].T for a in (pages, stack.stored))
    labels = values if stack.stored is pages else labels
    return Pixels(values, labels, black, white, stack.voxel, stack.warnings)


def is_picture(value: object) -> bool:
    """Tell a Pillow image, or the name of a picture's file, from anything else."""
    named = isinstance(value, str | os.PathLike) and str(value).lower().endswith(SUFFIXES)
    return named or hasattr(value, "getexif")


def _from_file(path: Path, in_folder: bool = False) -> Stack:
    with _reading(path):
        if path.suffix.lower() == ".npy":
            return from_array(np.load(path, mmap_mode="r", allow_pickle=False))
        with path.open("rb") as file:
            stack = from_tiff(path, in_folder) if file.read(4) in _TIFF_MARKS else None
            return stack or open_picture(file, str(path))


@contextmanager
def _reading(name: object) -> Iterator[None]:
    try:
        with warnings.catch_warnings():  # Pillow warns of odd tags, and of sizes that we check
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError):
        raise
    except (PermissionError, BlockingIOError) as error:
        raise InputError(
            f"Cannot read {name}: {error.strerror}. Close it in other programs, and check that "
            "you may read it."
        ) from None
    except Exception as error:  # the decoders raise all kinds
        reason = getattr(error, "strerror", None) or f"it is damaged ({error})"
        raise InputError(f"Cannot read {name}: {reason}. Check the path and the file.") from None
