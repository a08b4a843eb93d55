"""Refusing two conditions that cannot both hold on a facet that two boundaries share."""

from itertools import combinations

import numpy as np

from fem_gpav.equation.terms.term import through
from fem_gpav.model.spec import Walls
from fem_gpav.model.walls import CONFLICTS, conditions
from fem_gpav.runtime.errors import InputError
from fem_gpav.space.discretization import Discretization


def check_overlaps(space: Discretization, walls: Walls) -> None:
    """Raise an `InputError` if two boundaries conflict on a facet or in the history's columns."""
    if len(walls) < 2:
        return
    facets = {name: space.domain.facets(name) for name in walls}
    for (first, one), (second, other) in combinations(walls.items(), 2):
        names = [space.domain.boundaries.find(name) for name in (first, second)]
        both_open = all(conditions(wall).keys() - {"contact_angle"} for wall in (one, other))
        if both_open and names[0] != names[1] and through(names[0]) == through(names[1]):
            raise InputError(
                f"the boundaries {names[0]!r} and {names[1]!r} would share the history's column "
                f"mass_{through(names[0])}. Rename one of them in the mesh."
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
