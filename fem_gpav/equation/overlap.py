"""Refusing two conditions that cannot both hold on a facet that two boundaries share."""

from itertools import combinations

import numpy as np

from fem_gpav.equation.exchange import account_of
from fem_gpav.model import Model
from fem_gpav.model.walls import CONFLICTS, conditions
from fem_gpav.runtime.errors import InputError
from fem_gpav.space.discretization import Discretization


def check_overlaps(space: Discretization, model: Model) -> None:
    """Raise an `InputError` if two boundaries conflict on a facet or in the history's columns."""
    if len(model.boundaries) < 2:
        return
    facets = {name: space.domain.facets(name) for name in model.boundaries}
    for (first, one), (second, other) in combinations(model.boundaries.items(), 2):
        names = [space.domain.boundaries.find(name) for name in (first, second)]
        both_open = all(conditions(wall).keys() - {"contact_angle"} for wall in (one, other))
        if both_open and names[0] != names[1] and account_of(names[0]) == account_of(names[1]):
            raise InputError(
                f"the boundaries {names[0]!r} and {names[1]!r} would share the history's column "
                f"{account_of(names[0])}. Rename one of them in the mesh."
            )
        clashes = [
            (a, b)
            for a in conditions(one)
            for b in conditions(other)
            if a == b or {(a, b), (b, a)} & {*CONFLICTS, ("outflow", "phi"), ("outflow", "mu")}
        ]
        if clashes and space.nodes.sum(np.intersect1d(facets[first], facets[second]).size)[0]:
            a, b = (name.replace("_", " ") for name in clashes[0])
            has = f"each has a {a}" if a == b else f"one has {a} and the other {b}"
            raise InputError(
                f"the boundaries {first!r} and {second!r} overlap, and {has}. "
                "State each part of the wall once."
            )
