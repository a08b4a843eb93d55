"""Coefficients of several fields that differ in named groups of cells."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from fem_gpav.expression import Expression, apply, number
from fem_gpav.model.formulas import Constants, formula
from fem_gpav.model.regions import inside
from fem_gpav.model.several.field import Field, checked_row, known, of_fields, state_variables
from fem_gpav.runtime.errors import InputError, choice
from fem_gpav.runtime.values import Table

KEYS = ("potential", "mobility", "chi", "source")
Regions = Mapping[str | int, Mapping[str, Any]]


def checked_region(
    region: str | int, given: Any, names: Sequence[str], constants: Constants
) -> Mapping[str, Any]:
    """Return a region's potential as a formula, and its other coefficients by field."""
    if not (isinstance(given, Mapping) and given):
        raise InputError(
            f"the region {region!r} must map some of {', '.join(KEYS)} to values, not {given!r}."
        )
    checked: dict[str, Any] = {}
    for key, value in given.items():
        key = choice(f"each key of the region {region!r}", key, KEYS)
        what = f"the {key} of the region {region!r}"
        if key == "potential":
            checked[key] = of_fields(what, value, names, constants)
            continue
        if not isinstance(value, Mapping):
            raise InputError(f"{what} must be a table by the fields' names, not {value!r}.")
        known(what, value, names)
        checked[key] = Table(
            {
                name: formula(what, entry, state_variables(names, constants), constants)
                if key == "source"
                else checked_row(what, key, name, entry, names, constants)
                for name, entry in value.items()
            }
        )
    return Table(checked)


def merged(fields: Mapping[str, Field], regions: Regions) -> dict[str, Field]:
    """Return fields whose formulas hold in every region. Where two overlap, the first counts."""
    found = dict(fields)
    for region, given in reversed(list(regions.items())):
        for name, rate in given.get("source", {}).items():
            outside = number(0) if found[name].source is None else found[name].source
            if not isinstance(outside, Expression):
                raise InputError(
                    f"a region's source needs that of {name!r} to be an expression, or none."
                )
            found[name] = replace(found[name], source=apply("where", inside(region), rate, outside))
        for key in ("mobility", "chi"):
            for name, row in given.get(key, {}).items():
                for other, entry in row.items():
                    # Outside the region, either of a pair may have given its χ.
                    pairs = [(name, other), (other, name)][: 1 + (key == "chi")]
                    stated = [(a, b) for a, b in pairs if b in (getattr(found[a], key) or ())]
                    for a, b in stated or pairs[:1]:
                        old = dict(getattr(found[a], key) or {})
                        old[b] = apply("where", inside(region), entry, old.get(b, 0))
                        found[a] = replace(found[a], **{key: old})  # type: ignore[arg-type]
    return found
