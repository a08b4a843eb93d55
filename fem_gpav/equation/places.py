"""A few nodes that stand for all, where coefficients vary. They are the same on any ranks."""

import numpy as np
from mpi4py import MPI

from fem_gpav.expression.hoisting import hoisted
from fem_gpav.model import Model
from fem_gpav.model.regions import region_of
from fem_gpav.model.scales.phases import Phases, find_phases
from fem_gpav.model.scales.varying import conditions_of, frozen, varying_phases
from fem_gpav.space.discretization import Discretization

_TICKS = (33, 9, 5)  # along each axis, in 1, 2 and 3 dimensions
_SLANT = np.array([0.3183, 0.2718, 0.1414])  # breaks ties between nodes of a regular grid


def phases_at(
    space: Discretization,
    model: Model,
    span: tuple[float, float] | None,
    times: tuple[float, float],
) -> Phases:
    """Return a model's scales on a mesh, for at least these times. Collective."""
    if not (varying := conditions_of(model)):
        return find_phases(model, span, space.length)
    points = space.nodes.coordinates[sample_nodes(space, model)]
    points = np.unique(np.vstack(space.nodes.comm.allgather(points)), axis=0)
    regions = sorted(name for name in varying if region_of(name) is not None)
    places = dict(zip("xyz", np.tile(points.T, len(regions) + 1), strict=True))
    for i, name in enumerate(regions):
        places[name] = np.repeat(np.arange(len(regions) + 1) == i, len(points)).astype(float)
    if span is None:
        middle = dict(zip("xyz", points.mean(axis=0), strict=True), t=times[0])
        span = find_phases(frozen(model, middle), None, space.length).wells
    return varying_phases(model, span, space.length, places, times)


def sample_nodes(space: Discretization, model: Model) -> np.ndarray:
    """Return the owned nodes nearest to a lattice, and where any part of H or m is extreme."""
    nodes, count = space.nodes, _TICKS[space.geometry.gdim - 1]
    low, high = nodes.bounds
    scaled = (nodes.coordinates - low) / np.where(high > low, high - low, 1) * (count - 1)
    ticks = np.rint(scaled + 1e-3 * _SLANT)
    bins = np.ravel_multi_index(ticks.astype(int).T, (count,) * 3)
    distances = ((scaled - ticks - 1e-3 * _SLANT) ** 2).sum(axis=1)
    nearest = np.full(count**3, -np.inf)
    np.maximum.at(nearest, bins, -distances)
    chosen = -distances == nodes.reduce(nearest, MPI.MAX)[bins]
    given = dict(zip("xyz", nodes.coordinates.T, strict=True))
    for formula in (model.H, model.m):
        for part in hoisted(formula, ["phi", "t"]).places:
            if part.variables <= given.keys():
                values = part(**given)
                values += 1e-9 * np.ptp(nodes.span(values)) * (scaled @ _SLANT)
                chosen |= np.isin(values, nodes.span(values)) & (np.ptp(nodes.span(values)) > 0)
    return np.flatnonzero(chosen)
