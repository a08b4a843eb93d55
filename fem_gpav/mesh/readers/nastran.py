"""Nastran bulk data, in small, large and free fields."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from fem_gpav.mesh.readers.contents import CORNERS, DIMENSION, Contents
from fem_gpav.mesh.readers.layouts import SHAPES, arranged
from fem_gpav.mesh.readers.parsing.building import AXISYMMETRIC, numbered
from fem_gpav.mesh.readers.parsing.mesh_file import MeshFile
from fem_gpav.mesh.readers.parsing.numbers import Labels, integers, parse, split_by
from fem_gpav.runtime.errors import InputError

_CARDS = {  # for each shape, its cards and the most nodes that each may list
    "interval": dict.fromkeys(("CBAR", "CBEAM", "CROD", "CTUBE"), 2),
    "triangle": dict.fromkeys(("CTRIA3", "CTRIAR", "CTRAX3", "CPLSTN3", "CPLSTS3"), 3)
    | dict.fromkeys(("CTRIA6", "CTRIAX", "CTRAX6", "CTRIAX6", "CPLSTN6", "CPLSTS6"), 6),
    "quadrilateral": dict.fromkeys(("CQUAD4", "CQUADR", "CSHEAR", "CQUADX4", "CPLSTN4"), 4)
    | {"CPLSTS4": 4, "CQUAD8": 8, "CQUADX8": 8, "CPLSTN8": 8, "CPLSTS8": 8}
    | dict.fromkeys(("CQUAD", "CQUAD9", "CQUADX"), 9),
    "tetrahedron": {"CTETRA": 10},
    "pyramid": {"CPYRAM": 13, "CPYRA": 13},
    "wedge": {"CPENTA": 15},
    "hexahedron": {"CHEXA": 20},
}
_CELLS = {card: (shape, most) for shape, cards in _CARDS.items() for card, most in cards.items()}
_LAYOUTS = {
    "CTRIAX6": "0 01 1 12 2 20",
    "CPENTA": "0 1 2 3 4 5 01 12 20 03 14 25 34 45 53",
    "CHEXA": "0 1 2 3 4 5 6 7 01 12 23 30 04 15 26 37 45 56 67 74",
}
_FIELDS = {"GRID": 5, "GRDSET": 2, "CORD2R": 11, "CORD2C": 11, "CORD2S": 11}
_FIELDS |= {card: 2 + most for card, (_, most) in _CELLS.items()}
_OTHER_CELLS = r"C(TRI|QUAD|TET|PYR|PEN|HEX|IHEX|WEDGE)\w*"
_LEFT_OUT = r"SET[13]?|BSURFS?|CHBDY[EGP]|MPC|RBE[23]|CONROD|CBEAM3"
_NAMES = (  # the comments in which HyperMesh, ANSA, Femap and Patran name a property
    r'(?m)^\$HMNAME PROP\w* +(?P<number>\d+) *"(?P<name>[^"\n]*)"',
    r"(?m)^\$ANSA_NAME_COMMENT;(?P<number>\d+);P\w+;(?P<name>[^;\n]*)",
    r"(?m)^\$ Femap .*?Property (?P<number>\d+) : (?P<name>.*)",
    r"(?m)^\$ Elements and Element Properties for region : (?P<name>.*)\nP[A-Z]+\W+(?P<number>\d+)",
)


def read(source: MeshFile) -> Contents:
    """Return the contents of a bulk data file. The cells of one property are a group."""
    text = _expanded(source, 0)
    *control, bulk = re.split(r"(?im)^[ \t]*BEGIN +BULK.*", text, maxsplit=1)
    bulk, *end = re.split(r"(?i)\n[ \t]*ENDDATA", bulk, maxsplit=1)
    if control and not end:
        raise ValueError("it has no ENDDATA")
    tables, others = _tables(bulk)
    grids = tables["GRID"]
    nodes = Labels(grids[:, 0], "node")
    contents = Contents(_placed(grids, tables), [], counted=bool(end))
    contents.ending = None if end else text[-1]
    names = {int(m["number"]): m["name"].strip() for p in _NAMES for m in re.finditer(p, text)}
    for card in filter(tables.__contains__, _CELLS):
        table, shape = integers(tables[card]), _CELLS[card][0]
        for width, rows in split_by(np.count_nonzero(table[:, 2:], axis=1)):
            labels = table[rows, 2 : 2 + width]
            if card == "CTRIAX6" and width == 3:
                block = arranged(shape, nodes.rows(table[rows, 2::2]), None)
            elif SHAPES[DIMENSION[shape]].get(width) == shape and labels.all():
                block = arranged(shape, nodes.rows(labels), _LAYOUTS.get(card))
            elif width < CORNERS[shape]:
                raise ValueError(f"{card} {table[rows[0], 0]} has too few nodes")
            else:
                raise InputError(
                    f"{card} {table[rows[0], 0]} has nodes on only some of its edges, which is "
                    "not read. Export the mesh with all of them or with none."
                )
            block.fields["property"] = table[rows, 1]
            contents.blocks.append(block)
            contents.groups += numbered(block, table[rows, 1], names)
        if "X" in card.removeprefix("CHEXA"):
            contents.notes.append(AXISYMMETRIC)
    if AXISYMMETRIC in contents.notes and not contents.points[:, 1].any():
        contents.points = contents.points[:, [0, 2, 1]]
        contents.notes.append("Took its axis z as y.")
    for card in sorted(others):
        if re.fullmatch(_OTHER_CELLS, card):
            raise InputError(f"Nastran's {card} is not read. Export the standard element types.")
        if re.fullmatch(_LEFT_OUT, card):
            contents.notes.append(f"Left out its {card} cards.")
    return contents


def _expanded(source: MeshFile, depth: int) -> str:
    """Return the text with the files that it includes."""
    if depth > 5:
        raise InputError("its INCLUDE files include one another without end. Break the loop.")

    text = "\n" + source.text()
    control = re.search(r"(?i)\n[ \t]*BEGIN +BULK", text) or re.search(r"(?i)\nCEND", text)

    def include(match: re.Match[str]) -> str:
        name = "".join(map(str.strip, (match[1] or match[2]).splitlines()))
        if control and match.start() < control.end() and not source.find(name):
            return ""  # it lies before the bulk data, where a solver's own settings go
        return "\n" + _expanded(source.beside(name), depth + 1)

    return re.sub(r"""(?i)\nINCLUDE[ \t]+(?:['"]([^'"]+)['"]|(\S+))""", include, text)


def _cards(bulk: str) -> Iterator[tuple[str, list[str]]]:
    """Yield each card's name and its fields, with those of its continuation lines."""
    name, fields = "", list[str]()
    for line in re.sub(r"\$.*", "", bulk).upper().split("\n"):
        if not line or line.isspace():
            continue
        if "," in line:
            first, *words = line.split(",")
            count = 4 if "*" in first else 8
            if len(words) <= count + 1:  # a longer line continues itself
                words = [*words, *[""] * count][:count]
        else:
            line = line.expandtabs(8)
            first, step = line[:8], 16 if "*" in line[:8] else 8
            words = [line[at : at + step] for at in range(8, 72, step)]
        first = first.strip()
        if first[:1] in "+*":
            fields += words
            continue
        if name:
            yield name, fields
        name, fields = first.rstrip("* "), words
        if name.startswith(("=", "BEGIN")) or ("=" in line and name in _FIELDS):
            what = "superelements" if name.startswith("BEGIN") else "cards repeated with ="
            raise InputError(f"{what} are not read. Export one model with every card in full.")
        if not name.isalnum() and name.split()[0] in _FIELDS:
            raise InputError(
                f"the fields of {line.strip()[:40]!r} are not in columns of eight. "
                "Align them, or put commas between them."
            )
    yield name, fields


def _tables(bulk: str) -> tuple[dict[str, np.ndarray], set[str]]:
    """Return a table for each kind of card that is read, and the names of the others."""
    lines, others = defaultdict(list), set()
    for name, fields in _cards(bulk):
        if name in _FIELDS:
            # A blank field is 0, but a node's system is then that of GRDSET.
            words = [word.strip() or "0" for word in fields[: _FIELDS[name]]]
            if name == "GRID" and not fields[1].strip():
                words[1] = "-1"
            lines[name].append(" ".join(words) + " 0" * (_FIELDS[name] - len(words)))
        else:
            others.add(name)
    tables = {}
    for name, rows in lines.items():
        text = " ".join(rows)
        if name not in _CELLS:  # 1.5-3 is short for 1.5E-3
            text = re.sub(r"(?<=[\d.])(?=[-+])", "E", text)
        values = parse(text, int if name in _CELLS else float, name)
        tables[name] = values.reshape(len(rows), _FIELDS[name])
    return tables, others


def _placed(grids: np.ndarray, tables: dict[str, np.ndarray]) -> np.ndarray:
    """Return the nodes' coordinates in the basic system."""
    systems = {
        int(row[0]): (card[-1], int(row[1]), row[2:].reshape(3, 3))
        for card in ("CORD2R", "CORD2C", "CORD2S")
        for row in tables.get(card, [])
    }

    def basic(x: np.ndarray, number: int, depth: int) -> np.ndarray:
        if number == 0:
            return x
        if number not in systems or depth > len(systems):
            raise InputError(
                f"the coordinate system {number} is not defined by CORD2R, CORD2C or CORD2S, "
                "which are those that are read. Export the nodes in the basic system."
            )
        kind, parent, marks = systems[number]
        r, first, second = x[:, 0], np.radians(x[:, 1]), np.radians(x[:, 2])
        if kind == "C":
            x = np.column_stack([r * np.cos(first), r * np.sin(first), x[:, 2]])
        elif kind == "S":
            ring = r * np.sin(first)
            x = np.column_stack([ring * np.cos(second), ring * np.sin(second), r * np.cos(first)])
        origin, on_z, in_xz = basic(marks, parent, depth + 1)
        y = np.cross(on_z - origin, in_xz - origin)
        axes = np.array([np.cross(y, on_z - origin), y, on_z - origin])
        return origin + x @ (axes / np.linalg.norm(axes, axis=1, keepdims=True))

    default = tables["GRDSET"][0, 1] if "GRDSET" in tables else 0
    points = grids[:, 2:].copy()
    for number, rows in split_by(integers(np.where(grids[:, 1] < 0, default, grids[:, 1]))):
        points[rows] = basic(points[rows], number, 0)
    return points
