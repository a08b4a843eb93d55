"""Stanford's polygon format, PLY, as text or binary."""

import re
from typing import Literal, NamedTuple

import numpy as np

from fem_gpav.mesh.readers.contents import CellBlock, Contents
from fem_gpav.mesh.readers.parsing.building import tag_groups
from fem_gpav.mesh.readers.parsing.cursor import Cursor
from fem_gpav.mesh.readers.parsing.mesh_file import MeshFile
from fem_gpav.mesh.readers.parsing.numbers import Rows, integers
from fem_gpav.mesh.readers.surfaces.polygons import face_blocks
from fem_gpav.runtime.errors import InputError

_TYPES = {
    **{"char": "int8", "short": "int16", "int": "int32", "float": "float32"},
    **{"uchar": "uint8", "ushort": "uint16", "uint": "uint32", "double": "float64"},
}


class _Property(NamedTuple):
    """A column of an element. A list has the type of its `length`, too."""

    name: str
    kind: np.dtype
    length: np.dtype | None


def read(source: MeshFile) -> Contents:
    """Return the faces and edges of a .ply file, with their other properties as fields."""
    binary = re.search(rb"(?m)^format\s+binary_(little|big)", source.data[:4096])
    text = "" if binary else source.text()
    cursor = Cursor(source.data) if binary else Cursor.over(text, "(?!)")
    elements = {
        name: (_binary if binary else _text)(cursor, count, properties)
        for name, count, properties in _header(
            cursor, ">" if binary and b"big" in binary[1] else "<"
        )
    }
    cursor.finish()
    if "tristrips" in elements:
        raise InputError("PLY's triangle strips are not read. Save the surface with plain faces.")
    vertices, faces, edges = (_scalars(elements.get(key, {})) for key in ("vertex", "face", "edge"))
    points = np.column_stack([vertices.pop(axis) for axis in "xyz" if axis in vertices])
    contents = Contents(points, [], fields=vertices, ending=text[-1:] or None)
    for name, rows in elements.get("face", {}).items():
        if isinstance(rows, Rows) and name.startswith("vertex_ind"):
            contents.blocks += face_blocks(points, rows, faces)
    if {"vertex1", "vertex2"} <= edges.keys():
        ends = integers(np.column_stack([edges.pop("vertex1"), edges.pop("vertex2")]))
        contents.blocks.append(CellBlock("interval", ends, "vtk", edges))
    tag_groups(contents)
    return contents


def _header(cursor: Cursor, order: Literal["<", ">"]) -> list[tuple[str, int, list[_Property]]]:
    """Return each element's name, count and properties."""
    elements: list[tuple[str, int, list[_Property]]] = []
    if cursor.line().lower() != "ply":
        raise ValueError("it does not start with ply")
    while (words := cursor.line().split()) != ["end_header"]:
        if words[0] == "element":
            elements.append((words[1], int(words[2]), []))
        elif words[0] == "property":
            listed = words[1] == "list"
            names = words[2:4] if listed else words[1:2]
            kinds = [np.dtype(_TYPES.get(name, name)).newbyteorder(order) for name in names]
            if any(kind.kind not in "iuf" for kind in kinds):
                raise ValueError(f"the property {words[-1]} has no type of number")
            elements[-1][2].append(_Property(words[-1], kinds[-1], kinds[0] if listed else None))
    return [element for element in elements if element[1] and element[2]]


def _scalars(columns: dict[str, np.ndarray | Rows]) -> dict[str, np.ndarray]:
    return {name: values for name, values in columns.items() if isinstance(values, np.ndarray)}


def _text(cursor: Cursor, count: int, properties: list[_Property]) -> dict[str, np.ndarray | Rows]:
    rows = cursor.rows(count, float, "an element")
    columns: dict[str, np.ndarray | Rows] = {}
    at = rows.starts
    for name, _, length in properties:
        columns[name] = values = rows.values[at]
        at = at + 1
        if length is not None:
            columns[name] = Rows(rows.values, integers(values), at)
            at = at + integers(values)
    if np.any(at != rows.starts + rows.widths):
        raise ValueError("a line does not hold the properties that the header lists")
    return columns


def _binary(
    cursor: Cursor, count: int, properties: list[_Property]
) -> dict[str, np.ndarray | Rows]:
    runs: list[np.ndarray] = []  # of records whose lists have the same lengths
    while count:
        start, parts = cursor.at, list[tuple]()
        for index, (_, kind, length) in enumerate(properties):
            size = 1 if length is None else int(cursor.binary(1, length, "an element")[0])
            cursor.binary(size, kind, "an element")
            parts += [] if length is None else [(f"length {index}", length)]
            parts.append((str(index), kind, (size,)))
        record = np.dtype(parts)
        # Look ahead at most twice the last run of equal records, so that short runs stay cheap.
        most = min(count, 2 * len(runs[-1]) + 16 if runs else count)
        most = min(most, (len(cursor.data) - start) // record.itemsize)
        run = np.frombuffer(cursor.data, record, most, start)
        for key, *_ in parts:
            if key.startswith("length") and (differs := run[key] != run[key][0]).any():
                run = run[: differs.argmax()]
        runs.append(run)
        cursor.at = start + run.nbytes
        count -= len(run)
    columns: dict[str, np.ndarray | Rows] = {}
    for index, (name, _, length) in enumerate(properties):
        columns[name] = values = np.concatenate([run[str(index)].ravel() for run in runs])
        if length is not None:
            columns[name] = Rows(values, np.concatenate([run[f"length {index}"] for run in runs]))
    return columns
