"""The initial state of fields that add up to 1."""

import numpy as np

from fem_gpav.model.spec import Spec
from fem_gpav.runtime.errors import InputError
from fem_gpav.space import Discretization

_SLACK = 1e-3  # by which fractions may miss their bounds


def fill(space: Discretization, spec: Spec, values: dict[str, np.ndarray]) -> str:
    """Give the field that fills the rest its values, and return its name.

    Of liquids, each covers those that are given after it.
    """
    filler = next((name for name in spec.shown if name not in values), list(values)[-1])
    left, covers = np.ones(space.nodes.size), spec.wetting is not None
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
