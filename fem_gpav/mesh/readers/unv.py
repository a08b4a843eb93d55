"""I-DEAS universal files, as Salome, Gmsh and Simcenter write them."""

import re
from collections.abc import Iterator

import numpy as np

from fem_gpav.mesh.readers.contents import CORNERS, CellBlock, Contents
from fem_gpav.mesh.readers.layouts import SHAPES, arranged
from fem_gpav.mesh.readers.parsing import building
from fem_gpav.mesh.readers.parsing.cursor import Cursor
from fem_gpav.mesh.readers.parsing.mesh_file import MeshFile
from fem_gpav.mesh.readers.parsing.numbers import Labels, Rows, parse, record_starts, split_by
from fem_gpav.runtime.errors import InputError

_LAYOUTS = {  # a parabolic cell's nodes go round its base, then up, then round its top
    "interval": "0 01 1",
    "triangle": "0 01 1 12 2 20",
    "quadrilateral": "0 01 1 12 2 23 3 30",
    "tetrahedron": "0 01 1 12 2 20 03 13 23 3",
    "pyramid": "0 01 1 12 2 23 3 30 04 14 24 34 4",
    "wedge": "0 01 1 12 2 20 03 14 25 3 34 4 45 5 53",
    "hexahedron": "0 01 1 12 2 23 3 30 04 15 26 37 4 45 5 56 6 67 7 74",
}
_GROUPS = {  # for each data set of groups, how many numbers describe a member
    **dict.fromkeys((2435, 2452, 2467, 2477), 4),
    **dict.fromkeys((752, 2417, 2429, 2430, 2432), 2),
}
_NODE, _ELEMENT = 7, 8  # the kinds of a group's members
_LAST_BEAM = 39  # beams have three more numbers before their nodes


def read(source: MeshFile) -> Contents:
    """Return the contents of a .unv file."""
    sets = list(_data_sets(source.text()))
    numbers = {number for number, _ in sets}
    if 2412 not in numbers and numbers & {71, 780}:
        raise InputError("its cells are in a data set older than 2412. Export a current UNV file.")

    def joined(*wanted: int) -> str:
        return "\n".join(body for number, body in sets if number in wanted)

    table = parse(joined(15, 781, 2411), float, "the data set of nodes").reshape(-1, 7)
    nodes, contents = Labels(table[:, 0], "node"), Contents(table[:, 4:], [])
    cells = _read_cells(contents, parse(joined(2412), int, "the data set of cells"), nodes)
    for number, body in sets:
        if number in _GROUPS:
            _read_groups(contents, body, _GROUPS[number], nodes, cells)
        elif number == 2414:
            _read_field(contents, body, nodes, cells)
        elif number in (55, 56, 57):
            contents.notes.append(f"Left out the results in data set {number}. Only 2414 is read.")
        elif number == 164:
            per_metre = parse(body.split("\n")[1], float, "the data set of units")[0]
            if per_metre != 1:
                contents.notes.append(
                    f"Kept the file's unit of length, of which {per_metre:g} make a metre."
                )
    return contents


def _data_sets(text: str) -> Iterator[tuple[int, str]]:
    """Yield the number and the body of what lies between each two lines of -1."""
    parts = re.split(r"\n {0,4}-1[ \t]*(?=\n)", f"\n{text}\n")
    if len(parts) % 2 == 0 or len(parts) == 1 or parts[-1].strip():
        raise ValueError("its last data set does not end in -1")
    for part in parts[1::2]:
        head, _, body = part.lstrip().partition("\n")
        yield int(head.split()[0].rstrip("b")), body


def _read_cells(contents: Contents, values: np.ndarray, nodes: Labels) -> Labels:
    starts = record_starts(values, lambda v, at: 6 + v[at + 5] + 3 * (v[at + 1] <= _LAST_BEAM))
    codes = values[starts + 1]
    rows = Rows(values, values[starts + 5], starts + 6 + 3 * (codes <= _LAST_BEAM))
    labels = [np.empty(0, int)]
    for code, alike in split_by(codes):
        if 120 < code < 300:
            contents.notes.append(f"Left out the springs, masses or links of type {code}.")
            continue
        if 81 <= code <= 85:
            contents.notes.append(building.AXISYMMETRIC)
        for width, chosen in split_by(rows.widths[alike]):
            table = nodes.rows(rows.table(0, width, alike[chosen]))
            contents.blocks.append(_block(code, table))
            labels.append(values[starts[alike[chosen]]])
    return Labels(np.concatenate(labels), "element")


def _block(code: int, nodes: np.ndarray) -> CellBlock:
    dimension, width = 1 if code <= _LAST_BEAM else 2 if code < 100 else 3, nodes.shape[1]
    if width not in SHAPES[dimension] or width in (9, 14, 18, 27):
        raise InputError(
            f"UNV cells of type {code} with {width} nodes are not read. "
            "Export linear or parabolic cells, or save the mesh as MED."
        )
    shape = SHAPES[dimension][width]
    return arranged(shape, nodes, _LAYOUTS[shape] if width > CORNERS[shape] else None)


def _read_groups(contents: Contents, body: str, width: int, nodes: Labels, cells: Labels) -> None:
    cursor = Cursor(body.encode() + b"\n")
    while cursor.peek():
        number, *_, count = map(int, cursor.line().split())
        end = cursor.data.index(b"\n", cursor.at)  # the name's line may be blank
        name = cursor.data[cursor.at : end].decode().strip() or str(number)
        cursor.at = end
        kinds, labels = cursor.numbers(count * width, int, name).reshape(-1, width).T[:2]
        rows = cells.find(labels[kinds == _ELEMENT])
        groups = building.cell_groups(contents.blocks, name, rows[rows >= 0])
        rows = nodes.find(labels[kinds == _NODE])
        contents.groups += [*groups, building.node_group(name, rows[rows >= 0])]
        if not np.isin(kinds, (_NODE, _ELEMENT)).all():
            contents.notes.append(f"Left out the members of {name!r} that are not nodes or cells.")


def _read_field(contents: Contents, body: str, nodes: Labels, cells: Labels) -> None:
    """Read real results at nodes or on cells. Of several with one name, the last is kept."""
    *head, rest = body.split("\n", 13)
    name, place = head[1].strip(), int(head[2])
    kind, width = map(int, head[8].split()[4:6])
    if place not in (1, 2) or kind not in (1, 2, 4):
        contents.notes.append(f"Left out the field {name!r}: it is not real at nodes or on cells.")
        return
    table = parse(rest, float, f"the field {name!r}").reshape(-1, place + width)
    if place == 1:
        rows, count = nodes.find(table[:, 0]), len(contents.points)
        contents.fields |= building.scattered(name, table[:, 1:], rows, count)
    else:
        rows, count = cells.find(table[:, 0]), sum(len(block.nodes) for block in contents.blocks)
        building.spread(contents.blocks, building.scattered(name, table[:, 2:], rows, count))
