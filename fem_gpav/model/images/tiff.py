"""TIFF files through tifffile, with the axes and the voxel size of their ImageJ or OME metadata."""

import logging
import math
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO
from xml.etree import ElementTree

import numpy as np

from fem_gpav.model.images.stack import Stack, check_count, joined, luma, plain
from fem_gpav.runtime.errors import InputError

if TYPE_CHECKING:
    from tifffile import TiffFile, TiffPage, TiffPageSeries

_MICROMETRES = {"pm": 1e-6, "Å": 1e-4, "nm": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6, "inch": 25400}
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE = range(4)  # the photometric interpretations
_PREMULTIPLIED, _ALPHA = 1, 2  # the kinds of extra sample


def from_tiff(source: Path | BinaryIO, in_folder: bool = False) -> Stack | None:
    """Return a TIFF's image, or None for Pillow to convert its colours or to bring a codec."""
    import tifffile

    name = str(source) if isinstance(source, Path) else "The image"
    logged: list[logging.LogRecord] = []
    logger, record = logging.getLogger("tifffile"), logged.append
    logger.addFilter(record)  # type: ignore[arg-type]
    try:
        with tifffile.TiffFile(source, offset=0) as file:
            first = file.pages.first
            simple = first.dtype in (bool, np.uint8) and not (
                first.is_shaped or file.is_ome or file.is_imagej
            )
            no_codec = first.compression not in tifffile.TIFF.DECOMPRESSORS
            if first.photometric > _PALETTE or (simple and no_codec):
                return None
            stack = _image(file, name, in_folder)
    except InputError:
        raise
    except (ValueError, ImportError, NotImplementedError) as error:
        if "imagecodecs" in str(error) or isinstance(error, ImportError):
            remedy = "Install it with: python -m pip install imagecodecs"
        elif "not supported" in str(error) or "not a known" in str(error):
            remedy = "Save it without compression"
        else:
            raise
        raise InputError(f"{name} needs a codec that is missing ({error}). {remedy}") from None
    finally:
        logger.removeFilter(record)  # type: ignore[arg-type]
    # Where pages are missing, tifffile only logs it, and returns fewer or fills them with zeros.
    for entry in logged:
        text = entry.getMessage().split("> ", 1)[-1]
        if "OME series" in text and ("missing" in text or "failed to read" in text):
            raise InputError(f"{name} is one of several files, and some are missing ({text}).")
        if "ImageJ series" in text:
            raise InputError(
                f"{name} does not hold the pages that its ImageJ description counts. Check that "
                "it is whole, and save it again from ImageJ."
            )
        if entry.levelno >= logging.ERROR and "TiffTag" not in entry.msg:
            raise ValueError(text)
    return stack


def _image(file: "TiffFile", name: str, in_folder: bool) -> Stack:
    pages = [page.aspage() for page in file.pages]
    pages = [page for page in pages if not page.is_reduced and not page.is_mask] or pages[:1]
    first = pages[0]
    parts: list[tuple[TiffPage | TiffPageSeries, str, TiffPage]]
    # A slice may carry the description of the whole stack, and plain pages a palette each.
    if (in_folder and len(pages) == 1) or file.series[0].kind in ("generic", "uniform"):
        parts = [(page, page.axes, page) for page in pages]
    else:
        series = [one for one in file.series if not one.keyframe.is_reduced] or file.series[:1]
        parts = [(one, one.axes, one.keyframe) for one in series]
        covered = sum(one.size for one in series) >= sum(page.size for page in pages)
        if not covered and all(set(one.axes) <= set("QYXS") for one in series):
            parts = [(page, page.axes, page) for page in pages]  # more were appended
        elif not covered or (len(series) > 1 and any(set(one.axes) & set("ZT") for one in series)):
            raise InputError(f"{name} holds several images. Save the one that you want alone.")
        if in_folder and series[0].is_multifile:
            raise InputError(f"{name} describes all the files of its folder. Name it instead.")
    check_count(sum(part.size // page.samplesperpixel for part, _, page in parts), name)
    stack = joined([_as_shown(part.asarray(), axes, page) for part, axes, page in parts], name)

    if stack.axes == "SYX" and first.is_shaped and np.ptp(stack.shown, axis=0).any():
        note = (
            f"{name} is read as one picture in colour, which is how tifffile saves any stack of 3 "
            'or 4 pages. Give axes = "ZYX" if it is a stack, or "SYX" if it is in colour.'
        )
        stack = stack._replace(warnings=(note,))
    x, y = (1 / value if value else 1.0 for value in first.resolution)
    z = x
    if imagej := file.imagej_metadata:
        unit = _MICROMETRES.get(imagej.get("unit", ""), 1)
        y_unit, z_unit = (
            _MICROMETRES.get(imagej[key], 1) if key in imagej else unit
            for key in ("yunit", "zunit")
        )
        # ImageJ leaves out a spacing of 1, but that is also what it holds if none was ever set.
        z = abs(imagej.get("spacing") or (math.nan if "unit" in imagej and x != 1 else x)) * z_unit
        x, y = x * unit, y * y_unit
    elif file.ome_metadata:
        pixels = ElementTree.fromstring(file.ome_metadata).find(".//{*}Pixels")
        given = {} if pixels is None else pixels.attrib
        sides = [
            float(given.get(key, 0)) * _MICROMETRES.get(given.get(f"{key}Unit", ""), 1)
            for key in ("PhysicalSizeX", "PhysicalSizeY", "PhysicalSizeZ")
        ]
        if any(sides):
            x, y, z = sides[0] or 1, sides[1] or sides[0] or 1, (sides[0] and sides[2]) or math.nan
        channels = [] if pixels is None else pixels.findall("{*}Channel")
        if all("Name" in channel.attrib for channel in channels):
            stack = stack._replace(channels=tuple(channel.attrib["Name"] for channel in channels))
    on_its_side = first.tags.valueof("Orientation", 1) > 4
    return stack._replace(voxel=(y, x, z) if on_its_side else (x, y, z))


def _as_shown(data: np.ndarray, axes: str, page: "TiffPage") -> Stack:
    """Return a page's or a series' numbers turned upright, and with their tags' brightness."""
    if data.dtype.kind not in "buif":
        raise InputError(f"The image holds numbers of the type {data.dtype}. Save real ones.")
    turn, rows, columns = page.tags.valueof("Orientation", 1), axes.index("Y"), axes.index("X")
    data = data.swapaxes(rows, columns) if turn > 4 else data
    data = np.flip(data, (rows,) * (turn in (3, 4, 7, 8)) + (columns,) * (turn in (2, 3, 6, 7)))
    colours, alpha = 3 if page.photometric == _RGB else 1, (*page.extrasamples, 0)[0]
    if "S" in axes and page.samplesperpixel != colours + (alpha in (_PREMULTIPLIED, _ALPHA)):
        axes, alpha = axes.replace("S", "Q" if "C" in axes else "C"), 0
    stack = plain(data, axes)
    shown, white = stack.shown, stack.white
    if (
        page.photometric == _PALETTE
        and page.colormap is not None
        and data.max() < page.colormap.shape[1]
    ):
        palette = page.colormap.T >> 8 if page.colormap.max() > 255 else page.colormap.T
        greys = np.rint(luma(palette)).astype(np.uint8)
        return stack._replace(shown=greys[data.astype(np.uint16, copy=False)], white=255)
    if isinstance(page.bitspersample, int) and 1 < page.bitspersample < 8:
        shown = shown * np.uint8(255 // (2**page.bitspersample - 1))
    # tifffile tags an array of booleans so, although it is its True that is meant as white.
    first = page.parent.pages.first
    mask = data.dtype == bool and (first.is_shaped or first.software.startswith("tifffile"))
    negative = page.photometric == _WHITE_IS_ZERO and not mask
    if negative or alpha == _PREMULTIPLIED:
        shown = shown.copy()
        samples = np.moveaxis(shown, axes.index("S"), 0) if alpha else shown[None]
        if negative:
            samples[0] = 1 - samples[0] if data.dtype.kind == "f" else ~samples[0]
        if alpha == _PREMULTIPLIED:
            samples[:-1] += np.asarray((white or 1) - samples[-1], shown.dtype)
            samples[-1] = white or 1
    if colours == 3 and white == 65535 and "S" in axes:  # colour runs from 0 to 255 at any depth
        shown, white = shown / np.float32(257), 255
    return stack._replace(shown=shown, white=white)
