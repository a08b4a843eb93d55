"""FreeFEM's .msh: three counts, then vertices, cells and boundary facets, each with a label."""

from fem_gpav.mesh.readers.contents import CellBlock, Contents
from fem_gpav.mesh.readers.parsing.building import numbered
from fem_gpav.mesh.readers.parsing.cursor import Cursor
from fem_gpav.mesh.readers.parsing.mesh_file import MeshFile

_SIMPLICES = {1: "point", 2: "interval", 3: "triangle", 4: "tetrahedron"}


def read(source: MeshFile) -> Contents:
    """Return the contents of a file that FreeFEM's `savemesh` wrote."""
    text = source.text()
    cursor = Cursor.over(text)
    vertices, cells, facets = map(int, cursor.line().split())
    tables = []
    for count, kind, what in ((vertices, float, "vertices"), (cells, int, "cells")):
        width = len(cursor.peek().split())
        tables.append(cursor.numbers(count * width, kind, f"the list of {what}").reshape(-1, width))
    tables.append(cursor.numbers(facets * (width - 1), int, "the boundary").reshape(-1, width - 1))
    cursor.finish()
    contents = Contents(tables[0][:, :-1], [], ending=text[-1])
    for table in tables[1:]:
        block = CellBlock(_SIMPLICES[table.shape[1] - 1], table[:, :-1] - 1)
        block.fields["region"] = table[:, -1]
        contents.blocks.append(block)
        contents.groups += numbered(block, table[:, -1])
    return contents
