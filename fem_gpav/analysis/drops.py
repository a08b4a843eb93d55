"""The drops of a snapshot: their sizes, and the angle at which one meets a wall."""

import warnings

import basix
import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from fem_gpav.analysis import simplices
from fem_gpav.analysis.snapshot import Snapshot
from fem_gpav.analysis.wall_facets import halved_near
from fem_gpav.runtime.deferred import sparse
from fem_gpav.runtime.errors import InputError, SimulationWarning, suggestion

_FOOT = 0.2  # the share of a drop's height that is left out of the fit, since the wall bends it
_OUT_OF_ROUND = 0.015  # the largest r.m.s. misfit of the sphere, over the drop's width
_UNEVEN = 10.0  # the largest standard deviation of the angle along the contact line, in degrees
_AROUND = 0.6  # a stepped wall is fitted this far from the contact line, in the drop's heights
_STAIRS = 0.4  # the largest r.m.s. misfit of that, in pixels. Steps alone give up to 0.29.


class Components:
    """The connected parts of one phase, with the first field linear between neighbouring nodes.

    Args:
        snapshot: The fields.
        sign: 1 for the phase of larger values, and -1 for the other.
    """

    def __init__(self, snapshot: Snapshot, sign: int) -> None:
        points, cells, name, fields = snapshot.whole(snapshot.names[0])
        self.values = values = sign * (fields[snapshot.names[0]] - snapshot.level)
        self.periods, self._symmetry = _periods(snapshot), snapshot.symmetry
        links = simplices.edges(cells, name)
        links = np.vstack([links[(values > 0)[links].all(axis=1)], self._twins(points)])
        graph = sparse.coo_matrix((np.ones(len(links), bool), links.T), shape=(len(values),) * 2)
        labels = connected_components(graph, directed=False)[1]

        self.points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
        corners = simplices.split(cells, name)
        self._corners = corners = corners[(values > 0)[corners].any(axis=1)]
        self._labels = labels[corners[np.arange(len(corners)), values[corners].argmax(axis=1)]]

    def sizes(self) -> np.ndarray:
        """Return the length, area or volume of each, largest first."""
        sizes = simplices.measures(self.points[self._corners], self._symmetry)
        cut = simplices.Cut(self._corners, self.values)
        sizes[cut.crossed] *= cut.fractions_above()
        return np.sort(np.bincount(np.unique(self._labels, return_inverse=True)[1], sizes))[::-1]

    def surfaces(self) -> list[np.ndarray]:
        """Return points on the interface of each that has one."""
        crossed = simplices.Cut(self._corners, self.values).crossed
        crossed = crossed[np.argsort(self._labels[crossed])]
        groups = np.split(crossed, np.flatnonzero(np.diff(self._labels[crossed])) + 1)
        cuts = (simplices.Cut(self._corners[group], self.values) for group in groups if len(group))
        return [cut.surface(self.points).reshape(-1, 3) for cut in cuts]

    def _twins(self, points: np.ndarray) -> np.ndarray:
        """Return the pairs of points that are one node, where pieces or periodic sides meet."""
        inside = np.flatnonzero(self.values > 0)
        slack = 1e-10 * np.ptp(points, axis=0).max() + 1e-14 * np.abs(points).max()
        places = points[inside] - points.min(axis=0)
        places = np.where(np.abs(places - self.periods) < slack, 0, places)
        pairs = inside[KDTree(places).query_pairs(slack, output_type="ndarray")]
        apart = np.abs(self.values[pairs[:, 0]] - self.values[pairs[:, 1]])
        return pairs[apart <= 1e-12 * np.abs(self.values).max()]  # not the two sides of a slit


def contact_angle(snapshot: Snapshot, boundary: str | int, near: np.ndarray | None) -> float:
    """Return the angle, in degrees, at which the ball that fits a drop cuts a boundary."""
    dimension = snapshot.bounds.shape[1]
    if dimension == 1 or not snapshot.flat:
        raise InputError("A contact angle can be measured only on a plane mesh or in a solid.")
    regions = Components(snapshot, 1)
    surfaces = [surface[:, :dimension] for surface in regions.surfaces()]
    facets, normals = _wall(snapshot, boundary, surfaces)
    centres = facets.mean(axis=1)
    sizes = np.linalg.norm(facets - centres[:, None], axis=2).max(axis=1)
    tree = KDTree(centres)
    drops = []
    for surface in surfaces:
        distances, nearest = tree.query(surface)
        heights = np.abs(((surface - centres[nearest]) * normals[nearest]).sum(axis=1))
        if ((distances <= 1.01 * sizes[nearest]) & (heights < 0.25 * sizes[nearest])).any():
            score = len(surface) if near is None else -np.linalg.norm(surface - near, axis=1).min()
            drops.append((score, surface, heights, distances))
    if not drops:
        raise InputError(f"No interface meets {boundary!r} at t = {snapshot.time:g}.")
    _, surface, heights, distances = max(drops, key=lambda drop: drop[0])
    foot = KDTree(surface[distances <= 1.01 * sizes[tree.query(surface)[1]]])
    around = foot.query(centres)[0] < np.maximum(_AROUND * distances.max(), 2 * sizes)
    if step := _step_height(centres[around], normals[around]):
        heights = distances

    def shifts(points: np.ndarray) -> np.ndarray:
        """Return what takes points across periodic sides, to be beside the top of the drop."""
        turns = (surface[heights.argmax()] - points) / np.where(regions.periods, regions.periods, 1)
        return np.rint(turns) * regions.periods

    ball = _Ball((surface + shifts(surface))[heights >= _FOOT * heights.max()])
    facets, tree = facets + shifts(centres)[:, None], KDTree(surface)
    inside = ball.level(facets) > 0
    at_foot = tree.query(centres)[0] < 2 * sizes + _FOOT * heights.max()
    cut = inside.any(axis=1) & ~inside.all(axis=1) & at_foot
    cosines = (ball.slope(facets[cut, 0]) * normals[cut]).sum(axis=1)
    if step:  # the angle is that on the smooth wall that the steps stand for
        points = facets[around].mean(axis=1)
        wall = _Ball(points)
        if wall.roughness * wall.extent > _STAIRS * step:
            raise InputError(
                f"Where the interface meets {boundary!r} at t = {snapshot.time:g}, the wall is a "
                "staircase that follows no one plane or sphere, so it has no angle to measure."
            )
        inwards = np.sign(np.vdot(wall.slope(points), normals[around]))
        cosines = np.array([inwards * ball.cosine(wall)])
    angles = np.degrees(np.arccos(cosines.clip(-1, 1)))
    if ball.roughness > _OUT_OF_ROUND or not cut.any() or angles.std() > _UNEVEN:
        raise InputError(
            f"The interface on {boundary!r} at t = {snapshot.time:g} is not one round cap on a "
            "smooth wall, so it has no one angle. Let the drop settle, or choose another by `near`."
        )
    # That angle is through the side on which the level is negative. Which phase is there?
    places = regions.points[:, :dimension]
    beside = tree.query(places, distance_upper_bound=2 * snapshot.spacing)[0] < np.inf
    sides = ball.level((places + shifts(places))[beside]) @ regions.values[beside]
    return float(angles.mean() if sides < 0 else 180 - angles.mean())


class _Ball:
    """The sphere or circle, a |x|² + b·x + c = 0, that fits points best. It may be flat.

    Attributes:
        bend: The curvature, which is positive if the level is negative inside.
        extent: The width of the points.
        roughness: The points' distance from it, over their extent.
    """

    def __init__(self, points: np.ndarray) -> None:
        self._middle, self.extent = points.mean(axis=0), np.ptp(points, axis=0).max()
        terms = self._terms(points)
        self._factors = np.linalg.eigh(terms.T @ terms)[1][:, 0]
        a, *b, c = self._factors
        self._factors /= np.sqrt(np.dot(b, b) - 4 * a * c)  # for a slope of 1 on the sphere
        self.bend = 2 * self._factors[0] / self.extent
        self.roughness = self.level(points).std()

    def level(self, points: np.ndarray) -> np.ndarray:
        """Return the left side of the equation."""
        return self._terms(points) @ self._factors

    def slope(self, points: np.ndarray) -> np.ndarray:
        """Return its gradient, which on the sphere is the unit normal."""
        return 2 * self._factors[0] * (points - self._middle) / self.extent + self._factors[1:-1]

    def cosine(self, other: "_Ball") -> float:
        """Return the cosine of the angle between the two gradients, where two spheres meet."""
        point = self._middle  # any will do, since the last two terms make up for its distance
        bends = self.bend * other.extent * other.level(point)
        bends += other.bend * self.extent * self.level(point)
        return float(self.slope(point) @ other.slope(point) - bends)

    def _terms(self, points: np.ndarray) -> np.ndarray:
        x = (points - self._middle) / self.extent
        squares = (x**2).sum(axis=-1, keepdims=True)
        return np.concatenate([squares, x, np.ones_like(squares)], axis=-1)


def _step_height(centres: np.ndarray, normals: np.ndarray) -> float:
    """Return the size of the pixels if some facets form a staircase, and otherwise 0.

    They do if all face along the axes, in several directions, and some that face the same way lie
    at different levels. The walls of a corner do not.
    """
    ways = np.unique(np.rint(normals), axis=0)
    if np.abs(normals).max(axis=1).min() < 1 - 1e-9 or np.linalg.matrix_rank(ways) < 2:
        return 0.0
    rises = np.concatenate([np.diff(np.sort(centres[normals @ w > 0.5] @ w)) for w in ways])
    rises = rises[rises > 1e-6 * np.ptp(centres, axis=0).max()]
    return float(rises.min()) if len(rises) else 0.0


def _wall(
    snapshot: Snapshot, boundary: str | int, surfaces: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the corners of a boundary's facets, and their inward normals."""
    if not snapshot.layout:
        raise InputError("The boundaries' names are kept in checkpoints/, which is gone.")
    first = snapshot.layout[0]
    names = [str(name) for name in first["boundary_names"]]
    groups = {str(number): group for number, group in first["boundary_numbers"]}
    groups |= {name.lower(): group for group, name in enumerate(names)}
    groups |= {name: group for group, name in enumerate(names)}
    group = groups.get(str(boundary), groups.get(str(boundary).lower()))
    if group is None:
        raise InputError(f"There is no boundary {boundary!r}. {suggestion(str(boundary), names)}")
    sides = np.array(basix.topology(getattr(basix.CellType, str(first["cell"])))[-2])
    facets, within = [], []
    for mesh in snapshot.layout:
        _, cell, side = mesh["boundary_facets"][mesh["boundary_facets"][:, 0] == group].T
        corners = mesh["points"][np.take_along_axis(mesh["cells"][cell], sides[side], axis=1)]
        if snapshot.adapted and surfaces:
            tree = KDTree(np.vstack(surfaces))
            corners, cell = halved_near(mesh, cell, sides[side], tree, 3 * snapshot.detail)
        facets.append(corners)
        within.append(mesh["points"][mesh["cells"][cell]].mean(axis=1))
    corners = np.concatenate(facets)
    edges = corners[:, 1:] - corners[:, :1]
    normals: np.ndarray = (
        edges[:, 0, ::-1] * [1, -1] if len(sides[0]) == 2 else np.cross(*edges.swapaxes(0, 1)[:2])
    )
    normals *= np.sign(((np.vstack(within) - corners[:, 0]) * normals).sum(axis=1, keepdims=True))
    return corners, normals / np.linalg.norm(normals, axis=1, keepdims=True)


def _periods(snapshot: Snapshot) -> np.ndarray:
    periods = snapshot.periods()
    if periods is None:
        warnings.warn(
            "a drop that crosses a periodic side counts as two: the sides are not joined along the "
            "axes, or checkpoints/, which tells how they are, is gone.",
            SimulationWarning,
            stacklevel=2,
        )
    return 0 * snapshot.bounds[0] if periods is None else periods
