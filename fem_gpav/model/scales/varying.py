"""The scales of a potential or a mobility that varies in place or time.

Scales only guide the numerics. They are those of the most strongly separating place, and hold for
an epoch: a time in which the coefficients change by no more than about half.
"""

import math
from collections.abc import Container, Mapping
from copy import copy
from dataclasses import replace

import numpy as np

from fem_gpav.expression import Expression, Live, derivative, number
from fem_gpav.expression.bounds import bounds
from fem_gpav.model.model import Model
from fem_gpav.model.scales.continuation import continued
from fem_gpav.model.scales.phases import Epoch, Phases, find_phases
from fem_gpav.runtime.errors import positive
from fem_gpav.runtime.values import settle

Span = tuple[float, float]
Places = Mapping[str, np.ndarray]  # each variable's values at some points, but for phi and t


def conditions_of(model: Model) -> set[str]:
    """Return the variables, other than phi, that H, β and m depend on."""
    return set().union(*(formula.variables for formula in model.spec.coefficients())) - {"phi"}


def frozen(model: Model, where: Mapping[str, float]) -> Model:
    """Return a model whose H, β and m are those of one place and time, as `at` takes it."""
    chosen = copy(model)
    settle(chosen, H=at(model.H, where), m=at(model.m, where))
    if math.isnan(model.beta):  # any value that it takes will do as a scale
        beta = at(model.spec.gradients[0], where)(phi=where.get("phi", 0.0))
        settle(chosen, beta=positive("gradient_coefficient", float(beta)))
    return chosen


def typical(model: Model, phases: Phases, beta: float) -> Model:
    """Return the model whose H and m, in phi alone, are those that its scales were found from."""
    chosen = copy(model)
    if phases.epoch:
        settle(chosen, H=phases.potential, m=phases.epoch.mobility, beta=beta)
    return chosen


def varying_phases(
    model: Model, beta: float, span: Span, length: float, places: Places, times: Span
) -> Phases:
    """Return the scales for an epoch that begins with `times`, and lasts at least as long."""
    (first, last), model = times, copy(model)
    settle(model, beta=beta)
    if "t" not in conditions_of(model):
        return _envelope(model, span, length, places, [first], math.inf)
    start = _envelope(model, span, length, places, [first], first, movable=False)
    last = max(last, _end_of_epoch(model, start, places, first))
    return _envelope(model, span, length, places, np.linspace(first, min(last, 1e300), 5), last)


def at(
    formula: Expression, where: Mapping[str, float], free: Container[str] = ("phi",)
) -> Expression:
    """Return a formula in the `free` variables alone. Of those not in `where`, a live one is read.

    Any other is 0.
    """
    fixed = (name for name in formula.variables if name not in free)
    values = {n: where.get(n, n.read() if isinstance(n, Live) else 0.0) for n in fixed}
    return formula.replaced(values) if values else formula


def _envelope(
    model: Model,
    span: Span,
    length: float,
    places: Places,
    times: "list[float] | np.ndarray",
    last: float,
    movable: bool = True,
) -> Phases:
    """Return scales that serve at all these places and times."""
    samples = {name: np.tile(values, len(times)) for name, values in places.items()}
    samples["t"] = np.repeat(times, len(places["x"]))

    def table(formula: Expression, phi: np.ndarray) -> np.ndarray:
        values = formula(phi=phi, **{name: v[:, None] for name, v in samples.items()})
        return np.where(np.isfinite(values), values, np.nan)

    def sample(values: np.ndarray) -> dict[str, float]:
        best = np.nan_to_num(np.fmax.reduce(values, axis=1), nan=-np.inf).argmax()
        return {name: float(v[best]) for name, v in samples.items()}

    offsets = np.geomspace(1e-6, 1e6, 150) * (max(map(abs, span)) or 1.0)
    wide = np.concatenate([np.linspace(*span, 9), span[0] - offsets, span[1] + offsets])
    bend = derivative(derivative(model.H, "phi"), "phi")
    deepest = sample(-table(bend, wide))
    chosen = frozen(model, deepest)
    settle(chosen, m=number(1))
    phases = find_phases(chosen, span, length)
    between = np.linspace(*phases.wells, 65)
    if phases.gap < (span[1] - span[0]) / 3:  # the wells have all but closed, and φ has yet to
        between = np.linspace(min(span[0], between[0]), max(span[1], between[-1]), 65)

    mobilities = table(model.m, np.append(between, span))
    law = at(model.m, sample(mobilities))
    if movable and np.fmax.reduce(mobilities, axis=None) > 0:
        settle(chosen, m=law)
        phases = find_phases(chosen, span, length)
    elif movable:  # nothing moves yet, so any mobility will do as a scale
        law = number(_first_mobility(model, phases, places, last))
        phases = replace(phases, mobility=law.value)
    strongest = np.fmax.reduce(mobilities, axis=1)
    spread = np.fmax.reduce(strongest) / max(np.fmin.reduce(strongest), 1e-300)

    potential = continued(model.H, span, phases.gap, chosen.H)
    curvatures = table(derivative(derivative(potential, "phi"), "phi"), between)
    near = np.linspace(
        min(span[0], between[0]) - phases.gap, max(span[1], between[-1]) + phases.gap, 201
    )
    # Near a critical point the wells' own thickness is far more than any that the epoch sees.
    here = at(bend, deepest, ("phi", "t"))(phi=phases.middle, t=times)
    sharpest = np.fmax.reduce(np.abs(here + model.lambda_))
    thickness = min(
        phases.thickness, math.sqrt(2 * model.beta / sharpest) if sharpest else math.inf
    )
    return replace(
        phases,
        thickness=thickness,
        surface_tension=phases.surface_tension * phases.thickness / thickness,
        stabiliser=float(np.fmax.reduce(curvatures, axis=None, initial=phases.stabiliser)),
        floor=float(np.fmin.reduce(table(potential, near), axis=None, initial=phases.floor)),
        epoch=Epoch(float(times[0]), float(last), potential, law, float(min(max(spread, 1), 1e3))),
    )


def _first_mobility(model: Model, phases: Phases, places: Places, time: float) -> float:
    """Return the first mobility above 0 after a time."""
    for later in (
        time + np.geomspace(1e-12, 1e12, 49) * (abs(time) or 1.0) if time < math.inf else ()
    ):
        if (largest := np.fmax.reduce(model.m(phi=phases.middle, t=later, **places))) > 0:
            return float(largest)
    return find_phases(frozen(model, {}), phases.span, 1.0).mobility  # which refuses it


def _end_of_epoch(model: Model, start: Phases, places: Places, first: float) -> float:
    """Return the time at which the coefficients may have changed enough to need new scales."""
    assert start.epoch is not None
    phi = np.linspace(*start.wells, 9)
    given = {name: (column := v[:, None], column) for name, v in places.items()} | {
        "phi": (phi, phi)
    }
    potential, beta = start.epoch.potential, model.beta
    formulas = potential, derivative(derivative(potential, "phi"), "phi"), model.m
    H, bend, m = (bounds(formula, **given, t=(first, first))[0] for formula in formulas)
    curvature, height, mobility = (float(np.max(np.abs(part))) for part in (bend, H, m))

    def holds(duration: float) -> bool:
        heights, bends, (slowest, fastest) = (
            bounds(formula, **given, t=(first, first + duration)) for formula in formulas
        )
        fastest = max(float(np.max(fastest)), 1e-300)
        # The mixture cannot answer, within the time, to a curvature below this.
        unfelt = math.sqrt(beta / fastest / duration)
        scale = max(curvature / 2, unfelt)
        change = max(np.max(bends[1] - bend), np.max(bend - bends[0]))
        drop = np.max(H - heights[0])
        steady = fastest <= 2 * mobility and np.max(slowest) >= mobility / 2
        still = max(curvature, change) < unfelt / 3 and (mobility > 0) == (fastest > 1e-300)
        return bool(
            change <= scale and drop <= height + 10 * scale * start.gap**2 and (steady or still)
        )

    with np.errstate(all="ignore"):
        short, long = math.log(1e-13 * abs(first) + 1e-60), math.log(1e60)
        if holds(math.exp(long)):
            return math.inf
        for _ in range(16):
            middle = (short + long) / 2
            short, long = (middle, long) if holds(math.exp(middle)) else (short, middle)
    return first + float(f"{math.exp(long):.2g}")  # the same whatever the round-off
