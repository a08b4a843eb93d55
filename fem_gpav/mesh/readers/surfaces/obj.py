"""Wavefront OBJ."""

import re
from array import array
from itertools import pairwise

import numpy as np

from fem_gpav.mesh.readers.contents import CellBlock, Contents
from fem_gpav.mesh.readers.parsing.building import whole_group
from fem_gpav.mesh.readers.parsing.mesh_file import MeshFile
from fem_gpav.mesh.readers.parsing.numbers import Rows, parse
from fem_gpav.mesh.readers.surfaces.polygons import face_blocks
from fem_gpav.runtime.errors import InputError


def read(source: MeshFile) -> Contents:
    """Return the faces and lines of an .obj file. Lines in a named group may be a boundary."""
    text = source.text()
    coordinates: list[str] = []
    corners, widths = array("q"), array("q")
    lines: dict[tuple[str, ...], list[tuple[int, int]]] = {}
    names: tuple[str, ...] = ()
    statements = re.sub(r"#.*", "", text).replace("\\\n", " ").splitlines()
    for keyword, *words in filter(None, map(str.split, statements)):
        if keyword in ("v", "V"):
            if len(words) < 3:
                raise ValueError("a vertex has fewer than three coordinates")
            coordinates.append(" ".join(words[:3]))
        elif keyword in ("f", "F", "l", "L"):
            numbers = (int(word.partition("/")[0]) for word in words)
            # A negative number counts back from the latest vertex.
            nodes = [n + len(coordinates) if n < 0 else n - 1 for n in numbers]
            if keyword in "lL":
                lines.setdefault(names, []).extend(pairwise(nodes))
            elif len(nodes) < 3:
                raise ValueError("a face has fewer than three corners")
            else:
                corners.extend(nodes)
                widths.append(len(nodes))
        elif keyword in ("g", "o"):
            names = tuple(words)
        elif keyword in ("surf", "curv"):
            raise InputError("free-form surfaces and curves are not read. Export them as polygons.")
    stated = re.search(r"(?m)^# Faces: (\d+)$", text[:4096])
    if stated and int(stated[1]) > len(widths):
        raise ValueError(f"it holds {len(widths)} of the {stated[1]} faces that its heading counts")
    points = parse(" ".join(coordinates), float, "a vertex").reshape(-1, 3)
    if not len(points):
        raise ValueError("it has no vertices")
    blocks = face_blocks(points, Rows(np.array(corners), np.array(widths)), {})
    contents = Contents(points, blocks, ending=text[-1], counted=False)
    for names, pairs in lines.items():
        block = CellBlock("interval", np.array(pairs, np.int64).reshape(-1, 2))
        contents.blocks.append(block)
        contents.groups += [whole_group(block, name) for name in names]
    return contents
