"""COMSOL's .mphtxt: a list of objects, of which meshes and selections are read."""

import re
from dataclasses import replace

import numpy as np

from fem_gpav.mesh.readers.contents import DIMENSION, Contents
from fem_gpav.mesh.readers.layouts import SHAPES, arranged
from fem_gpav.mesh.readers.parsing.building import numbered
from fem_gpav.mesh.readers.parsing.cursor import Cursor
from fem_gpav.mesh.readers.parsing.mesh_file import MeshFile
from fem_gpav.runtime.errors import InputError

_TYPES = {  # corners, and then the other nodes, run fastest along x and slowest along z
    "vtx": ("point", "0"),
    "edg": ("interval", "0 1 01"),
    "tri": ("triangle", "0 1 2 01 02 12"),
    "quad": ("quadrilateral", "0 1 3 2 01 03 0123 12 23"),
    "tet": ("tetrahedron", "0 1 2 3 01 02 12 03 13 23"),
    "pyr": ("pyramid", "0 1 3 2 4 01 03 0123 12 23 04 14 34 24"),
    "prism": ("wedge", "0 1 2 3 4 5 01 02 12 03 0134 14 0235 1245 25 34 35 45"),
    "hex": (
        "hexahedron",
        "0 1 3 2 4 5 7 6 01 03 0123 12 23 04 0145 15 0347 01234567 1256 37 2367 26 "
        "45 47 4567 56 67",
    ),
}


def read(source: MeshFile) -> Contents:
    """Return a mesh of an .mphtxt file. Boundaries have the numbers that COMSOL shows."""
    text = source.text()
    cursor = Cursor.over(text, r"(?m)^[ \t]*#.*")
    cursor.line()
    tags = [_string(cursor) for _ in range(cursor.count())]
    cursor.lines(cursor.count(), "the list of types")
    meshes, selections = {}, []
    for tag in tags:
        cursor.line()
        kind, version = _string(cursor), cursor.count()
        if kind == "Mesh":
            meshes[tag] = _mesh(cursor, version)
        elif kind == "Selection":
            label, owner, dimension = _string(cursor), _string(cursor), cursor.count()
            selections.append((label, owner, dimension, _list(cursor, "a selection")))
        else:
            raise InputError(
                f"the file holds a COMSOL object of class {kind}, which is no mesh. "
                "Export from the Mesh node, and not from Geometry."
            )
    cursor.finish()
    tag = [*meshes][source.choose([*meshes])]
    contents = meshes[tag]
    entities = list(contents.groups)
    for label, owner, dimension, indices in selections:
        if owner == tag or len(meshes) == 1:
            numbers = set(_shown(indices, dimension, contents.points.shape[1]).tolist())
            chosen = (g for g in entities if g.dimension == dimension and g.number in numbers)
            contents.groups += [replace(group, name=label, number=None) for group in chosen]
    contents.ending = None if "#" in text.rpartition("\n")[2] else text[-1]
    return contents


def _mesh(cursor: Cursor, version: int) -> Contents:
    space = cursor.count()
    if not space:
        return Contents(np.empty((0, 3)), [])
    if version > 4:  # a geometric model comes first, whose end only the comments mark
        start = re.compile(rb"\n[ \t]*\d+[ \t]*# number of mesh vert").search(
            cursor.data, cursor.at - 1
        )
        if start is None:
            raise InputError(
                f"a COMSOL mesh of version {version} is read only with the comments that COMSOL "
                "writes. Export it again, or as Nastran."
            )
        cursor.at = start.start()
    count = cursor.count()
    lowest = cursor.count() if version <= 4 or "lowest" in cursor.peek() else 0
    points = cursor.numbers(count * space, float, "the list of vertices").reshape(-1, space)
    contents = Contents(points, [])
    for _ in range(cursor.count()):
        name, width, count = _string(cursor), cursor.count(), cursor.count()
        shape, layout = _TYPES.get(name.removesuffix("2"), ("", ""))
        if not shape or SHAPES[DIMENSION[shape]].get(width) != shape:
            raise InputError(f"COMSOL cells of type {name} are not read. Export linear elements.")
        nodes = cursor.numbers(count * width, int, f"the list of {name}").reshape(-1, width)
        block = arranged(shape, nodes - lowest, layout)
        if version < 4:
            cursor.count()
            cursor.lines(cursor.count(), "the list of parameters")
        indices = _list(cursor, "the list of entities")
        if version < 4:
            cursor.lines(cursor.count(), "the list of up and down domains")
        contents.blocks.append(block)
        if len(indices):
            if len(indices) != count:
                raise ValueError(f"not every {name} has an entity")
            block.fields["domain"] = _shown(indices, DIMENSION[shape], space)
            contents.groups += numbered(block, block.fields["domain"])
    return contents


def _shown(indices: np.ndarray, dimension: int, space: int) -> np.ndarray:
    """Return COMSOL's numbers for entities. The file counts all but the domains from 0."""
    return indices + (dimension < space)


def _list(cursor: Cursor, where: str) -> np.ndarray:
    return cursor.numbers(cursor.count(), int, where)


def _string(cursor: Cursor) -> str:
    """Take a line that holds a length and then that many characters."""
    length, _, rest = cursor.line().replace("\t", " ").partition(" ")
    return rest[: int(length)].strip()
