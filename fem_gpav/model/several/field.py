"""One of several fields, as the user states it."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from fem_gpav.expression import Expression, parse, trace
from fem_gpav.model.anisotropy import checked_anisotropy, split_matrix
from fem_gpav.model.formulas import (
    GRADIENTS,
    RATES,
    SPACE_TIME,
    Constants,
    formula,
    is_python_function,
    source,
    unshadowed,
)
from fem_gpav.model.spec import Spec
from fem_gpav.model.tensors import is_tensor
from fem_gpav.model.terms import Auxiliary, components
from fem_gpav.model.walls import OF_FLOW, Wall, checked_wall, conditions, joined
from fem_gpav.runtime.errors import InputError, choice, finite, positive, suggestion
from fem_gpav.runtime.values import Table, unchanging

# What frames, exports and checkpoints call other things.
_TAKEN: tuple[str, ...] = (
    "mu",
    "time",
    "velocity",
    "pressure",
    "Points",
    "connectivity",
    "offsets",
    "types",
)
_TAKEN += ("velocity_x", "velocity_y", "velocity_z")
_PREFIXES = ("mu_", "mass_", "load")


@unchanging
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Field:
    """One field of a `Mixture`.

    Args:
        mobility: Its row of the mobility matrix, by the fields' names. A number, an expression in
            the fields, x, y, z and t, or a Python function of the fields is its diagonal entry.
        gradient_coefficient: Its row of the gradient matrix, or its diagonal entry, which alone
            may vary. It is 0 for a field that only diffuses, and may be a matrix in space.
        surface_anisotropy: As in a `Model`.
        conserved: True for the Cahn-Hilliard equation, and False for that of Allen and Cahn.
        source: A number, an expression in the fields, x, y, z and t, a Python function `f(x, t)`
            or a DOLFINx function.
        contact_angles: Degrees, through the phase in which it is larger, by boundary.
        walls: A `Wall` for each boundary. Its `phi` holds this field, and its `flux` may depend
            on all the fields.
        wells: Its value in each phase, if not those found from the potential.
        surface_tension: For a liquid, its tension against others, by their names.
        chi: For a component of a Flory-Huggins mixture, its χ with others, by their names. Each is
            a number or an expression.
        length: That component's chain length; by default 1.
    """

    mobility: Any = None
    gradient_coefficient: Any = None
    surface_anisotropy: Mapping[str, Any] | None = None
    conserved: bool = True
    source: Any = None
    contact_angles: Mapping[str | int, float] | None = None
    walls: Mapping[str | int, Any] | None = None
    wells: Sequence[float] | None = None
    surface_tension: Mapping[str, float] | None = None
    chi: Mapping[str, Any] | None = None
    length: float | None = None

    def __repr__(self) -> str:
        return f"Field({', '.join(f'{key}={value!r}' for key, value in stated(self).items())})"


def stated(field: Field) -> dict[str, Any]:
    """Return the arguments of a field that are not the defaults."""
    given = ((one.name, getattr(field, one.name), one.default) for one in fields(field))
    return {name: value for name, value, default in given if value is not default}


def check_name(name: object, constants: Constants) -> None:
    """Refuse a name that formulas or files could not tell from another."""
    if not isinstance(name, str) or not name.isidentifier():
        raise InputError(f"a field's name must be made of letters, digits and _, not {name!r}.")
    try:
        parse("0", [*SPACE_TIME, *(constants or ())], {name: 0})
        taken = name in _TAKEN or name.startswith(_PREFIXES)
    except InputError:
        taken = True
    if taken:
        raise InputError(
            f"a field cannot be named {name!r}: a constant, a built-in or a part of the output "
            "has that name, or one that begins like it. Rename it."
        )


def known(what: str, table: Mapping[Any, Any], names: Sequence[str]) -> None:
    """Refuse a table that names something other than the fields."""
    for name in table:
        if name not in names:
            raise InputError(
                f"{what} names {name!r}, which is no field. {suggestion(str(name), names)}"
            )


def of_fields(what: str, value: Any, names: Sequence[str], constants: Constants) -> Expression:
    """Return a formula in the fields. A Python function takes them by name, or else in order."""
    if not is_python_function(value):
        variables = [*names, *unshadowed(SPACE_TIME, constants), *GRADIENTS]
        return formula(what, value, variables, constants)
    try:
        wanted = list(inspect.signature(value).parameters)
        return trace(value, *(wanted if set(wanted) <= set(names) else names))
    except InputError as error:
        raise InputError(f"{what}: {error}") from error


def checked_row(
    what: str, key: str, name: str, row: Any, names: Sequence[str], constants: Constants
) -> Mapping[str, Expression]:
    """Return a field's row of some matrix as formulas, by the fields' names."""
    if key in ("surface_tension", "chi") and (not isinstance(row, Mapping) or name in row):
        raise InputError(f"{what} must be a table with a number for each of the other fields.")
    row = row if isinstance(row, Mapping) else {name: row}
    known(what, row, names)
    row = {other: of_fields(what, value, names, constants) for other, value in row.items()}
    crossed = any(f.variables and other != name for other, f in row.items())
    if crossed and key in ("surface_tension", "gradient_coefficient"):
        raise InputError(f"{what} must be constant against the other fields. Give numbers.")
    return Table(row)


def checked_field(name: str, field: Any, names: Sequence[str], constants: Constants) -> Field:
    """Return a `Field`, or a mapping of its arguments, with rows for its matrices, and formulas."""
    if isinstance(field, Mapping):
        keys = [one.name for one in fields(Field)]
        field = Field(**{choice(f"each key of {name!r}", k, keys): v for k, v in field.items()})
    if not isinstance(field, Field):
        raise InputError(f"the field {name!r} must be a fem_gpav.Field, not {field!r}.")
    given = stated(field)
    if not isinstance(field.conserved, bool):
        raise InputError(f"conserved must be true or false, not {field.conserved!r}.")
    for key in given.keys() & {"mobility", "gradient_coefficient", "surface_tension", "chi"}:
        if key == "gradient_coefficient" and is_tensor(given[key]):
            given[key] = split_matrix(given[key])[0]
            continue
        given[key] = checked_row(f"the {key} of {name!r}", key, name, given[key], names, constants)
    given["surface_anisotropy"] = checked_anisotropy(field.surface_anisotropy)
    if "wells" in given:
        if not (np.iterable(field.wells) and len(given["wells"])):
            raise InputError(f"the wells of {name!r} must list its value in each phase.")
        given["wells"] = tuple(finite(f"each well of {name!r}", well) for well in given["wells"])
    if "length" in given:
        given["length"] = positive(f"the length of {name!r}", field.length)
    given["source"] = source(
        f"the source of {name!r}",
        field.source,
        [*state_variables(names, constants), *GRADIENTS, *RATES],
        constants,
    )
    walls = {k: _wall(name, k, w, names, constants) for k, w in (field.walls or {}).items()}
    angles = given.pop("contact_angles", {})
    walls = {k: _wall(name, k, w, names, constants) for k, w in joined(angles, walls).items()}
    given["walls"] = Table(walls) or None
    return Field(**given)


def _wall(name: str, side: Any, wall: Any, names: Sequence[str], constants: Constants) -> Wall:
    given = conditions(wall) if isinstance(wall, Wall) else wall
    if isinstance(given, Mapping) and "flux" in given:
        what = f"the flux of {name!r} at {side!r}"
        given = {
            **given,
            "flux": formula(what, given["flux"], state_variables(names, constants), constants),
        }
    wall = checked_wall(side, given, constants)
    for key in sorted(conditions(wall).keys() & OF_FLOW):
        raise InputError(
            f"{name!r} has a {key} at {side!r}, which only a flow that is solved for obeys. Give "
            "it in the mixture's own walls."
        )
    return wall


def state_variables(names: Sequence[str], constants: Constants) -> list[str]:
    """Return the variables of a source or a flux."""
    return [*names, *unshadowed([f"mu_{name}" for name in names], constants), *SPACE_TIME]


def check_auxiliary_names(spec: Spec) -> None:
    """Refuse an auxiliary field whose name is taken."""
    taken = dict.fromkeys([*spec.shown, *spec.constants], 0.0)
    for term in spec.terms:
        if isinstance(term, Auxiliary):
            for name in dict.fromkeys([term.name, *components(term)]):
                check_name(name, taken)
                taken[name] = 0.0
