"""Exodus II, as netCDF4 shows it."""

import re
from collections.abc import Iterator

import netCDF4
import numpy as np

from fem_gpav.mesh.readers.contents import CORNERS, DIMENSION, CellBlock, Contents, Group
from fem_gpav.mesh.readers.layouts import SHAPES, arranged
from fem_gpav.mesh.readers.parsing import building
from fem_gpav.mesh.readers.parsing.mesh_file import MeshFile
from fem_gpav.mesh.readers.parsing.numbers import split_by
from fem_gpav.runtime.errors import InputError
from fem_gpav.runtime.text import decode

_SHAPES = {  # by the start of the element type
    **dict.fromkeys(("SPH", "CIR"), "point"),
    **dict.fromkeys(("BAR", "BEAM", "TRUSS", "EDGE", "ROD", "LINE"), "interval"),
    **dict.fromkeys(("QUAD", "SHELL"), "quadrilateral"),
    **{"TRI": "triangle", "TET": "tetrahedron", "HEX": "hexahedron"},
    **{"WEDGE": "wedge", "PYR": "pyramid"},
}
_LAYOUTS = {
    "wedge": "0 1 2 3 4 5 01 12 20 03 14 25 34 45 53 0143 1254 2035",
    "hexahedron": "0 1 2 3 4 5 6 7 01 12 23 30 04 15 26 37 45 56 67 74 "
    "01234567 0123 4567 0374 1265 0154 3267",
}
_WITHOUT_BUBBLES = {  # the nodes that remain of a cell with more inside it or on its triangles
    **{("triangle", 4): 3, ("triangle", 7): 6, ("quadrilateral", 5): 4, ("hexahedron", 9): 8},
    **{("tetrahedron", n): 4 if n < 10 else 10 for n in (5, 8, 11, 14, 15)},
    **{("wedge", n): 15 for n in (16, 20, 21)},
    **{("pyramid", n): 13 for n in (18, 19)},
}
_SIDES = {
    "interval": "0 1",
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "013 123 032 021",
    "pyramid": "014 124 234 304 0321",
    "wedge": "0143 1254 0352 021 345",
    "hexahedron": "0154 1265 2376 0473 0321 4567",
}
_SideSet = tuple[str, int, np.ndarray, np.ndarray]  # a name, a number, cells and their sides


def read(source: MeshFile) -> Contents:
    """Return the contents of an Exodus file."""
    _check_length(source.data)
    with _opened(source.data) as file:
        sizes = {name: len(dimension) for name, dimension in file.dimensions.items()}
        if "num_nodes" not in sizes:
            raise InputError("this netCDF file holds no Exodus mesh. Export the mesh as Exodus II.")
        if sizes.get("num_elems_global", 0) > sizes.get("num_elem", 0) > 0:
            raise InputError(
                "the file holds one part of a decomposed mesh. Join the parts with SEACAS's epu."
            )
        axes = [file[key][:] for key in ("coordx", "coordy", "coordz") if key in file.variables]
        keys = sorted(int(key[7:]) for key in file.variables if re.fullmatch(r"connect\d+", key))
        if any(key.startswith(("facconn", "ebepecnt")) for key in file.variables):
            raise InputError(
                "Exodus polygons and polyhedra are not read. Open the file in ParaView, apply "
                "Merge Blocks and Tetrahedralize, and save it as .vtu."
            )
        contents = Contents(np.transpose(axes or file["coord"][:]), [_block(file, k) for k in keys])
        for index, name in enumerate(_names(file, "name_nod_var")):
            together = file.variables.get("vals_nod_var")
            steps = file[f"vals_nod_var{index + 1}"] if together is None else together[:, index]
            if len(steps):
                contents.fields[name] = steps[-1]
        types = [
            f"{file[f'connect{key}'].elem_type.upper()} {block.shape}"
            for key, block in zip(keys, contents.blocks, strict=True)
        ]
        _read_side_sets(contents, file, types)
        if {"es_prop1", "fs_prop1"} & file.variables.keys():
            contents.notes.append("Left out its edge sets and face sets. Side sets are read.")
        taken = {group.number for group in contents.groups}
        for index, name, number in _sets(file, "ns", "node_ns"):
            if name or number not in taken:
                nodes = file[f"node_ns{index}"][:] - 1
                free = None if number in taken else number
                contents.groups.append(building.node_group(name, nodes, free))
        for index, name, number in _sets(file, "eb", "connect"):
            block = contents.blocks[keys.index(index)]
            own = number if DIMENSION[block.shape] == contents.dimension else None
            contents.groups.append(building.whole_group(block, name or f"block_{number}", own))
    return contents


def _opened(data: bytes, padding: bytes = b"\0") -> netCDF4.Dataset:
    """Open a file in memory. The library reads a classic one in blocks, past its end."""
    file = netCDF4.Dataset("mesh", memory=data + padding * 8192 * data.startswith(b"CDF"))
    file.set_auto_mask(False)
    file.set_auto_chartostring(False)
    return file


def _check_length(data: bytes) -> None:
    """Raise if a classic file is short, which shows as values that depend on what follows it."""
    if data.startswith(b"CDF"):
        with _opened(data) as file, _opened(data, b"\xff") as other:
            for name, variable in file.variables.items():
                too_large = variable.size * variable.dtype.itemsize > len(data)
                if too_large or variable[:].tobytes() != other[name][:].tobytes():
                    raise ValueError(f"it ends before {name} does")


def _block(file: netCDF4.Dataset, key: int) -> CellBlock:
    table = file[f"connect{key}"]
    kind, width = table.elem_type.upper(), table.shape[1]
    shape = next((shape for start, shape in _SHAPES.items() if kind.startswith(start)), "")
    if kind.startswith("SHELL") and width in (2, 3, 6, 7):  # a shell may have any of three shapes
        shape = "interval" if width == 2 else "triangle"
    width = _WITHOUT_BUBBLES.get((shape, width), width)
    if not shape or SHAPES[DIMENSION[shape]].get(width) != shape:
        raise InputError(f"Exodus cells of type {kind} are not read. Mesh with order 1 or 2.")
    block = arranged(shape, table[:][:, :width] - 1, _LAYOUTS.get(shape))
    for index, name in enumerate(_names(file, "name_elem_var"), 1):
        steps = file.variables.get(f"vals_elem_var{index}eb{key}")
        if steps is not None and len(steps):
            block.fields[name] = steps[-1]
    return block


def _names(file: netCDF4.Dataset, key: str) -> list[str]:
    rows = file[key][:] if key in file.variables else []
    return [decode(row.tobytes().partition(b"\0")[0], "a name").strip() for row in rows]


def _sets(file: netCDF4.Dataset, kind: str, members: str) -> Iterator[tuple[int, str, int]]:
    """Yield the index, name and number of each set or block of a kind that has members."""
    if f"{kind}_prop1" not in file.variables:
        return
    names = _names(file, f"{kind}_names")
    for row, number in enumerate(file[f"{kind}_prop1"][:].tolist()):
        if f"{members}{row + 1}" in file.variables:
            yield row + 1, names[row] if names else "", number


def _read_side_sets(contents: Contents, file: netCDF4.Dataset, types: list[str]) -> None:
    sets = [
        (name, number, file[f"elem_ss{index}"][:] - 1, file[f"side_ss{index}"][:])
        for index, name, number in _sets(file, "ss", "elem_ss")
    ]
    sizes = [len(block.nodes) for block in contents.blocks]
    if any(np.any((cells < 0) | (cells >= sum(sizes))) for _, _, cells, _ in sets):
        raise ValueError("a side set uses a cell that the file does not have")
    for kind in dict.fromkeys(types):  # blocks of one type count their sides alike
        chosen = [
            block for block, other in zip(contents.blocks, types, strict=True) if other == kind
        ]
        block = CellBlock(chosen[0].shape, np.vstack([part.corners for part in chosen]))
        of_kind = np.repeat([other == kind for other in types], sizes)
        own = []
        row = np.cumsum(of_kind) - 1
        for name, number, cells, sides in sets:
            inside = of_kind[cells]
            own += [(name, number, row[cells[inside]], sides[inside])] if inside.any() else []
        if not own or block.shape == "point":
            continue
        faces = [[*map(int, word)] for word in _SIDES[block.shape].split()]
        dimension = DIMENSION[block.shape]
        # A shell's sides 1 and 2 are its two faces, and its edges follow.
        if "SHELL" in kind or (dimension == 2 and _counts_as_shell(contents, block, own)):
            faces = [[*range(CORNERS[block.shape])]] * 2 + faces
        for name, number, cells, sides in own:
            for side, rows in split_by(sides):
                if not 1 <= side <= len(faces):
                    raise ValueError(f"a side set names side {side} of a {kind}")
                corners = block.nodes[cells[rows]][:, faces[side - 1]]
                below = len(faces[side - 1]) < CORNERS[block.shape]
                contents.groups.append(Group(name, number, dimension - below, corners))


def _counts_as_shell(contents: Contents, block: CellBlock, sets: list[_SideSet]) -> bool:
    """Return whether a surface cell's edges count from 3.

    Cubit counts those of a TRI in space so, and libMesh from 1. The file does not say which, so
    the reading is taken under which the sides exist and lie on the outside.
    """
    count = CORNERS[block.shape]
    cells, sides = (np.concatenate([one[column] for one in sets]) for column in (2, 3))
    if sides.max() > count:
        return True
    if block.shape != "triangle" or contents.points.shape[1] == 2:
        return False
    edges = np.stack([block.corners, np.roll(block.corners, -1, axis=1)], axis=-1)
    outer = building.lone(edges.reshape(-1, 2)).reshape(-1, count)
    plain = bool(outer[cells, sides - 1].all())
    mixed = any(one[3].min() < 3 <= one[3].max() for one in sets)
    shell = not mixed and bool(outer[cells[sides == 3], 0].all())
    if plain == shell and not mixed and (sides.min() == 3 or not plain):
        contents.warnings.append(
            "its side sets may count a triangle's edges from 1 or from 3, and were read as from 1. "
            "Check each boundary's measure, or give the cells the type TRISHELL to count from 3."
        )
    return shell and not plain
