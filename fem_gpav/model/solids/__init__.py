"""Stress, charge and a given current, as the user states them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from fem_gpav.expression import variable
from fem_gpav.model.formulas import Constants
from fem_gpav.model.solids.control import Control
from fem_gpav.model.solids.elasticity import Elasticity
from fem_gpav.model.solids.electric import Electric
from fem_gpav.model.solids.recipe import Names, Recipe
from fem_gpav.runtime.errors import InputError

__all__ = ["Control", "Elasticity", "Electric", "checked_recipes", "with_controls"]

_KINDS = {kind.__name__: kind for kind in (Control, Elasticity, Electric)}


def checked_recipes(
    terms: object, unknowns: Sequence[str], shown: Sequence[str], constants: Constants
) -> list[Any]:
    """Return one term or several as a list, in which those of this package are checked."""
    names = Names(unknowns, shown, constants)
    listed = [one.checked(names) if isinstance(one, Recipe) else one for one in _listed(terms)]
    for kind in (Elasticity, Electric):
        if sum(isinstance(one, kind) for one in listed) > 1:
            raise InputError(f"a model takes one {kind.__name__}. Give it regions, or remove one.")
    controls = [one for one in listed if isinstance(one, Control)]
    for key in ("name", "field"):
        if len({getattr(one, key) for one in controls}) < len(controls):
            raise InputError(f"two controls have the same {key}. Remove one.")
    return listed


def with_controls(constants: Constants, terms: object) -> dict[str, Any]:
    """Return the names that a flux or a source may use besides the state's."""
    names = [one.name for one in _listed(terms) if isinstance(one, Control)]
    return {**(constants or {}), **{name: variable(name) for name in names}}


def _listed(terms: object) -> list[Any]:
    """Return terms as a list, and rebuild those that a checkpoint has `written`."""
    several = isinstance(terms, Iterable) and not isinstance(terms, Mapping)
    listed: list[Any] = [] if terms is None else list(terms) if several else [terms]  # type: ignore[call-overload]
    for place, one in enumerate(listed):
        if isinstance(one, Mapping) and len(one) == 1 and (kind := next(iter(one))) in _KINDS:
            listed[place] = _KINDS[kind](**one[kind])
    return listed
