"""Elements on the leaves of a forest, and carrying nodal arrays from one such space to another."""

from collections.abc import Container, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from fem_gpav.mesh.adaptation.building import domain_of
from fem_gpav.mesh.adaptation.forest import Forest, corners_in_roots, ranges
from fem_gpav.runtime.compat.mesh import original_rows
from fem_gpav.space.discretization import Discretization

_CHUNK = 2**14  # pairs of cells


class Adapted(Discretization):
    """A discretization on a forest. Its constructor and methods are collective.

    Attributes:
        finest: The longest edge that a cell at an interface may have.
        leaves: The local nodes of each of this rank's leaves.
        leaf_of: Which of them each cell of the mesh is.
    """

    def __init__(self, forest: Forest, finest: float, **elements: Any) -> None:
        super().__init__(domain_of(forest), **elements)
        self.forest, self.finest = forest, finest
        self.nodes.comm = forest.roots.comm  # the mesh's own is freed with it, and the run goes on
        self.leaf_of = original_rows(self.domain.mesh) - forest.first
        self.leaves = np.empty_like(self.nodes.cells)
        self.leaves[self.leaf_of] = self.nodes.cells

    @property
    def closest(self) -> float:
        """The distance between the nodes of a cell of the finest size."""
        return self.finest / self.geometry.degree / self.geometry.tdim**0.5

    @property
    def spacing(self) -> float:
        return min(super().spacing, self.closest)

    def noise_shares(self) -> np.ndarray:
        # A node of a large cell stands for many of the finest, whose noise would average out.
        sizes = self.forest.sizes[self.leaf_of].repeat(self.leaves.shape[1])
        return np.minimum(self.finest / self.nodes.from_cells(sizes), 1) ** (self.geometry.tdim / 2)

    @cached_property
    def boxes(self) -> np.ndarray:
        """The box around each leaf, as [axis, end, leaf]."""
        places, boxes = self.forest.placed().T, np.zeros((3, 2, len(self.leaves)))
        boxes[: len(places)] = np.stack([places.min(axis=1), places.max(axis=1)], axis=1)
        return boxes

    @cached_property
    def volumes(self) -> np.ndarray:
        """The volume of each leaf, up to a common factor."""
        centre = self.geometry.element.points.mean(axis=0, keepdims=True)
        return np.bincount(self.leaf_of, self.geometry.scales(centre)[:, 0])

    def from_leaves(self, values: np.ndarray) -> np.ndarray:
        """Return the nodal array with these values at `leaves`, where they agree to round-off."""
        local = np.full(len(self.nodes.numbers), -np.inf)
        local[self.leaves] = values
        return self.nodes.collected(local, largest=True)

    def around(self, densities: np.ndarray) -> np.ndarray:
        """Return at each node the mean of what the `leaves` have there, with about its integral."""
        return self._spread(self.volumes[:, None] * densities) / self._volumes_around

    def masses(self, values: np.ndarray) -> np.ndarray:
        """Return the integral of a nodal array over each connected piece of the mesh."""
        weighted, count = self.weights * values, self.forest.roots.pieces.max() + 1
        shares = np.bincount(self._pieces, weighted, count) if count > 1 else [weighted.sum()]
        return self.nodes.reduce(np.array(shares))

    def taken_from(
        self, old: "Adapted", arrays: Mapping[str, np.ndarray], conserved: Container[str]
    ) -> dict[str, np.ndarray]:
        """Return nodal arrays of another space on the same roots, as nodal arrays of this one.

        Where the cells are the same or smaller, that is exact. Where they are larger it
        interpolates, and for the arrays that are `conserved` puts back the mass that it loses.
        """
        given = [old.nodes.with_ghosts(values).take(old.leaves) for values in arrays.values()]
        keys, *given = old.forest.sent_to(self.forest, given)
        theirs, ours = _overlaps(keys, self.forest.keys)
        same = keys[theirs] == self.forest.keys[ours]
        found = np.empty((len(given), *self.leaves.shape))
        for values, old_values in zip(found, given, strict=True):
            values[ours[same]] = old_values[theirs[same]]
        theirs, ours = theirs[~same], ours[~same]
        self._interpolate(keys, theirs, ours, given, found)

        low, high = ranges(np.array([keys[theirs], self.forest.keys[ours]]))
        shares = np.divide(*(high - low))  # of our leaf, that theirs fills
        theirs, ours, shares = (part[shares < 1] for part in (theirs, ours, shares))
        weights, result = self._means, {}
        for name, values, old_values in zip(arrays, found, given, strict=True):
            result[name] = new = self.from_leaves(values)
            if name in conserved:
                lost = shares * ((old_values[theirs] - values[ours]) @ weights)
                new += self.around(np.bincount(ours, lost, len(values))[:, None])
                lack = old.masses(arrays[name]) - self.masses(new)  # as in curved cells
                new += (lack / self.masses(np.ones_like(new)))[self._pieces]
        return result

    def _interpolate(
        self,
        keys: np.ndarray,
        theirs: np.ndarray,
        ours: np.ndarray,
        given: list[np.ndarray],
        found: np.ndarray,
    ) -> None:
        """Fill in the nodes of our leaves that lie in theirs, for some pairs of the two."""
        roots, element = self.forest.roots, self.geometry.element
        corners = []
        for every, rows in ((keys, theirs), (self.forest.keys, ours)):
            distinct = np.diff(rows, prepend=-1) > 0
            corners.append(corners_in_roots(roots, every[rows[distinct]])[distinct.cumsum() - 1])
        nodes = np.column_stack([1 - element.points.sum(axis=1), element.points])
        for first in range(0, len(ours), _CHUNK):
            part = slice(first, first + _CHUNK)
            outer, inner = (each[part] for each in corners)
            origin = outer[:, :1]
            points = nodes @ ((inner - origin) @ np.linalg.inv(outer[:, 1:] - origin))
            axes = list(np.moveaxis(points, 2, 0))
            pair, node = np.nonzero(np.minimum.reduce([*axes, 1 - sum(axes)]) > -1e-9)
            basis = element.tabulate(0, points[pair, node])[0, :, :, 0]
            for values, old_values in zip(found, given, strict=True):
                near = old_values.take(theirs[part][pair], axis=0)
                values[ours[part][pair], node] = np.einsum("pn,pn->p", basis, near)

    def _spread(self, values: np.ndarray) -> np.ndarray:
        return self.nodes.summed(self.leaves, np.broadcast_to(values, self.leaves.shape))

    @cached_property
    def _means(self) -> np.ndarray:
        """The mean of each basis function over a straight cell."""
        weights = self.rule.weights @ self.geometry.element.tabulate(0, self.rule.points)[0, ..., 0]
        return weights / weights.sum()

    @cached_property
    def _volumes_around(self) -> np.ndarray:
        return self._spread(self.volumes[:, None])

    @cached_property
    def _pieces(self) -> np.ndarray:
        """The piece of each owned node."""
        return self.from_leaves(self.forest.roots.pieces[self.forest.root, None]).astype(int)


def _overlaps(theirs: np.ndarray, ours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows of each pair of cells that overlap, from two sorted lists of keys."""
    starts = ranges(theirs)[0], ranges(ours)[0]
    every = np.sort(np.concatenate(starts), kind="stable")
    every = every[(np.diff(every, prepend=-1) > 0) & (every >= starts[1][0])]
    first, second = (np.searchsorted(some, every, "right") - 1 for some in starts)
    return first, second
