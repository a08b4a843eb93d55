"""The XML meshes of legacy DOLFIN, with markers inside the file or in files beside it."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from xml.parsers import expat

import numpy as np

from fem_gpav.mesh.numbering import set_keys
from fem_gpav.mesh.readers.contents import CORNERS, DIMENSION, CellBlock, Contents
from fem_gpav.mesh.readers.layouts import SHAPES
from fem_gpav.mesh.readers.parsing.building import numbered, regions
from fem_gpav.mesh.readers.parsing.mesh_file import MeshFile
from fem_gpav.mesh.readers.parsing.numbers import Labels, integers, parse
from fem_gpav.runtime.errors import InputError

_BESIDE = ("facet_region", "physical_region", "boundaries", "subdomains")
_LISTS = ("vertices", "cells", "mesh_value_collection", "mesh_function", "meshfunction", "array")
_ITEMS = ("vertex", "value", "entity", "element", *CORNERS)
_FACET_ARRAYS = ("boundary_facet_cells", "boundary_facet_numbers", "boundary_indicators")


@dataclass
class _List:
    """An element that lists items, with each attribute of its items as a column."""

    tag: str
    attributes: dict[str, str]
    columns: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    def numbers(self, key: str, kind: type = int) -> np.ndarray:
        words = " ".join(self.columns[key]).replace("true", "1").replace("false", "0")
        values = parse(words, kind, f"<{self.tag}>")
        if len(values) != int(self.attributes["size"]):
            raise ValueError(f"<{self.tag}> does not hold as many as it says")
        return values

    def by_index(self, keys: list[str], kind: type) -> np.ndarray:
        index = self.numbers("index")
        order = Labels(index, "index").rows(np.arange(len(index)))
        return np.column_stack([self.numbers(key, kind) for key in keys])[order]


def read(source: MeshFile) -> Contents:
    """Return the contents of a DOLFIN .xml file."""
    mesh, lists = _parse(source)
    if not mesh:
        raise InputError("this DOLFIN file holds values and no mesh. Give the mesh's own file.")
    shape, named = mesh["celltype"], {part.tag: part for part in lists}
    points = named["vertices"].by_index([*"xyz"[: int(mesh["dim"])]], float)
    nodes = named["cells"].by_index([f"v{n}" for n in range(CORNERS[shape])], int)
    contents = Contents(points, [CellBlock(shape, nodes, "basix")])
    for suffix in _BESIDE:
        if source.find(name := f"{source.name.stem}_{suffix}.xml"):
            more = _parse(source.beside(name))[1]
            for part in more:
                part.attributes["name"] = suffix
            lists += more
            contents.notes.append(f"Read the markers in {name}.")
    arrays = {}
    for part in lists:
        name = part.attributes.get("name", "").replace(" ", "_")
        if name in _FACET_ARRAYS:
            arrays[name] = part.by_index(["value"], int)[:, 0]
        elif part.tag not in ("vertices", "cells") and part.columns:
            _read_values(contents, part, name or "domains")
    if arrays:
        cells, sides, marks = (arrays[name] for name in _FACET_ARRAYS)
        _mark(contents, _facets(nodes)[cells, sides], marks)
    return contents


def _parse(source: MeshFile) -> tuple[dict[str, str], list[_List]]:
    """Return the attributes of <mesh>, and the lists. A tree of the file would be far larger."""
    mesh: dict[str, str] = {}
    lists: list[_List] = []
    entry: dict[str, str] = {}

    def start(tag: str, attributes: dict[str, str]) -> None:
        if tag in _ITEMS:
            for key, value in attributes.items():
                lists[-1].columns[key].append(value)
        elif tag in _LISTS:
            lists.append(_List(tag, attributes | entry))
            entry.clear()
        elif tag in ("mesh", "data_entry"):
            (mesh if tag == "mesh" else entry).update(attributes)

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.Parse(re.sub(r"\A\s*<\?xml.*?\?>", "", source.text()), True)
    return mesh, lists


def _read_values(contents: Contents, part: _List, name: str) -> None:
    block = contents.blocks[0]
    top, dimension = DIMENSION[block.shape], int(part.attributes.get("dim", -1))
    local = part.tag == "mesh_value_collection"
    if dimension == top:
        values = np.full(len(block.nodes), np.nan)
        values[part.numbers("cell_index" if local else "index")] = part.numbers("value", float)
        block.fields[name] = values
        contents.groups += regions(block, np.where(np.abs(values) < 2**32 - 1, values, np.nan))
    elif dimension == top - 1 and block.nodes.shape[1] == top + 1:
        if local:
            facets = _facets(block.nodes)[part.numbers("cell_index"), part.numbers("local_entity")]
            _mark(contents, facets, part.numbers("value", float))
        else:
            _mark_by_number(contents, part.by_index(["value"], float)[:, 0], name)
    elif dimension == 0 and not local:
        contents.fields[name] = part.by_index(["value"], float)[:, 0]
    else:
        contents.notes.append(f"Left out the values {name!r}, which are not on cells or facets.")


def _facets(cells: np.ndarray) -> np.ndarray:
    """Return each simplex's facets. DOLFIN sorts its vertices, and facet i is opposite vertex i."""
    count = cells.shape[1]
    kept = [[0], [1]] if count == 2 else [np.delete(np.arange(count), n) for n in range(count)]
    return np.sort(cells, axis=1)[:, kept]


def _mark(contents: Contents, facets: np.ndarray, marks: np.ndarray) -> None:
    set_ = np.abs(marks) < 2**32 - 1  # DOLFIN's mark for none is the largest unsigned number
    shape = SHAPES[facets.shape[1] - 1][facets.shape[1]]
    contents.groups += numbered(CellBlock(shape, facets[set_]), integers(marks[set_]))


def _mark_by_number(contents: Contents, marks: np.ndarray, name: str) -> None:
    """Apply markers that go by DOLFIN's own numbers for facets, which the file does not hold.

    Later versions number facets by their sorted vertices, and earlier ones as the cells meet them.
    The right numbering is taken to be the one that leaves the fewest inner facets marked.
    """
    facets = _facets(contents.blocks[0].nodes)
    facets = facets.reshape(-1, facets.shape[2])
    _, first, uses = np.unique(set_keys(facets), return_index=True, return_counts=True)
    if len(marks) != len(first):
        raise InputError(
            f"the markers {name!r} are for {len(marks):,} facets, and the mesh has {len(first):,}. "
            "Remove them, or convert the mesh again."
        )
    orders = [np.arange(len(first)), np.argsort(first)][: 1 if facets.shape[1] == 1 else 2]
    inner = [marks[uses[order] > 1] for order in orders]
    odd = [len(m) - np.unique(m, return_counts=True)[1].max(initial=0) for m in inner]
    best = int(np.argmin(odd))
    _mark(contents, facets[first[orders[best]]], marks)
    agree = np.array_equal(marks[np.argsort(orders[0])], marks[np.argsort(orders[-1])])
    if not agree and (odd[best] or max(odd) == 0):
        contents.warnings.append(
            f"the markers {name!r} depend on how DOLFIN numbered the facets, which differs "
            "between its versions and cannot be told for certain here. Check each boundary's "
            "measure, or give the mesh from which this one was converted."
        )
