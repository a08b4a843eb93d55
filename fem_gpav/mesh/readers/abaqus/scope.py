"""The nodes, elements, sets and surfaces of one Abaqus instance, or of the assembly."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np

from fem_gpav.mesh.readers.abaqus.cards import Card, element_table, node_table
from fem_gpav.mesh.readers.contents import DIMENSION, CellBlock, Group
from fem_gpav.mesh.readers.parsing import building
from fem_gpav.mesh.readers.parsing.numbers import Labels, parse, split_by
from fem_gpav.runtime.errors import InputError

_FACES = {
    "interval": "0 1",
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "012 031 132 230",
    "pyramid": "0123 041 142 243 340",
    "wedge": "012 354 0341 1452 2530",
    "hexahedron": "0123 4765 0451 1562 2673 3740",
}
_SIDES = 8  # a surface holds 8 × element + side
_ITSELF = 7  # the side that stands for a whole shell or beam
_SHELLS = r"D?S\d|STRI|[A-Z]*M3D|[RF]3D|B\d|PIPE|T\dD|R2D|D?SAX|M?RAX"
_COMBINE: dict[str, Callable[..., np.ndarray]] = {
    "UNION": np.union1d,
    "INTERSECTION": np.intersect1d,
    "DIFFERENCE": np.setdiff1d,
}
_NONE = np.empty(0, np.int64)


@dataclass
class Deck:
    """All the nodes and elements so far, which sets refer to by their position."""

    points: list[np.ndarray] = field(default_factory=list)
    blocks: list[CellBlock] = field(default_factory=list)
    shells: list[np.ndarray] = field(default_factory=lambda: [np.empty(0, bool)])
    notes: list[str] = field(default_factory=list)

    @cached_property
    def is_shell(self) -> np.ndarray:
        """Whether each element is a shell or a beam, and not a piece of a solid or a plane."""
        return np.concatenate(self.shells)

    @cached_property
    def free(self) -> np.ndarray:
        """Whether each side of each element belongs to no other element of its dimension."""
        free = np.zeros((sum(len(block.nodes) for block in self.blocks), _SIDES), bool)
        for dimension in (1, 2, 3):
            faces = [np.empty((0, 4), int)]
            codes = [_NONE]
            offset = 0
            for block in self.blocks:
                for side, word in enumerate(_FACES[block.shape].split()):
                    if DIMENSION[block.shape] == dimension:
                        corners = block.nodes[:, [*map(int, word)]] + 1
                        faces.append(np.pad(corners, ((0, 0), (0, 4 - len(word)))))
                        codes.append(_SIDES * (offset + np.arange(len(corners))) + side)
                offset += len(block.nodes)
            free.ravel()[np.concatenate(codes)] = building.lone(np.vstack(faces))
        return free


class Scope:
    """What one instance, or the assembly, defines.

    Args:
        model: Where its nodes and elements are added.
        name: The instance's name.
        cards: Its cards.
        placement: The lines that move and turn the instance.
        instances: The scopes that it may refer to, by their names in capitals.
    """

    def __init__(
        self,
        model: Deck,
        name: str,
        cards: list[Card],
        placement: list[list[str]],
        instances: dict[str, "Scope"],
    ) -> None:
        self.name, self.blocks = name, list[CellBlock]()
        self._model, self._cards, self._instances = model, cards, instances
        self._sets: dict[str, dict[str, list[np.ndarray]]] = {
            "NSET": {},
            "ELSET": {},
            "SURFACE": {},
        }
        self._keywords = {card.keyword for card in cards}
        self._spellings: dict[str, str] = {}
        self._first = {
            "NSET": sum(map(len, model.points)),
            "ELSET": sum(len(block.nodes) for block in model.blocks),
        }
        tables = [(card, node_table(card)) for card in cards if card.keyword == "NODE"]
        table = np.vstack([np.empty((0, 4)), *(table for _, table in tables)])
        self._labels = {"NSET": Labels(table[:, 0], "node")}
        model.points.append(_placed(table[:, 1:], placement))
        for card, table in tables:
            self._add("NSET", card.options.get("NSET", ""), self.find("NSET", table[:, 0]))
        self._read_elements()

    def find(self, kind: str, labels: np.ndarray) -> np.ndarray:
        """Return the positions in the model of those nodes or elements that exist."""
        rows = self._labels[kind].find(labels)
        return rows[rows >= 0].astype(np.int64) + self._first[kind]

    def between(self, kind: str, first: int, last: int, step: int = 1) -> np.ndarray:
        """Return the positions of a range of labels."""
        return self._labels[kind].between(first, last, step).astype(np.int64) + self._first[kind]

    def members(self, kind: str, word: str) -> np.ndarray:
        """Return what a label or a set's name stands for, perhaps after `instance.`."""
        if word.upper() in self._sets[kind]:
            return np.concatenate(self._sets[kind][word.upper()])
        instance, _, rest = word.partition(".")
        if instance.upper() in self._instances:
            return self._instances[instance.upper()].members(kind, rest)
        if word.isdecimal() and kind != "SURFACE":
            return self._numbering(kind).find(kind, np.array([int(word)]))
        if len(self._instances) == 1:  # whose name a file written by hand may leave out
            return next(iter(self._instances.values())).members(kind, word)
        raise InputError(f"the set {word!r} is used but never defined. Export the mesh again.")

    def has_faces(self, word: str) -> bool:
        """Return whether a surface is made of element faces, and not of nodes."""
        instance, _, rest = word.upper().partition(".")
        within = instance in self._instances and self._instances[instance].has_faces(rest)
        return within or word.upper() in self._sets["SURFACE"]

    def names(self) -> set[str]:
        """Return the names of its sets and surfaces, in capitals."""
        return set(self._spellings)

    def read_sets(self) -> None:
        """Read the sets and surfaces, once the whole model has its elements."""
        for keyword in ("ELSET", "NSET", "SURFACE"):  # each may refer to those before it
            for card in self._cards:
                if card.keyword == keyword == "SURFACE":
                    self._read_surface(card)
                elif card.keyword == keyword:
                    self._add(keyword, card.options[keyword], self._listed(card))

    def groups(self) -> Iterator[Group]:
        """Yield every set and surface. A surface hides an element set of its name."""
        blocks = self._model.blocks
        for key, parts in self._sets["SURFACE"].items():
            codes = np.concatenate(parts)
            for side, chosen in split_by(codes % _SIDES):
                for block, rows in building.members(blocks, codes[chosen] // _SIDES):
                    faces, whole = _FACES[block.shape].split(), side == _ITSELF
                    if not whole and side >= len(faces):
                        raise ValueError(f"a surface names face {side + 1} of a {block.shape}")
                    corners = block.corners[rows]
                    corners = corners if whole else corners[:, [*map(int, faces[side])]]
                    dimension = DIMENSION[block.shape] - (not whole)
                    yield Group(self._spellings[key], None, dimension, corners)
        for key, parts in self._sets["ELSET"].items():
            if key not in self._sets["SURFACE"]:
                yield from building.cell_groups(blocks, self._spellings[key], np.concatenate(parts))
        for key, parts in self._sets["NSET"].items():
            yield building.node_group(self._spellings[key], np.concatenate(parts))

    def _add(self, kind: str, name: str, members: np.ndarray) -> None:
        if name:
            self._spellings.setdefault(name.upper(), name)
            self._sets[kind].setdefault(name.upper(), []).append(members)

    def _read_elements(self) -> None:
        model, labels, count = self._model, [_NONE], self._first["ELSET"]
        for card in self._cards:
            if card.keyword != "ELEMENT":
                continue
            kind, found = card.options["TYPE"].upper(), element_table(card, self._labels["NSET"])
            added = 0 if found is None else len(found[0])
            self._add("ELSET", card.options.get("ELSET", ""), count + np.arange(added))
            count += added
            if found is not None:
                labels.append(found[0])
                found[1].nodes += self._first["NSET"]
                self.blocks.append(found[1])
                model.shells.append(np.full(added, bool(re.match(_SHELLS, kind))))
                model.notes += [building.AXISYMMETRIC] if "AX" in kind else []
        model.blocks += self.blocks
        self._labels["ELSET"] = Labels(np.concatenate(labels), "element")

    def _listed(self, card: Card) -> np.ndarray:
        """Return the members that *NSET or *ELSET lists."""
        kind, instance = card.keyword, card.options.get("INSTANCE")
        scope = self._instances[instance.upper()] if instance else self
        numbering = scope if instance else self._numbering(kind)
        if kind == "NSET" and "ELSET" in card.options:
            held = building.members(
                self._model.blocks, scope.members("ELSET", card.options["ELSET"])
            )
            parts = [block.nodes[rows].ravel() for block, rows in held]
        elif any(option.startswith("GEN") for option in card.options):
            parts = [
                numbering.between(kind, *map(int, filter(None, row)))
                for row in card.rows()
                if any(row)
            ]
        elif re.fullmatch(r"[\d\s,]*", card.body):
            parts = [numbering.find(kind, parse(card.body.replace(",", " "), int, f"*{kind}"))]
        else:
            parts = [scope.members(kind, word) for row in card.rows() for word in row if word]
        return np.unique(np.concatenate([_NONE, *parts]))

    def _numbering(self, kind: str) -> "Scope":
        """Return whose labels a bare number means: its own, or else its only instance's."""
        keyword = "NODE" if kind == "NSET" else "ELEMENT"
        if len(self._instances) == 1 and keyword not in self._keywords:
            return next(iter(self._instances.values()))
        return self

    def _read_surface(self, card: Card) -> None:
        name, kind = card.options["NAME"], card.options.get("TYPE", "ELEMENT").upper()
        if "COMBINE" in card.options:
            words = [word for row in card.rows() for word in row if word]
            kind = "SURFACE" if self.has_faces(words[0]) else "NSET"
            parts = [self.members(kind, word) for word in words]
            self._add(kind, name, reduce(_COMBINE[card.options["COMBINE"].upper()], parts))
        elif kind == "NODE":
            parts = [self.members("NSET", row[0]) for row in card.rows()]
            self._sets["NSET"].pop(name.upper(), None)
            self._add("NSET", name, np.concatenate([_NONE, *parts]))
        elif kind == "ELEMENT" and "CROP" not in card.options:
            parts = [self._faces(*[*row, ""][:2]) for row in card.rows()]
            self._add("SURFACE", name, np.concatenate([_NONE, *parts]))
        else:
            self._model.notes.append(
                f"Left out the surface {name!r}, which is analytic or cropped."
            )

    def _faces(self, word: str, face: str) -> np.ndarray:
        """Return the sides that one line of *SURFACE stands for."""
        model, face = self._model, face.upper()
        if numbered := re.fullmatch(r"(?:S|E|END)([1-6])", face):
            return _SIDES * self.members("ELSET", word) + int(numbered[1]) - 1
        cells = self.members("ELSET", word) if word else np.arange(len(model.free))
        if face in ("SPOS", "SNEG"):
            return _SIDES * cells + _ITSELF
        if face not in ("", "EDGE"):
            model.notes.append(f"Left the faces marked {face} out of its surfaces.")
            return _NONE
        sides = model.free[cells]
        if not face:  # all the free faces of a solid, or both sides of a shell
            sides[model.is_shell[cells]] = np.arange(_SIDES) == _ITSELF
        rows, columns = np.nonzero(sides)
        return _SIDES * cells[rows] + columns


def _placed(points: np.ndarray, lines: list[list[str]]) -> np.ndarray:
    """Move an instance by its first line, then turn it about the axis in its second."""
    for line in lines:
        numbers = np.array([float(word or 0) for word in line])
        if len(numbers) <= 3:
            points = points + np.pad(numbers, (0, 3 - len(numbers)))
        elif numbers[6]:
            from scipy.spatial.transform import Rotation

            start, axis = numbers[:3], numbers[3:6] - numbers[:3]
            turn = Rotation.from_rotvec(np.radians(numbers[6]) * axis / np.linalg.norm(axis))
            points = start + turn.apply(points - start)
    return points
