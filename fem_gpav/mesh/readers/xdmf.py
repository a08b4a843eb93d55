"""XDMF: a mesh in one grid or in a collection, with further grids for its tags and functions."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from fem_gpav.mesh.numbering import set_keys
from fem_gpav.mesh.readers.contents import CORNERS, DIMENSION, CellBlock, Contents, Group
from fem_gpav.mesh.readers.parsing import building
from fem_gpav.mesh.readers.parsing.mesh_file import MeshFile
from fem_gpav.mesh.readers.parsing.numbers import Labels, Rows, integers, record_starts
from fem_gpav.mesh.readers.vtk import cells as vtk_cells
from fem_gpav.mesh.readers.xdmf_tree import Tree
from fem_gpav.runtime.errors import InputError

_SHAPES = {  # by the start of the topology's type
    **{"polyv": "point", "polyl": "interval", "edge": "interval", "tri": "triangle"},
    **{"quad": "quadrilateral", "tet": "tetrahedron", "hex": "hexahedron", "wed": "wedge"},
    "pyr": "pyramid",
}
_MIXED = {  # for each type in a mixed topology, VTK's, and the number of nodes if that is fixed
    **{1: (2, 0), 2: (4, 0), 3: (7, 0), 4: (5, 3), 5: (9, 4), 6: (10, 4), 7: (14, 5), 8: (13, 6)},
    **{9: (12, 8), 34: (21, 3), 35: (28, 9), 36: (22, 6), 37: (23, 8), 38: (24, 10)},
    **{39: (27, 13), 40: (26, 15), 41: (32, 18), 48: (25, 20), 50: (29, 27)},
}
_NO_NAME = re.compile(r"(?i)tag|marker|facets|cells|domains|boundaries|mesh|grid|name_to_read|^.?$")
_WAY_OUT = "Open the file in ParaView, apply Merge Blocks, and save it as .vtu."


@dataclass
class _Grid:
    """A grid that holds no others, and the spatial collection that it is in, if any."""

    name: str
    collection: Element | None
    contents: Contents


def read(source: MeshFile) -> Contents:
    """Return a mesh of an .xdmf file. Of a series in time, the last step is taken."""
    return read_tree(Tree(source), source)


def read_tree(tree: Tree, source: MeshFile) -> Contents:
    """Return the mesh that `source` chooses among those of its tree."""
    meshes = list[list[_Grid]]()
    for element, collection in leaves(tree):
        grid = _Grid(element.get("Name", ""), collection, _contents(tree, element, meshes))
        mesh = next((mesh for mesh in meshes if _belongs(grid, mesh)), None)
        if mesh is None:
            meshes.append(mesh := [])
        mesh.append(grid)
    if not meshes:
        raise InputError("the file holds no grid. Export the mesh again.")
    names = [g.name if g.collection is None else g.collection.get("Name", "") for g, *_ in meshes]
    if len(set(names)) < len(names) or not all(names):
        names = [str(number + 1) for number in range(len(names))]
    grids = meshes[source.choose(names)]
    for of_cells in (False, True):
        _name_tags(grids, _stated_names(tree), of_cells)
    pieces: list[Contents] = []
    for grid in grids:
        host = next((p for p in pieces if _same(p.points, grid.contents.points)), None)
        if host is None:
            pieces.append(grid.contents)
        else:
            _absorb(host, grid.contents)
    return building.joined(pieces)


def leaves(tree: Tree) -> Iterator[tuple[Element, Element | None]]:
    """Yield each grid that holds no others, and the spatial collection that it is in."""
    for domain in tree.children(tree.root, "Domain"):
        yield from _leaves(tree, domain, None, 0)


def shape_of(topology: Element) -> str | None:
    """Return the shape of a topology's cells, if they have one."""
    return next(
        (name for start, name in _SHAPES.items() if _kind(topology).startswith(start)), None
    )


def _leaves(
    tree: Tree, parent: Element, collection: Element | None, depth: int
) -> Iterator[tuple[Element, Element | None]]:
    if depth > 6:
        raise ValueError("its grids hold one another without end")
    grids = tree.children(parent, "Grid")
    if parent.get("CollectionType", "").lower() == "temporal":
        # Keep the last step of each set of functions, as not every step need hold all.
        kinds = {frozenset(a.get("Name") for a in g.iter("Attribute")): g for g in grids}
        grids = [grid for grid in grids if grid in kinds.values()]
    elif parent.tag == "Grid" and collection is None:
        collection = parent
    for grid in grids:
        if grid.get("GridType", "").lower() == "subset":
            raise InputError(f"XDMF grids of type Subset are not read. {_WAY_OUT}")
        if tree.children(grid, "Grid"):
            yield from _leaves(tree, grid, collection, depth + 1)
        elif grid.get("GridType", "").lower() not in ("collection", "tree"):
            yield grid, collection


def _same(first: np.ndarray, second: np.ndarray) -> bool:
    return first.shape == second.shape and np.array_equal(first, second)


def _belongs(grid: _Grid, mesh: list[_Grid]) -> bool:
    together = grid.collection is not None and any(grid.collection is g.collection for g in mesh)
    return together or any(_same(grid.contents.points, g.contents.points) for g in mesh)


def _kind(element: Element) -> str:
    return element.get(f"{element.tag}Type", element.get("Type", "")).lower()


def _contents(tree: Tree, grid: Element, before: list[list[_Grid]]) -> Contents:
    """Return one grid. Without a geometry or a topology, it has those of the first."""
    geometries, topologies = (tree.children(grid, tag) for tag in ("Geometry", "Topology"))
    points = _points(tree, geometries[0]) if geometries else before[0][0].contents.points
    notes: list[str] = []
    fields: tuple[dict[str, np.ndarray], ...] = ({}, {})
    for attribute in tree.children(grid, "Attribute"):
        name, centre = attribute.get("Name", ""), attribute.get("Center", "Node")
        if centre in ("Node", "Cell") and "ItemType" not in attribute.attrib:
            fields[centre == "Cell"][name] = tree.values(attribute)[0]
        elif centre != "Grid":
            notes.append(f"Left out the field {name!r}, which is not given at nodes or on cells.")
    if topologies:
        blocks = _blocks(tree, topologies[0], points, fields[1])
    else:
        blocks = [replace(block, fields={}) for block in before[0][0].contents.blocks]
        building.spread(blocks, _scalars(fields[1], sum(len(block.nodes) for block in blocks)))
    contents = Contents(points, blocks, fields=_scalars(fields[0], len(points)), notes=notes)
    for item in tree.children(grid, "Set"):
        name, rows = item.get("Name", ""), integers(tree.values(item)[0]).ravel()
        if _kind(item) == "node":
            contents.groups.append(building.node_group(name, rows))
        elif _kind(item) == "cell" and len(blocks) == 1:
            contents.groups.append(building.whole_group(blocks[0].select(rows), name))
        else:
            notes.append(f"Left out the set {name!r}. Sets of nodes are read, and grids of facets.")
    return contents


def _scalars(arrays: dict[str, np.ndarray], count: int) -> dict[str, np.ndarray]:
    tables = (building.components(name, values, count) for name, values in arrays.items())
    return {name: values for table in tables for name, values in table.items()}


def _points(tree: Tree, geometry: Element) -> np.ndarray:
    kind, arrays = _kind(geometry) or "xyz", tree.values(geometry)
    if kind in ("x", "xy", "xyz"):
        return arrays[0].reshape(-1, len(kind))
    if kind in ("x_y", "x_y_z"):
        return np.column_stack([axis.ravel() for axis in arrays])
    if kind in ("vxvy", "vxvyvz"):
        return building.grid_points([axis.ravel() for axis in arrays])
    # Programs disagree on whether an origin and a spacing start with x or with z.
    raise InputError(f"XDMF geometry of type {kind.upper()} is not read. {_WAY_OUT}")


def _blocks(
    tree: Tree, topology: Element, points: np.ndarray, arrays: dict[str, np.ndarray]
) -> list[CellBlock]:
    kind = _kind(topology)
    if kind.endswith("mesh"):
        sizes = topology.get("Dimensions", topology.get("NumberOfElements", "")).split()
        blocks = vtk_cells.structured(points, [*map(int, sizes[::-1])], ({}, {})).blocks
        blocks[0].fields = _scalars(arrays, len(blocks[0].nodes))
        return blocks
    shape = shape_of(topology)
    if shape is None and kind not in ("mixed", "polygon"):
        raise InputError(f"XDMF topology of type {kind} is not read. {_WAY_OUT}")
    nodes, base = integers(tree.values(topology)[0]), int(topology.get("BaseOffset", 0))
    if kind == "mixed":
        rows, types = _mixed(nodes.ravel(), base)
    else:
        stated = topology.get("NodesPerElement") or kind.partition("_")[2]
        width = stated or (nodes.shape[-1] if nodes.ndim > 1 else CORNERS[str(shape)])
        nodes = nodes.reshape(-1, int(width)) - base
        if len(nodes) != int(topology.get("NumberOfElements", len(nodes))):
            raise ValueError("a topology does not hold as many cells as it says")
        if "Order" in topology.attrib:
            nodes = nodes[:, [*map(int, topology.attrib["Order"].split())]]
        if shape is not None and (kind != "polyline" or nodes.shape[1] == 2):
            return [CellBlock(shape, nodes, "vtk", _scalars(arrays, len(nodes)))]
        rows = Rows(nodes.ravel(), np.full(len(nodes), nodes.shape[1]))
        types = np.array(4 if kind == "polyline" else 7)  # as VTK numbers them
    fields = _scalars(arrays, len(rows))
    return vtk_cells.unstructured(points, [(rows, types)], ({}, fields), old=False).blocks


def _mixed(values: np.ndarray, base: int) -> tuple[Rows, np.ndarray]:
    def length(numbers: memoryview, at: int) -> int:
        if numbers[at] not in _MIXED:
            raise InputError(f"XDMF cells of type {numbers[at]} are not read. {_WAY_OUT}")
        return 1 + (_MIXED[numbers[at]][1] or 1 + numbers[at + 1])

    starts = record_starts(values, length)
    table = np.array([_MIXED.get(code, (0, 0)) for code in range(max(_MIXED) + 1)])
    types, fixed = table[values[starts]].T
    first = starts + 1 + (fixed == 0)
    return Rows(values - base, np.append(starts[1:], len(values)) - first, first), types


def _stated_names(tree: Tree) -> dict[tuple[int | None, int | None], str]:
    """Return the names that meshio keeps for tags, by dimension and number."""
    texts = (item.text or "" for item in tree.root.iter("Information"))
    maps = (item for text in texts if "<map" in text for item in ElementTree.fromstring(text))
    return {(int(m.attrib["dim"]), int(m.text or "")): m.attrib["key"] for m in maps}


def _name_tags(
    grids: list[_Grid], stated: dict[tuple[int | None, int | None], str], of_cells: bool
) -> None:
    """Make groups of facets' or cells' tags. One alone in its grid takes the grid's name."""
    top = max(grid.contents.dimension for grid in grids)
    found: list[tuple[_Grid, list[Group]]] = []
    for grid in grids:
        own = grid.contents
        beside = Contents(own.points, own.blocks, notes=own.notes)
        (building.tag_cells if of_cells else building.tag_facets)(beside, top)
        if not beside.groups and not of_cells and own.dimension == top - 1:
            beside.groups = [building.whole_group(block, grid.name) for block in own.blocks]
        found.append((grid, beside.groups))
    numbers = [n for _, groups in found for n in {group.number for group in groups}]
    for grid, groups in found:
        added = grid is not grids[0] and grid.collection is None
        of_tags = added if of_cells else grid.contents.dimension < top
        alone = len({group.number for group in groups}) == 1 and of_tags
        for group in groups:
            clash = group.number is not None and numbers.count(group.number) > 1
            if (group.dimension, group.number) in stated:
                group.name = stated[group.dimension, group.number]
            elif alone and (clash or not _NO_NAME.search(grid.name)):
                group.name = grid.name
            elif clash and of_tags:
                group.name = f"{grid.name}:{group.number}"
        grid.contents.groups += groups


def _absorb(host: Contents, grid: Contents) -> None:
    """Merge in a grid on the same nodes. Of cells that `host` has, only the fields are taken."""
    host.fields |= grid.fields
    host.groups += grid.groups
    host.notes += grid.notes
    for block in grid.blocks:
        for known in host.blocks:
            if known.shape != block.shape or DIMENSION[block.shape] < host.dimension:
                continue
            if _same(known.nodes, block.nodes):
                known.fields |= block.fields
                break
            keys = set_keys(np.vstack([known.corners, block.corners]))
            distinct, first = np.unique(keys[: len(known.nodes)], return_index=True)
            rows = Labels(distinct, "cell").find(keys[len(known.nodes) :])
            if rows.min(initial=0) >= 0:
                for name, values in block.fields.items():
                    known.fields |= building.scattered(name, values, first[rows], len(known.nodes))
                break
        else:
            host.blocks.append(block)
