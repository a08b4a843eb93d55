"""A formula in the state, as formulas in place and time alone: at a few states that may occur."""

from collections.abc import Iterator

import numpy as np

from fem_gpav.expression import Expression, Live, derivative
from fem_gpav.model.regions import region_of
from fem_gpav.model.scales.landscape import Landscape
from fem_gpav.model.scales.varying import at
from fem_gpav.model.spec import Spec


def at_phases(formula: Expression, spec: Spec, landscape: Landscape) -> list[Expression]:
    """Return a formula in some phases, between them, and there with a higher μ, in each region."""
    formula = spec.reduced(formula)
    regions = sorted(name for name in formula.variables if region_of(name) is not None)
    kept = ["x", "y", "z", "t", *(name for name in formula.variables if isinstance(name, Live))]
    found = {}
    for state in _states(spec, landscape, bool(formula.variables & set(spec.potentials))):
        for region in [None, *regions]:
            one = at(
                formula,
                {**landscape.where, **state} | {name: float(name == region) for name in regions},
                kept,
            )
            found[str(one)] = one
    return list(found.values())


def _states(spec: Spec, landscape: Landscape, with_mu: bool) -> Iterator[dict[str, float]]:
    each = [landscape.each[name] for name in spec.names]
    gaps = np.array([one.gap for one in each])
    inside = landscape.states.mean(axis=1) + gaps / 7 / np.arange(1, len(gaps) + 1)
    for k, values in enumerate([inside, *landscape.phases.T[:3], inside][::-1]):
        state = dict(zip(spec.names, values, strict=True))
        for name, mu, own in zip(spec.names, spec.potentials, each, strict=True) if with_mu else ():
            slope = at(derivative(landscape.potential, name), {**landscape.where, **state}, ())
            state[mu] = slope.value + bool(k) * own.surface_tension / own.thickness / own.gap
        yield state
