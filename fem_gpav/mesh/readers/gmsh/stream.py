"""The sections of a Gmsh file, and the numbers in them, whether as text or binary."""

import re
from collections import defaultdict
from itertools import accumulate, pairwise

import numpy as np

from fem_gpav.mesh.readers.parsing.numbers import integers, parse
from fem_gpav.runtime.errors import InputError
from fem_gpav.runtime.text import as_utf8

_HEADER = re.compile(rb"\$MeshFormat\s+([\d.]+)\s+([01])\s+(\d)[ \r]*\n", re.IGNORECASE)
_OLDEST = re.compile(rb"\$NO[DE]\s")  # format 1 has no header
_SECTION = re.compile(rb"\$(\w+)[ \t\r]*(?:\n|\Z)")


class Stream:
    """The numbers of one section, taken in order.

    Args:
        name: The section's name, for messages.
        body: What lies between its two marks.
        types: The binary types of "int", "size" and "real", or None for text.
    """

    def __init__(self, name: str, body: bytes, types: dict[str, np.dtype] | None) -> None:
        self._name, self._body, self._types, self._at = name, body, types, 0
        if types is None:
            self._numbers = parse(body, int if name in ("Elements", "ELM") else float, f"${name}")

    def take(self, kind: str, count: int) -> np.ndarray:
        """Return the next `count` numbers of a kind."""
        if self._types is None:
            start = self._advance(count, len(self._numbers))
            return self._cast(self._numbers[start : self._at], kind)
        return self.records(count, (kind, 1))[0].ravel()

    def one(self, kind: str) -> int:
        """Return the next whole number."""
        return int(self.take(kind, 1)[0])

    def records(self, count: int, *parts: tuple[str, int]) -> list[np.ndarray]:
        """Return a table for each (kind, width) part of the next `count` records."""
        if self._types is None:
            widths = [width for _, width in parts]
            start = self._advance(count * sum(widths), len(self._numbers))
            rows = self._numbers[start : self._at].reshape(count, sum(widths))
            tables = [rows[:, slice(*ends)] for ends in pairwise(accumulate(widths, initial=0))]
        else:
            record = np.dtype([("", self._types[kind], (width,)) for kind, width in parts])
            start = self._advance(count * record.itemsize, len(self._body))
            records = np.frombuffer(self._body, record, count, start)
            tables = [records[name] for name in record.names or ()]
        return [self._cast(table, kind) for table, (kind, _) in zip(tables, parts, strict=True)]

    def rest(self) -> np.ndarray:
        """Return all that is left, as whole numbers."""
        if self._types is None:
            return self.take("int", len(self._numbers) - self._at)
        return self.take("int", (len(self._body) - self._at) // 4)

    def finish(self) -> None:
        """Check that nothing is left."""
        if len(self._numbers) > self._at if self._types is None else self._body[self._at :].strip():
            raise ValueError(f"${self._name} is longer than it says")

    def _advance(self, length: int, end: int) -> int:
        if not 0 <= length <= end - self._at:
            raise ValueError(f"${self._name} is shorter than it says")
        self._at += length
        return self._at - length

    def _cast(self, table: np.ndarray, kind: str) -> np.ndarray:
        return table.astype(np.float64, copy=False) if kind == "real" else integers(table)


class Sections:
    """A Gmsh file, cut at its `$` marks.

    Attributes:
        version: The format: 1, 2, 4.0 or 4.1.
        binary: Whether the numbers are binary.
        bodies: For each section's name in lower case, the body of every section so named.
    """

    def __init__(self, data: bytes) -> None:
        header = _HEADER.search(data)
        self.binary = header is not None and header[2] == b"1"
        if not self.binary:
            data = as_utf8(data, "the file")
            header = _HEADER.search(data)
        if header is None and not _OLDEST.search(data):
            raise ValueError("it has no complete $MeshFormat section")
        stated = float(header[1]) if header else 1
        self.version = 2 if 2 <= stated < 3 else stated
        if self.version not in (1, 2, 4.0, 4.1) or (header and self.version == 1):
            raise InputError(
                f"Gmsh format {stated:g} is not read. "
                "Convert it: gmsh FILE -save -format msh41 -o new.msh"
            )
        self._types = None
        if header and self.binary:
            order = "<" if data[header.end()] == 1 else ">"
            codes = {"int": "i4", "size": f"u{int(header[3])}", "real": "f8"}
            self._types = {kind: np.dtype(order + code) for kind, code in codes.items()}
        self.bodies: dict[str, list[bytes]] = defaultdict(list)
        position = 0
        while start := _SECTION.search(data, position):
            end = re.compile(rb"\$(?i:End%s)\b" % start[1]).search(data, start.end())
            if end is None:
                name = start[1].decode()
                raise InputError(
                    f"the file is truncated: ${name} has no $End{name}. "
                    "Copy or export the mesh again."
                )
            self.bodies[start[1].decode().lower()].append(data[start.end() : end.start()])
            position = end.end()
        if data[position:].lstrip().startswith(b"$"):
            raise ValueError("its last section breaks off")

    def streams(self, name: str) -> list[Stream]:
        """Return a stream for each section of this name."""
        return [self.stream(name, body) for body in self.bodies[name.lower()]]

    def stream(self, name: str, body: bytes) -> Stream:
        """Return a stream over part of a section."""
        return Stream(name, body, self._types)
