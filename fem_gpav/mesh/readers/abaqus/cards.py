"""The keywords of an Abaqus input file, and the tables of nodes and elements under them."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fem_gpav.mesh.readers.contents import CellBlock
from fem_gpav.mesh.readers.layouts import SHAPES, arranged
from fem_gpav.mesh.readers.parsing.mesh_file import MeshFile
from fem_gpav.mesh.readers.parsing.numbers import Labels, parse, parse_rows, split_by
from fem_gpav.runtime.errors import InputError

_REMEDY = "Write the input file with every node listed in Cartesian coordinates."
_FAMILIES = {  # a type's name holds its number of nodes, which with the dimension gives the shape
    r"(?:[A-Z]*C3D|COH3D|GK3D|Q3D|SC|CSS)(\d+)": 3,
    r"(?:W?CPS|W?CPEG?|[A-Z]*CG?AX|[A-Z]*C2D|COH2D|COHAX|[A-Z]*M3D|[RF]3D|STRI|D?S)(\d)": 2,
    r"(?:T[23]D|[A-Z]*C1D|R2D|RB[23]D|RAX)(\d)": 1,
}
_LINES = r"(?:B[23]|PIPE[23]|FRAME|D?SAX|MG?AX)([123])"  # by order. Cubic ones have two nodes.
_NO_SPACE = r"MASS|ROTARYI|SPRING|DASHPOT|CONN|DCOUP|GAP|HEATCAP|JOINT|ITT|D$"
_LAYOUTS = {
    3: "0 01 1",
    27: "0 1 2 3 4 5 6 7 01 12 23 30 45 56 67 74 04 15 26 37 "
    "01234567 0123 4567 0154 1265 2376 3047",
}
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM", "IMPORT")


class Card(NamedTuple):
    """A keyword, its parameters in capitals, and its data lines."""

    keyword: str
    options: dict[str, str]
    body: str

    def rows(self) -> list[list[str]]:
        """Return the words of each data line."""
        lines = (line.strip().rstrip(", \t") for line in self.body.split("\n") if line.strip())
        return [[word.strip().replace('"', "") for word in _split(line)] for line in lines]


def cards(source: MeshFile) -> list[Card]:
    """Return a file's cards, with those of the files that it includes."""
    found = list(_cards(_expanded(source, source, 0)))
    for card in found:
        if card.keyword in _GENERATORS and (card.body.strip() or card.keyword != "SYSTEM"):
            raise InputError(f"*{card.keyword} is not read. {_REMEDY}")
        if card.keyword == "NODE" and card.options.get("SYSTEM", "R").upper() != "R":
            raise InputError(f"*NODE with SYSTEM is not read. {_REMEDY}")
        if card.keyword in ("NODE", "ELEMENT") and "<" in card.body:
            raise InputError("*PARAMETER is not read. Give the .pes file that Abaqus makes of it.")
    return found


def node_table(card: Card) -> np.ndarray:
    """Return rows of label, x, y and z. A coordinate that is left out is zero."""
    body = re.sub(r",(?=[ \t]*,)", ",0", card.body).replace(",", " ")
    rows = parse_rows(body.encode(), float, "*NODE")
    if rows.widths.max(initial=0) > 4 and any(
        len(row) > 4 and "." not in "".join(row) for row in card.rows()
    ):
        raise InputError("its nodes seem to have decimal commas. Write them with points.")
    table = np.zeros((len(rows), 4))
    for width, chosen in split_by(np.minimum(rows.widths, 4)):  # a normal may follow
        table[chosen, :width] = rows.table(0, width, chosen)
    return table


def element_table(card: Card, nodes: Labels) -> tuple[np.ndarray, CellBlock] | None:
    """Return the labels and the cells of *ELEMENT, or None if they fill no space."""
    name, body = card.options["TYPE"].upper(), card.body.replace(",", " ")
    if re.match(_NO_SPACE, name):
        return None
    dimension, width = _element_type(name)
    if dimension == 1:  # a beam may name one more node, for its orientation
        table = parse_rows(body.encode(), int, "*ELEMENT").table(0, 1 + width)
    else:
        table = parse(body, int, "*ELEMENT")
        if len(table) % (1 + width):
            raise ValueError(f"not every {name} has {width} nodes")
        table = table.reshape(-1, 1 + width)
    layout = _LAYOUTS.get(width) if dimension != 2 else None
    return table[:, 0], arranged(SHAPES[dimension][width], nodes.rows(table[:, 1:]), layout)


def _element_type(name: str) -> tuple[int, int]:
    """Return a type's dimension and number of nodes."""
    if line := re.match(_LINES, name):
        return 1, 3 if line[1] == "2" and not name.startswith("FRAME") else 2
    for pattern, dimension in _FAMILIES.items():
        match = re.match(pattern, name)
        if match and int(match[1]) in SHAPES[dimension] and not name.endswith("V"):
            return dimension, int(match[1])
    raise InputError(f"elements of type {name} are not read. Use a solid, plane or shell type.")


def _split(line: str) -> list[str]:
    """Split at the commas that are not within quotes."""
    return re.findall(r'(?:^|,)((?:"[^"]*"|[^,])*)', line) if '"' in line else line.split(",")


def _expanded(source: MeshFile, main: MeshFile, depth: int) -> str:
    """Return the text without comments, and with each file that a keyword names as its INPUT."""
    if depth > 5:
        raise InputError("its *INCLUDE files include one another without end. Break the loop.")

    def include(match: re.Match[str]) -> str:
        keyword, options = _head(match[1])
        if "INPUT" not in options or keyword not in ("INCLUDE", "NODE", "ELEMENT", "NSET", "ELSET"):
            return match[0]
        name = options["INPUT"]
        text = _expanded((main if main.find(name) else source).beside(name), main, depth + 1)
        return text if keyword == "INCLUDE" else match[0] + text

    text = re.sub(r"\n[ \t]*\*\*.*", "", "\n" + source.text())
    # A keyword's line that ends in a comma goes on, unless data follows.
    continued = re.compile(r"\n[ \t]*\*(?:.*,[ \t]*\n(?=[ \t]*[a-zA-Z][^,\n]*=|[ \t]*(?i:gen)))+")
    text = continued.sub(lambda match: "\n" + match[0].replace("\n", ""), text)
    return re.sub(r"\n[ \t]*\*(.*)", include, text)


def _head(line: str) -> tuple[str, dict[str, str]]:
    keyword, *words = _split(line)
    pairs = (word.partition("=") for word in words)
    options = {key.strip().upper(): value.strip(' \t"') for key, _, value in pairs}
    return "".join(keyword.upper().split()), options


def _cards(text: str) -> Iterator[Card]:
    for part in re.split(r"\n[ \t]*\*", text)[1:]:
        head, _, body = part.partition("\n")
        yield Card(*_head(head), body)
