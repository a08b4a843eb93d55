"""Salome's MED, versions 2 to 4, as h5py shows it."""

from dataclasses import replace
from io import BytesIO

import h5py
import numpy as np

from fem_gpav.mesh.readers.contents import CellBlock, Contents
from fem_gpav.mesh.readers.layouts import arranged
from fem_gpav.mesh.readers.parsing import building
from fem_gpav.mesh.readers.parsing.mesh_file import MeshFile
from fem_gpav.mesh.readers.parsing.numbers import Rows, split_by
from fem_gpav.mesh.readers.surfaces.polygons import face_blocks
from fem_gpav.runtime.errors import InputError
from fem_gpav.runtime.text import decode

_NODES = {  # for each shape, MED's types and their numbers of nodes
    "point": {"PO1": 1},
    "interval": {"SE2": 2, "SE3": 3, "SE4": 4},
    "triangle": {"TR3": 3, "TR6": 6, "TR7": 7},
    "quadrilateral": {"QU4": 4, "QU8": 8, "QU9": 9},
    "tetrahedron": {"TE4": 4, "T10": 10},
    "pyramid": {"PY5": 5, "P13": 13},
    "wedge": {"PE6": 6, "P15": 15, "P18": 18},
    "hexahedron": {"HE8": 8, "H20": 20, "H27": 27},
}
_TYPES = {kind: (shape, n) for shape, kinds in _NODES.items() for kind, n in kinds.items()}
_LAYOUTS = {
    "TR7": "0 1 2 01 12 20 012",
    "H27": "0 1 2 3 4 5 6 7 01 12 23 30 45 56 67 74 04 15 26 37 "
    "0123 0154 1265 2376 3047 4567 01234567",
}
_GRID_TYPES = {"interval": "SE2", "quadrilateral": "QU4", "hexahedron": "HE8"}
_ENTITIES = ("MAI", "FAC", "ARE")  # cells, and the faces and edges that some programs keep apart
_ROW = "row in the file"  # a field that follows polygons as they are cut


def read(source: MeshFile) -> Contents:
    """Return a mesh of a .med file, whose groups are unions of numbered families."""
    with h5py.File(BytesIO(source.data), "r") as file:
        names = list(file.get("ENS_MAA", ()))
        if not names:
            raise InputError("this MED file holds no mesh. Give the file that has its mesh.")
        name = names[source.choose(names)]
        mesh = file["ENS_MAA"][name]
        if len(mesh.get("JNT", ())) or len(file.get(f"JNT/{name}", ())):
            raise InputError("the file holds one part of a partitioned mesh. Give the whole mesh.")
        steps = [mesh] if "NOE" in mesh else [mesh[key] for key in sorted(mesh)]
        step = next(step for step in steps if "NOE" in step)
        families = _families(mesh["FAS"] if "FAS" in mesh else file.get(f"FAS/{name}", {}))
        contents = Contents(_points(mesh, step["NOE"]), [])
        if len(steps) > 1:
            contents.notes.append("Took the first of the mesh's steps in time.")
        cells = _read_cells(contents, mesh, step, families)
        if "FAM" in step["NOE"]:
            for family, rows in split_by(step["NOE/FAM"][()]):
                contents.groups += [building.node_group(n, rows) for n in families.get(family, [])]
        for key in file.get("CHA", ()):
            _read_field(contents, file, key, name, cells)
    for block in contents.blocks:
        del block.fields[_ROW]
    return contents


def _text(value: bytes | str | np.ndarray) -> str:
    raw = value.encode() if isinstance(value, str) else bytes(value)
    return decode(raw.partition(b"\0")[0], "a name").strip()


def _families(group: h5py.Group) -> dict[int, list[str]]:
    """Return the names of each family's groups."""
    families = {}
    for item in group.values():
        if "GRO" in item:
            names = item["GRO/NOM"][()].tobytes()
            rows = (_text(names[at : at + 80]) for at in range(0, len(names), 80))
            families[int(item.attrs["NUM"])] = [name for name in rows if name]
        elif "NUM" not in item.attrs:
            families |= _families(item)
    return families


def _points(mesh: h5py.Group, nodes: h5py.Group) -> np.ndarray:
    frames = [mesh.attrs.get("REP", 0), nodes["COO"].attrs.get("REP", 0) if "COO" in nodes else 0]
    if any(frame in (1, 2) for frame in frames) or mesh.attrs.get("GTY") == 1:
        raise InputError("its nodes are not in Cartesian coordinates. Convert them in Salome.")
    if "COO" not in nodes:
        return building.grid_points(
            [nodes[key][()] for key in ("IN1", "IN2", "IN3") if key in nodes]
        )
    return nodes["COO"][()].reshape(int(mesh.attrs.get("ESP", mesh.attrs["DIM"])), -1).T


def _read_cells(
    contents: Contents, mesh: h5py.Group, step: h5py.Group, families: dict[int, list[str]]
) -> dict[str, list[CellBlock]]:
    """Add the cells and their groups, and return the blocks under the keys that fields use."""
    cells = {}
    if mesh.attrs.get("TYP") == 1:  # a grid, with its sizes or else its coordinates by axis
        axes = [step["NOE"][key] for key in ("IN1", "IN2", "IN3") if key in step["NOE"]]
        grid = building.grid_cells([int(a[0]) if "COO" in step["NOE"] else len(a) for a in axes])
        grid.fields[_ROW] = np.arange(len(grid.nodes))
        cells[f"MAI.{_GRID_TYPES[grid.shape]}"] = [grid]
    for entity in filter(step.__contains__, _ENTITIES):
        for kind, item in step[entity].items():
            key = f"{entity}.{kind}"
            if mesh.attrs.get("TYP") != 1:
                cells[key] = _blocks(contents.points, kind, item)
            elif key not in cells:
                contents.warnings.append(
                    "the groups on the faces of a structured MED grid are not read. "
                    "Save it as an unstructured mesh."
                )
            for block in cells.get(key, []) if "FAM" in item else []:
                for group in building.numbered(block, item["FAM"][()][block.fields[_ROW]]):
                    names = families.get(group.number or 0, [])
                    contents.groups += [replace(group, name=n, number=None) for n in names]
                    contents.groups += [group] if group.number and not names else []
    contents.blocks = [block for blocks in cells.values() for block in blocks]
    return cells


def _blocks(points: np.ndarray, kind: str, item: h5py.Group) -> list[CellBlock]:
    if kind not in (*_TYPES, "POG") or "NOD" not in item:
        what = {"POE": "polyhedra"}.get(kind, f"cells of type {kind}")
        how = " given by their faces" if kind in _TYPES else ""
        raise InputError(f"MED {what}{how} are not read. Split them into simplices in Salome.")
    nodes = item["NOD"][()] - 1
    if kind == "POG":
        faces = Rows(nodes, np.diff(item["INN"][()]))
        return face_blocks(points, faces, {_ROW: np.arange(len(faces))})
    shape, width = _TYPES[kind]
    block = arranged(shape, nodes.reshape(width, -1).T, _LAYOUTS.get(kind))
    block.fields[_ROW] = np.arange(len(block.nodes))
    return [block]


def _read_field(
    contents: Contents, file: h5py.File, name: str, mesh: str, cells: dict[str, list[CellBlock]]
) -> None:
    """Add a field's last step in time."""
    field = file["CHA"][name]

    def last(steps: h5py.Group) -> h5py.Group:
        return max(steps.values(), key=lambda step: (step.attrs["NDT"], step.attrs["NOR"]))

    if "MAI" not in field.attrs:  # version 2 goes by entity, step and mesh
        parts = [(key, last(steps).get(mesh), last(steps)) for key, steps in field.items()]
    elif _text(field.attrs["MAI"]) == mesh and len(
        field
    ):  # and later ones by step, entity, profile
        parts = [(key, p, p) for key, entity in last(field).items() for p in entity.values()]
    else:
        return
    for key, part, described in parts:
        if part is None:
            continue
        if described.attrs.get("NGA", 1) > 1 or key not in ("NOE", *cells):
            contents.notes.append(f"Left out the field {name!r}: it has several values in a cell.")
            continue
        values = part["CO"][()].reshape(int(field.attrs["NCO"]), -1).T
        profile = _text(part.attrs.get("PFL", part.name.rpartition("/")[2]))
        listed = file.get(f"PROFILS/{profile}/PFL") if profile else None
        rows = np.arange(len(values)) if listed is None else listed[()] - 1
        if key == "NOE":
            _merge(contents.fields, building.scattered(name, values, rows, len(contents.points)))
            continue
        count = 1 + max(int(block.fields[_ROW].max()) for block in cells[key])
        fields = building.scattered(name, values, rows, count)
        for block in cells[key]:
            _merge(block.fields, {n: v[block.fields[_ROW]] for n, v in fields.items()})


def _merge(fields: dict[str, np.ndarray], more: dict[str, np.ndarray]) -> None:
    for name, values in more.items():
        fields[name] = np.where(np.isnan(values), fields.get(name, np.nan), values)
