"""From a file's contents to one block of sound cells, with a sentence for each change."""

from collections import defaultdict

import numpy as np

from fem_gpav.mesh import reference
from fem_gpav.mesh.numbering import (
    along_curve,
    by_first_use,
    close_pairs,
    representatives,
    set_keys,
)
from fem_gpav.mesh.readers import ordering
from fem_gpav.mesh.readers.contents import DIMENSION, KINDS, CellBlock, Contents
from fem_gpav.mesh.regions import Memberships
from fem_gpav.mesh.repair import completeness, splitting
from fem_gpav.mesh.repair.validity import check_arrays, orientations, refuse_tangled
from fem_gpav.runtime.errors import InputError


class Repair:
    """The cells of a file's highest dimension, checked and mended.

    Args:
        contents: The file, or a part of it.
        unused: For a part, how many nodes of the whole file no cell uses.

    Attributes:
        points: The coordinates of the nodes, numbered as the cells first use them.
        fields: The point fields, with a value for each of `points`.
        block: The cells, in Basix's order, with neighbours close together in memory.
        regions: For each group of cells, its rows of `block`.
        region_numbers: The name of each numbered one.
        signs: The sign of each cell's Jacobian.
        welded: For each of the file's nodes, the node that stands for it in `block`. For those
            that no cell uses it is the number of nodes, which is one past the last.
        priority: For each of those, its place in the order that decides how a face is cut.
        tolerance: The distance within which two points are one.
        notes: A sentence for each change.
        warnings: What the user should be told besides.
    """

    def __init__(self, contents: Contents, unused: int | None = None) -> None:
        check_arrays(contents)
        self.points = np.ascontiguousarray(contents.points, np.float64)
        self.fields = {name: values.astype(np.float64) for name, values in contents.fields.items()}
        self.notes = list(dict.fromkeys(contents.notes))
        self.warnings = list(dict.fromkeys(contents.warnings))
        if contents.points.dtype.itemsize < 8 and contents.points.dtype.kind == "f":
            self.notes.append("Converted single-precision coordinates to double precision.")
        self.dimension = contents.dimension
        filled = (block for block in contents.blocks if len(block.nodes))
        highest = [block for block in filled if DIMENSION[block.shape] == self.dimension]
        groups = [g for g in contents.groups if g.dimension == self.dimension and len(g.corners)]
        members = Memberships(highest, groups)
        blocks = _merged([ordering.in_basix_order(block) for block in members.blocks])
        used = self._used_nodes(contents, blocks, unused)
        self._flatten(used, contents.points.dtype)
        self.warnings += completeness.missing_interior(contents, self.points.shape[1])
        blocks = [self._completed(self._reordered(block)) for block in blocks]
        self._weld(blocks, used)
        # Both sides of a periodic seam must be split alike, so periodic images share a priority.
        count = len(self.points)
        pairs = np.empty((0, 2), int) if contents.periodic is None else contents.periodic
        images = representatives(count, self.welded[pairs]).astype(np.int64)
        self.priority = images * count + np.arange(count)
        self.block = self._distinct(self._packed(self._one_shape(_merged(blocks))))
        self.regions = members.regions(self.block)
        self.region_numbers = {
            n: name for n, name in members.numbers.items() if name in self.regions
        }
        stray = completeness.stray_cells(contents, self.welded < len(self.points))
        if stray and unused is None:
            kind = KINDS[self.dimension - 1]
            self.notes.append(f"Left out {_count(stray, 'cell')} on {kind} away from the mesh.")
        self.degree = ordering.degree(self.block)
        self.signs = orientations(self.block.shape, self.degree, self.points, self.block.nodes)
        refuse_tangled(self.points, self.block.corners[self.signs == 0])

    def _used_nodes(
        self, contents: Contents, blocks: list[CellBlock], unused: int | None
    ) -> np.ndarray:
        used = np.zeros(len(self.points), bool)
        for block in blocks:
            used[block.nodes] = True
        if unused := len(used) - int(np.count_nonzero(used)) if unused is None else unused:
            self.notes.append(f"Removed {_count(unused, 'node')} that no cell uses.")
        self.warnings += completeness.signs_of_truncation(contents, used)
        return np.flatnonzero(used)

    def _flatten(self, used: np.ndarray, stored: np.dtype) -> None:
        """Drop the last coordinates where they are the same for all nodes."""
        if self.points.shape[1] < self.dimension:
            raise InputError(
                f"its {self.dimension}D cells have only {self.points.shape[1]} coordinates. "
                "Export the mesh again."
            )
        extent, first = _extent(self.points, used), self.points[used[0]]
        if not 1e-40 < extent.max() < 1e40:
            raise InputError(
                f"the mesh is {extent.max():g} across, which cannot be computed with. "
                "Check its coordinates and their units."
            )
        flat = extent <= (1e-7 if stored.itemsize < 8 else 1e-12) * extent.max()
        for axis in reversed(range(self.dimension, len(extent))):
            if not flat[axis]:
                break
            level = first[axis] if abs(first[axis]) > 1e-12 * extent.max() else 0
            self.notes.append(f"Dropped the {'xyz'[axis]} coordinate, which is {level:g} all over.")
            self.points = np.ascontiguousarray(self.points[:, :axis])

    def _reordered(self, block: CellBlock) -> CellBlock:
        """Mend curved cells whose extra nodes were written in another format's order."""
        if ordering.degree(block) == 1 or block.shape not in reference.DIMENSION:
            return block
        columns = ordering.order_from_positions(block, self.points)
        if columns is None or np.array_equal(columns, np.arange(len(columns))):
            return block
        x = self.points[block.nodes[:: max(1, len(block.nodes) // 100)]]
        x = np.concatenate([x, ordering.missing_nodes(block) @ x], axis=1)
        sample = np.arange(x[..., 0].size).reshape(x.shape[:2])
        if orientations(block.shape, ordering.degree(block), np.concatenate(x), sample).any():
            return block
        self.notes.append("Reordered the nodes of curved cells, by where they lie.")
        return CellBlock(block.shape, block.nodes[:, columns], "basix", block.fields)

    def _completed(self, block: CellBlock) -> CellBlock:
        """Give serendipity cells their face and centre nodes, which welding then shares."""
        weights = ordering.missing_nodes(block)
        if not len(weights):
            return block
        added = len(self.points) + np.arange(len(block.nodes) * len(weights), dtype=np.int32)
        places = weights @ self.points[block.nodes]
        self.points = np.vstack([self.points, places.reshape(len(added), -1)])
        for name, values in self.fields.items():
            self.fields[name] = np.append(values, values[block.nodes] @ weights.T)
        self.notes.append(
            f"Completed {_count(len(block.nodes), 'cell')} from {weights.shape[1]} nodes to "
            f"{sum(weights.shape)}, in the same shape."
        )
        nodes = np.hstack([block.nodes, added.reshape(len(block.nodes), -1)])
        return CellBlock(block.shape, nodes, "basix", block.fields)

    def _weld(self, blocks: list[CellBlock], used: np.ndarray) -> None:
        size = float(_extent(self.points, used).max())
        shortest = min(_shortest_edge(block, self.points, 1e-12 * size) for block in blocks)
        self.tolerance = max(1e-12 * size, min(1e-6 * size, 1e-3 * shortest))
        pairs = close_pairs(self.points, self.tolerance)
        self.welded = representatives(len(self.points), pairs)
        if not len(pairs):
            return
        for block in blocks:
            block.nodes = self.welded[block.nodes]
        if merged := len(used) - np.count_nonzero(np.bincount(self.welded[used])):
            self.notes.append(f"Welded {_count(merged, 'node')} to others at the same place.")
            for name, values in self.fields.items():
                self._average(name, values, used[np.isfinite(values[used])])

    def _average(self, name: str, values: np.ndarray, known: np.ndarray) -> None:
        """Give each welded node the mean of the values that a field had there."""
        heirs, before = self.welded[known], values[known]
        values[heirs] = before
        jumps = before - values[heirs]
        if np.any(np.abs(jumps) > 1e-5 * np.abs(before).max(initial=0)):
            values[heirs] += np.bincount(heirs, jumps)[heirs] / np.bincount(heirs)[heirs]
            if "[" not in name:  # normals often differ, and do not matter
                self.notes.append(f"Averaged the field {name!r} where it differs at welded nodes.")

    def _packed(self, block: CellBlock) -> CellBlock:
        """Drop unused nodes, and put neighbours close together, which speeds all that follows."""
        block = block.select(along_curve(self.points, block.nodes[:, 0]))
        block.nodes, old = by_first_use(block.nodes)
        new = np.full(len(self.points), len(old), np.int32)
        new[old] = np.arange(len(old), dtype=np.int32)
        self.points, self.welded = self.points.take(old, axis=0), new[self.welded]
        self.priority = np.append(self.priority[old], -1)
        self.fields = {name: values[old] for name, values in self.fields.items()}
        return block

    def _one_shape(self, blocks: list[CellBlock]) -> CellBlock:
        if len({ordering.degree(block) for block in blocks}) > 1:
            raise InputError("its cells are of different orders. Mesh every part with one order.")
        first = blocks[0]
        if len(blocks) > 1 or first.shape not in reference.SIMPLICES:
            plain = len(blocks) == 1 and first.shape in reference.DIMENSION
            if plain and not splitting.has_repeats(first.corners).any():
                return first
            (first,) = _merged([self._split(block) for block in blocks])
        collapsed = splitting.has_repeats(first.corners)
        if self.dimension < self.points.shape[1] and collapsed.any() and not collapsed.all():
            self.notes.append(f"Removed {_count(collapsed.sum(), 'collapsed cell')} of no size.")
            return first.select(~collapsed)
        return first

    def _split(self, block: CellBlock) -> CellBlock:
        if block.shape in reference.SIMPLICES:
            return block
        if block.shape == "quadrilateral":
            pieces, tangled = splitting.split_quadrilaterals(block, self.points)
            if tangled.any():  # a warped cell is sound, though its halves face apart
                tangled &= orientations(block.shape, 1, self.points, block.corners) == 0
        else:
            pieces = splitting.split_solids(block, self.priority)
            brick = {"wedge": [0, 1, 2, 2, 3, 4, 5, 5], "pyramid": [0, 1, 3, 2, 4, 4, 4, 4]}
            as_brick = block.corners[:, brick.get(block.shape, slice(None))]
            tangled = orientations("hexahedron", 1, self.points, as_brick) == 0
        refuse_tangled(self.points, block.corners[tangled])
        if not len(pieces.nodes):
            refuse_tangled(self.points, block.corners)
        self.notes.append(
            f"Split {_count(len(block.nodes), f'{block.shape} cell')} into "
            f"{_count(len(pieces.nodes), f'{pieces.shape} cell')}, so that all have one shape."
        )
        return pieces

    def _distinct(self, block: CellBlock) -> CellBlock:
        # Hash each cell by a sum over its corners, which does not depend on their order.
        marks = np.random.default_rng(0).integers(2**59, size=len(self.points))
        if np.diff(np.sort(sum(marks[corner] for corner in block.corners.T))).all():
            return block
        first = np.unique(set_keys(block.corners), return_index=True)[1]
        if len(first) == len(block.nodes):
            return block
        repeats = len(block.nodes) - len(first)
        self.notes.append(f"Removed {_count(repeats, 'cell')} that the file lists more than once.")
        return block.select(np.sort(first))


def _merged(blocks: list[CellBlock]) -> list[CellBlock]:
    """Return one block for each shape and number of nodes. A missing field value is NaN."""
    alike = defaultdict(list)
    for block in blocks:
        alike[block.shape, block.nodes.shape[1]].append(block)
    merged = []
    for (shape, _), parts in alike.items():
        fields = {
            name: np.concatenate(
                [part.fields.get(name, np.full(len(part.nodes), np.nan)) for part in parts],
                dtype=np.float64,
            )
            for name in dict.fromkeys(name for part in parts for name in part.fields)
        }
        tables = [np.ascontiguousarray(part.nodes, np.int32) for part in parts]
        nodes = np.concatenate(tables) if len(tables) > 1 else tables[0]
        merged.append(CellBlock(shape, nodes, "basix", fields))
    return merged


def _extent(points: np.ndarray, used: np.ndarray) -> np.ndarray:
    return np.array([np.ptp(x if len(used) == len(x) else x[used]) for x in points.T])


def _shortest_edge(block: CellBlock, points: np.ndarray, floor: float) -> float:
    """Return the least distance above `floor` between two corners of a cell."""
    shortest = np.inf
    for start in range(0, len(block.nodes), 20_000):
        x = points.take(block.corners[start : start + 20_000], axis=0)
        first, second = np.triu_indices(x.shape[1], 1)
        sides = x[:, first] - x[:, second]
        squares = np.einsum("cek,cek->ce", sides, sides)
        shortest = squares.min(initial=shortest, where=squares > floor**2)
    return float(np.sqrt(shortest))


def _count(number: int | np.integer, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
