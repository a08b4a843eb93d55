"""A model's scales on a mesh, from a few numbers that are the same on any ranks. Collective."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from mpi4py import MPI

from fem_gpav.expression import Live
from fem_gpav.expression.hoisting import hoisted
from fem_gpav.model import Mixture, Model
from fem_gpav.model.heat import GIVEN
from fem_gpav.model.regions import region_of
from fem_gpav.model.scales.compiled import varying
from fem_gpav.model.scales.heated import heated_landscape, unheated
from fem_gpav.model.scales.landscape import Landscape, find_landscape, of_one_field
from fem_gpav.model.scales.phases import find_phases
from fem_gpav.model.scales.varying import conditions_of, frozen, varying_phases
from fem_gpav.model.spec import Spec
from fem_gpav.runtime.errors import InputError
from fem_gpav.space import Discretization

_TICKS = (33, 9, 5)  # along each axis, in 1, 2 and 3 dimensions
_SLANT = np.array([0.3183, 0.2718, 0.1414])  # breaks ties between nodes of a regular grid


def check_model(model: object) -> None:
    """Refuse what is no model."""
    if not isinstance(model, Model | Mixture):
        raise InputError(
            f"the model must be a fem_gpav.Model or a Mixture, not {type(model).__name__}."
        )


def span_of(space: Discretization, model: Model | Mixture, phi: np.ndarray) -> Sequence[float]:
    """Return the few numbers about a state from which the scales are found.

    For a `Model` they are the least and the greatest φ. For a `Mixture` they are the mean state,
    and then the extreme ones. With heat, the least and the greatest T follow.
    """
    if model.spec.heat:
        others, temperature = np.split(phi, [len(phi) - space.nodes.size])
        return *span_of(space, unheated(model), others), *space.nodes.span(temperature)
    if isinstance(model, Model):
        return space.nodes.span(phi)
    u = phi.reshape(len(model.spec.names), -1)
    ranges = np.array([space.nodes.span(row) for row in u])
    widths = np.ptp(ranges, axis=1, keepdims=True) + 1e-300
    mean = np.array(space.nodes.sum(*u @ space.weights))[:, None] / space.volume
    mean = ranges[:, :1] + widths * ((mean - ranges[:, :1]) / widths).clip(0, 1).round(9)
    tie = 1e-6 * np.sqrt(np.arange(2, len(u) + 2)) @ ((u - ranges[:, :1]) / widths)
    found = extremes(space, u, model.spec, tie * np.append(widths, widths.max())[:, None])
    return tuple(np.hstack([mean, np.unique(found, axis=1)]).T.ravel().tolist())


def widened(
    model: Model | Mixture, span: Sequence[float], earlier: Sequence[float]
) -> Sequence[float]:
    """Return a `span_of` a state that also takes in the extremes of an earlier one."""
    ends = min(span[-2], earlier[-2]), max(span[-1], earlier[-1])
    if model.spec.heat:
        return *widened(unheated(model), span[:-2], earlier[:-2]), *ends
    if isinstance(model, Model):
        return ends
    states = np.reshape([*span, *earlier], (-1, len(model.spec.names)))
    kept = np.unique([states.argmin(axis=0), states.argmax(axis=0)])
    return tuple(states[[0, *kept]].ravel().tolist())


def extremes(
    space: Discretization, u: np.ndarray, spec: Spec, ties: np.ndarray | None = None
) -> np.ndarray:
    """Return the states in which each field is least, and greatest. `ties` part equal values."""
    rows = [*u, u.sum(axis=0)] if spec.rest else list(u)
    rows = rows if ties is None else [row + tie for row, tie in zip(rows, ties, strict=False)]
    keys, states = np.full(2 * len(rows), -np.inf), np.zeros((len(u), 2 * len(rows)))
    if u.size:
        places = [(row.argmin(), row.argmax()) for row in rows]
        keys[:] = np.ravel([(-row[a], row[b]) for row, (a, b) in zip(rows, places, strict=True)])
        states = u[:, np.ravel(places)]
    if not space.nodes.halo:
        return states
    every = np.array(space.nodes.comm.allgather(np.vstack([keys, states])))
    return every[every[:, 0].argmax(axis=0), 1:, np.arange(len(keys))].T


def landscape_of(
    space: Discretization,
    model: Model | Mixture,
    span: Sequence[float] | None,
    times: tuple[float, float],
    given: Mapping[str, float] | None = None,
) -> Landscape:
    """Return a model's scales, for at least these times. A `Model` can do without a `span`."""
    spec = model.spec
    if spec.heat and span:
        others = partial(landscape_of, space, unheated(model), span[:-2] or None, times)
        return heated_landscape(spec, span, space.length, lambda value: others({GIVEN: value}))
    space.live.watch(name.source for formula in spec.coefficients() for name in formula.live)
    places = _places(space, spec)
    places |= {n: np.full_like(places["x"], v) for n, v in (given or {}).items() if places}
    where = {name: float(values.mean()) for name, values in places.items()} | {"t": times[0]}
    where |= {name: 0.0 for name in where if region_of(name) is not None}
    if isinstance(model, Mixture):
        assert span is not None
        return find_landscape(spec, span, space.length, where, places)
    ends = None if span is None else (span[0], span[1])
    if not conditions_of(model):
        typical = frozen(model, {"phi": sum(ends) / 2 if ends else 0.0})
        return of_one_field(spec, find_phases(typical, ends, space.length), typical.beta, where)
    ends = ends or find_phases(frozen(model, where), None, space.length).wells
    beta = frozen(model, where | {"phi": sum(ends) / 2}).beta
    phases = varying_phases(model, beta, ends, space.length, places or {"x": np.zeros(1)}, times)
    return of_one_field(spec, phases, beta, where)


def sample_nodes(space: Discretization, spec: Spec) -> np.ndarray:
    """Return the owned nodes nearest to a lattice, and where a coefficient's parts are extreme."""
    nodes, count = space.nodes, _TICKS[space.geometry.gdim - 1]
    low, high = nodes.bounds
    scaled = (nodes.coordinates - low) / np.where(high > low, high - low, 1) * (count - 1)
    ticks = np.rint(scaled + 1e-3 * _SLANT)
    bins = np.ravel_multi_index(ticks.astype(int).T, (count,) * 3)
    distances = ((scaled - ticks - 1e-3 * _SLANT) ** 2).sum(axis=1)
    nearest = np.full(count**3, -np.inf)
    np.maximum.at(nearest, bins, -distances)
    chosen = -distances == nodes.reduce(nearest, MPI.MAX)[bins]
    given = {name: space.at_nodes(name) for name in _continuous(spec)}
    for part in hoisted(spec.coefficients(), lambda name: name not in given).parts.values():
        values = part(**given)
        values += 1e-9 * np.ptp(nodes.span(values)) * (scaled @ _SLANT)
        chosen |= np.isin(values, nodes.span(values)) & (np.ptp(nodes.span(values)) > 0)
    return np.flatnonzero(chosen)


def _continuous(spec: Spec) -> list[str]:
    """Return the coordinates, and the live functions that the coefficients hold."""
    return [*"xyz", *(name for name in varying(spec.coefficients()) if isinstance(name, Live))]


def _places(space: Discretization, spec: Spec) -> dict[str, np.ndarray]:
    """Return the variables that differ from place to place at some nodes, in each region."""
    used = set(varying(spec.coefficients())) - set(spec.shown)
    if not used:
        return {}
    names, chosen = _continuous(spec), sample_nodes(space, spec)
    points = np.transpose([space.at_nodes(name)[chosen] for name in names])
    points = np.unique(np.vstack(space.nodes.comm.allgather(points)), axis=0)
    regions = sorted(name for name in used if region_of(name) is not None)
    places = dict(zip(names, np.tile(points.T, len(regions) + 1), strict=True))
    for i, name in enumerate(regions):
        places[name] = np.repeat(np.arange(len(regions) + 1) == i, len(points)).astype(float)
    return places
