"""Gmsh's .msh in formats 1, 2, 4.0 and 4.1, as text or binary."""

import io
import re

import numpy as np

from fem_gpav.mesh.readers.contents import DIMENSION, KINDS, CellBlock, Contents, Group
from fem_gpav.mesh.readers.gmsh import elements as gmsh_elements
from fem_gpav.mesh.readers.gmsh.elements import ElementTable, Entities
from fem_gpav.mesh.readers.gmsh.stream import Sections, Stream
from fem_gpav.mesh.readers.parsing.building import scattered, spread
from fem_gpav.mesh.readers.parsing.mesh_file import MeshFile
from fem_gpav.mesh.readers.parsing.numbers import Labels
from fem_gpav.runtime.errors import InputError
from fem_gpav.runtime.text import decode


def read(source: MeshFile) -> Contents:
    """Return the contents of a .msh file."""
    file = Sections(source.data)
    entities = Entities(file)
    labels, points = gmsh_elements.nodes(file)
    elements = gmsh_elements.elements(file, entities)
    if not len(labels) or not elements:
        raise InputError(
            "the file has no nodes or no elements: it is truncated, or was saved before meshing. "
            "Mesh the geometry and save it again."
        )
    nodes = Labels(labels, "node")
    contents = Contents(points, [], periodic=_periodic(file, nodes))
    contents.model_dimension = max((dimension for dimension, _ in entities.groups), default=0)
    names = _names(file)
    for part in elements:
        block = CellBlock(part.shape, nodes.rows(part.nodes), "gmsh")
        contents.blocks.append(block)
        dimension = DIMENSION[part.shape]
        for number, rows in part.groups.items():
            name = names.get((dimension, number), "")
            contents.groups.append(Group(name, number, dimension, block.corners[rows]))
    top = [part for part in elements if DIMENSION[part.shape] == contents.dimension]
    _check_partitions(contents, source, entities, top)
    _check_losses(contents, entities, top, names)
    contents.fields = _fields(file, "NodeData", nodes, len(points))
    if file.bodies["elementdata"]:
        labels = np.concatenate([part.labels for part in elements])
        spread(
            contents.blocks, _fields(file, "ElementData", Labels(labels, "element"), len(labels))
        )
    for body in file.bodies["elementnodedata"]:
        name = _view_header(io.BytesIO(body))[0]
        contents.notes.append(f"Left out the field {name!r}: it has several values in a cell.")
    return contents


def _names(file: Sections) -> dict[tuple[int, int], str]:
    text = decode(b"".join(file.bodies["physicalnames"]), "$PhysicalNames")
    rows = re.findall(r"^[ \t]*(\d)[ \t]+(\d+)[ \t]+(.*)$", text, re.MULTILINE)
    return {(int(dim), int(number)): name.strip().strip('"').strip() for dim, number, name in rows}


def _check_partitions(
    contents: Contents, source: MeshFile, entities: Entities, top: list[ElementTable]
) -> None:
    """Refuse one of the files into which Gmsh splits a partitioned mesh."""
    held = frozenset().union(*(part.partitions for part in top))
    if len(held) != 1 or entities.count == 1:
        return
    remedy = "Save the mesh as one file, with Mesh.PartitionSplitMeshFiles = 0."
    # Format 2 does not say how many partitions there are.
    if entities.count or held != {1} or re.search(r"_0*1(\.msh)?$", source.name.name.lower()):
        raise InputError(f"the file holds only partition {min(held)} of a larger mesh. {remedy}")
    contents.warnings.append(f"all its cells are in partition 1, so there may be more. {remedy}")


def _check_losses(
    contents: Contents,
    entities: Entities,
    top: list[ElementTable],
    names: dict[tuple[int, int], str],
) -> None:
    """Tell of the groups and regions that the file names but does not fill."""
    dimension, filled = contents.dimension, {(g.dimension, g.number) for g in contents.groups}
    lost = [name for key, name in names.items() if key[0] == dimension - 1 and key not in filled]
    if lost:
        contents.warnings.append(
            f"the file names the groups {', '.join(map(repr, lost))}, but puts no element in them. "
            "Gmsh's format 2 loses its groups under Mesh.SaveAll = 1: save in format 4.1."
        )
    contents.model_dimension = max([contents.model_dimension, *(key[0] for key in names)])
    regions = {key for key in entities.groups if key[0] == dimension}
    if not entities.count and (empty := regions - {part.entity for part in top}):
        contents.notes.append(
            f"Found no cells in {len(empty)} of the geometry's {len(regions)} {KINDS[dimension]}. "
            "Gmsh saves only those that are in a physical group."
        )


def _periodic(file: Sections, nodes: Labels) -> np.ndarray | None:
    pairs = []
    for body in file.bodies["periodic"]:
        if file.version == 4.0 and file.binary:
            raise InputError(
                "periodicity is not read from a binary file of Gmsh format 4.0. "
                "Convert it: gmsh FILE -save -format msh41 -o new.msh"
            )
        if file.version == 4.1:
            stream = file.stream("Periodic", body)
        else:  # text, even in a binary file
            stream = Stream("Periodic", re.sub(rb"Affine.*", b"", body), None)
        for _ in range(stream.one("size")):
            stream.take("int", 3)
            if file.version == 4.1:
                stream.take("real", stream.one("size"))
            pairs.append(nodes.find(stream.records(stream.one("size"), ("size", 2))[0]))
        stream.finish()
    if not pairs:
        return None
    table = np.vstack(pairs)
    return table[(table >= 0).all(axis=1)]


def _view_header(head: io.BytesIO) -> tuple[str, list[int]]:
    """Return a view's name, and its step, number of components and count."""
    strings, _, integers = (
        [head.readline() for _ in range(min(int(head.readline()), 100))] for _ in range(3)
    )
    name = decode(strings[0], "a view's name").strip().strip('"') if strings else ""
    return name, [*map(int, integers[:3])]


def _fields(file: Sections, section: str, labels: Labels, size: int) -> dict[str, np.ndarray]:
    """Return the views. Of several time steps, the last is kept."""
    fields: dict[str, np.ndarray] = {}
    steps: dict[str, int] = {}
    for body in file.bodies[section.lower()]:
        head = io.BytesIO(body)
        name, (step, width, count) = _view_header(head)
        where, values = file.stream(section, head.read()).records(
            count, ("int", 1), ("real", width)
        )
        for key, column in scattered(name, values, labels.find(where.ravel()), size).items():
            if steps.get(key) == step:  # one section for each partition
                column = np.where(np.isnan(column), fields[key], column)
            fields[key], steps[key] = column, step
    return fields
