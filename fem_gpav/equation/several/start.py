"""The initial state of several fields."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fem_gpav.equation.initial import Nodal, Start, starting
from fem_gpav.equation.several.loads import stand_in
from fem_gpav.equation.terms.term import Problem
from fem_gpav.model import Drops, Image, Model
from fem_gpav.model.initial import NOISES
from fem_gpav.model.scales.landscape import find_landscape
from fem_gpav.model.several import Mixture
from fem_gpav.model.several.field import known
from fem_gpav.model.spec import Coupling
from fem_gpav.runtime.errors import InputError, choice, non_negative, whole
from fem_gpav.space.discretization import Discretization
from fem_gpav.space.patch import wall

_SLACK = 1e-3  # by which fractions may miss their bounds


def start_of(space: Discretization, mixture: Any, start: Start) -> tuple[Problem, np.ndarray]:
    """Return the problem, whose scales the initial state helps to find, and that state."""
    coupling, given = mixture.coupling, _each(mixture.coupling, start.phi)
    plain = Model(mobility=1, gradient_coefficient=1, potential=0, constants=mixture.constants)
    later = [name for name, value in given.items() if _takes_wells(value)]
    values = {n: _nodal(space, plain, n, v) for n, v in given.items() if n not in later}
    if later:
        guess = np.full(space.nodes.size, 1 / len(coupling.shown) if coupling.rest else 0.5)
        rough = np.concatenate([values.get(name, guess) for name in coupling.names])
        first = find_landscape(mixture, span_of(space, mixture, rough), space.length)
        values |= {n: _nodal(space, stand_in(mixture, first, n), n, given[n]) for n in later}
    values = {name: values[name] for name in given}
    filler = _fill(space, coupling, values) if coupling.rest else None

    nodes, seed = space.nodes, whole("seed", start.seed, 0)
    draw = NOISES[choice("distribution", start.distribution, NOISES)]
    places = (nodes.coordinates - nodes.bounds[0]) / space.length
    for name, noise in _noises(coupling, start.noise, filler).items():
        ripples = (
            noise * space.noise_shares() * draw(places, seed + 2**40 * coupling.shown.index(name))
        )
        values[name] = values[name] + ripples
        values |= {filler: values[filler] - ripples} if filler else {}
    _hold(space, mixture, values, start.time)
    phi = np.concatenate([values[name] for name in coupling.names])
    return Problem(
        space, mixture, find_landscape(mixture, span_of(space, mixture, phi), space.length)
    ), phi


def span_of(space: Discretization, mixture: Mixture, phi: np.ndarray) -> Sequence[float]:
    """Return the mean state, and then the extreme ones, on any number of ranks. Collective."""
    u = phi.reshape(len(mixture.coupling.names), -1)
    ranges = np.array([space.nodes.span(row) for row in u])
    widths = np.ptp(ranges, axis=1, keepdims=True) + 1e-300
    mean = np.array(space.nodes.sum(*u @ space.weights))[:, None] / space.volume
    mean = ranges[:, :1] + widths * ((mean - ranges[:, :1]) / widths).clip(0, 1).round(9)
    tie = 1e-6 * np.sqrt(np.arange(2, len(u) + 2)) @ ((u - ranges[:, :1]) / widths)
    found = extremes(space, u, mixture.coupling, tie * np.append(widths, widths.max())[:, None])
    return tuple(np.hstack([mean, np.unique(found, axis=1)]).T.ravel().tolist())


def extremes(
    space: Discretization, u: np.ndarray, coupling: Coupling, ties: np.ndarray | None = None
) -> np.ndarray:
    """Return the states in which each field is least, and greatest. `ties` part equal values."""
    rows = [*u, u.sum(axis=0)] if coupling.rest else list(u)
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


def _each(coupling: Coupling, given: Any) -> dict[str, Any]:
    """Return the start of each field. Of fractions, one may be left to fill the rest."""
    if isinstance(given, Nodal):
        return dict.fromkeys(coupling.names, given)
    if not isinstance(given, Mapping):
        if len(coupling.names) == 1:
            return {coupling.names[0]: given}
        raise InputError(
            f"several fields need an initial state for each, as in {{{coupling.names[0]!r}: 0.3, "
            "...}, or an earlier run that has them all."
        )
    known("the initial state", given, coupling.shown)
    missing = [name for name in coupling.shown if name not in given]
    if len(missing) > bool(coupling.rest):
        remedy = "Only one may be left to fill the rest: give 0 for one that is absent."
        raise InputError(
            f"the initial state of {' and '.join(map(repr, missing))} is missing. "
            + (remedy if coupling.rest else "Give one for each field.")
        )
    return dict(given)


def _takes_wells(value: Any) -> bool:
    return isinstance(value, Drops) or (isinstance(value, Image) and not value.range)


def _nodal(space: Discretization, model: Model, name: str, given: Any) -> np.ndarray:
    if isinstance(given, Nodal):
        return given.values(space, name)
    try:
        return starting(space, model, Start(given, 0.0, 0, 0.0))[1]
    except InputError as error:
        raise InputError(
            str(error).replace("initial phi", "initial state") + f" This is about {name!r}."
        ) from None


def _fill(space: Discretization, coupling: Coupling, values: dict[str, np.ndarray]) -> str:
    """Give the field that fills the rest its values, and return its name.

    Of liquids, each covers those that are given after it.
    """
    filler = next((name for name in coupling.shown if name not in values), list(values)[-1])
    left, covers = np.ones(space.nodes.size), coupling.wetting is not None
    for name, fraction in values.items():
        low, high = space.nodes.span(fraction)
        if not (low >= -0.1 and high <= 1.1):
            raise InputError(
                f"the initial {name!r} runs from {low:g} to {high:g}, and is a fraction. Keep it "
                "between 0 and 1."
            )
        if name != filler:
            over = covers and space.nodes.span(fraction - left)[1] > 0.1
            values[name] = np.minimum(fraction, left) if over else fraction
            left = left - values[name]
    stated = values.get(filler, left)
    lack, excess = space.nodes.span(left - stated)[1], space.nodes.span(stated - left)[1]
    if lack > _SLACK or (excess > _SLACK and not covers) or space.nodes.span(left)[0] < -0.1:
        raise InputError(
            "the initial fractions do not add up to 1 everywhere. Check them, and leave out the "
            "one that fills the rest."
        )
    values[filler] = left
    return filler


def _hold(space: Discretization, mixture: Any, values: dict[str, np.ndarray], time: float) -> None:
    """Give each field that is not conserved its held values. Any other must draw on its mass."""
    for name, field in mixture.fields.items():
        for side, given in reversed(list((field.walls or {}).items())):
            if given.phi is not None and not field.conserved:
                nodes, values[name] = wall(space, side, "held phi").nodes, values[name].copy()
                place = dict(zip("xyz", space.nodes.coordinates[nodes].T, strict=True))
                values[name][nodes] = given.phi(**place, t=time)


def _noises(coupling: Coupling, noise: Any, filler: str | None) -> dict[str, float]:
    """Return the noise of each field that has any."""
    if not isinstance(noise, Mapping):
        noise = {name: noise for name in coupling.shown if name != filler}
    known("the noise", noise, coupling.shown)
    if filler and noise.get(filler):
        raise InputError(
            f"{filler!r} fills the rest, so the others' noise is its own. Give it none."
        )
    return {name: size for name, size in noise.items() if non_negative("noise", size)}
