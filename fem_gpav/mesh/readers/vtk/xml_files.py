"""VTK's XML files: each kind of data set, in pieces, in blocks or as a series in time."""

import glob
from math import prod
from xml.etree.ElementTree import Element

import numpy as np

from fem_gpav.mesh.readers.contents import Contents
from fem_gpav.mesh.readers.parsing import building
from fem_gpav.mesh.readers.parsing.mesh_file import MeshFile
from fem_gpav.mesh.readers.parsing.numbers import Rows, integers
from fem_gpav.mesh.readers.vtk import cells as vtk_cells
from fem_gpav.mesh.readers.vtk.arrays import Document
from fem_gpav.runtime.errors import InputError

_GRIDS = ("ImageData", "RectilinearGrid", "StructuredGrid")
_LISTS = ("Verts", "Lines", "Polys", "Strips")
_COMPOSITES = ("vtkMultiBlockDataSet", "vtkPartitionedDataSet", "vtkPartitionedDataSetCollection")


def read(source: MeshFile) -> Contents:
    """Return the contents of a file, with all the files that it refers to."""
    contents = _whole(source, 0)
    building.tag_groups(contents)
    for index in source.path.parent.glob(f"{glob.escape(source.name.stem[:1])}*.pvt[uprsi]"):
        if index != source.path and source.name.stem.startswith(index.stem) and index.is_file():
            listing = index.read_text(errors="replace")
            if f'{source.path.name}"' in listing and listing.count("<Piece") > 1:
                contents.warnings.append(f"it is only one piece of a mesh. Give {index.name}.")
    return contents


def _whole(source: MeshFile, depth: int) -> Contents:
    if depth > 3:
        raise ValueError("its files refer to one another without end")
    document = Document(source.data)
    kind = document.root.attrib["type"]
    known = ("UnstructuredGrid", "PolyData", *_GRIDS)
    if kind.removeprefix("P") not in known and kind not in (*known, "Collection", *_COMPOSITES):
        raise InputError(f"VTK's {kind} is not read. Apply ParaView's Merge Blocks, and save .vtu.")
    (body,) = document.root.findall(kind)
    if kind in known:
        return building.joined([_piece(document, body, piece) for piece in body.iter("Piece")])
    files = [item for item in body.iter() if item.get("Source") or item.get("file")]
    last = max((float(item.get("timestep") or 0) for item in files), default=0)
    names = {item: block.get("name") for block in body.iter() for item in block}
    pieces = []
    for item in files:
        if float(item.get("timestep") or 0) == last:
            piece = _whole(source.beside(item.get("Source") or item.attrib["file"]), depth + 1)
            if name := item.get("name") or names[item]:
                piece.groups += [building.whole_group(block, name) for block in piece.blocks]
            pieces.append(piece)
    return building.joined(pieces)


def _piece(document: Document, body: Element, piece: Element) -> Contents:
    if body.tag in _GRIDS:
        first, last = np.array(piece.attrib["Extent"].split(), int).reshape(3, 2).T
        sizes = (last - first + 1).tolist()
        nodes, cells = prod(max(size, 0) for size in sizes), prod(max(n - 1, 1) for n in sizes)
    else:
        keys = _LISTS if body.tag == "PolyData" else ("Cells",)
        counts = {key: int(piece.get(f"NumberOf{key}", 0)) for key in keys}
        nodes, cells = int(piece.attrib["NumberOfPoints"]), sum(counts.values())
    if not nodes:
        return Contents(np.empty((0, 3)), [])
    fields = (
        _fields(document, piece.findall("PointData/DataArray"), nodes),
        _fields(document, piece.findall("CellData/DataArray"), cells),
    )
    if body.tag == "ImageData":
        origin, spacing, direction = (
            np.array(body.get(key, default).split(), float)
            for key, default in (
                ("Origin", "0"),
                ("Spacing", "1"),
                ("Direction", "1 0 0 0 1 0 0 0 1"),
            )
        )
        steps = (vtk_cells.image_points(sizes, fields) + first) * spacing
        points = origin + steps @ direction.reshape(3, 3).T
    elif body.tag == "RectilinearGrid":
        axes = zip(piece.findall("Coordinates/DataArray"), sizes, strict=True)
        points = building.grid_points([document.array(axis, size) for axis, size in axes])
    else:
        points = document.array(piece.findall("Points/DataArray")[0], nodes).reshape(nodes, -1)
    if body.tag in _GRIDS:
        return vtk_cells.structured(points, sizes, fields)
    lists = [_cells(document, piece, key, count) for key, count in counts.items() if count]
    old = float(document.root.get("version", 0)) < 2.1
    return vtk_cells.unstructured(points, lists, fields, old)


def _fields(document: Document, items: list[Element], count: int) -> dict[str, np.ndarray]:
    fields: dict[str, np.ndarray] = {}
    for item in items:
        if item.get("type") != "String":
            fields |= building.components(item.get("Name", ""), document.array(item, count), count)
    return fields


def _cells(
    document: Document, piece: Element, key: str, count: int
) -> tuple[Rows, np.ndarray | int]:
    items = {item.get("Name"): item for item in piece.findall(f"{key}/DataArray")}
    ends = integers(document.array(items["offsets"], count))
    items["connectivity"].attrib.pop("NumberOfComponents", None)  # some writers count corners so
    rows = Rows(document.array(items["connectivity"], int(ends[-1])), np.diff(ends, prepend=0))
    if key == "Cells":
        return rows, integers(document.array(items["types"], count))
    return rows, vtk_cells.POLYDATA[_LISTS.index(key)]
