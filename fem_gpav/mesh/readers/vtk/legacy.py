"""Legacy VTK files of every kind of data set, as text or binary."""

import re
from urllib.parse import unquote

import numpy as np

from fem_gpav.mesh.readers.contents import Contents
from fem_gpav.mesh.readers.parsing.building import components, grid_points, tag_groups
from fem_gpav.mesh.readers.parsing.cursor import Cursor
from fem_gpav.mesh.readers.parsing.mesh_file import MeshFile
from fem_gpav.mesh.readers.parsing.numbers import Rows, integers
from fem_gpav.mesh.readers.vtk import cells as vtk_cells
from fem_gpav.runtime.errors import InputError
from fem_gpav.runtime.text import as_utf8

_TYPES = {
    **{"char": "i1", "signed_char": "i1", "short": "i2", "int": "i4", "long": "i8"},
    **{"unsigned_char": "u1", "unsigned_short": "u2", "unsigned_int": "u4", "unsigned_long": "u8"},
    **{"float": "f4", "double": "f8", "vtkidtype": "i4", "bit": "u1"},
    **{f"vtktypeint{8 * size}": f"i{size}" for size in (1, 2, 4, 8)},
    **{f"vtktypeuint{8 * size}": f"u{size}" for size in (1, 2, 4, 8)},
    **{"vtktypefloat32": "f4", "vtktypefloat64": "f8"},
}
_WIDTHS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6}
_WIDTHS |= dict.fromkeys(("GLOBAL_IDS", "PEDIGREE_IDS", "EDGE_FLAGS"), 1)
_POLYDATA = ("VERTICES", "LINES", "POLYGONS", "TRIANGLE_STRIPS")
_HEADER = re.compile(
    rb"\s*# *vtk DataFile Version *(\d+)[^\n]*\n(?:[^\n]*\n)?\s*(ASCII|BINARY)\s", re.IGNORECASE
)


def read(source: MeshFile) -> Contents:
    """Return the contents of a .vtk file."""
    header = _HEADER.match(source.data)
    binary = header is not None and header[2].upper() == b"BINARY"
    data = source.data if binary else as_utf8(source.data, "the file")
    if (header := _HEADER.match(data)) is None:
        raise ValueError("its first three lines are not those of a VTK file")
    file = _File(data, header.end(), binary)
    contents = file.data_set(old=int(header[1]) < 5)
    contents.ending = None if binary else chr(data[-1])
    tag_groups(contents)
    return contents


class _File:
    """The sections of a file, which are read at once."""

    def __init__(self, data: bytes, start: int, binary: bool) -> None:
        self._cursor, self._binary = Cursor(data), binary
        self._cursor.at = start
        self._kind = ""
        self._arrays: dict[str, np.ndarray] = {}
        self._lists: dict[str, Rows] = {}
        self._fields: tuple[dict[str, np.ndarray], dict[str, np.ndarray]] = ({}, {})
        self._target: dict[str, np.ndarray] = {}  # what comes before POINT_DATA is on neither
        self._count = 0
        while self._cursor.peek():
            keyword, *words = self._cursor.line().split()
            self._section(keyword.upper(), words)

    def data_set(self, old: bool) -> Contents:
        arrays, fields = self._arrays, self._fields
        if self._kind in ("UNSTRUCTURED_GRID", "POLYDATA"):
            if self._kind == "POLYDATA":
                pairs = zip(_POLYDATA, vtk_cells.POLYDATA, strict=True)
                lists: list = [
                    (self._lists[key], code) for key, code in pairs if key in self._lists
                ]
            else:
                lists = [(self._lists["CELLS"], arrays["CELL_TYPES"])] if self._lists else []
            return vtk_cells.unstructured(arrays["POINTS"].reshape(-1, 3), lists, fields, old)
        if self._kind not in ("STRUCTURED_GRID", "RECTILINEAR_GRID", "STRUCTURED_POINTS"):
            raise InputError(f"it holds no mesh, but VTK's {self._kind or 'FIELD'}. Save a grid.")
        first = np.zeros(3)
        if "EXTENT" in arrays:
            first, last = arrays["EXTENT"].reshape(3, 2).T
            arrays["DIMENSIONS"] = last - first + 1
        sizes = integers(arrays["DIMENSIONS"]).tolist()
        if self._kind == "STRUCTURED_GRID":
            points = arrays["POINTS"].reshape(-1, 3)
        elif self._kind == "RECTILINEAR_GRID":
            points = grid_points([arrays[f"{axis}_COORDINATES"] for axis in "XYZ"])
        else:
            spacing = arrays.get("SPACING", arrays.get("ASPECT_RATIO", 1))
            points = (vtk_cells.image_points(sizes, fields) + first) * spacing
            points = points @ arrays.get("DIRECTION", np.eye(3)).reshape(3, 3).T
            points += arrays.get("ORIGIN", 0)
        return vtk_cells.structured(points, sizes, fields)

    def _section(self, keyword: str, words: list[str]) -> None:
        if keyword == "DATASET":
            self._kind = words[0].upper()
        elif keyword in ("DIMENSIONS", "EXTENT", "ORIGIN", "SPACING", "ASPECT_RATIO", "DIRECTION"):
            self._arrays[keyword] = np.array(words, float)
        elif keyword in ("POINTS", "X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES"):
            width = 3 if keyword == "POINTS" else 1
            self._arrays[keyword] = self._values(int(words[0]), words[1], keyword, width)
        elif keyword == "CELL_TYPES":
            self._arrays[keyword] = self._values(int(words[0]), "int", keyword)
        elif keyword in ("CELLS", *_POLYDATA):
            self._lists[keyword] = self._cells(int(words[0]), int(words[1]), keyword)
        elif keyword in ("POINT_DATA", "CELL_DATA"):
            self._target, self._count = self._fields[keyword == "CELL_DATA"], int(words[0])
        elif keyword == "FIELD":
            for _ in range(int(words[1])):
                name, *rest = self._cursor.line().split()
                if name != "NULL_ARRAY":
                    self._field(name, rest[2], int(rest[0]), int(rest[1]))
        else:
            self._attribute(keyword, words)

    def _attribute(self, keyword: str, words: list[str]) -> None:
        colour = "unsigned_char" if self._binary else "float"
        if keyword == "SCALARS":
            if self._follows(b"LOOKUP_TABLE"):
                self._cursor.line()
            self._field(words[0], words[1], int([*words, "1"][2]), self._count)
        elif keyword == "COLOR_SCALARS":
            self._field(words[0], colour, int(words[1]), self._count, 1 if self._binary else 255)
        elif keyword == "LOOKUP_TABLE":
            self._values(4 * int(words[1]), colour, keyword)
        elif keyword == "TEXTURE_COORDINATES":
            self._field(words[0], words[2], int(words[1]), self._count)
        elif keyword in _WIDTHS:
            self._field(words[0], words[1], _WIDTHS[keyword], self._count)
        else:
            raise ValueError(f"it has {keyword[:40]!r} where a keyword should be")

    def _cells(self, count: int, size: int, where: str) -> Rows:
        if not self._follows(b"OFFSETS"):
            return Rows.counted(self._values(size, "int", where), count)
        offsets = integers(self._values(count, self._cursor.line().split()[1], where))
        return Rows(self._values(size, self._cursor.line().split()[1], where), np.diff(offsets))

    def _field(self, name: str, kind: str, width: int, count: int, factor: int = 1) -> None:
        values = self._values(count, kind, name, width)
        values = values if factor == 1 else np.rint(values * factor)  # bytes, written as 0 to 1
        self._target |= components(unquote(name), values, count)

    def _values(self, rows: int, kind: str, where: str, width: int = 1) -> np.ndarray:
        cursor = self._cursor
        kind = kind.lower()
        count = rows * width
        if kind in ("string", "utf8_string", "variant"):
            self._skip_strings(count, self._binary and kind != "variant")
            values: np.ndarray = np.empty(0)
        elif not self._binary:
            values = cursor.numbers(count, float if _TYPES[kind][0] == "f" else int, where)
        elif kind == "bit":
            values = np.unpackbits(cursor.binary((count + 7) // 8, "u1", where))[:count]
        else:
            values = cursor.binary(count, ">" + _TYPES[kind], where)
        self._skip_metadata(width)
        return values

    def _skip_metadata(self, width: int) -> None:
        """Pass the notes after an array: a line for each component, then more up to a blank one."""
        cursor = self._cursor
        if self._follows(b"METADATA"):
            cursor.line()
            if self._follows(b"COMPONENT_NAMES"):
                cursor.line()
                self._skip_strings(width, binary=False)
            blank = re.compile(rb"\n[ \t\r]*\n").search(cursor.data, cursor.at - 1)
            cursor.at = blank.end() if blank else len(cursor.data)

    def _skip_strings(self, count: int, binary: bool) -> None:
        cursor = self._cursor
        for _ in range(count):
            if binary:  # the top two bits say how many bytes hold the length
                size = (8, 4, 2, 1)[cursor.data[cursor.at] >> 6]
                length = int.from_bytes(cursor.binary(size, "u1", "a string").tobytes(), "big")
                cursor.binary(length & (2 ** (8 * size - 2) - 1), "u1", "a string")
            else:
                cursor.at = cursor.data.index(b"\n", cursor.at) + 1

    def _follows(self, keyword: bytes) -> bool:
        start = self._cursor.at
        return self._cursor.data[start : start + 64].lstrip().upper().startswith(keyword)
