"""Finding the features of an initial state that the nodes of a coarse mesh would miss."""

from collections.abc import Callable, Mapping
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
from mpi4py import MPI

from fem_gpav.analysis.sizing import GRADE, SizeField
from fem_gpav.analysis.thin_features import DEPTH
from fem_gpav.equation.initial import Nodal, Start
from fem_gpav.expression import Expression, parse
from fem_gpav.expression.bounds import bounds
from fem_gpav.mesh.adaptation.forest import Forest
from fem_gpav.model import Drops, Image, Model
from fem_gpav.model.images import read_pixels
from fem_gpav.model.spec import Spec
from fem_gpav.runtime.parallel import warn
from fem_gpav.simulation.adaptation.mesher import Mesher

_GLANCE = 200  # nodes of the mesh from which the model's scales are found
_SAMPLES = 3e5  # nodes at which a Python function is looked at
_BAND = 1.5  # thicknesses on either side of a drop's surface
_HIDDEN = 0.1  # of a formula's range, that may lie between the corners of a cell
_FAINT = 1e-3  # of the gap between the wells, which is the least that its range counts as
_DOUBTS = 5e5  # cells, at which slack bounds on a formula are given up
_FURTHER_DOUBTS = (
    2e3  # and those that may be added, in a search for peaks thinner than an interface
)


def glance(mesher: Mesher, model: Model, start: Start) -> Forest:
    """Return a small forest on which the initial state can be evaluated. Collective."""
    forest = _even(mesher, Forest(mesher.roots), 0.0, _GLANCE)
    for given in _given(model.spec, start):
        if isinstance(given, Drops):  # one must touch a node
            radius = float(given.radius.max())
            forest = _near(mesher, forest, given.centers, given.radius, 0.0, radius)
    return forest


def survey(mesher: Mesher, size_field: SizeField, start: Start) -> Forest:
    """Return the size field's forest, refined until its nodes see every feature. Collective."""
    forest, finest, equation = size_field.space.forest, size_field.finest, size_field.equation
    names = start.phi if isinstance(start.phi, Mapping) else equation.scales
    for name, given in zip(names, _given(equation.spec, start), strict=False):
        if isinstance(given, Drops):
            band = _BAND * size_field.thickness
            forest = _near(mesher, forest, given.centers, given.radius, band, finest)
        elif isinstance(given, Expression):
            phases = equation.scales[name]
            if phases.separate:  # no drop is narrower than its interfaces
                forest = _doubted(mesher, forest, given, _FAINT * phases.gap, 2 * finest, _DOUBTS)
            else:
                forest = _doubted(mesher, forest, given, 0.0, 2 * finest, _DOUBTS)
                most = forest.total + _FURTHER_DOUBTS
                forest = _doubted(mesher, forest, given, 0.0, finest / DEPTH, most)
        elif isinstance(given, Nodal) and given.landmarks:
            points = given.landmarks(2 * finest)[:, : len(mesher.roots.extent)]
            if len(points):
                forest = _near(mesher, forest, points, np.zeros(len(points)), 0.0, 2 * finest)
        elif not isinstance(given, Real | Nodal):
            forest = _sampled(mesher, forest, size_field, given)
    return forest


def _given(spec: Spec, start: Start) -> list[Any]:
    """Return what the user gave for each field."""
    each = start.phi.values() if isinstance(start.phi, Mapping) else [start.phi]
    return [parse(one, "xyz", spec.constants) if isinstance(one, str) else one for one in each]


def _even(mesher: Mesher, forest: Forest, least: float, nodes: float) -> Forest:
    """Refine a forest evenly, to about so many nodes at most, and no cell below `least`."""
    roots = mesher.roots
    nodes = min(nodes, mesher.most / 4)
    side = (2 * roots.measure / nodes) ** (1 / roots.dimension) * mesher.degree
    size = max(side * roots.dimension**0.5, least)
    return mesher.grown(forest, np.minimum(forest.sizes * (1 + 1e-9), size), 0.0)


def _sampled(mesher: Mesher, forest: Forest, size_field: SizeField, given: Any) -> Forest:
    """Return a forest whose nodes see every pixel or drop, unless that would be too large."""
    apart = 3 * size_field.thickness
    wanted = size_field.finest * 3 / mesher.spacing
    if isinstance(given, Image | np.ndarray):
        if isinstance(given, Image):
            given = read_pixels(given.source, given.channel, given.time, given.axes).values
        return _even(mesher, forest, wanted, 2 * given.size)
    forest = _even(mesher, forest, wanted, _SAMPLES)
    largest = forest.roots.comm.allreduce(forest.sizes.max(), op=MPI.MAX)
    if largest > 2 * wanted:
        warn(
            forest.roots.comm,
            f"the initial state was looked at only at points {apart * largest / wanted:.2g} "
            "apart, and a feature that lies between them is missed. Give it as Drops or as an "
            "expression, or start from a finer mesh.",
        )
    return forest


def _near(
    mesher: Mesher, forest: Forest, centres: np.ndarray, radii: np.ndarray, band: float, size: float
) -> Forest:
    """Refine a forest to some `size` within a `band` around the surfaces of some balls."""
    from scipy.spatial import KDTree  # slow to import

    periods = mesher.roots.periods
    if centres.shape[1] != len(periods):  # which the initial state refuses
        return forest
    shifts = np.unique(np.array([*product((-1, 0, 1), repeat=len(periods))]) * periods, axis=0)
    tree, radii = KDTree(np.concatenate(centres + shifts[:, None])), np.tile(radii, len(shifts))
    nearest = np.arange(min(len(radii), 4 if np.ptp(radii) else 2)) + 1

    def wanted(forest: Forest) -> np.ndarray:
        distances, balls = tree.query(forest.placed().mean(axis=1), nearest)
        apart = np.abs(distances - radii[balls]).min(axis=1) - forest.sizes / 2
        return size + GRADE * (apart - band)

    return _refined(mesher, forest, wanted, size)


def _doubted(
    mesher: Mesher, forest: Forest, formula: Expression, least: float, size: float, most: float
) -> Forest:
    """Refine a forest wherever a formula's bounds go well beyond its values at the corners."""
    roots = mesher.roots

    def wanted(forest: Forest) -> np.ndarray:
        places = forest.placed().T
        axes = dict(zip("xyz", [*places, 0 * places[0], 0 * places[0]], strict=False))
        with np.errstate(all="ignore"):
            values = np.nan_to_num(formula(**axes) + 0 * places[0], posinf=0, neginf=0)
            low, high = bounds(formula, **{n: (x.min(0), x.max(0)) for n, x in axes.items()})
        ends = np.array(roots.comm.allgather((values.min(), values.max())))
        hidden = np.maximum(high - values.max(axis=0), values.min(axis=0) - low)
        unit = max(np.ptp(ends), least, 1e-6 * np.abs(ends).max())
        doubted = (hidden > _HIDDEN * unit) & (forest.total < most)
        return np.where(doubted, 0.0, forest.sizes)

    return _refined(mesher, forest, wanted, size)


def _refined(
    mesher: Mesher, forest: Forest, wanted: Callable[[Forest], np.ndarray], least: float
) -> Forest:
    """Halve the cells that are larger than `wanted`, and than `least`, until there are none."""
    while True:
        present, sizes = forest.sizes * (1 + 1e-9), wanted(forest)
        large = (sizes < forest.sizes) & (forest.sizes > least * (1 + 1e-9))
        if not forest.roots.comm.allreduce(large.any(), op=MPI.LOR):
            return forest
        sizes = np.where(large, np.clip(sizes, present / 2.1, present / 1.001), present)
        forest = mesher.grown(forest, sizes, least)
