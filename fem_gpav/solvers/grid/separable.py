"""The step's system on a grid, by fast diagonalization (Lynch, Rice and Thomas, 1964).

With V the eigenvectors of one axis's K against its M, the product of the axes' V turns M into 1 and
K into a sum of eigenvalues. That leaves two unknowns for each mode, whatever the step size, so
nothing is factorized again when the step changes.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce

import numpy as np

from fem_gpav.runtime import native
from fem_gpav.solvers.grid.eigenvectors import Modes, plan
from fem_gpav.solvers.grid.slabs import Slabs
from fem_gpav.solvers.inverse import Coefficients
from fem_gpav.space.grid import Axis, find_axes
from fem_gpav.space.nodes import Nodes
from fem_gpav.space.quadrature import Rule

_LANES = 16  # as in modes.c
_FIXED, _PER_PRODUCT = 12, 0.12  # what a solve costs, in the units of costs.py
_LONGEST_AXIS, _BYTES_PER_SQUARE = 3000, 80  # every rank finds an axis's modes with dense matrices
_THINNEST = 4  # layers in a slab
_MOST_GRADING = 1e3  # beyond this ratio of a grid's cells, its small eigenvalues lose their digits


def prospect(rule: Rule, room: float) -> tuple[list[Axis], float]:
    """Return a mesh's axes, and the time of a solve for each node. Collective.

    That is infinite unless it is a grid that suits this solver, within `room` bytes.
    """
    if axes := find_axes(rule):
        longest, widths = max(a.size for a in axes), np.concatenate([a.widths for a in axes])
        if (
            _THINNEST * rule.nodes.comm.size <= longest <= _LONGEST_AXIS
            and _BYTES_PER_SQUARE * longest**2 < room
            and widths.max() < _MOST_GRADING * widths.min()
        ):
            return axes, _FIXED + _PER_PRODUCT * sum(plan(axis)[0] for axis in axes)
    return [], math.inf


class Transform:
    """The way to the modes and back, which the inverses for all step sizes share. Collective.

    Attributes:
        unit: The mean spacing of the nodes.
        volume: The measure that a node stands for at that spacing.
    """

    def __init__(self, nodes: Nodes, axes: Sequence[Axis]) -> None:
        self._kernels = native.load(nodes.comm, "modes")
        self.volume = math.prod(axis.widths.sum() / axis.size for axis in axes)
        self.unit = self.volume ** (1 / len(axes))
        axes = _in_order(nodes, axes)
        kinds = {(axis.periodic, *axis.widths): axis for axis in axes}
        found = {kind: Modes(axis, self.unit) for kind, axis in kinds.items()}
        self._modes = first, *others = [found[(axis.periodic, *axis.widths)] for axis in axes]

        sizes = [axis.size for axis in axes[1:]]
        column = np.ravel_multi_index([axis.places for axis in axes[1:]], sizes)
        self._slabs = slabs = Slabs(nodes, (axes[0].size, math.prod(sizes)), axes[0].places, column)
        self._room = np.empty((2 * max(axis.size for axis in axes) + 1, _LANES), np.float32)
        self._within_layers = [
            (modes.record, 2 * len(slabs.layers) * math.prod(sizes[:i]), math.prod(sizes[i + 1 :]))
            for i, modes in enumerate(others)
        ]
        rest = np.ravel(reduce(np.add.outer, [modes.values for modes in others]))[slabs.my_columns]
        self._across_layers = first.record, 1, 2 * len(rest)
        self._eigenvalues = len(first.values), len(rest), first.values, rest

    def solve(
        self, rows: np.ndarray, before: np.ndarray, scaled: Coefficients, after: np.ndarray
    ) -> None:
        """Overwrite `rows` with `after` @ the solution for `before` @ `rows`."""
        self._through(rows, before, partial(self._kernels.solve, *scaled), after)

    def smooth(self, rows: np.ndarray, alpha: float, size: float) -> None:
        """Overwrite two `rows` with (M + αK)⁻¹ times each, which is of about this `size`."""
        among = partial(self._kernels.damp, alpha / self.unit**2)
        self._through(rows, np.eye(2) / (size * self.volume), among, np.eye(2) * size)

    def _through(
        self, rows: np.ndarray, before: np.ndarray, among: Callable, after: np.ndarray
    ) -> None:
        slabs, transform, room = self._slabs, self._kernels.transform, self._room
        slabs.load(before, rows)
        for axis in self._within_layers:
            transform(*axis, False, slabs.layers, room)
        slabs.to_columns()
        transform(*self._across_layers, False, slabs.columns, room)
        among(*self._eigenvalues, slabs.columns)
        transform(*self._across_layers, True, slabs.columns, room)
        slabs.to_layers()
        for axis in self._within_layers:
            transform(*axis, True, slabs.layers, room)
        slabs.unload(after, rows)


class Separable:
    """The inverse for one set of coefficients, but for the mean of φ, which it leaves at zero.

    A long step would put more round-off into that mode than single precision could take out again.
    Every solve ends by restoring the mass, which sets it exactly.
    """

    exact, size = True, 0

    def __init__(self, transform: Transform, coefficients: Coefficients, gap: float) -> None:
        a, beta, c = coefficients
        a, beta = a / transform.unit**2, beta / transform.unit**2
        self._transform, stiffness = transform, beta + c
        self._scaled = Coefficients(a * stiffness, beta / stiffness, c / stiffness)
        units = np.array([gap, gap * stiffness])
        self._before, self._after = np.diag(1 / (units * transform.volume)), np.diag(units)

    def apply(self, residual: np.ndarray) -> np.ndarray:
        self._transform.solve(residual, self._before, self._scaled, self._after)
        return residual

    def close(self) -> None:
        """Do nothing: it holds nothing of its own."""


def _in_order(nodes: Nodes, axes: Sequence[Axis]) -> list[Axis]:
    """Put first the axis to cut into slabs: the one that leaves most nodes on their own rank."""
    ranks, me = nodes.comm.size, nodes.comm.rank
    staying = nodes.sum(*(np.count_nonzero(a.places * ranks // a.size == me) for a in axes))
    merits = [(a.size >= _THINNEST * ranks, n, a.size) for a, n in zip(axes, staying, strict=True)]
    return [axes[i] for i in sorted(range(len(axes)), key=merits.__getitem__, reverse=True)]
