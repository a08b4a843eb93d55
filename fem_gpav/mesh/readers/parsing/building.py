"""What several readers do alike: making groups, fields and grids, and joining pieces."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from math import prod

import numpy as np

from fem_gpav.mesh.numbering import set_keys
from fem_gpav.mesh.readers.contents import DIMENSION, CellBlock, Contents, Group
from fem_gpav.mesh.readers.parsing.numbers import are_whole, integers, split_by
from fem_gpav.runtime.memory import check_fits

AXISYMMETRIC = (
    "Its cells are axisymmetric, and their plane section was read. To run on the body of "
    'revolution, give mesh.symmetry = "axial", or in Python symmetry="axial".'
)
MOST_TAGS = 10_000  # an array with more values is a label for each cell
_REGION = re.compile(r"(?i)tag|mark|region|domain|material")
_TAG_ARRAYS = ("gmsh:physical", "medit:ref", "avsucd:material", "CellEntityIds")
_COLOUR = re.compile(r"(?i)(\w+_)?(red|green|blue|alpha)")
_NOT_TAGS = ("vtk", "gmsh:", "cell_tags")


def whole_group(block: CellBlock, name: str, number: int | None = None) -> Group:
    """Return the group of all the cells of a block."""
    return Group(name, number, DIMENSION[block.shape], block.corners)


def node_group(name: str, nodes: np.ndarray, number: int | None = None) -> Group:
    """Return a set of nodes."""
    return Group(name, number, None, nodes.reshape(-1, 1))


def numbered(
    block: CellBlock, numbers: np.ndarray, names: Mapping[int, str] | None = None
) -> list[Group]:
    """Return a group for each of the numbers that a block's cells carry."""
    return [
        Group((names or {}).get(number, ""), number, DIMENSION[block.shape], block.corners[rows])
        for number, rows in split_by(integers(numbers))
    ]


def members(
    blocks: Sequence[CellBlock], cells: np.ndarray
) -> Iterator[tuple[CellBlock, np.ndarray]]:
    """Yield each block that holds some of `cells`, which count through all, and its own rows."""
    ends = np.cumsum([len(block.nodes) for block in blocks])
    for index, rows in split_by(np.searchsorted(ends, cells, "right")):
        yield blocks[index], cells[rows] - (ends[index] - len(blocks[index].nodes))


def cell_groups(blocks: Sequence[CellBlock], name: str, cells: np.ndarray) -> list[Group]:
    """Return the group of `cells`, which count through all the blocks."""
    return [
        Group(name, None, DIMENSION[block.shape], block.corners[rows])
        for block, rows in members(blocks, cells)
    ]


def tag_groups(contents: Contents) -> None:
    """Make groups of facets and of cells from the arrays of whole numbers on them."""
    tag_facets(contents, contents.dimension)
    tag_cells(contents, contents.dimension)


def tag_cells(contents: Contents, top: int) -> None:
    """Make groups from the array that most looks like tags on the cells of the `top` dimension."""
    for block in contents.blocks:
        fields = block.fields if DIMENSION[block.shape] == top else {}
        scalars = [n for n in _scalars(fields) if not n.startswith(_NOT_TAGS[:2])]
        names = [name for name in _TAG_ARRAYS if name in fields]
        names += [name for name in scalars if _REGION.search(name)]
        names += [n for n in scalars if fields[n].dtype.kind in "iu" and n not in _NOT_TAGS]
        if names:
            contents.groups += regions(block, fields[names[0]])


def _scalars(names: Iterable[str]) -> list[str]:
    """Return the names of the arrays that are neither a vector's components nor a colour's."""
    return [name for name in names if "[" not in name and not _COLOUR.fullmatch(name)]


def regions(block: CellBlock, values: np.ndarray) -> list[Group]:
    """Return a group for each value on a block's cells, if those are a few whole numbers."""
    known = np.isfinite(values)
    if not are_whole(values[known]) or len(np.unique(values[known])) > MOST_TAGS:
        return []
    return numbered(block if known.all() else block.select(known), values[known])


def tag_facets(contents: Contents, top: int) -> None:
    """Make groups from the array of whole numbers on the cells just below the `top` dimension."""
    dimension = top - 1
    for block in contents.blocks:
        if DIMENSION[block.shape] != dimension:
            continue
        arrays = {
            name: block.fields[name]
            for name in _scalars(block.fields)
            if not name.startswith(_NOT_TAGS) and are_whole(block.fields[name])
        }
        names = (
            [name for name in _TAG_ARRAYS if name in block.fields]
            or [name for name, values in arrays.items() if values.dtype.kind in "iu"]
            or list(arrays)
        )
        if names and len(np.unique(block.fields[names[0]])) <= MOST_TAGS:
            contents.groups += numbered(block, block.fields[names[0]])
        elif names:
            contents.notes.append(f"Made no boundaries from {names[0]!r}: it has too many values.")
        if len(names) > 1:
            others = ", ".join(map(repr, names[1:]))
            contents.notes.append(f"Took the boundaries from {names[0]!r}, and not from {others}.")


def components(name: str, values: np.ndarray, count: int) -> dict[str, np.ndarray]:
    """Return an array of `count` rows as scalar fields: `name`, or `name[0]`, `name[1]`..."""
    if not count or not values.size:
        return {}
    if values.size % count:
        raise ValueError(f"the field {name!r} does not have a value for each node or cell")
    table = values.reshape(count, -1)
    if table.shape[1] == 1:
        return {name: table[:, 0]}
    return {f"{name}[{index}]": column for index, column in enumerate(table.T)}


def spread(blocks: Sequence[CellBlock], fields: Mapping[str, np.ndarray]) -> None:
    """Give each block its share of fields that run through all of them."""
    ends = np.cumsum([len(block.nodes) for block in blocks])[:-1]
    for name, values in fields.items():
        for block, share in zip(blocks, np.split(values, ends), strict=False):
            block.fields[name] = share


def scattered(name: str, values: np.ndarray, rows: np.ndarray, count: int) -> dict[str, np.ndarray]:
    """Return fields that have `values` at `rows`, where those exist, and NaN elsewhere."""
    fields = {}
    for key, column in components(name, values, len(rows)).items():
        fields[key] = np.full(count, np.nan)
        fields[key][rows[rows >= 0]] = column[rows >= 0]
    return fields


def lone(faces: np.ndarray) -> np.ndarray:
    """Return whether each row of nodes is the only one that has just those nodes."""
    _, which, counts = np.unique(set_keys(faces), return_inverse=True, return_counts=True)
    return counts[which] == 1


def grid_cells(sizes: Sequence[int]) -> CellBlock:
    """Return the cells between a grid's nodes, which are numbered fastest along the first axis."""
    check_grid(sizes)
    long = [size for size in sizes if size > 1]
    numbers = np.arange(prod(long), dtype=np.int32).reshape(long[::-1])
    first = np.reshape(numbers[(slice(-1),) * len(long)], (-1, 1))
    row, layer = prod(long[:1]), prod(long[:2])
    ring = np.array([0, 1, row + 1, row], np.int32)
    shape = ("point", "interval", "quadrilateral", "hexahedron")[len(long)]
    return CellBlock(shape, first + np.append(ring, ring + layer)[: 2 ** len(long)])


def grid_points(axes: Sequence[np.ndarray]) -> np.ndarray:
    """Return the nodes of a grid with these coordinates along each axis."""
    check_grid([len(axis) for axis in axes])
    return np.column_stack([x.ravel() for x in np.meshgrid(*axes[::-1], indexing="ij")[::-1]])


def check_grid(sizes: Sequence[int]) -> None:
    """Refuse a grid of this many nodes along each axis, if it cannot be built."""
    if min(sizes) < 1:
        raise ValueError("its grid has no nodes")
    corners = 2 ** sum(size > 1 for size in sizes)
    check_fits(prod(map(int, sizes)), corners, 100 * corners, "Use a coarser grid.")


def in_space(points: np.ndarray) -> np.ndarray:
    """Return points with three coordinates."""
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def joined(pieces: Sequence[Contents]) -> Contents:
    """Return the pieces as one mesh. Welding later joins the nodes that they share."""
    pieces = [piece for piece in pieces if len(piece.points)]
    if len(pieces) < 2:
        return pieces[0] if pieces else Contents(np.empty((0, 3)), [])
    alike = len({piece.points.shape[1] for piece in pieces}) == 1
    whole = Contents(np.vstack([p.points if alike else in_space(p.points) for p in pieces]), [])
    offset = 0
    for piece in pieces:
        count = len(piece.points)
        if any(np.any((b.nodes < 0) | (b.nodes >= count)) for b in piece.blocks):
            raise ValueError("a cell uses a node that its piece does not have")
        shift = np.int64(offset)
        whole.blocks += [replace(block, nodes=block.nodes + shift) for block in piece.blocks]
        whole.groups += [replace(group, corners=group.corners + shift) for group in piece.groups]
        for name, values in piece.fields.items():
            if name not in whole.fields:
                whole.fields[name] = np.full(len(whole.points), np.nan)
            whole.fields[name][offset : offset + count] = values
        whole.notes += piece.notes
        whole.warnings += piece.warnings
        offset += count
    return whole
