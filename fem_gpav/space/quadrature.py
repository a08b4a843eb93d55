"""The quadrature rule of the terms that change at each step, as the kernels read it."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import basix
import numpy as np

from fem_gpav.runtime import native
from fem_gpav.space.forms import Forms
from fem_gpav.space.geometry import Geometry
from fem_gpav.space.nodes import Nodes

LANES = 16  # as in batches.c


class Rule:
    """One quadrature rule on every owned cell, laid out as batches.c reads it."""

    def __init__(self, geometry: Geometry, nodes: Nodes, forms: Forms) -> None:
        self.geometry, self.nodes, self.nodal = geometry, nodes, forms.nodal
        element = geometry.element
        if self.nodal:
            points, weights = basix.make_quadrature(geometry.cell, geometry.degree)
            self.points = element.points
            self.weights = weights @ element.tabulate(0, points)[0, :, :, 0]
        else:
            self.points, self.weights = basix.make_quadrature(geometry.cell, forms.degree)
        # A batch has a Jacobian at each point if any of its cells needs that, and else only one.
        self._bent = in_batches(geometry.bent).any(axis=1)
        self._places = np.append(0, np.cumsum(np.where(self._bent, len(self.points), 1)))

    def node_weights(self) -> np.ndarray:
        """Return the weight of each owned node under a nodal rule. Collective."""
        weights = self.geometry.scales(self.points) * self.weights
        return self.nodes.summed(self.nodes.cells, weights)

    def placed(self, measure: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
        """Return `Geometry.scales` or `Geometry.inverses` as [place, ..., lane]."""
        shape = measure(self.points[:1], np.arange(0)).shape[2:]
        result = np.empty((self._places[-1], *shape, LANES))
        for bent, points in ((False, self.points[:1]), (True, self.points)):
            batches = np.flatnonzero(self._bent == bent)
            for part in np.array_split(batches, 1 + len(batches) * len(points) // 2**14):
                cells = (LANES * part[:, None] + np.arange(LANES)).ravel()
                values = in_batches(measure(points, cells[cells < self.geometry.count]))
                result[self._places[part, None] + np.arange(len(points))] = values
        return result

    @cached_property
    def inverses(self) -> np.ndarray:
        """The Jacobian's inverse, as [place, tdim, gdim, lane]."""
        return self.placed(self.geometry.inverses)

    @cached_property
    def point_weights(self) -> np.ndarray:
        """The weight of each quadrature point, as [batch, point, lane]."""
        return in_batches(self.geometry.scales(self.points) * self.weights)

    @cached_property
    def cells(self) -> np.ndarray:
        """The `Cells` record."""
        values = self.geometry.element.tabulate(0, self.points)[0, :, :, 0]
        self._fields = [
            *self.nodes.cells.shape,
            in_batches(self.nodes.cells, padding="edge"),
            len(self.points),
            self._places,
            np.ascontiguousarray(self.weights),
            self.placed(self.geometry.scales),
            *table(values),
            *table(values.T),
        ]
        return native.record(self._fields)


def in_batches(per_cell: np.ndarray, padding: Any = "constant", lanes: int = LANES) -> np.ndarray:
    """Return an array [cell, ...] as [batch, ..., lane], by default with zeros in unused lanes."""
    full, rest = divmod(len(per_cell), lanes)
    shape = per_cell.shape[1:]
    batches = np.zeros((full + bool(rest), *shape, lanes), per_cell.dtype)
    by_cell = np.moveaxis(batches, -1, 1)
    by_cell[:full] = per_cell[: full * lanes].reshape(full, lanes, *shape)
    if rest:
        by_cell[full, :rest] = per_cell[full * lanes :]
        if padding == "edge":
            by_cell[full, rest:] = per_cell[-1]
    return batches


def table(matrix: np.ndarray) -> list[int | np.ndarray]:
    """Return the fields of the `Table` record that holds a small dense matrix."""
    kept = np.abs(matrix) > 1e-12 * np.abs(matrix).max()
    full = kept.mean() > 0.7
    rows, columns = np.nonzero(kept | full)
    start = np.searchsorted(rows, np.arange(len(matrix) + 1))
    pattern = (part.astype(np.int32) for part in (start, columns))
    return [len(matrix), *pattern, (matrix * kept)[rows, columns], int(full) * matrix.shape[1]]
