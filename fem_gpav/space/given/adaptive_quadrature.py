"""Integrals of a field that may be too narrow for the nodes to hold."""

from collections.abc import Callable
from itertools import product
from typing import Any

import basix
import numpy as np

from fem_gpav.expression import Expression, number
from fem_gpav.expression.bounds import bounds
from fem_gpav.model.symmetry import swept
from fem_gpav.runtime.compat.mesh import equispaced_geometry
from fem_gpav.space.discretization import Discretization
from fem_gpav.space.geometry import lagrange
from fem_gpav.space.given.sampling import Sampler

Field = Callable[[np.ndarray], np.ndarray]  # of points, as [3, point]
_SHARE = 1e-4  # of the whole integral, that one box may leave in doubt
# The shares of a load that the mesh may miss before that is mended, and before a warning.
MENDED, WARNED = 3e-3, 1e-2
_MOST_BOXES, _DEEPEST = 2e5, 30
_CHUNK = 2**20
_BOXES = 128
_POINTS = 5e4  # at which a Python function is sampled
_LONGEST = 300  # operations, beyond which a formula's bounds in space are too slack to search by


class FineRule:
    """Integrates by halving boxes of the reference cell wherever the nodes miss something.

    Its methods are collective.
    """

    def __init__(self, space: Discretization) -> None:
        self._space, self._nodes, self._geometry = space, space.nodes, space.geometry
        self._points, self._cells = equispaced_geometry(space.domain.mesh)
        equispaced = basix.LagrangeVariant.equispaced
        self._map = lagrange(space.geometry.cell, space.geometry.shape_degree, equispaced)
        ticks, shares = np.polynomial.legendre.leggauss(3)
        dimension = space.geometry.tdim
        self._corners = np.array(list(product((0.0, 1.0), repeat=dimension)))
        gauss = np.array(list(product((ticks + 1) / 2, repeat=dimension)))
        self._rule = np.vstack([gauss, self._corners])  # the corners weigh nothing
        weights = np.prod(list(product(shares / 2, repeat=dimension)), axis=1)
        self._weights = np.append(weights, np.zeros(len(self._corners)))

    def excess(
        self, field: Field, nodal: np.ndarray, formula: Expression | None, points: float
    ) -> tuple[np.ndarray, bool]:
        """Return what the values `nodal` lack of (field, v), and whether that is certain.

        Args:
            field: The field.
            nodal: Its values at the nodes.
            formula: The field in x, y and z, if it is known so. No peak of that is ever missed.
            points: The fewest points at which to sample it.
        """
        nodes, local = self._nodes, self._nodes.with_ghosts(nodal)
        cells, origins = np.arange(len(self._cells)), np.zeros((1, self._geometry.tdim))
        load, (whole,) = np.zeros(len(local)), nodes.sum(self._space.weights @ np.abs(nodal))
        found = 0.0
        for depth in range(_DEEPEST):
            (count,) = nodes.sum(len(cells))
            step = _CHUNK // (len(self._rule) * self._geometry.element.dim) + 1
            parts = [
                self._boxes(
                    field,
                    formula,
                    local,
                    cells[part],
                    origins[part] if depth else origins,
                    0.5**depth,
                )
                for part in (slice(i, i + step) for i in range(0, max(len(cells), 1), step))
            ]
            shares, doubts = (np.concatenate(each) for each in zip(*parts, strict=True))
            sizes = np.abs(shares.sum(axis=1))
            allowed = _SHARE * max(whole, nodes.sum(found + sizes.sum())[0])
            split = doubts > allowed
            split |= count * len(self._rule) < points
            (splitting,) = nodes.sum(split.sum())
            split &= (
                certain := splitting * len(self._corners) < _MOST_BOXES and depth < _DEEPEST - 1
            )
            np.add.at(load, nodes.cells[cells[~split]], shares[~split])
            if not (certain and splitting):
                break
            found += sizes[~split].sum()
            origins = np.broadcast_to(origins, (len(cells), origins.shape[1]))[split]
            origins = (origins[:, None] + 0.5 ** (depth + 1) * self._corners).reshape(
                -1, origins.shape[1]
            )
            cells = cells[split].repeat(len(self._corners))
        return nodes.collected(load), certain

    def metric(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return JᵀJ at reference points [cell or 1, point, tdim], as [cell, point, tdim, tdim]."""
        slopes = _tabulated(self._map, points[:, : 1 if self._geometry.affine else None], 1)[1:]
        tangents = np.moveaxis(slopes @ self._points[self._cells[cells]], 0, 2)
        return tangents @ tangents.swapaxes(2, 3)

    def _boxes(
        self,
        field: Field,
        formula: Expression | None,
        local: np.ndarray,
        cells: np.ndarray,
        origins: np.ndarray,
        size: float,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each box's share of the excess at its cell's nodes, and its doubt."""
        geometry = self._geometry
        if not len(cells):
            return np.empty((0, geometry.element.dim)), np.empty(0)
        at = origins[:, None] + size * self._rule
        weights = np.tile(self._weights * size**geometry.tdim, (len(at), 1))
        for axis in range(1, geometry.tdim if geometry.simplex else 0):  # collapse the cube
            room = 1 - at[..., :axis].sum(axis=-1)
            at[..., axis] *= room
            weights *= room
        weights = weights * np.sqrt(np.abs(np.linalg.det(self.metric(cells, at))))
        x = np.zeros((3, *weights.shape))
        places = _tabulated(self._map, at, 0)[0] @ self._points[self._cells[cells]]
        x[: geometry.gdim] = np.moveaxis(places, 2, 0)
        weights = weights * swept(geometry.symmetry, x[0])
        values = np.nan_to_num(field(x.reshape(3, -1)), posinf=0, neginf=0).reshape(weights.shape)
        basis = _tabulated(geometry.element, at, 0)[0]
        missed = values - (basis @ local[self._nodes.cells[cells]][..., None])[..., 0]
        doubt = np.ptp(missed, axis=1)
        if formula is not None:
            low, high = bounds(
                formula, **{n: (a.min(1), a.max(1)) for n, a in zip("xyz", x, strict=True)}
            )
            hidden = np.maximum(high - values.max(axis=1), values.min(axis=1) - low)
            seen = np.abs(values).max(axis=1)
            doubt = np.where(
                (hidden > seen / 2) & np.isfinite(hidden), np.maximum(hidden, doubt), doubt
            )
        return ((weights * missed)[:, None] @ basis)[:, 0], doubt * weights.sum(axis=1)


def _tabulated(element: Any, points: np.ndarray, order: int) -> np.ndarray:
    """Return an element's basis at points [box, point, tdim], as [derivative, box, point, node]."""
    table = element.tabulate(order, np.ascontiguousarray(points.reshape(-1, points.shape[2])))
    return table.reshape(len(table), *points.shape[:2], -1)


def missed(space: Discretization, sample: Sampler, time: float) -> tuple[np.ndarray, float, bool]:
    """Return what the nodes miss of a load, its share of the whole, and if that is certain."""
    values = sample(time)[0]
    formula = sample.formulas[0].substituted("t", number(time)) if sample.formulas else None
    points = _POINTS if formula is None else 0 if short(formula) else _POINTS / 50
    formula = None if points else formula
    excess, certain = FineRule(space).excess(sample.at(time), values, formula, points)
    lost, whole = space.nodes.sum(excess.sum(), space.weights @ np.abs(values))
    return excess, abs(lost) / max(whole, abs(lost)) if lost else 0.0, certain


def narrow_warning(share: float) -> str:
    """Return the advice on a source of which the nodes miss a share."""
    return (
        f"the source is too narrow for the mesh, whose nodes miss {share:.0%} of it, so the "
        "mass that it adds may be wrong. Refine the mesh there, or spread it over more cells."
    )


def short(formula: Expression) -> bool:
    """Return whether a formula's bounds in space are tight enough to search by."""
    return len(formula.nodes) <= _LONGEST


def highest(formula: Expression, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return about where |formula| peaks in a box of x, y, z and t, however narrowly."""
    axes = [i for i, name in enumerate("xyzt") if name in formula.variables and low[i] < high[i]]
    boxes, best, where = np.array([[low, high]], float), -1.0, low
    for axis in axes * 24:
        boxes = np.concatenate([boxes, boxes])
        half, middles = len(boxes) // 2, boxes[:, :, axis].mean(axis=1)
        boxes[:half, 1, axis], boxes[half:, 0, axis] = middles[:half], middles[half:]
        centres = boxes.mean(axis=1)
        values = np.nan_to_num(np.abs(formula(**dict(zip("xyzt", centres.T, strict=True)))))
        if values.max() > best:
            best, where = values.max(), centres[values.argmax()]
        ends = bounds(formula, **{n: (*boxes[:, :, i].T,) for i, n in enumerate("xyzt")})
        reach = np.maximum(-ends[0], ends[1]) + np.zeros(len(boxes))
        keep = np.lexsort((-values, -reach))[:_BOXES]
        boxes = boxes[keep[reach[keep] > 1.1 * best]]
        if not len(boxes):
            break
    return where
