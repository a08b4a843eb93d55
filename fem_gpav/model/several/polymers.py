"""The Flory-Huggins mixture of any number of components, whose fractions φ add up to 1.

    E = ∫ ½ Σ Kᵢⱼ ∇φᵢ·∇φⱼ + scale [Σ φᵢ ln φᵢ / Nᵢ + Σᵢ<ⱼ χᵢⱼ φᵢ φⱼ]

Each component moves at its own mobility mᵢ, against the pressure that keeps the sum at 1. So two
of them trade places at the mobility mᵢ mⱼ / Σ mₖ.
"""

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from fem_gpav.expression import apply, number
from fem_gpav.model.several.field import Field
from fem_gpav.model.several.matrices import (
    check_definite,
    constant_part,
    entries,
    exchanges,
    pairwise,
)
from fem_gpav.model.spec import Spec, clipped, fractions
from fem_gpav.runtime.errors import InputError, positive


def polymers(fields: Mapping[str, Field], scale: float) -> Spec:
    """Return the equations. A pair that has no χ has 0."""
    names, chi = tuple(fields), pairwise(fields, "chi")
    count, phi, change = len(names), fractions(names), exchanges(len(names))
    if any(
        f.variables for one in fields.values() for f in (one.gradient_coefficient or {}).values()
    ):
        raise InputError("a Flory-Huggins mixture's gradient coefficients must be constant.")
    gradient = change.T @ constant_part(entries(fields, "gradient_coefficient")) @ change
    check_definite("gradient_coefficient", gradient, names[:-1])
    bulk, own = number(0), []
    for fraction, (name, field) in zip(phi, fields.items(), strict=True):
        bulk += fraction * apply("log", fraction) / (field.length or 1.0)
        if list(field.mobility or ()) != [name]:
            raise InputError(
                f"the component {name!r} needs one mobility, as a number or an expression. "
                "The cross terms follow from those of all the components."
            )
        entry = field.mobility[name].substituted(names[-1], phi[-1])
        if not entry.variables:
            positive(f"the mobility of {name!r}", entry.value)
        own.append(clipped(entry))

    mobility, channels, total = np.zeros((count - 1, count - 1)), [], sum(own[1:], own[0])
    for i, j in combinations(range(count), 2):
        bulk += chi.get((i, j), number(0)).substituted(names[-1], phi[-1]) * phi[i] * phi[j]
        direction, shared = (np.eye(count)[i] - np.eye(count)[j])[:-1], own[i] * own[j] / total
        if shared.variables:
            channels.append((direction, clipped(shared)))
        else:
            mobility += shared.value * np.outer(direction, direction)
    conserved = np.ones(count - 1, bool)
    return Spec(names[:-1], names[-1], conserved, gradient, mobility, channels, scale * bulk)
