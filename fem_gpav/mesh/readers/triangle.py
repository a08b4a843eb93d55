"""The files of TetGen and Triangle: .node and .ele, and a boundary in .face, .edge or .poly."""

import numpy as np

from fem_gpav.mesh.readers.contents import CellBlock, Contents
from fem_gpav.mesh.readers.layouts import SHAPES, arranged
from fem_gpav.mesh.readers.parsing.building import node_group, numbered, regions
from fem_gpav.mesh.readers.parsing.cursor import Cursor
from fem_gpav.mesh.readers.parsing.mesh_file import MeshFile
from fem_gpav.mesh.readers.parsing.numbers import Labels, split_by
from fem_gpav.runtime.errors import InputError

_LAYOUTS = {"triangle": "0 1 2 12 20 01", "tetrahedron": "0 1 2 3 23 03 01 12 13 02"}


class _Files:
    """The files that share a name."""

    def __init__(self, source: MeshFile) -> None:
        self._source = source
        self.ending = "\n"

    def name(self, extension: str) -> str:
        upper = self._source.name.suffix.isupper()
        return self._source.name.stem + (extension.upper() if upper else extension)

    def has(self, extension: str) -> bool:
        return self._source.find(self.name(extension)) is not None

    def open(self, extension: str) -> Cursor:
        text = self._source.beside(self.name(extension)).text()
        if text[-1:].isdigit() and "#" not in text.rpartition("\n")[2]:
            self.ending = text[-1]
        return Cursor.over(text.replace(",", " "))


def read(source: MeshFile) -> Contents:
    """Return the mesh of which `source` is one file."""
    files = _Files(source)
    if not files.has(".ele"):
        raise InputError(
            f"there is no {files.name('.ele')} beside it, and so no cells. If this is the input "
            "of TetGen or Triangle, run that first and give the .ele file that it writes."
        )
    cursor = files.open(".node")
    count, space, attributes, marked = _heading(cursor, 4)
    rows = cursor.rows(count, float, "the .node file")
    cursor.finish()
    labels = Labels(rows.column(0), "node")
    contents = Contents(rows.table(1, space), [])
    contents.fields = _attributes(rows.table(1 + space, attributes))
    node_marks = rows.column(1 + space + attributes) if marked else np.empty(0, int)

    cursor = files.open(".ele")
    count, width, attributes = _heading(cursor, 3)
    rows = cursor.rows(count, float, "the .ele file")
    cursor.finish()
    shape = SHAPES[3 if width in (4, 10) else 2][width]
    block = arranged(shape, labels.rows(rows.table(1, width)), _LAYOUTS[shape])
    block.fields = _attributes(rows.table(1 + width, attributes))
    contents.blocks.append(block)

    for extension in [".face"] if shape == "tetrahedron" else [".edge", ".poly"]:
        if files.has(extension) and not contents.groups:
            facets, marks = _facets(files.open(extension), extension, labels)
            contents.groups = [group for group in numbered(facets, marks) if group.number]
    if not contents.groups and node_marks.any():
        contents.groups = [node_group("", rows, n) for n, rows in split_by(node_marks) if n]
        if len(contents.groups) > 1:
            contents.warnings.append(
                "its boundaries come from the markers of nodes, so a facet between two markers "
                "is in neither. Keep the .face, .edge or .poly file beside it."
            )
    contents.ending = files.ending
    if "attribute1" in block.fields:
        contents.groups += regions(block, block.fields["attribute1"])
    return contents


def _heading(cursor: Cursor, length: int) -> list[int]:
    return [*map(int, cursor.line().split()), 0, 0, 0][:length]


def _attributes(table: np.ndarray) -> dict[str, np.ndarray]:
    return {f"attribute{index}": column for index, column in enumerate(table.T, 1)}


def _facets(cursor: Cursor, extension: str, labels: Labels) -> tuple[CellBlock, np.ndarray]:
    """Return the facets that a file lists, and their markers."""
    if extension == ".poly":
        cursor.lines(cursor.count(), "the .poly file")
    count, marked = _heading(cursor, 2)
    rows = cursor.rows(count, int, f"the {extension} file")
    shape, corners = ("triangle", 3) if extension == ".face" else ("interval", 2)
    block = CellBlock(shape, labels.rows(rows.table(1, corners)))
    # A quadratic face lists six nodes before its marker, and any face two cells after it.
    nodes = 6 if extension == ".face" and rows.widths.min(initial=8) >= 8 else corners
    return block, rows.column(1 + nodes) if marked else np.zeros(count, int)
