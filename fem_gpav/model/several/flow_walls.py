"""The walls of a mixture whose flow is solved for."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from fem_gpav.expression import number
from fem_gpav.model.formulas import Constants
from fem_gpav.model.several.field import Field
from fem_gpav.model.walls import OF_FLOW, Wall, checked_wall, conditions
from fem_gpav.runtime.errors import InputError


def checked_walls(walls: Mapping[str | int, Any] | None, constants: Constants) -> dict[str, Wall]:
    """Return a mixture's own walls, which state only what is the same for all its fields."""
    checked = {
        str(side): checked_wall(side, wall, constants) for side, wall in (walls or {}).items()
    }
    for side, wall in checked.items():
        for key in sorted(conditions(wall).keys() - {*OF_FLOW, "outflow"}):
            raise InputError(
                f"the {key} of {side!r} must say which field it is for. Give it in the walls of "
                "that field."
            )
    return checked


def flow_walls(walls: Mapping[str, Wall], fields: Mapping[str, Field]) -> dict[str | int, Wall]:
    """Return those walls, each with an outflow or a held value if any field has one there."""
    stated = {side: conditions(wall) for side, wall in walls.items()}
    for field in fields.values():
        for side, wall in (field.walls or {}).items():
            own = {k: v for k, v in conditions(wall).items() if k in ("outflow", "phi", "mu")}
            stated[str(side)] = own | stated.get(str(side), {})
    return {side: Wall(**given) for side, given in stated.items()}


def with_inlets(fields: Mapping[str, Field]) -> dict[str, Field]:
    """Return fractions of which, on a wall that holds some, all are held but the last.

    One that is not named there is absent. The last is what the others leave.
    """
    walls = {
        name: {str(k): v for k, v in (one.walls or {}).items()} for name, one in fields.items()
    }
    *free, last = fields
    sides = [side for own in walls.values() for side, wall in own.items() if wall.phi is not None]
    for side in dict.fromkeys(sides):
        there = {name: walls[name].get(side, Wall()) for name in fields}
        held = [number(0) if wall.phi is None else wall.phi for wall in there.values()]
        total = sum(held, number(0))
        if there[last].phi is not None and (total.variables or abs(total.value - 1) > 1e-9):
            raise InputError(
                f"the fractions that enter at {side!r} add up to {total}, and not to 1. Leave out "
                f"that of {last!r}, which fills the rest."
            )
        for name, value in zip(free, held, strict=False):
            walls[name][side] = replace(there[name], phi=value)
        walls[last][side] = replace(there[last], phi=None)
    kept: dict[str, dict] = {
        name: {k: v for k, v in own.items() if conditions(v)} for name, own in walls.items()
    }
    return {name: replace(field, walls=kept[name] or None) for name, field in fields.items()}
