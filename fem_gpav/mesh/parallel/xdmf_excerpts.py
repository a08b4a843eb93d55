"""An XDMF file with HDF5 data, cut down on each rank to the cells in and around one box.

Each rank reads an even slice of every array, and hands each cell to the ranks whose box holds one
of its nodes. What a rank ends up with is a small XDMF file like the whole, so the ordinary reader
and the ordinary checks serve for it.
"""

from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
from mpi4py import MPI

from fem_gpav.mesh import reference
from fem_gpav.mesh.data import MeshData
from fem_gpav.mesh.numbering import compact
from fem_gpav.mesh.parallel.directory import Directory, Lookup, slice_of
from fem_gpav.mesh.parallel.partition import bisect
from fem_gpav.mesh.parallel.shares import Share
from fem_gpav.mesh.readers import xdmf
from fem_gpav.mesh.readers.contents import CORNERS, Contents
from fem_gpav.mesh.readers.parsing.building import MOST_TAGS
from fem_gpav.mesh.readers.parsing.mesh_file import MeshFile
from fem_gpav.mesh.readers.xdmf_tree import Tree
from fem_gpav.runtime.parallel import exchange, together


class NeedsWholeFile(Exception):
    """One rank must read this file whole."""


class Excerpt(NamedTuple):
    """One rank's part of a file.

    Attributes:
        contents: Its cells, all that touch them, and a few more. The mesh is the first block.
        rows: The row in the file of each cell of that block.
        owned: Which of those are this rank's. Each cell is one rank's.
        numbers: The row in the file of each point.
        held: Which of those are this rank's, likewise.
        unused: How many points of the whole file no cell uses.
    """

    contents: Contents
    rows: np.ndarray
    owned: np.ndarray
    numbers: np.ndarray
    held: np.ndarray
    unused: int


def excerpt(source: MeshFile, comm: MPI.Comm) -> Excerpt:
    """Return this rank's part of a file. Collective, and if it raises, all ranks do."""
    with together(comm):
        file = _Slices(source, comm)
    main, *_ = file.on_cells
    distributor = _Distributor(file, comm)
    tables = {topology: distributor.distribute(topology) for topology in file.on_cells}
    numbers = np.unique(np.concatenate([arrays[1].ravel() for arrays in tables.values()]))
    lookup = Lookup(comm, file.count, numbers)
    for item in file.on_points:
        file.tree.substitute(item, lookup(file.arrays[item]))
    for topology, (_, cells, *values) in tables.items():
        topology.set("NumberOfElements", str(len(cells)))
        local = np.searchsorted(numbers, cells).astype(np.int32)
        for item, array in zip(file.on_cells[topology], [local, *values], strict=False):
            file.tree.substitute(item, array)
    with together(comm):
        contents = xdmf.read_tree(file.tree, source)
    held = _within(contents.points, distributor.boxes[comm.rank])
    for box in distributor.boxes[: comm.rank]:
        held &= ~_within(contents.points, box)
    owned = tables[main][-1] == comm.rank
    return Excerpt(contents, tables[main][0], owned, numbers, held, distributor.unused)


class _Distributor:
    """Sends the cells of each topology to the ranks whose boxes they touch. Collective.

    Attributes:
        boxes: The lowest and the highest corner of each rank's box.
        unused: How many points no cell of the mesh uses.
    """

    def __init__(self, file: "_Slices", comm: MPI.Comm) -> None:
        self._file, self._comm = file, comm
        self._main, *_ = file.on_cells
        share, lookup = self._slice(self._main)
        self._used = np.zeros(len(file.arrays[file.geometry]), bool)
        self._used[lookup.asked] = True
        self.unused = comm.allreduce(int(np.count_nonzero(~self._used)))
        self._owners = bisect(share, comm.size, comm)
        data = share.data
        self.boxes = _boxes(data.points, data.cells, self._owners, comm)
        # Every rank also gets a few cells that span the mesh's bounding box and show every tag.
        ends = _outermost(data.points, comm)[data.cells].any(axis=1)
        common = [share.numbers[data.cells[ends]].ravel()]
        for items in file.on_cells.values():
            cells, *values = (file.arrays[item] for item in items)
            common.append(cells[_tag_samples(len(cells), values, comm)].ravel().astype(np.int64))
        self._common = np.unique(np.concatenate(comm.allgather(np.concatenate(common))))

    def distribute(self, topology: Element) -> list[np.ndarray]:
        """Return this rank's rows, each array there, and for the mesh itself the cells' owners."""
        (data, rows, nodes), lookup = self._slice(topology)
        if self._comm.allreduce(not self._used[lookup.asked].all()):
            raise NeedsWholeFile
        arrays = [rows, *(self._file.arrays.pop(item) for item in self._file.on_cells[topology])]
        arrays += [self._owners] if topology is self._main else []
        common = np.isin(nodes, self._common)[data.cells].all(axis=1)
        parcels = {}
        for rank, box in enumerate(self.boxes):
            if (near := _within(data.points, box)[data.cells].any(axis=1) | common).any():
                parcels[rank] = [array[near] for array in arrays]
        return [*map(np.concatenate, zip(*exchange(self._comm, parcels), strict=True))]

    def _slice(self, topology: Element) -> tuple[Share, Lookup]:
        file = self._file
        nodes, cells = compact(file.arrays[file.on_cells[topology][0]])
        lookup = Lookup(self._comm, file.count, nodes)
        points = lookup(file.arrays[file.geometry]).astype(float)
        data = MeshData(str(xdmf.shape_of(topology)), 1, points, cells)
        return Share(data, file.starts[topology] + np.arange(len(cells)), nodes), lookup


class _Slices:
    """This rank's slice of each array of a file whose grids all have the same points.

    Attributes:
        geometry: The item of the points.
        count: How many points there are.
        on_points: The items with a row for each point.
        on_cells: For each topology, its own item and then those with a row for each of its cells.
        starts: For each topology, the row at which the slice begins.
        arrays: The slice of each item.
    """

    def __init__(self, source: MeshFile, comm: MPI.Comm) -> None:
        self.tree = tree = Tree(source)
        self._folder, self._comm = source.path.parent, comm
        grids = [grid for grid, _ in xdmf.leaves(tree)]
        self.on_points = [self._item(one) for g in grids for one in tree.children(g, "Geometry")]
        self.geometry = self.on_points[0]
        sets = any(tree.children(grid, "Set") for grid in grids)
        if sets or len({str(item.text).strip() for item in self.on_points}) > 1:
            raise NeedsWholeFile
        self.on_cells: dict[Element, list[Element]] = {}
        for grid in grids:
            topology = (tree.children(grid, "Topology") or list(self.on_cells))[0]
            items = self.on_cells.setdefault(topology, [self._item(topology)])
            for attribute in tree.children(grid, "Attribute"):
                centre = attribute.get("Center", "Node")
                if centre in ("Node", "Cell") and "ItemType" not in attribute.attrib:
                    (items if centre == "Cell" else self.on_points).append(self._item(attribute))
        self.arrays: dict[Element, np.ndarray] = {}
        self.count = self._read(self.on_points)
        self.starts = {}
        for topology, items in self.on_cells.items():
            self.starts[topology] = slice_of(self._read(items), comm).start
            cells, shape = self.arrays[items[0]], str(xdmf.shape_of(topology))
            plain = int(topology.get("BaseOffset", 0)) == 0 and "Order" not in topology.attrib
            if not (plain and cells.dtype.kind in "iu" and cells.shape[1] >= CORNERS[shape]):
                raise NeedsWholeFile
            if cells.size and not 0 <= cells.min() <= cells.max() < self.count:
                raise NeedsWholeFile
        points, main = self.arrays[self.geometry], next(iter(self.on_cells))
        if xdmf.shape_of(main) not in reference.DIMENSION or not len(self.arrays[self._item(main)]):
            raise NeedsWholeFile
        if points.ndim != 2 or points.dtype.kind != "f" or not np.all(np.abs(points) < 1e30):
            raise NeedsWholeFile

    def _item(self, parent: Element) -> Element:
        (item,) = self.tree.children(parent, "DataItem")
        if len(item) or not item.get("Format", "").upper().startswith("HDF"):
            raise NeedsWholeFile
        return item

    def _read(self, items: list[Element]) -> int:
        """Read the slices of arrays that must have the same number of rows, and return that."""
        import h5py

        count = int(items[0].attrib["Dimensions"].split()[0])
        for item in items:
            name, _, key = str(item.text).strip().rpartition(":")
            with h5py.File(self._folder / name, "r", locking=False) as heavy:
                stated = [*map(int, item.attrib["Dimensions"].split())]
                if not count or len(heavy[key]) != count or heavy[key].size != np.prod(stated):
                    raise NeedsWholeFile
                if heavy[key].dtype.kind not in "iuf":
                    raise NeedsWholeFile
                rows = heavy[key][slice_of(count, self._comm)]
                self.arrays[item] = rows.astype(rows.dtype.newbyteorder("="), copy=False)
        return count


def _boxes(x: np.ndarray, cells: np.ndarray, owners: np.ndarray, comm: MPI.Comm) -> np.ndarray:
    """Return the box of each rank's cells, widened by the farthest that nodes are welded."""
    reach = np.full((comm.size, 2, x.shape[1]), -np.inf)
    for rank in np.unique(owners):
        its = x[compact(cells[owners == rank])[0]]
        reach[rank] = -its.min(axis=0), its.max(axis=0)
    comm.Allreduce(MPI.IN_PLACE, reach, op=MPI.MAX)
    return (reach + 2e-6 * reach.max(axis=0).sum(axis=0).max()) * [[-1], [1]]


def _within(x: np.ndarray, box: np.ndarray) -> np.ndarray:
    return np.all((box[0] <= x) & (x <= box[1]), axis=1)


def _outermost(x: np.ndarray, comm: MPI.Comm) -> np.ndarray:
    """Mark a few points that span the whole mesh, so that every part has its size."""
    marked = np.zeros(len(x), bool)
    for along in (*x.T, *-x.T):
        if min(comm.allgather((along.min(), comm.rank)))[1] == comm.rank:
            marked[along.argmin()] = True
    return marked


def _tag_samples(count: int, arrays: list[np.ndarray], comm: MPI.Comm) -> np.ndarray:
    """Mark one cell for each distinct value, so that all ranks take the same arrays for tags."""
    marked = np.zeros(count, bool)
    marked[: comm.rank == comm.size - 1] = True  # the last slice is never empty
    for array in (array.ravel() for array in arrays if np.prod(array.shape[1:]) == 1):
        known = np.isfinite(array)
        whole = (array == np.rint(array)) & (np.abs(array) < 2.0**53)
        kinds = np.where(whole, array, 2**53 + 2 * known).astype(np.int64)
        values, first = np.unique(kinds, return_index=True)
        directory = Directory(comm, -values)
        mine = directory.least(np.full(len(values), comm.rank)) == comm.rank
        marked[first[mine & (directory.places() <= MOST_TAGS + 2)]] = True
    return marked
