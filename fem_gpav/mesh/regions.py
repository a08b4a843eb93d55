"""Named groups of cells: a domain's, and those that a file or a user gives."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral

import numpy as np
from dolfinx.mesh import Mesh

from fem_gpav.mesh import reference
from fem_gpav.mesh.groups import Groups, Selection, Selections, from_tags
from fem_gpav.mesh.numbering import set_keys, stable_order
from fem_gpav.mesh.readers.contents import CellBlock, Group
from fem_gpav.runtime.compat import mesh as compat
from fem_gpav.runtime.errors import InputError
from fem_gpav.runtime.parallel import together

_LABEL = "\0regions"  # no field of a file has such a name


class Regions(Groups):
    """Each group's sorted cells, among those that this rank owns. Nothing here communicates."""

    noun, plural = "region", "regions"

    def __init__(self, cells: dict[str, np.ndarray], numbers: dict[int, str]) -> None:
        members = {name: np.sort(rows).astype(np.int32) for name, rows in cells.items()}
        super().__init__(members, numbers, {})


def regions_from_user(mesh: Mesh, regions: Selections) -> Regions:
    """Return the groups that cell tags, or a mapping to cells or markers, describe. Collective."""
    if regions is None:
        return Regions({}, {})
    if not isinstance(regions, Mapping):
        regions = from_tags(mesh, regions, "regions", "cells", mesh.topology.dim)
    groups = {}
    for key, selection in regions.items():
        with together(mesh.comm):
            cells = _selected(mesh, str(key), selection)
        groups[str(key)] = cells[cells < compat.owned_cells(mesh)]
        if not mesh.comm.allreduce(len(groups[str(key)])):
            raise InputError(
                f"The region {str(key)!r} selects no cell. Check its cell numbers, or its marker, "
                "which must hold at every corner of a cell."
            )
    return Regions(groups, {int(key): str(key) for key in regions if isinstance(key, Integral)})


def _selected(mesh: Mesh, name: str, selection: Selection) -> np.ndarray:
    nodes = compat.cell_nodes(mesh)
    if callable(selection):
        x, count = mesh.geometry.x, len(reference.corners(compat.cell_name(mesh)))
        marked = np.broadcast_to(np.asarray(selection(x.T.copy()), bool), len(x))
        return np.flatnonzero(marked[nodes[:, :count]].all(axis=1))
    cells = np.unique(selection)
    if cells.size and (cells.dtype.kind not in "iu" or cells[0] < 0 or cells[-1] >= len(nodes)):
        raise InputError(
            f"The region {name!r} must be a function of x, or this rank's cell numbers, "
            f"from 0 to {len(nodes) - 1}."
        )
    return cells


class Memberships:
    """Carries a file's cell groups through the repair, encoded as a cell field of labels.

    Args:
        blocks: The cells of the file's highest dimension.
        groups: The groups of that dimension. Their members are recognised by their corners.

    Attributes:
        blocks: The same cells, with that field.
        numbers: The name of each numbered group.
    """

    def __init__(self, blocks: list[CellBlock], groups: list[Group]) -> None:
        self._names: list[tuple[str, ...]] = [()]  # the groups that each label stands for
        self._order = list(dict.fromkeys(group.label for group in groups))
        claims = defaultdict(set)
        for group in groups:
            claims[group.number].add(group.label)
        self.numbers = {n: min(c) for n, c in claims.items() if n is not None and len(c) == 1}
        self.blocks = list(blocks)
        for width in sorted({group.corners.shape[1] for group in groups}):
            alike = [at for at, block in enumerate(blocks) if block.corners.shape[1] == width]
            fitting = [group for group in groups if group.corners.shape[1] == width]
            labels = self._labels([blocks[at].corners for at in alike], fitting)
            for at, values in zip(alike, labels, strict=False):
                self.blocks[at] = replace(blocks[at], fields={**blocks[at].fields, _LABEL: values})

    def regions(self, block: CellBlock) -> dict[str, np.ndarray]:
        """Take the field off the repaired cells, and return each group's rows."""
        labels = np.nan_to_num(block.fields.pop(_LABEL, np.empty(0))).astype(np.int32)
        lots = np.split(stable_order(labels).astype(np.int32), np.cumsum(np.bincount(labels)))
        rows = defaultdict(list)
        for names, lot in zip(self._names, lots, strict=False):
            for name in names if len(lot) else ():
                rows[name].append(lot)
        return {name: np.sort(np.concatenate(rows[name])) for name in self._order if name in rows}

    def _labels(self, tables: list[np.ndarray], groups: list[Group]) -> list[np.ndarray]:
        """Return the labels of each table's cells. A cell listed twice is in the groups of both."""
        listed = tables + [group.corners for group in groups]
        if len(tables) == len(groups) == 1 and np.array_equal(listed[0], listed[1]):  # as is usual
            self._names.append((groups[0].label,))
            return [np.full(len(tables[0]), len(self._names) - 1.0)]
        keys = np.unique(set_keys(np.vstack(listed, dtype=np.int32)), return_inverse=True)[1]
        cells = np.split(keys, np.cumsum([len(table) for table in listed]))
        labels = np.zeros(len(keys), np.int32)
        for group, members in zip(groups, cells[len(tables) :], strict=False):
            old, which = np.unique(labels[members], return_inverse=True)
            labels[members] = len(self._names) + which
            self._names += [tuple({*self._names[label], group.label}) for label in old]
        return [labels[rows].astype(float) for rows in cells[: len(tables)]]
