"""M + αK with held nodes on a grid, where those fill whole sides, so that each axis has its own.

Going to the modes along the shorter axes leaves a banded system along the longest one. Nothing is
factorized again when α changes.
"""

import math
from collections.abc import Sequence
from functools import cache, reduce

import numpy as np

from fem_gpav.runtime import native
from fem_gpav.solvers.grid.eigenvectors import Modes
from fem_gpav.solvers.grid.slabs import Slabs
from fem_gpav.space.grid import Axis
from fem_gpav.space.nodes import Nodes

Ends = tuple[bool, ...]  # whether an axis's first place is held, and its last
_LANES = 16  # as in modes.c and bands.c


def held_ends(nodes: Nodes, axes: Sequence[Axis], held: np.ndarray) -> list[Ends] | None:
    """Return the ends that `held` nodes fill, or None if they are no whole sides. Collective."""
    found, covered = [], np.zeros(nodes.size, bool)
    for axis in axes:
        sides = [axis.places == 0, axis.places == axis.size - 1]
        found.append(tuple(not n for n in nodes.sum(*((side & ~held).any() for side in sides))))
        covered |= sides[0] & found[-1][0] | sides[1] & found[-1][1]
    return None if nodes.sum((covered != held).any())[0] else found


class Lines:
    """Solves one or two `systems` on a grid side by side, in single precision. Collective."""

    def __init__(self, nodes: Nodes, axes: Sequence[Axis], systems: Sequence[list[Ends]]) -> None:
        first, *others = sorted(range(len(axes)), key=lambda i: -axes[i].size)
        self._along = along = axes[first]
        self._shape = shape = [axes[i].size for i in others]
        column = np.ravel_multi_index([axes[i].places for i in others], shape)
        self._slabs = Slabs(nodes, (along.size, math.prod(shape)), along.places, column)
        degree = native.defines(DEGREE=along.degree)
        self._bands = native.load(nodes.comm, "bands", preamble=degree).solve
        self._transform = native.load(nodes.comm, "modes").transform
        self._room = np.empty((along.size + 2 * along.degree, along.degree + 2, _LANES))
        self._spare = np.empty((len(self._slabs.layers), math.prod(shape)), np.float32)
        self._volume = math.prod(axis.widths.sum() / axis.size for axis in axes)
        self._unit = unit = self._volume ** (1 / len(axes))
        modes = cache(lambda i, ends: Modes(axes[i], unit, ends))
        self._across = [[modes(i, ends[i]) for i in others] for ends in systems]
        sums = (reduce(np.add.outer, [m.values for m in across]) for across in self._across)
        self._values = [np.ravel(one)[self._slabs.my_columns].astype(float) for one in sums]
        if along.periodic:
            self._ring = modes(first, (False, False))
        else:
            self._lines = [_banded(along, unit, ends[first]) for ends in systems]

    def solve(self, alpha: float, rows: np.ndarray, size: float) -> None:
        """Overwrite two `rows`, whose entries are of about this `size`, with the solutions."""
        slabs, shift = self._slabs, self._unit**2 / alpha
        slabs.load(np.eye(2) / size, rows)
        self._within_layers(back=False)
        slabs.to_columns()
        length, _, width = slabs.columns.shape
        if self._along.periodic:
            whole = self._ring.record, 1, 2 * width
            self._transform(*whole, False, slabs.columns, self._room)
            for field, values in enumerate(self._values):
                slabs.columns[:, field] /= np.add.outer(self._ring.values, values + shift)
            self._transform(*whole, True, slabs.columns, self._room)
        else:
            for field, (line, values) in enumerate(zip(self._lines, self._values, strict=True)):
                place = 2 * width, slabs.columns.ravel()[field * width :]
                self._bands(length, *line, width, values + shift, *place, self._room)
        slabs.to_layers()
        self._within_layers(back=True)
        slabs.unload(np.eye(2) * (size * shift / self._volume), rows)

    def _within_layers(self, back: bool) -> None:
        x, shape = self._spare, self._shape
        for field, across in enumerate(self._across):
            x[:] = self._slabs.layers[:, field]
            for i, modes in enumerate(across):
                outer, inner = len(x) * math.prod(shape[:i]), math.prod(shape[i + 1 :])
                self._transform(modes.record, outer, inner, back, x, self._room)
            self._slabs.layers[:, field] = x


def _banded(axis: Axis, unit: float, ends: Ends) -> tuple[np.ndarray, np.ndarray]:
    """Return M's diagonal, and K's entries among the free places from the diagonal leftwards."""
    (mass, stiffness), free = axis.matrices(), np.ones(axis.size)
    free[[0, -1]] -= ends
    stiffness = unit * stiffness * np.outer(free, free)
    diagonals = [np.pad(np.diag(stiffness, -k), (k, 0)) for k in range(axis.degree + 1)]
    return mass / unit, np.column_stack(diagonals)
