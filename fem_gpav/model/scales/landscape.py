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
from fem_gpav.model.scales.mobilities import largest_conductances, typical_mobility
from fem_gpav.model.scales.phases import Phases
from fem_gpav.model.scales.varying import Places, at
from fem_gpav.model.scales.wells import Search, continued
from fem_gpav.model.several.matrices import check_definite
from fem_gpav.model.spec import Spec
from fem_gpav.runtime.errors import InputError, positive

_MOST_PAIRS = 66
_SLIGHT = 1e-4  # of the domain: the length of a gradient coefficient that stands in for 0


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
    spec: Spec, span: Sequence[float], length: float, where: Mapping[str, float], places: Places
) -> Landscape:
    """Analyse some fields at one time, and at the place where they separate most strongly.

    Args:
        span: Their mean and then their extreme states, one after another.
        length: The domain's size.
        where: Typical values of the variables other than the fields.
        places: Their values at some points, if they differ.
    """
    given = np.reshape(span, (-1, len(spec.names))).T
    whole = continued(spec, given, where)
    anywhere = Potential(whole, spec.names) if whole.variables & set(places) else None
    if anywhere:
        where = _deepest(anywhere, given, where, places)
    potential = Potential(at(whole, where, spec.names), spec.names)
    gradient = spec.gradient.copy()
    flat = [i for i, entry in spec.gradients.items() if entry.value == 0]
    for i, entry in spec.gradients.items():
        if i in flat:
            bend = np.abs(potential.hessians(given, np.ptp(_ranges(given), axis=1))[:, i, i])
            gradient[i, i] = (np.nan_to_num(bend, posinf=0).max() or 1.0) * (_SLIGHT * length) ** 2
            continue
        value = at(entry, where, spec.names)(**dict(zip(spec.names, given[:, 0], strict=True)))
        gradient[i, i] = positive(f"the gradient_coefficient of {spec.names[i]!r}", float(value))
    check_definite("gradient_coefficient", gradient, spec.names)
    spec = spec._replace(gradient=gradient)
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
    hessians = potential.hessians(states, scales)
    _check_diffusion(spec, flat, states, hessians)
    if anywhere:
        some = every[:, :: 1 + every.shape[1] // 24]
        rows = _at_places(anywhere, np.hstack([some, wells]), places)
        heights = np.append(heights, np.nan_to_num(anywhere.density(rows, time=where["t"])))
        hessians = np.vstack([hessians, anywhere.hessians(rows, scales, where["t"])])
    floor = float(heights.min() - np.ptp(heights))
    bends = np.nan_to_num(hessians).diagonal(0, 1, 2).max(axis=0)
    each = _each(spec, interfaces, np.hstack([wells, given]), given, bends, length)
    conductances = largest_conductances(spec, every, where, places)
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


def _at_places(potential: Potential, states: np.ndarray, places: Places) -> np.ndarray:
    """Return a potential's inputs for each of some states at each place."""
    others = [np.repeat(places[name], states.shape[1]) for name in potential.inputs[len(states) :]]
    return np.vstack([np.tile(states, len(places["x"])), *others])


def _deepest(
    potential: Potential, given: np.ndarray, where: Mapping[str, float], places: Places
) -> dict[str, float]:
    """Return the place at which a potential curves downwards the most, near the given states."""
    sizes = np.ptp(_ranges(given), axis=1)
    rows = _at_places(potential, np.hstack([given, (given + given[:, :1]) / 2]), places)
    hessians = potential.hessians(rows, sizes, where["t"]) * np.outer(sizes, sizes)
    least = np.linalg.eigvalsh(np.nan_to_num(hessians, posinf=0, neginf=0))[:, 0]
    least = least.reshape(len(places["x"]), -1).min(axis=1)
    best = np.argmax(least <= least.min() + 1e-6 * np.abs(least).max())
    return dict(where) | {name: float(values[best]) for name, values in places.items()}


def _check_diffusion(
    spec: Spec, flat: Sequence[int], states: np.ndarray, hessians: np.ndarray
) -> None:
    """Refuse conserved fields that would separate, and have no gradient energy to set a length."""
    if not (flat := [i for i in flat if spec.conserved[i]]):
        return
    block = np.nan_to_num(hessians[:, flat][:, :, flat], posinf=0, neginf=0)
    roots = np.sqrt(np.abs(block).diagonal(0, 1, 2).max(axis=0)) + 1e-150
    least = np.linalg.eigvalsh(block / roots / roots[:, None])[:, 0]
    if least.min() < -1e-6:
        state = zip(spec.names, states[:, least.argmin()], strict=True)
        values = ", ".join(f"{name} = {value:.4g}" for name, value in state)
        raise InputError(
            f"the gradient_coefficient of {' and '.join(repr(spec.names[i]) for i in flat)} is 0, "
            f"but the potential curves downwards where {values}, so ever finer ripples would grow "
            "ever faster. Give one above 0."
        )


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
