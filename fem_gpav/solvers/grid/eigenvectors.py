"""The eigenvectors of K against M along one axis of a grid, as a product of sparse matrices.

Where the axis repeats one symmetric stretch of P places N times, an eigenvector is a wave along
the stretches times a shape within one. Going to the modes then takes three stages:

1. Sums and differences of the places that are mirror images, within a stretch and along the axis.
2. For each of those, the cosines or sines of every wavenumber: N/2 products for each place.
3. For each wavenumber, the P shapes.

With the best P that is about √(2n) products for each of n places, where one dense matrix takes n.
"""

from collections.abc import Sequence
from itertools import compress, product
from typing import NamedTuple

import numpy as np

from fem_gpav.runtime import native
from fem_gpav.space.grid import Axis

_FOLDING = 8  # what the first stage costs, in products for each place


class Stage(NamedTuple):
    """A square matrix whose entries vanish unless their row and column have the same label."""

    matrix: np.ndarray
    rows: np.ndarray
    columns: np.ndarray

    def fields(self) -> list[int | np.ndarray]:
        """Return the fields of the `Stage` record of modes.c."""
        rows, columns = (np.argsort(labels, kind="stable") for labels in (self.rows, self.columns))
        labels = self.rows[rows]
        values = self.matrix[rows][:, columns][labels[:, None] == labels]
        sizes = np.unique(labels, return_counts=True)[1]
        return [len(sizes), sizes, rows, columns, values.astype(np.float32)]


class Modes:
    """The eigenvectors along an axis, with lengths in the given `unit`.

    `held` tells whether the first and the last place are cut off, each as a mode of its own.

    Attributes:
        values: The eigenvalues.
        record: The `Modes` of modes.c.
    """

    def __init__(self, axis: Axis, unit: float, held: Sequence[bool] = (False, False)) -> None:
        mass, stiffness = axis.matrices()
        for end in compress([0, -1], held):
            stiffness[end] = stiffness[:, end] = stiffness[end, end] * np.eye(axis.size)[end]
        mass, stiffness = mass / unit, stiffness * unit
        if period := plan(axis)[1] * (held[0] == held[1]):
            fold, kinds = _fold(axis, period)
            waves, wave_kinds, labels = _waves(axis, period, held[0])
            waves /= np.sqrt(mass @ waves**2)
            stages = [fold, Stage(fold.matrix.T @ waves, kinds, wave_kinds)]
        else:
            stages, waves, labels = [], np.diag(mass**-0.5), np.zeros(axis.size, int)

        stiffness = waves.T @ stiffness @ waves
        values, shapes = np.empty(axis.size), np.zeros_like(stiffness)
        for label in np.unique(labels):
            group = np.flatnonzero(labels == label)
            block = group[:, None], group
            values[group], shapes[block] = np.linalg.eigh(stiffness[block])
        values[values.argmin()] *= any(held)  # or else it is the constant
        self.values = values.astype(np.float32)
        stages.append(Stage(shapes if period else waves @ shapes, labels, labels))
        self._fields = [axis.size, len(stages), *(f for stage in stages for f in stage.fields())]
        self.record = native.record(self._fields)


def plan(axis: Axis) -> tuple[float, int]:
    """Return the products for each place, and the best P. That is 0 for one dense matrix."""
    count, plans = len(axis.widths), [(float(axis.size), 0)]
    for cells in range(1, count + 1):
        if count % cells == 0:
            stretches = axis.widths.reshape(-1, cells)
            if np.abs(stretches / stretches[0, ::-1] - 1).max() < 1e-9:
                period = cells * axis.degree
                shapes = period / 2 if cells == count else period
                plans.append((_FOLDING + count / cells / 2 + shapes, period))
    return min(plans)


def _fold(axis: Axis, period: int) -> tuple[Stage, np.ndarray]:
    """Return the orthonormal sums and differences, and the `_kind` of each."""
    places = np.arange(axis.size)
    within = places % period
    turned = np.where(within, places + period - 2 * within, places)
    images = np.array([places, turned])
    images = np.vstack([images, (len(axis.widths) * axis.degree - images) % axis.size])
    orbits = images.min(axis=0)
    first = np.unique(orbits)
    columns, labels = [], []
    for inner, outer in product((1, -1), repeat=2):
        column = np.zeros((axis.size, len(first)))
        for image, sign in zip(images, (1, inner, outer, inner * outer), strict=True):
            column[image[first], np.arange(len(first))] += sign
        columns.append(column)
        labels.append([first, _kind(np.minimum(within, period - within)[first], inner, outer)])
    matrix, (names, kinds) = _nonzero(columns, labels)
    return Stage(matrix / np.linalg.norm(matrix, axis=0), orbits, names), kinds


def _waves(axis: Axis, period: int, held: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the waves as columns, with the `_kind` of each and a label for its wavenumber."""
    count = len(axis.widths) * axis.degree // period
    stretch, within = np.divmod(np.arange(axis.size), period)
    angles = np.pi / count * (stretch + (within > 0) / 2)
    sides = np.sign(period - 2 * within) * (within > 0)
    depths = np.arange(period // 2 + 1)
    at_depth = np.minimum(within, period - within)[:, None] == depths
    columns, labels = [], []
    for inner, outer in product((1, -1), repeat=2):
        shapes = at_depth if inner > 0 else at_depth * sides[:, None]
        # Between walls, the odd modes have odd wavenumbers. Around a ring, they are shifted waves.
        numbers = np.arange((outer < 0) != held and not axis.periodic, count + 1, 2)
        wave = np.sin if ((inner * outer if axis.periodic else inner) < 0) != held else np.cos
        values = shapes[:, :, None] * wave(np.outer(angles, numbers))[:, None]
        columns.append(values.reshape(axis.size, -1))
        kinds, names = _kind(depths, inner, outer), 2 * numbers + (outer < 0)
        labels.append([kinds.repeat(len(names)), np.tile(names, len(kinds))])
        if held and inner > 0:  # the sines leave out the ends
            columns.append(np.eye(axis.size)[:, [0, -1]] @ [[1], [outer]])
            labels.append([kinds[:1], np.array([-2 - outer])])
    matrix, (kinds, names) = _nonzero(columns, labels)
    return matrix, kinds, names


def _kind(depth: np.ndarray, inner: int, outer: int) -> np.ndarray:
    """Label a vector by how far into each stretch it lies, and by its sign in the two mirrors."""
    return 4 * depth + 2 * (inner < 0) + (outer < 0)


def _nonzero(
    columns: list[np.ndarray], labels: list[list[np.ndarray]]
) -> tuple[np.ndarray, np.ndarray]:
    """Join some matrices and their rows of labels, and leave out the columns that vanish."""
    matrix = np.hstack(columns)
    kept = np.abs(matrix).max(axis=0) > 1e-6
    return matrix[:, kept], np.hstack(labels)[:, kept]
