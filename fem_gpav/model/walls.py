"""What happens at a named part of the boundary."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from fem_gpav.model.formulas import OF_STATE, SPACE_TIME, Constants, formula, vector
from fem_gpav.runtime.errors import InputError, choice, non_negative
from fem_gpav.runtime.values import unchanging

# A wall takes one condition on what passes through it, and one on φ.
CONFLICTS = {
    ("flux", "mu"): "a held mu lets through whatever it takes to hold it",
    ("phi", "contact_angle"): "a wall at which phi is held has no contact line",
    (
        "velocity",
        "pressure",
    ): "the fluids pass a given pressure at whatever velocity follows from it",
    (
        "pressure",
        "slip_length",
    ): "the fluids pass a given pressure, and slip only along a solid wall",
    ("outflow", "slip_length"): "nothing crosses a wall along which the fluids slip",
}
OF_FLOW = ("velocity", "pressure", "slip_length")  # only a flow that is solved for obeys these
OPEN_TO_FLOW = ("outflow", "phi", "mu")  # a flow carries φ through a wall with any of these


@unchanging
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Wall:
    """The conditions on one boundary. Each is a number or an expression in x, y, z and t.

    With none of them the wall passes nothing, and meets an interface at a right angle.

    Args:
        flux: What enters for each unit of area and time. It may also depend on phi and mu.
        mu: The chemical potential is held at this value, as by a reservoir.
        phi: φ is held at this value. That alone passes nothing, unless a flow enters there.
        outflow: Whether what the flow brings here leaves.
        contact_angle: Degrees, through the phase of larger φ.
        velocity: Where the flow is solved for: "slip", or one entry for each coordinate.
        pressure: Likewise, the pressure at which the fluids pass freely. One that is the same all
            along the wall is their mean there.
        slip_length: Likewise, a number: how far behind the wall the fluids would be at rest on it.

    Raises:
        InputError: If two conditions conflict.
    """

    flux: Any = None
    mu: Any = None
    phi: Any = None
    outflow: bool = False
    contact_angle: Any = None
    velocity: Any = None
    pressure: Any = None
    slip_length: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.outflow, bool):
            raise InputError(f"outflow must be true or false, not {self.outflow!r}.")
        for (first, second), reason in CONFLICTS.items():
            if {first, second} <= conditions(self).keys():
                raise InputError(
                    f"a wall cannot have both {first} and {second}: {reason}. Remove one."
                )

    def __repr__(self) -> str:
        return f"Wall({', '.join(f'{key}={value!r}' for key, value in conditions(self).items())})"


def conditions(wall: Wall) -> dict[str, Any]:
    """Return the conditions that a wall states."""
    values = {field.name: getattr(wall, field.name) for field in fields(wall)}
    return {name: value for name, value in values.items() if not (value is None or value is False)}


def checked_wall(boundary: str | int, wall: Any, constants: Constants) -> Wall:
    """Return a `Wall`, or a mapping of its arguments, with formulas for its values."""
    if isinstance(wall, Mapping):
        names = [field.name for field in fields(Wall)]
        wall = Wall(**{choice(f"each key of {boundary!r}", k, names): v for k, v in wall.items()})
    if not isinstance(wall, Wall):
        raise InputError(f"the wall {boundary!r} must be a fem_gpav.Wall, not {wall!r}.")
    given = conditions(wall)
    for key, value in given.items():
        name = f"the {key.replace('_', ' ')} of {boundary!r}"
        if key == "contact_angle":
            given[key] = checked_angle(boundary, value, constants)
        elif key == "velocity":
            slips = isinstance(value, str) and value.strip().lower() == "slip"
            given[key] = (
                "slip" if slips else vector(f'{name}, unless it is "slip",', value, constants)
            )
        elif key == "slip_length":
            given[key] = non_negative(name, formula(name, value, (), constants).value)
        elif key != "outflow":
            given[key] = formula(name, value, OF_STATE if key == "flux" else SPACE_TIME, constants)
    return Wall(**given)


def checked_angle(boundary: str | int, angle: Any, constants: Constants) -> Any:
    """Return a contact angle as a number, or as a formula if it varies."""
    name = f"the contact angle of {boundary!r}"
    degrees = formula(name, angle, SPACE_TIME, constants)
    if not degrees.variables and not 0 <= degrees.value <= 180:
        raise InputError(f"{name} must be in degrees from 0 to 180, not {angle!r}.")
    return degrees if degrees.variables else degrees.value


def joined(angles: Mapping[Any, Any], walls: Mapping[Any, Wall]) -> dict[Any, Wall]:
    """Return the walls with the contact angles that were given apart from them."""
    result = dict(walls)
    for name, angle in angles.items():
        name = next((key for key in walls if str(key) == str(name)), name)
        given = conditions(walls.get(name, Wall()))
        if "contact_angle" in given:
            raise InputError(f"{name!r} has a contact angle twice. Remove one of them.")
        result[name] = Wall(**given, contact_angle=angle)
    return result
