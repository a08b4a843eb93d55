"""Taking a file's lines and numbers in order, without trusting the counts that it gives."""

import re
from collections.abc import Callable

import numpy as np

from fem_gpav.mesh.readers.parsing.numbers import Rows, parse, parse_rows, word_ends

_LINE = re.compile(rb"\s*([^\n]*)\n?")
_WINDOW = 2**18  # bytes looked at in one go


class Cursor:
    """A position in a file.

    Attributes:
        data: The file.
        at: How much of it has been taken.
    """

    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0

    @classmethod
    def over(cls, text: str, comment: str = "#.*") -> "Cursor":
        """Return a cursor over a text, less its blank lines and what matches `comment`."""
        text = re.sub(comment, "", text) + "\n"
        return cls(re.sub(r"\n\s*\n", "\n", text).lstrip().encode())

    def peek(self) -> str:
        """Return the next line that is not blank without taking it, or "" at the end."""
        return self._next_line()[1].decode(errors="replace").strip()

    def line(self) -> str:
        """Take the next line that is not blank."""
        line = self.peek()
        self.at = self._next_line().end()
        if not line:
            raise ValueError("it ends too soon")
        return line

    def count(self) -> int:
        """Take a line that starts with a whole number, and return that."""
        return int(self.line().split()[0])

    def numbers(self, count: int, kind: type, where: str) -> np.ndarray:
        """Take numbers, however they are spread over lines."""
        values = parse(self._take(count, word_ends, where), kind, where)
        if len(values) != count:
            raise ValueError(f"{where} has numbers that run into one another")
        return values

    def rows(self, count: int, kind: type, where: str) -> Rows:
        """Take lines of numbers."""
        rows = parse_rows(self.lines(count, where), kind, where)
        if len(rows) != count:
            raise ValueError(f"{where} is shorter than it says")
        return rows

    def lines(self, count: int, where: str) -> bytes:
        """Take whole lines, none of which is blank."""
        self.at = self._next_line().start(1)
        return self._take(count, lambda letters: np.flatnonzero(letters[1:] == 10) + 1, where)

    def binary(self, count: int, kind: np.dtype | str, where: str) -> np.ndarray:
        """Take binary numbers or records."""
        size = count * np.dtype(kind).itemsize
        if not 0 <= size <= len(self.data) - self.at:
            raise ValueError(f"{where} is shorter than it says")
        self.at += size
        return np.frombuffer(self.data, kind, count, self.at - size)

    def finish(self) -> None:
        """Check that nothing is left."""
        if self.peek():
            raise ValueError("it is longer than its counts say")

    def _next_line(self) -> re.Match[bytes]:
        match = _LINE.match(self.data, self.at)
        assert match  # the pattern matches nothing too
        return match

    def _take(self, count: int, ends: Callable[[np.ndarray], np.ndarray], where: str) -> bytes:
        """Take everything up to the `count`th of the places that `ends` finds."""
        start = at = self.at
        while count:
            if count < 0 or at >= len(self.data):
                raise ValueError(f"{where} is shorter than it says")
            size = min(64 * count, _WINDOW)
            window = self.data[at : at + size + 1].ljust(min(size, len(self.data) - at) + 1, b"\n")
            found = ends(np.frombuffer(window, np.uint8))[:count]
            count -= len(found)
            at += size if count else int(found[-1])
        self.at = min(at, len(self.data))
        return self.data[start:at]
