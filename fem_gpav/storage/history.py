"""The table of a run's scalars, in memory and as history.csv."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from fem_gpav.storage.files import write_atomically

_COUNTS = ("step", "dofs", "regions_positive", "regions_negative")
_ROWS_AT_ONCE = 4096
ROUND_OFF = 1e-13


def same_time(first: float, second: float) -> bool:
    """Tell whether two times differ by round-off at most, as 0.3 and 3 × 0.1 do."""
    return math.isclose(first, second, rel_tol=ROUND_OFF)


class History:
    """Rows of numbers under named columns, at eight bytes a number.

    A column may appear late or lapse. It holds NaN in the rows that lack it.
    """

    def __init__(self, columns: Sequence[str] = (), rows: np.ndarray | None = None):
        self.columns = tuple(columns)
        self._table = np.empty((0, len(columns))) if rows is None else np.array(rows)
        self._size = len(self._table)

    def __len__(self) -> int:
        return self._size

    @property
    def rows(self) -> np.ndarray:
        """The table, as a read-only view."""
        view = self._table[: self._size]
        view.flags.writeable = False
        return view

    def row(self, index: int) -> dict[str, float]:
        """Return one row, by column."""
        return dict(zip(self.columns, self.rows[index].tolist(), strict=True))

    def append(self, row: Mapping[str, float]) -> None:
        """Add a row."""
        if self._size == len(self._table):
            grown = np.empty((max(64, 2 * self._size), len(self.columns)))
            grown[: self._size] = self._table
            self._table = grown
        self._size += 1
        if tuple(row) == self.columns:
            self._table[self._size - 1] = tuple(row.values())
        else:
            self._table[self._size - 1] = math.nan
            self.amend(row)

    def amend(self, values: Mapping[str, float]) -> None:
        """Set some values of the last row."""
        if new := [name for name in values if name not in self.columns]:
            self.columns += tuple(new)
            self._table = np.hstack([self._table, np.full((len(self._table), len(new)), math.nan)])
        for name, value in values.items():
            self._table[self._size - 1, self.columns.index(name)] = value

    def arrays(self) -> dict[str, np.ndarray]:
        """Return a copy of each column."""
        return {
            name: column.astype(np.int64 if name == "step" else np.float64)
            for name, column in zip(self.columns, self.rows.T, strict=True)
        }


class HistoryFile:
    """history.csv, which follows a `History` and only ever ends on a whole row."""

    def __init__(self, path: Path, history: History):
        self._path, self._history = path, history
        self._written, self._columns = 0, tuple[str, ...]()

    def flush(self) -> None:
        """Write the rows that the file lacks. The first call, or a new column, replaces it."""
        if self._columns != self._history.columns:
            header = (",".join(self._history.columns) + "\n").encode()
            write_atomically(self._path, header, *self._lines(0))
        elif self._written < len(self._history):
            size = self._path.stat().st_size
            try:
                with self._path.open("ab") as file:
                    file.writelines(self._lines(self._written))
            except OSError as error:
                os.truncate(self._path, size)
                raise OSError(error.errno, error.strerror, str(self._path)) from None
        self._written, self._columns = len(self._history), self._history.columns

    def _lines(self, first: int) -> Iterator[bytes]:
        line = ",".join("%.0f" if name in _COUNTS else "%r" for name in self._history.columns)
        for start in range(first, len(self._history), _ROWS_AT_ONCE):
            rows = self._history.rows[start : start + _ROWS_AT_ONCE].tolist()
            yield "".join(line % tuple(row) + "\n" for row in rows).encode()


def read_history(path: Path) -> History:
    """Read history.csv, less any last line that a running job has not finished."""
    header, *lines = path.read_text().split("\n")[:-1]
    return History(header.split(","), np.loadtxt(lines, delimiter=",", ndmin=2))
