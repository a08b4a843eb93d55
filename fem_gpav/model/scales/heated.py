"""The scales of a model with heat: those of its other fields at one temperature, and those of T."""

import math
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from fem_gpav.expression import Expression, number
from fem_gpav.model import Mixture, Model
from fem_gpav.model.heat import GIVEN, TEMPERATURE, as_given
from fem_gpav.model.scales.landscape import Landscape
from fem_gpav.model.scales.phases import Phases
from fem_gpav.model.scales.varying import at
from fem_gpav.model.spec import Spec
from fem_gpav.runtime.errors import InputError
from fem_gpav.runtime.values import settle


def unheated(model: Model | Mixture) -> Model | Mixture:
    """Return a model without its heat equation, in which the temperature is given."""
    spec, plain = model.spec.unheated, copy(model)
    assert spec is not None
    spec = spec._replace(
        potential=as_given(spec.potential),
        gradients={i: as_given(beta) for i, beta in spec.gradients.items()},
        channels=[(direction, as_given(m)) for direction, m in spec.channels],
    )
    settle(plain, spec=spec)
    if isinstance(model, Model):
        settle(plain, H=as_given(model.H), m=as_given(model.m))
    return plain


def heated_landscape(
    spec: Spec, span: Sequence[float], length: float, found: Callable[[float], Landscape]
) -> Landscape:
    """Return the scales of all the unknowns.

    Args:
        span: That of the other fields, and then the least and the greatest T.
        found: Gives the other fields' scales at a temperature.
    """
    walls = (value for name, _, value in spec.on_walls("phi") if name == TEMPERATURE)
    met = [*span[-2:], *(at(value, {}, ()).value for value in walls)]
    low, high = min(met), max(met)
    others = _typical(spec, span[:-2], sorted({low, sum(span[-2:]) / 2, high}), found)
    if high - low <= max(1e-6 * abs(low), 1e-35):
        half = abs(low) / 100 if abs(low) > 1e-35 else 1.0
        low, high = low - half, high + half

    def extended(states: np.ndarray) -> np.ndarray:
        return np.vstack([states, np.full(states.shape[1], (low + high) / 2)])

    gradient, states = np.pad(others.gradient, (0, 1)), extended(others.states)
    capacity, conductivity = typical_coefficients(spec, replace(others, states=states))
    gradient[-1, -1] = beta = conductivity / capacity / spec.mobility[-1, -1]
    tension, mobility = beta * (high - low) ** 2 / (4 * length), spec.mobility[-1, -1] * length**2
    scales = tension, length, 2 * beta / length**2, mobility, 0.0
    own = Phases(False, (low, high), *scales, (span[-2], span[-1]), number(0))
    return replace(
        others,
        span=tuple(span),  # type: ignore[arg-type]
        each={**others.each, TEMPERATURE: own},
        phases=extended(others.phases),
        interfaces=[one._replace(states=extended(one.states)) for one in others.interfaces],
        states=states,
        hessians=np.pad(others.hessians, ((0, 0), (0, 1), (0, 1))),
        gradient=gradient,
    )


def typical_coefficients(spec: Spec, landscape: Landscape) -> tuple[float, float]:
    """Return the largest capacity and conductivity in the phases and their interfaces."""
    assert spec.heat is not None
    states, found = dict(zip(spec.names, landscape.states, strict=True)), []
    for name in ("capacity", "conductivity"):
        values = at(getattr(spec.heat, name), landscape.where, spec.names)(**states)
        if not (values.min() > 0 and np.isfinite(values).all()):
            raise InputError(
                f"the heat's {name} must be above 0 in every phase, and is {values.min():g} in "
                "some. Check its formula."
            )
        found.append(float(values.max()))
    return found[0], found[1]


def _typical(
    spec: Spec, span: Sequence[float], met: list[float], found: Callable[[float], Landscape]
) -> Landscape:
    """Return the scales at the melting point, or else where the interfaces are thinnest."""
    if not any(TEMPERATURE in formula.variables for formula in spec.coefficients()):
        return found(met[0])
    each = [found(temperature) for temperature in met]
    best = min(each, key=lambda one: min((i.thickness for i in one.interfaces), default=math.inf))
    if spec.conserved[:-1].all():
        return best
    names = spec.names[:-1]
    potential = at(best.potential, best.where, (*names, GIVEN))
    for states in (best.phases, np.reshape(span, (-1, len(names))).T):
        order = states[np.argmin(spec.conserved)]
        ends = (states[:, order.argmin()], states[:, order.argmax()])
        solid, liquid = (potential.replaced(dict(zip(names, e, strict=True))) for e in ends)
        melting = _root(solid - liquid, best.where[GIVEN])
        if melting is not None and (there := found(melting)).interfaces:
            return there
    return best


def _root(formula: Expression, near: float) -> float | None:
    """Return the nearest temperature at which a formula changes its sign, if it does."""
    offsets = np.append(0, np.geomspace(1e-6, 1e3, 200)) * (abs(near) or 1.0)
    trials = near + np.array([offsets, -offsets])
    signs = np.sign(formula(**{GIVEN: trials}))
    crossed = np.argwhere((signs * signs[0, 0] < 0).T)
    if not len(crossed):
        return None
    place, side = crossed[0]
    line = np.linspace(trials[side, place - 1], trials[side, place], 10_001)
    return float(line[np.nanargmin(np.abs(formula(**{GIVEN: line})))])
