"""VTK's data sets as `Contents`, whichever of its two file formats they came in."""

from collections.abc import Mapping, Sequence
from math import prod

import numpy as np

from fem_gpav.mesh.readers import ordering
from fem_gpav.mesh.readers.contents import CORNERS, CellBlock, Contents
from fem_gpav.mesh.readers.parsing.building import check_grid, grid_cells, grid_points
from fem_gpav.mesh.readers.parsing.numbers import Rows, integers, split_by
from fem_gpav.mesh.readers.surfaces.polygons import polygon_blocks
from fem_gpav.runtime.errors import InputError

NamedArrays = Mapping[str, np.ndarray]

_CODES = {  # for each shape, VTK's types and their numbers of nodes. Lagrange cells have any.
    "point": {1: 1},
    "interval": {3: 2, 21: 3, 35: 4, 68: 0},
    "triangle": {5: 3, 22: 6, 34: 7, 69: 0},
    "quadrilateral": {8: 4, 9: 4, 23: 8, 28: 9, 70: 0},
    "tetrahedron": {10: 4, 24: 10, 71: 0},
    "hexahedron": {11: 8, 12: 8, 25: 20, 29: 27, 72: 0},
    "wedge": {13: 6, 26: 15, 32: 18, 73: 0},
    "pyramid": {14: 5, 27: 13, 37: 19},
}
SHAPES = {code: shape for shape, codes in _CODES.items() for code in codes}
#: The type that each list of a POLYDATA holds, in the order that cell data runs through them.
POLYDATA = (2, 4, 7, 6)
_CHAINS = {2: "point", 4: "interval", 6: "triangle"}
_WITHOUT_BUBBLES = {("triangle", 7): 6, ("tetrahedron", 15): 10, ("wedge", 21): 15}
_WITHOUT_BUBBLES["pyramid", 19] = 14
_POLYGON, _PIXEL, _VOXEL, _PYRAMID, _LAGRANGE_HEXAHEDRON = 7, 8, 11, 14, 72
_DUPLICATE_CELL, _REFINED_CELL, _HIDDEN_CELL, _HIDDEN_POINT = 1, 8, 32, 2


def unstructured(
    points: np.ndarray,
    lists: Sequence[tuple[Rows, np.ndarray | int]],
    fields: tuple[NamedArrays, NamedArrays],
    old: bool,
) -> Contents:
    """Return a data set that lists its cells.

    Args:
        points: The nodes.
        lists: Cells, with the type of each or of all.
        fields: The point data, and the cell data, which runs through all the lists.
        old: Whether the file is from before VTK 9, which reordered Lagrange hexahedra.
    """
    degrees = [v for name, v in fields[1].items() if name.startswith("HigherOrderDegrees")]
    if degrees and any(np.any((other != degrees[0]) & (other > 0)) for other in degrees):
        raise InputError("cells whose order differs by direction are not read. Use one order.")
    _check(fields, len(points), sum(len(cells) for cells, _ in lists))
    blocks, offset = [], 0
    for cells, types in lists:
        for code, alike in split_by(np.broadcast_to(types, len(cells))):
            for width, chosen in split_by(cells.widths[alike]) if code else ():
                rows = alike[chosen]
                shares = {name: values[offset + rows] for name, values in fields[1].items()}
                blocks += _blocks(code, points, integers(cells.table(0, width, rows)), shares, old)
        offset += len(cells)
    return _visible(Contents(points, blocks, fields=dict(fields[0])))


def structured(
    points: np.ndarray, sizes: Sequence[int], fields: tuple[NamedArrays, NamedArrays]
) -> Contents:
    """Return a data set whose nodes make a grid."""
    if len(points) != prod(sizes):
        raise ValueError("its grid does not have as many points as it says")
    block = grid_cells(sizes)
    _check(fields, len(points), len(block.nodes))
    block.fields = dict(fields[1])
    return _visible(Contents(points, [block], fields=dict(fields[0])))


def image_points(sizes: Sequence[int], fields: tuple[NamedArrays, NamedArrays]) -> np.ndarray:
    """Return the whole-number coordinates of an image's nodes."""
    _check(fields, prod(sizes), prod(max(size - 1, 1) for size in sizes))
    check_grid(sizes)
    return grid_points([np.arange(float(size)) for size in sizes])


def _check(fields: tuple[NamedArrays, NamedArrays], *counts: int) -> None:
    for arrays, count in zip(fields, counts, strict=True):
        for name, values in arrays.items():
            if len(values) != count:
                raise ValueError(f"the field {name!r} does not have a value for each node or cell")


def _blocks(
    code: int, points: np.ndarray, nodes: np.ndarray, fields: dict[str, np.ndarray], old: bool
) -> list[CellBlock]:
    width = nodes.shape[1]
    if code == _POLYGON:
        return polygon_blocks(points, nodes, fields)
    if code in _CHAINS:
        corners = CORNERS[_CHAINS[code]]
        count = max(width - corners + 1, 0)
        links = nodes[:, np.arange(count)[:, None] + np.arange(corners)].reshape(-1, corners)
        shares = {name: np.repeat(values, count) for name, values in fields.items()}
        # A strip turns a corner by repeating a node.
        sound = (np.diff(np.sort(links, axis=1)) != 0).all(axis=1)
        return [CellBlock(_CHAINS[code], links, "vtk", shares).select(sound)]
    if code not in SHAPES:
        kind = "polyhedra" if code == 42 else "Bézier cells" if code > 74 else "cells"
        raise InputError(
            f"{kind} of VTK type {code} are not read. Apply ParaView's Tetrahedralize filter, "
            "and save the result as .vtu."
        )
    shape = SHAPES[code]
    if code == _PYRAMID and width in (13, 14):  # as Gmsh writes a quadratic one
        return [CellBlock(shape, nodes, "gmsh", fields)]
    if _CODES[shape][code] not in (0, width):
        raise ValueError(f"a cell of type {code} has {width} nodes")
    block = CellBlock(shape, nodes[:, : _WITHOUT_BUBBLES.get((shape, width), width)], "vtk", fields)
    if code in (_PIXEL, _VOXEL):
        block.nodes = nodes[:, [0, 1, 3, 2, 4, 5, 7, 6][:width]]
    elif code == _LAGRANGE_HEXAHEDRON and old:  # its last two edges changed places
        inner = ordering.degree(block) - 1
        columns, edges = np.arange(width), slice(8 + 10 * inner, 8 + 12 * inner)
        columns[edges] = np.roll(columns[edges], inner)
        block.nodes = nodes[:, columns]
    return [block]


def _visible(contents: Contents) -> Contents:
    """Leave out the cells that are blanked, and those that another piece owns."""
    flags = contents.fields.pop("vtkGhostType", None)
    for index, block in enumerate(contents.blocks):
        own = block.fields.pop("vtkGhostType", np.zeros(1, int)).astype(int)
        blanked = np.broadcast_to(own & (_HIDDEN_CELL | _REFINED_CELL) > 0, len(block.nodes))
        if flags is not None:
            blanked = blanked | (flags.astype(int)[block.nodes] & _HIDDEN_POINT > 0).any(axis=1)
        if blanked.any():
            contents.notes.append("Left out the cells that the file hides.")
        if (own & _DUPLICATE_CELL).any():
            contents.notes.append("Left out the ghost cells, which belong to another piece.")
        if (dropped := blanked | (own & _DUPLICATE_CELL > 0)).any():
            contents.blocks[index] = block.select(~dropped)
    return contents
