"""Medit's .mesh as text, which Mmg, FreeFEM, CGAL and TetGen write too."""

import re

import numpy as np

from fem_gpav.mesh.readers.contents import CellBlock, Contents
from fem_gpav.mesh.readers.parsing.building import numbered
from fem_gpav.mesh.readers.parsing.mesh_file import MeshFile
from fem_gpav.mesh.readers.parsing.numbers import integers, parse
from fem_gpav.runtime.errors import InputError

_CELLS = {  # the shape and the number of nodes
    "edges": ("interval", 2),
    "triangles": ("triangle", 3),
    "quadrilaterals": ("quadrilateral", 4),
    "tetrahedra": ("tetrahedron", 4),
    "pyramids": ("pyramid", 5),
    "prisms": ("wedge", 6),
    "pentahedra": ("wedge", 6),
    "hexahedra": ("hexahedron", 8),
    "hexaedra": ("hexahedron", 8),
    "edgesp2": ("interval", 3),
    "trianglesp2": ("triangle", 6),
    "quadrilateralsq2": ("quadrilateral", 9),
    "tetrahedrap2": ("tetrahedron", 10),
}
_OTHER_CELLS = r"(?:tri|quad|tet|pyr|pri|hex)[a-z]+[pq]\d(?:ordering)?|poly\w+"


def read(source: MeshFile) -> Contents:
    """Return the contents of a .mesh file. Corners, ridges, normals and the like are hints only."""
    text = source.text()
    clean = re.sub(r'#.*|"[^"\n]*"', "", text).lower()
    _, *parts = re.split(r"(?<!\S)(?!nan\b|inf\b)([a-z]\w*)", clean)
    sections = list(zip(parts[::2], parts[1::2], strict=True))
    keywords = dict(sections)
    space = int(keywords["dimension"])
    vertices = _table(keywords["vertices"], float, space + 1, "Vertices")
    contents = Contents(vertices[:, :space], [], fields={"medit:ref": vertices[:, space]})
    for keyword, body in sections:
        if keyword in _CELLS:
            shape, width = _CELLS[keyword]
            table = _table(body, int, width + 1, keyword.title())
            block = CellBlock(shape, table[:, :-1] - 1)
            block.fields["medit:ref"] = table[:, -1]
            contents.blocks.append(block)
            contents.groups += numbered(block, table[:, -1])
        elif re.fullmatch(_OTHER_CELLS, keyword) and body.split()[:1] != ["0"]:
            raise InputError(f"Medit's {keyword} is not read. Save the mesh in Gmsh format.")
        elif keyword.startswith("periodic"):
            contents.warnings.append(
                f"its section {keyword} is not honoured: those sides are walls."
            )
    if "end" not in keywords and contents.dimension < space:
        contents.warnings.append(
            "the file lacks the keyword End, so it may be truncated before its main cells. "
            "If it is whole, add a last line that says End."
        )
    elif "end" not in keywords:  # as some programs write it
        contents.notes.append("Took the file as whole, though it lacks the keyword End.")
    contents.ending = text[-1]
    return contents


def _table(body: str, kind: type, width: int, name: str) -> np.ndarray:
    values = parse(body, kind, name)
    if not len(values) or len(values) != 1 + int(integers(values[:1])[0]) * width:
        raise ValueError(f"{name} does not hold as many as it says")
    return values[1:].reshape(-1, width)
