"""The nodes, elements and entities in each version of Gmsh's format."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from fem_gpav.mesh.readers.gmsh.stream import Sections, Stream
from fem_gpav.mesh.readers.parsing.numbers import parse_rows, split_by
from fem_gpav.runtime.errors import InputError

_NODE_COUNTS = {  # for each shape, the number of nodes of each element type
    "point": {15: 1},
    "interval": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    "triangle": {2: 3, 9: 6, 21: 10, 23: 15, 25: 21},
    "quadrilateral": {3: 4, 16: 8, 10: 9, 36: 16, 37: 25, 38: 36},
    "tetrahedron": {4: 4, 11: 10, 29: 20, 30: 35, 31: 56},
    "hexahedron": {5: 8, 17: 20, 12: 27, 92: 64, 93: 125, 94: 216},
    "wedge": {6: 6, 18: 15, 13: 18},
    "pyramid": {7: 5, 19: 13, 14: 14},
}


class ElementTable(NamedTuple):
    """Elements of one type.

    Attributes:
        shape: Their shape.
        labels: Their labels.
        nodes: Their nodes' labels.
        groups: The rows in each physical group.
        partitions: The partitions that own them.
        entity: Their dimension and entity, in format 4.
    """

    shape: str
    labels: np.ndarray
    nodes: np.ndarray
    groups: Mapping[int, np.ndarray | slice]
    partitions: frozenset[int] = frozenset()
    entity: tuple[int, int] | None = None


class Entities:
    """The points, curves, surfaces and volumes of the geometry, by (dimension, tag).

    Attributes:
        groups: The physical groups of each.
        partitions: The partitions of each, if the mesh is partitioned.
        count: The number of partitions.
    """

    def __init__(self, file: Sections) -> None:
        self.groups: dict[tuple[int, int], list[int]] = {}
        self.partitions: dict[tuple[int, int], list[int]] = {}
        self.count = 0
        if file.version >= 4:
            for stream in file.streams("Entities"):
                self._read(stream, file.version, partitioned=False)
            for stream in file.streams("PartitionedEntities"):
                self.count = stream.one("size")
                stream.take("int", 2 * stream.one("size"))
                self._read(stream, file.version, partitioned=True)

    def _read(self, stream: Stream, version: float, partitioned: bool) -> None:
        for dimension, count in enumerate(stream.take("size", 4)):
            for _ in range(count):
                key, parent_dimension = (dimension, stream.one("int")), dimension
                if partitioned:
                    parent_dimension, _ = stream.take("int", 2)
                    self.partitions[key] = stream.take("int", stream.one("size")).tolist()
                stream.take("real", 6 if dimension or version == 4.0 else 3)
                numbers = np.abs(stream.take("int", stream.one("size"))).tolist()
                # A cut between partitions inherits the groups of the region that it cuts.
                self.groups[key] = numbers if parent_dimension == dimension else []
                if dimension:
                    stream.take("int", stream.one("size"))


def nodes(file: Sections) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes' labels and coordinates."""
    parts = _nodes_4(file) if file.version >= 4 else _nodes_2(file)
    labels, points = zip((np.empty(0, int), np.empty((0, 3))), *parts, strict=True)
    return np.concatenate(labels), np.vstack(points)


def elements(file: Sections, entities: Entities) -> list[ElementTable]:
    """Return the elements."""
    if file.version >= 4:
        return list(_elements_4(file, entities))
    return list(_elements_2(file) if file.version == 2 else _elements_1(file))


def _element_type(code: int) -> tuple[str, int]:
    for shape, counts in _NODE_COUNTS.items():
        if code in counts:
            return shape, counts[code]
    raise InputError(
        f"Gmsh's element type {code} is not read. Mesh with an order from 1 to 5, and with "
        "Mesh.SecondOrderIncomplete = 0."
    )


def _blocks_4(file: Sections, stream: Stream) -> Iterator[tuple[int, int, int, int]]:
    """Yield the dimension, entity, third number and count that open each block of a section."""
    for _ in range(stream.take("size", 4 if file.version == 4.1 else 2)[0]):
        first, second, third = stream.take("int", 3).tolist()
        dimension, tag = (first, second) if file.version == 4.1 else (second, first)
        yield dimension, tag, third, stream.one("size")
    stream.finish()


def _nodes_4(file: Sections) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for stream in file.streams("Nodes"):
        for dimension, _, parametric, count in _blocks_4(file, stream):
            coordinates = ("real", 3 + dimension * parametric)
            if file.version == 4.1:
                labels = stream.take("size", count)
                (rows,) = stream.records(count, coordinates)
            else:
                labels, rows = stream.records(count, ("int", 1), coordinates)
            yield labels.ravel(), rows[:, :3]


def _elements_4(file: Sections, entities: Entities) -> Iterator[ElementTable]:
    kind = "size" if file.version == 4.1 else "int"
    for stream in file.streams("Elements"):
        for dimension, tag, code, count in _blocks_4(file, stream):
            shape, width = _element_type(code)
            labels, nodes = stream.records(count, (kind, 1), (kind, width))
            groups = dict.fromkeys(entities.groups.get((dimension, tag), []), slice(None))
            partitions = frozenset(entities.partitions.get((dimension, tag), []))
            yield ElementTable(shape, labels.ravel(), nodes, groups, partitions, (dimension, tag))


def _elements_1(file: Sections) -> Iterator[ElementTable]:
    for body in file.bodies["elm"]:
        count, _, rest = body.lstrip().partition(b"\n")
        rows = parse_rows(rest, int, "$ELM")  # label, type, group, entity, count of nodes, nodes
        if len(rows) != int(count):
            raise ValueError("$ELM does not hold as many elements as it says")
        for code, chosen in split_by(rows.column(1)):
            shape, width = _element_type(code)
            table = rows.table(0, 5 + width, chosen)
            yield ElementTable(shape, table[:, 0], table[:, 5:], _groups(table[:, 2]))


def _groups(numbers: np.ndarray) -> dict[int, np.ndarray]:
    return {number: rows for number, rows in split_by(np.abs(numbers)) if number}


def _counted(file: Sections, name: str) -> Iterator[tuple[int, Stream]]:
    """Yield the count that opens a section of format 2 as text, and a stream over the rest."""
    for body in file.bodies[name.lower()]:
        count, _, rest = body.lstrip().partition(b"\n")
        yield int(count), file.stream(name, rest)


def _nodes_2(file: Sections) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for name in ("Nodes", "NOD", "NOE"):
        for count, stream in _counted(file, name):
            labels, points = stream.records(count, ("int", 1), ("real", 3))
            stream.finish()
            yield labels.ravel(), points
    for count, stream in _counted(file, "ParametricNodes"):
        for _ in range(count):
            label, point, entity = stream.records(1, ("int", 1), ("real", 3), ("int", 2))
            stream.take("real", int(entity[0, 0]) % 3)
            yield label.ravel(), point
        stream.finish()


def _elements_2(file: Sections) -> Iterator[ElementTable]:
    tables = defaultdict(list)  # rows of label, tags and nodes, for each type and count of tags
    for count, stream in _counted(file, "Elements"):
        values = stream.rest()
        at = 0
        while at < len(values):
            first, second, tags = values[at : at + 3].tolist()
            code = first if file.binary else second
            width = 1 + tags + _element_type(code)[1]
            if tags < 0 or second < 1:
                raise ValueError("$Elements has a negative count")
            if file.binary:  # (type, count, tags), then that many elements
                runs = _alike(values[at:], 3 + second * width, slice(0, 3))
                rows = runs[:, 3:].reshape(-1, width)
            else:  # (label, type, tags), then the tags and nodes of one element
                runs = _alike(values[at:], 2 + width, slice(1, 3))
                rows = np.delete(runs, [1, 2], axis=1)
            tables[code, tags].append(rows)
            at, count = at + runs.size, count - len(rows)
        if count:
            raise ValueError("$Elements does not hold as many elements as it says")
    for (code, tags), parts in tables.items():
        table = np.vstack(parts)
        # The tags are the group, the entity, the number of partitions, and then those.
        groups = _groups(table[:, 1]) if tags else {}
        owners = np.unique(table[table[:, 3] > 0, 4]).tolist() if tags > 3 else []
        shape = _element_type(code)[0]
        yield ElementTable(shape, table[:, 0], table[:, 1 + tags :], groups, frozenset(owners))


def _alike(values: np.ndarray, width: int, header: slice) -> np.ndarray:
    """Return the leading rows of `width` values that share the first one's `header` columns."""
    if len(values) < width:
        raise ValueError("$Elements is shorter than it says")
    rows = values[: len(values) // width * width].reshape(-1, width)
    count = 1
    while count < len(rows):  # look twice as far each time, so that short runs stay cheap
        differs = (rows[count : 2 * count, header] != rows[0, header]).any(axis=1)
        if differs.any():
            return rows[: count + differs.argmax()]
        count *= 2
    return rows
