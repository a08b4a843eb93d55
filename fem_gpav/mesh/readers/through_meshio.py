"""STL, binary Medit and AVS UCD, which meshio reads once their text is clean."""

import io
import re
import tempfile
import warnings
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Literal

import meshio
import numpy as np

from fem_gpav.mesh.readers.contents import CellBlock, Contents
from fem_gpav.mesh.readers.parsing.building import components, tag_groups
from fem_gpav.mesh.readers.parsing.cursor import Cursor
from fem_gpav.mesh.readers.parsing.mesh_file import MeshFile
from fem_gpav.runtime.errors import InputError
from fem_gpav.runtime.text import marked_encoding

_SHAPES = {"vertex": "point", "line": "interval", "quad": "quadrilateral", "tetra": "tetrahedron"}
_SKIPPED_CELLS = r"Gmf((?:Triangles|Quadrilaterals|Tetrahedra|Prisms|Pyramids|Hexahedra)[PQ]\d)\b"


def read_stl(source: MeshFile) -> Contents:
    """Return the contents of an .stl file."""
    data = source.data
    if len(data) != 84 + 50 * int.from_bytes(data[80:84], "little"):
        if b"\0" in data and marked_encoding(data) is None:
            raise ValueError("its length does not match its count of triangles")
        lines = source.text().lower().strip().splitlines()
        if not lines[-1].strip().startswith("endsolid"):
            raise ValueError("it does not end in endsolid")
        data = "\n".join(filter(str.strip, lines)).encode()
    return _read(meshio.stl.read, data, ".stl")[0]


def read_binary_medit(source: MeshFile) -> Contents:
    """Return the contents of a .meshb file."""
    order: Literal["little", "big"] = "little" if source.data[0] == 1 else "big"
    offset = 4 if int.from_bytes(source.data[4:8], order) < 3 else 8
    if int.from_bytes(source.data[-offset - 4 : -offset], order) != 54:
        raise ValueError("it does not end in the keyword End")
    contents, said = _read(meshio.medit.read, source.data, ".meshb")
    if skipped := re.search(_SKIPPED_CELLS, said):
        raise InputError(f"{skipped[1]} is not read from a binary Medit file. Save it as .mesh.")
    return contents


def read_ucd(source: MeshFile) -> Contents:
    """Return the contents of an AVS UCD file."""
    text = source.text()
    cursor = Cursor.over(text, r"(?m)^[ \t]*#.*")
    nodes, cells, *fields = map(int, cursor.line().split()[:4])
    cursor.lines(nodes + cells, "the mesh")
    for count, values in zip((nodes, cells), fields, strict=True):
        if values:  # meshio would set aside memory for whatever these lines claim
            arrays, *widths = map(int, cursor.line().split())
            cursor.lines(arrays, "the fields' names")
            if np.any(cursor.rows(count, float, "a field").widths != 1 + sum(widths)):
                raise ValueError("a field's lines are not as long as it says")
    mesh = cursor.data[: cursor.at] + b"\n"
    if cursor.peek() and not int(cursor.data.split(maxsplit=5)[4]):
        raise ValueError("it is longer than its counts say")
    contents = _read(meshio.avsucd.read, mesh, ".avs")[0]
    contents.ending = text[-1]
    return contents


def _read(
    reader: Callable[[str], meshio.Mesh], data: bytes, extension: str
) -> tuple[Contents, str]:
    """Return what one of meshio's readers makes of `data`, and what it printed meanwhile."""
    said = io.StringIO()
    with (
        tempfile.TemporaryDirectory() as folder,
        redirect_stdout(said),
        redirect_stderr(said),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")
        copy = Path(folder, f"mesh{extension}")
        copy.write_bytes(data)
        mesh = reader(str(copy))
    contents = Contents(np.asarray(mesh.points), [])
    for name, values in mesh.point_data.items():
        contents.fields |= components(name, np.asarray(values), len(contents.points))
    for index, cells in enumerate(mesh.cells):
        block = CellBlock(_SHAPES.get(cells.type, cells.type), np.asarray(cells.data))
        for name, parts in mesh.cell_data.items():
            if name != "facet_normals":
                block.fields |= components(name, np.asarray(parts[index]), len(block.nodes))
        contents.blocks.append(block)
    tag_groups(contents)
    return contents, said.getvalue()
