"""What a potential in several fields implies: its phases, their interfaces, and the scales."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from fem_gpav.expression import number
from fem_gpav.model.potentials import PHI
from fem_gpav.model.scales.compiled import Potential
from fem_gpav.model.scales.interfaces import Interface, interface
from fem_gpav.model.scales.phases import Phases
from fem_gpav.model.scales.varying import at
from fem_gpav.model.scales.wells import Search, continued
from fem_gpav.model.several.matrices import check_definite, definite
from fem_gpav.model.spec import Spec
from fem_gpav.runtime.errors import InputError, positive

_MOST_PAIRS = 66


@dataclass(frozen=True, kw_only=True)
class Landscape(Phases):
    """The scales of a model. As `Phases` they are the first field's, but for the next four.

    Attributes:
        surface_tension: The largest of any interface.
        floor: A lower bound of H, near the states that occur.
        span: The numbers about the state that guided the analysis.
        potential: H in all the unknowns, with its logarithms continued.
        each: The scales of each field, as if it were alone.
        phases: The state of each phase, as a column.
        interfaces: Those between them.
        states: Those that a run is expected to meet.
        hessians: Second derivatives of H that the stabiliser must bound, as [k, field, field].
        gradient: The gradient matrix, with a typical value for each entry that varies.
        conductances: The largest mobility of each channel in those states.
        where: Typical values of the variables other than the fields.
    """

    each: Mapping[str, Phases]
    phases: np.ndarray
    interfaces: Sequence[Interface]
    states: np.ndarray
    hessians: np.ndarray
    gradient: np.ndarray
    conductances: np.ndarray
    where: Mapping[str, float]


def of_one_field(spec: Spec, phases: Phases, beta: float, where: Mapping[str, float]) -> Landscape:
    """Return the landscape of a single field, whose common tangent `find_phases` finds exactly."""
    states = np.linspace(*phases.wells, 65)[None]
    return Landscape(
        **vars(phases),
        each={spec.names[0]: phases},
        phases=np.array([phases.wells]),
        interfaces=[Interface(states, phases.surface_tension, phases.thickness)] * phases.separate,
        states=states,
        hessians=np.full((1, 1, 1), phases.stabiliser),
        gradient=np.full((1, 1), beta),
        conductances=np.full(len(spec.channels), phases.mobility),
        where=where,
    )


def find_landscape(
    spec: Spec, span: Sequence[float], length: float, where: Mapping[str, float]
) -> Landscape:
    """Analyse some fields at one place and time.

    Args:
        span: Their mean and then their extreme states, one after another.
        length: The domain's size.
    """
    given = np.reshape(span, (-1, len(spec.names))).T
    whole = continued(spec, given, where)
    potential = Potential(at(whole, where, spec.names), spec.names)
    gradient = spec.gradient.copy()
    for i, entry in spec.gradients.items():
        value = at(entry, where, spec.names)(**dict(zip(spec.names, given[:, 0], strict=True)))
        gradient[i, i] = positive(f"the gradient_coefficient of {spec.names[i]!r}", float(value))
    check_definite("gradient_coefficient", gradient, spec.names)
    channels = [(direction, at(m, where, spec.names)) for direction, m in spec.channels]
    spec = spec._replace(gradient=gradient, channels=channels)
    for state in given.T[
        ~np.isfinite(potential.density(given)[0] + potential.slopes(given).sum(0))
    ]:
        values = ", ".join(f"{n} = {v:g}" for n, v in zip(spec.names, state, strict=True))
        raise InputError(
            f"the potential or its slope is not finite where {values}, as in the initial state. "
            "Check its formula, and start within the range where it is defined."
        )
    wells = Search(spec, potential, given).wells() if spec.wells is None else spec.wells
    scales = _ranges(np.hstack([wells, given]))
    scales = scales[:, 1] - scales[:, 0]
    pairs = [wells[:, pair] for pair in combinations(range(wells.shape[1]), 2)]
    pairs.sort(key=lambda ends: np.abs(np.diff(ends)[:, 0] / scales).sum().round(6))
    with np.errstate(all="ignore"):
        found = (interface(potential, spec.gradient, e, scales) for e in pairs[:_MOST_PAIRS])
        interfaces = [one for one in found if one]
    if interfaces:
        states = np.hstack([one.states for one in interfaces])
    else:
        ends, along = np.hstack([given, wells]), np.linspace(0, 1, 9)[:, None, None]
        states = np.hstack(given[:, :1] + along * (ends - given[:, :1]))

    every = np.hstack([states, given])
    heights = potential.density(every)[0]
    floor = float(heights.min() - np.ptp(heights))
    hessians = potential.hessians(states, scales)
    bends = np.nan_to_num(hessians).diagonal(0, 1, 2).max(axis=0)
    each = _each(spec, interfaces, np.hstack([wells, given]), given, bends, length)
    conductances = _conductances(spec, every)
    mobilities = typical_mobility(spec, conductances).diagonal()
    for name, mobility, conserved in zip(spec.names, mobilities, spec.conserved, strict=True):
        like = mobility if conserved else mobility * each[name].thickness ** 2  # as fast a one
        each[name] = replace(each[name], mobility=float(like))
    first = each[spec.names[0]]
    widest = max(one.surface_tension for one in each.values() if one.separate or not interfaces)
    given_span: Any = tuple(span)
    own = replace(first, surface_tension=widest, floor=floor, potential=whole, span=given_span)
    return Landscape(
        **vars(own),
        each=each,
        phases=wells,
        interfaces=interfaces,
        states=states,
        hessians=hessians,
        gradient=gradient,
        conductances=conductances,
        where=where,
    )


def phase_facts(landscape: Landscape) -> dict[str, object]:
    """Return the phases and their interfaces, under the names that a reader sees."""
    facts: dict[str, object] = {}
    for number_, state in enumerate(landscape.phases.T, start=1):
        values = zip(landscape.each, [*state, 1 - state.sum()], strict=False)
        facts[f"phase {number_}"] = ", ".join(f"{name} = {round(v, 14):.4g}" for name, v in values)
    for one in landscape.interfaces:
        i, j = (
            np.abs(landscape.phases.T - end).sum(axis=1).argmin() for end in one.states.T[[0, -1]]
        )
        facts[f"interface {i + 1}-{j + 1}"] = (
            f"tension {one.tension:.4g}, thickness {one.thickness:.4g}"
        )
    return facts if landscape.interfaces else {"phases": "none that an interface parts were found"}


def typical_mobility(spec: Spec, conductances: np.ndarray) -> np.ndarray:
    """Return the mobility matrix, with these values for the channels that vary."""
    parts = zip(spec.channels, conductances, strict=True)
    return sum((value * np.outer(d, d) for (d, _), value in parts), spec.mobility)


def _ranges(states: np.ndarray) -> np.ndarray:
    """Return the least and the greatest of each field, or values around one that is uniform."""
    low, high = states.min(axis=1), states.max(axis=1)
    half = np.where(np.abs(low) > 1e-35, np.abs(low) / 100, 1.0)
    half *= high - low <= np.maximum(1e-6 * np.abs(low), 1e-35)
    return np.column_stack([low - half, high + half])


def _each(
    spec: Spec,
    interfaces: Sequence[Interface],
    states: np.ndarray,
    given: np.ndarray,
    bends: np.ndarray,
    length: float,
) -> dict[str, Phases]:
    """Return the scales of each field. It separates if it changes across some interface."""
    each, ranges, spans = (
        {},
        _ranges(spec.completed(states)),
        _ranges(spec.completed(given)),
    )
    paths = [spec.completed(one.states) for one in interfaces]
    with np.errstate(divide="ignore"):
        own_thickness = np.minimum(np.sqrt(2 * np.diag(spec.gradient) / bends.clip(0)), length)
    least = min((one.thickness for one in interfaces), default=own_thickness.max())
    for i, name in enumerate(spec.shown):
        own, span = min(i, len(bends) - 1), tuple(spans[i].tolist())
        beta, ends = spec.gradient[own, own], np.array([p[i, [0, -1]] for p in paths])
        low, high = (ends.min(), ends.max()) if paths else (0.0, 0.0)
        if high - low > 0.1 * np.ptp(ranges[i]):
            crossed = np.abs(np.diff(ends)[:, 0]) > (high - low) / 4
            mine = [one for one, crosses in zip(interfaces, crossed, strict=True) if crosses]
            eta = min((one.thickness for one in mine), default=least)
            tension = max((one.tension for one in mine), default=0.0)
            formula = beta / (eta * (high - low)) ** 2 * ((PHI - low) * (PHI - high)) ** 2
        else:  # its own thickness may be next to nothing, as that of a solute which only diffuses
            (low, high), mine, formula = ranges[i], [], number(0)
            eta = max(own_thickness[own], least)
            tension = beta * (high - low) ** 2 / (4 * eta)
        scales = float(tension), float(eta), 2 * beta / eta**2, 1.0, 0.0
        each[name] = Phases(bool(mine), (float(low), float(high)), *scales, span, formula)
    return each


def _conductances(spec: Spec, states: np.ndarray) -> np.ndarray:
    """Return each channel's largest mobility, if the matrix is positive definite in `states`."""
    values = dict(zip(spec.names, states, strict=True))
    found = np.reshape([m(**values) for _, m in spec.channels], (-1, states.shape[1]))
    largest = found.max(axis=1)
    if spec.rest:  # a component that is absent at the start may have no mobility yet
        largest = np.maximum(largest, 1e-6 * largest.max(initial=0))
    if not (np.isfinite(largest).all() and definite(typical_mobility(spec, largest))):
        raise InputError(
            "the mobility matrix must be finite, and somewhere positive definite, in the phases "
            "and the initial state. Check the formulas of the mobilities, and their cross terms."
        )
    for column, state in zip(found.T, states.T, strict=True):
        if not definite(typical_mobility(spec, column + 1e-9 * largest)):
            where = ", ".join(f"{n} = {v:.4g}" for n, v in zip(spec.names, state, strict=True))
            raise InputError(
                f"the mobility matrix is not positive definite where {where}: its cross terms "
                "outweigh the diagonal there. Make them smaller, or give the diagonal a floor."
            )
    return largest
