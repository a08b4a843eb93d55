"""The order of a folder's slices, from the numbers in their names."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from fem_gpav.runtime.errors import InputError

SUFFIXES = (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp")
_NUMBER = re.compile(r"(?:(?<=[^\W_])-)?[-+]?\d+(?:[.,p]\d+)*(?:e[-+]\d+)?")


def ordered_slices(folder: Path) -> tuple[list[Path], list[str]]:
    """Return a folder's slices from the least z up, and warnings of strays and gaps."""
    files = sorted(
        (p for p in folder.iterdir() if p.suffix.lower() in SUFFIXES and p.name[0] != "."),
        key=lambda path: path.name.lower(),
    )
    if not files:
        raise InputError(f"{folder} is a folder with no PNG, TIFF or JPEG file in it.")
    patterns = {path: _NUMBER.sub("#", path.stem.lower()) for path in files}
    (usual, count), *others = Counter(patterns.values()).most_common()
    if len(files) == 1:
        return files, []
    if not any("#" in pattern for pattern in patterns.values()):
        return files, [f"the files in {folder} have no numbers, and are in alphabetical order."]
    notes = []
    if count > 1 and others and count > 2 * others[0][1] - 1 and 2 * count > len(files):
        strays = [path.name for path in files if patterns[path] != usual]
        notes.append(f"{folder}: left out, as not named like the slices: {', '.join(strays[:5])}.")
        files = [path for path in files if patterns[path] == usual]

    readings = [
        z for z in _readings([path.stem.lower() for path in files]) if np.diff(sorted(z)).all()
    ]
    if not readings:
        raise InputError(
            f"No number in the names puts the files of {folder} in order, from {files[0].name} to "
            f"{files[-1].name}. Keep one series there, of one channel at one time."
        )
    z = min(readings, key=lambda z: len(_gaps(z)) > 0)
    files = [files[i] for i in np.argsort(z)]
    if len(gaps := _gaps(z)):
        notes.append(
            f"{folder}: the numbers have {len(gaps)} gap{'s' * (len(gaps) > 1)}, the first between "
            f"{files[gaps[0]].name} and {files[gaps[0] + 1].name}. The slices are stacked evenly, "
            "so add any that are missing."
        )
    return files, notes


def _readings(names: list[str]) -> list[list[float]]:
    """Return each way to give the names a number: with signs and decimals, and then without."""
    readings = []
    for matches in zip(*map(_NUMBER.finditer, names), strict=False):
        texts = [match[0].replace(",", ".").replace("p", ".") for match in matches]
        if all(
            match[0][0] == "-" and match.string[: match.start()][-1:].isalnum() for match in matches
        ):
            texts = [text[1:] for text in texts]  # the hyphen of slice-1, slice-2
        if all(text.count(".") < 2 and "--" not in text and "-+" not in text for text in texts):
            readings.append([*map(float, texts)])
    runs = zip(*(re.findall(r"\d+", name) for name in names), strict=False)
    signed = any(min(z) < 0 for z in readings)
    return readings + ([] if signed else [[*map(float, run)] for run in runs])


def _gaps(z: list[float]) -> np.ndarray:
    """Return the slices that are followed by a step longer than the shortest, beyond rounding."""
    steps = np.diff(sorted(z))
    return np.flatnonzero(steps > 1.6 * steps.min())
