"""SU2's native mesh format."""

import re

import numpy as np

from fem_gpav.mesh.readers.contents import CORNERS, CellBlock, Contents
from fem_gpav.mesh.readers.parsing.building import whole_group
from fem_gpav.mesh.readers.parsing.cursor import Cursor
from fem_gpav.mesh.readers.parsing.mesh_file import MeshFile
from fem_gpav.mesh.readers.parsing.numbers import split_by
from fem_gpav.mesh.readers.vtk.cells import SHAPES
from fem_gpav.runtime.errors import InputError


def read(source: MeshFile) -> Contents:
    """Return one zone of a .su2 file, whose markers are its boundaries."""
    text = source.text()
    head, *zones = re.split(r"IZONE[ \t]*=.*", re.sub(r"%.*", "", text))
    stated = re.search(r"NZONE[ \t]*=[ \t]*(\d+)", head)
    if stated and int(stated[1]) > max(len(zones), 1):
        raise ValueError("it holds fewer zones than NZONE says")
    zone = zones[source.choose([str(n + 1) for n in range(len(zones))])] if zones else head
    cursor = Cursor.over(zone, r"FFD_NBOX[\s\S]*")  # boxes for shape design end the mesh
    contents = Contents(np.empty((0, 3)), [], ending=text[-1])
    counts, marker, markers = {}, "", 0
    while cursor.peek():
        key, equals, value = map(str.strip, cursor.line().partition("="))
        if not equals:
            raise ValueError("a list is longer than it says")
        if key in ("NDIME", "NPOIN", "NELEM", "NMARK", "MARKER_ELEMS"):
            counts[key] = int(value.split()[0])
        if key == "NPOIN":
            contents.points = cursor.rows(counts[key], float, key).table(0, counts["NDIME"])
        elif key == "NELEM":
            contents.blocks += _cells(cursor, counts[key], key)
        elif key == "MARKER_TAG":
            marker = value
        elif key == "MARKER_ELEMS":
            if marker == "SEND_RECEIVE":
                raise InputError(
                    "the file has halo cells (SEND_RECEIVE), which are not read. "
                    "Give the mesh as it was before SU2 partitioned it or made it periodic."
                )
            contents.groups += [whole_group(b, marker) for b in _cells(cursor, counts[key], marker)]
            markers += 1
        elif key == "NPERIODIC":  # the transformations of halo cells, of which there are none
            break
    if not {"NPOIN", "NELEM"} <= counts.keys() or markers != counts.get("NMARK"):
        raise ValueError("it lacks NPOIN, NELEM, NMARK or some of its markers")
    return contents


def _cells(cursor: Cursor, count: int, where: str) -> list[CellBlock]:
    rows = cursor.rows(count, int, where)
    blocks = []
    for code, chosen in split_by(rows.column(0)):
        if code not in (1, 3, 5, 9, 10, 12, 13, 14):
            raise InputError(f"SU2 cells of type {code} are not read. Save straight cells.")
        blocks.append(CellBlock(SHAPES[code], rows.table(1, CORNERS[SHAPES[code]], chosen)))
    return blocks
