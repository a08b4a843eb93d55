"""Numbers in a mesh file: parsing them strictly, and looking up the labels of nodes and cells."""

import re
import warnings
from array import array
from collections.abc import Callable, Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fem_gpav.runtime.errors import InputError


def parse(text: str | bytes, kind: type, where: str) -> np.ndarray:
    """Return the numbers in `text`, which blanks separate, as an array of `int` or `float`."""
    if not text or text.isspace():
        return np.empty(0, kind)
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # older NumPy only warns, and stops at the bad word
        try:
            return np.fromstring(text, dtype=kind, sep=" ")  # type: ignore[call-overload]
        except (ValueError, DeprecationWarning):
            words = text if isinstance(text, str) else text.decode(errors="replace")
    # Fortran's exponents, and the np.float64(0.5) that meshio writes under NumPy 2.
    mended = re.sub(r"np\.[a-z]+\d+\(([^\s()]*)\)", r"\1", words)
    if kind is float:
        mended = re.sub(r"(?<=[\d.])[dD](?=[-+\d])", "e", mended)
    if mended != words:
        return parse(mended, kind, where)
    for match in re.finditer(r"\S+", words):
        try:
            kind(match[0])
        except ValueError:
            number = "a whole number" if kind is int else "a number with a decimal point"
            raise InputError(
                f"{where} has {match[0][:40]!r} where {number} should be. Export the mesh again."
            ) from None
    raise ValueError(f"{where} holds something other than numbers")


def integers(values: np.ndarray) -> np.ndarray:
    """Return numbers that were parsed as reals, and must be whole, as integers."""
    if values.dtype.kind == "f" and not are_whole(values):
        raise ValueError("it has a fraction where a whole number should be")
    return values.astype(np.int64, copy=False)


def are_whole(values: np.ndarray) -> bool:
    """Return whether every value is a whole number that a real holds exactly."""
    return bool(np.all(values == np.rint(values)) and np.all(np.abs(values) < 2.0**53))


def split_by(values: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each distinct whole number, and the positions that hold it."""
    if len(values) and values.min() == values.max():
        yield int(values[0]), np.arange(len(values))
    elif len(values):
        order = np.argsort(values, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(values[order])) + 1):
            yield int(values[rows[0]]), rows


class Rows:
    """Rows of numbers of any lengths.

    Attributes:
        values: All the numbers.
        starts: Where each row starts among them.
        widths: How long each row is.
    """

    def __init__(
        self, values: np.ndarray, widths: np.ndarray, starts: np.ndarray | None = None
    ) -> None:
        self.values, self.widths = values, widths.astype(np.int64, copy=False)
        self.starts = np.cumsum(self.widths) - self.widths if starts is None else starts
        if len(widths) and (
            min(self.widths.min(), self.starts.min()) < 0
            or (self.starts + self.widths).max() > len(values)
        ):
            raise ValueError("a list of cells is shorter than it says")

    @classmethod
    def counted(cls, values: np.ndarray, count: int) -> "Rows":
        """Return the `count` rows of a list in which each is preceded by its length."""
        width = int(values[0]) + 1 if len(values) else 1
        if width > 0 and len(values) == count * width and np.all(values[::width] == width - 1):
            heads = np.arange(0, len(values), width)
        else:
            heads = record_starts(values, lambda numbers, at: numbers[at] + 1)
        if len(heads) != count:
            raise ValueError("it does not hold as many cells as it says")
        return cls(values, values[heads], heads + 1)

    def __len__(self) -> int:
        return len(self.widths)

    def table(self, first: int, width: int, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return `width` columns, from column `first`, of some rows."""
        starts = self.starts[rows]
        if first < 0 or width < 0 or np.any(self.widths[rows] < first + width):
            raise ValueError("a line has too few numbers")
        if not len(starts):
            return np.empty((0, width), self.values.dtype)
        return sliding_window_view(self.values, width)[starts + first]

    def column(self, index: int, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return one column of whole numbers."""
        return integers(self.table(index, 1, rows)[:, 0])


def parse_rows(text: bytes, kind: type, where: str) -> Rows:
    """Return the numbers of each line that is not blank."""
    letters = np.frombuffer(text + b"\n", np.uint8)
    words = word_ends(letters)
    widths = np.diff(np.searchsorted(words, np.flatnonzero(letters == 10), "right"), prepend=0)
    values = parse(text, kind, where)
    if len(values) != len(words):
        raise ValueError(f"{where} has numbers that run into one another")
    return Rows(values, widths[widths > 0])


def word_ends(letters: np.ndarray) -> np.ndarray:
    """Return the position of each blank that follows a word."""
    blank = letters <= 32
    return np.flatnonzero(blank[1:] > blank[:-1]) + 1


def record_starts(values: np.ndarray, length: Callable[[memoryview, int], int]) -> np.ndarray:
    """Return where each record starts, given the `length(numbers, start)` of one."""
    numbers = memoryview(np.ascontiguousarray(values, np.int64))
    starts = array("q")
    at = 0
    while at < len(numbers):
        starts.append(at)
        step = length(numbers, at)
        if step < 1 or at + step > len(numbers):
            raise ValueError("a list of cells is shorter than it says")
        at += step
    return np.array(starts, np.int64)


class Labels:
    """The labels that a file gives its nodes or cells, which may have gaps and any order."""

    def __init__(self, labels: np.ndarray, what: str) -> None:
        labels = integers(labels)
        self._what = what
        self._sorted = np.sort(labels)
        repeated = self._sorted[1:][np.diff(self._sorted) == 0]
        if len(repeated):
            raise InputError(f"{what} {repeated[0]} is defined twice. Export the mesh again.")
        low, high = (int(labels.min()), int(labels.max())) if len(labels) else (0, 0)
        self._dense = low >= 0 and high < 8 * len(labels) + 1000
        if self._dense:  # a look-up table, whose last entry serves for labels out of range
            self._positions = np.full(high + 2, -1, np.int32)
            self._positions[labels] = np.arange(len(labels), dtype=np.int32)
        else:
            self._positions = np.argsort(labels).astype(np.int32)

    def find(self, labels: np.ndarray) -> np.ndarray:
        """Return the position of each label, or -1 where there is none."""
        labels = integers(labels)
        if self._dense:
            end = len(self._positions) - 1
            if labels.size and not 0 <= labels.min() <= labels.max() <= end:
                labels = np.clip(labels, -1, end)
            return self._positions[labels]
        places = np.minimum(np.searchsorted(self._sorted, labels), len(self._sorted) - 1)
        return np.where(self._sorted[places] == labels, self._positions[places], np.int32(-1))

    def rows(self, labels: np.ndarray) -> np.ndarray:
        """Return the position of each label, all of which must exist."""
        rows = self.find(labels)
        if rows.min(initial=0) < 0:
            raise InputError(
                f"{self._what} {labels[rows < 0][0]:.0f} is used but never defined, so the file "
                "is truncated or damaged. Export the mesh again."
            )
        return rows

    def between(self, first: int, last: int, step: int) -> np.ndarray:
        """Return the positions of those of the labels first, first + step, ... that exist."""
        labels = self._sorted[slice(*np.searchsorted(self._sorted, [first, last + 1]))]
        return self.find(labels[(labels - first) % max(step, 1) == 0])
