"""The XDMF file of a converted mesh, by which other programs see it."""

from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from fem_gpav.mesh import reference
from fem_gpav.mesh.data import MeshData
from fem_gpav.runtime.compat import mesh as compat

if TYPE_CHECKING:
    import h5py

_TOPOLOGIES = {  # XDMF's names, of degree 1 and 2
    "interval": ("PolyLine", "Edge_3"),
    "triangle": ("Triangle", "Triangle_6"),
    "quadrilateral": ("Quadrilateral", "Quadrilateral_9"),
    "tetrahedron": ("Tetrahedron", "Tetrahedron_10"),
    "hexahedron": ("Hexahedron", "Hexahedron_27"),
}


class View:
    """Builds the XDMF tree of a mesh. Arrays that only XDMF needs go under `view/` in `file`."""

    def __init__(self, file: "h5py.File", name: str, data: MeshData) -> None:
        self._file, self._name, self._count = file, name, 0
        self.root = Element("Xdmf", Version="3.0")
        self._domain = SubElement(self.root, "Domain")
        SubElement(self._domain, "Information", Name="fem-gpav", Value=name)
        flat = np.pad(data.points, ((0, 0), (0, 1))) if data.points.shape[1] == 1 else None
        self._points = "points" if flat is None else self._stored(flat)
        degree = 2 if data.degree == 2 else 1  # XDMF has no higher ones
        kind = _TOPOLOGIES[data.cell][degree - 1]
        cells = data.cells if degree == 2 else data.corners
        cells = cells[:, np.argsort(compat.vtk_order(data.cell, cells.shape[1]))]
        same = np.array_equal(cells, data.cells)
        grid = self._grid("mesh", kind, "cells" if same else self._stored(cells))
        for key, centre in (("point_fields", "Node"), ("cell_fields", "Cell")):
            for index, field in enumerate(getattr(data, key)):
                self._item(
                    SubElement(grid, "Attribute", Name=_printable(field), Center=centre),
                    f"{key}/{index}",
                )
        side, sides = _sides(data.cell, degree)
        walls = {n: data.cells[p[:, :1], sides[p[:, 1]]] for n, p in data.boundaries.items()}
        self._tags("facet_tags", side, walls, data.numbers)
        regions = {name: cells[rows] for name, rows in data.regions.items()}
        self._tags("cell_tags", kind, regions, data.region_numbers)

    def _tags(
        self, name: str, kind: str, groups: dict[str, np.ndarray], numbers: dict[int, str]
    ) -> None:
        if not groups:
            return
        tags = {group: number for number, group in numbers.items() if abs(number) < 2**30}
        nameless = [group for group in groups if group not in tags]
        tags |= {group: n for n, group in enumerate(nameless, max([0, *tags.values()]) + 1)}
        grid = self._grid(name, kind, self._stored(np.vstack(list(groups.values()))))
        values = np.repeat([tags[group] for group in groups], [*map(len, groups.values())])
        attribute = SubElement(grid, "Attribute", Name=name, Center="Cell")
        self._item(attribute, self._stored(values.astype(np.int32)))
        for group, tag in tags.items():
            SubElement(grid, "Information", Name=_printable(group), Value=str(tag))

    def _grid(self, name: str, kind: str, key: str) -> Element:
        grid = SubElement(self._domain, "Grid", Name=name, GridType="Uniform")
        count, width = map(str, self._file[key].shape)
        sizes = {"TopologyType": kind, "NumberOfElements": count, "NodesPerElement": width}
        self._item(SubElement(grid, "Topology", sizes), key)
        axes = "XYZ"[: self._file[self._points].shape[1]]
        self._item(SubElement(grid, "Geometry", GeometryType=axes), self._points)
        return grid

    def _stored(self, array: np.ndarray) -> str:
        self._count += 1
        self._file[f"view/{self._count}"] = array
        return f"view/{self._count}"

    def _item(self, parent: Element, key: str) -> None:
        array = self._file[key]
        item = SubElement(parent, "DataItem", Dimensions=" ".join(map(str, array.shape)))
        item.set("DataType", "Float" if array.dtype.kind == "f" else "Int")
        item.attrib |= {"Precision": str(array.dtype.itemsize), "Format": "HDF"}
        item.text = f"{self._name}:/{key}"


def _sides(cell: str, degree: int) -> tuple[str, np.ndarray]:
    """Return XDMF's name for a cell's facets, and the cell's nodes on each, in VTK's order."""
    if cell == "interval":
        return "PolyVertex", reference.facets(cell)
    shape = reference.FACET_SHAPES.get(cell, "interval")
    nodes = reference.nodes(shape, degree)
    weights = reference.basis(shape, 1, nodes[np.argsort(compat.vtk_order(shape, len(nodes)))])
    places = weights @ reference.corners(cell)[reference.facets(cell)]
    apart = np.abs(places[:, :, None] - reference.nodes(cell, degree)).sum(axis=-1)
    return _TOPOLOGIES[shape][degree - 1], apart.argmin(axis=-1)


def _printable(name: str) -> str:
    return "".join(filter(str.isprintable, name))
