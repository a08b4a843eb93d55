"""Geomview's Object File Format, OFF."""

import re

from fem_gpav.mesh.readers.contents import Contents
from fem_gpav.mesh.readers.parsing.cursor import Cursor
from fem_gpav.mesh.readers.parsing.mesh_file import MeshFile
from fem_gpav.mesh.readers.parsing.numbers import Rows
from fem_gpav.mesh.readers.surfaces.polygons import face_blocks
from fem_gpav.runtime.errors import InputError


def read(source: MeshFile) -> Contents:
    """Return the faces of an .off file. Colours and normals, which end a line, are passed over."""
    if re.search(rb"OFF\s+BINARY", source.data[:1024]):
        raise InputError("binary OFF is not read. Save the surface as text, or as PLY or STL.")
    text = source.text()
    cursor = Cursor.over(text)
    variant = ""
    if keyword := re.match(rb"([A-Za-z4]*)OFF", cursor.data):  # the format lets it be left out
        variant = keyword[1].decode()
        cursor.at = keyword.end()
    space = int(cursor.numbers(1, int, "the heading")[0]) if "n" in variant else 3
    if "4" in variant or space > 3:
        raise InputError("vertices of four coordinates are not read. Save the surface as PLY.")
    vertices, count = map(int, cursor.line().split()[:2])
    points = cursor.rows(vertices, float, "the list of vertices").table(0, space)
    rows = cursor.rows(count, float, "the list of faces")
    cursor.finish()
    sizes = rows.column(0)
    if (sizes >= rows.widths).any():
        raise ValueError("a face has fewer corners than it says")
    blocks = face_blocks(points, Rows(rows.values, sizes, rows.starts + 1), {})
    return Contents(points, blocks, ending=text[-1])
