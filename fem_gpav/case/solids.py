"""From the tables [elasticity], [electric] and [control.NAME] to a model's terms."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from typing import Any

import fem_gpav as fg
from fem_gpav.case.schema import HEAT_WALLS, Case, SolidWall
from fem_gpav.expression import variable
from fem_gpav.model.heat import with_temperature
from fem_gpav.model.solids.recipe import Names
from fem_gpav.runtime.errors import InputError

_WALL_KEYS = {"elasticity": ("displacement", "traction"), "electric": ("voltage",)}


def control_names(tables: Mapping[str, Any]) -> dict[str, Any]:
    """Return the controls of a case that is not yet checked, as names that formulas may use."""
    found = (t for key, t in tables.items() if key.lower() == "control" and isinstance(t, dict))
    names = (name for table in found for name, one in table.items() if isinstance(one, dict))
    return {name: variable(name) for name in names if name not in ("phi", "mu", *"xyzt")}


def others_of(wall: SolidWall) -> dict[str, Any]:
    """Return a wall's conditions on the fields."""
    return wall.model_dump(exclude_none=True, exclude={*SolidWall.model_fields, *HEAT_WALLS})


def terms(case: Case, blaming: Callable[[str], AbstractContextManager]) -> list[Any]:
    """Return a case's terms. Each is checked here too, so that a message names its table."""
    shown, made = list(getattr(case, "fields", ["phi"])), dict[str, Any]()
    for key, kind in (("elasticity", fg.Elasticity), ("electric", fg.Electric)):
        walls = {
            name: {s: v for s, w in case.boundary.items() if (v := getattr(w, name)) is not None}
            for name in _WALL_KEYS[key]
        }
        if table := getattr(case, key):
            made[key] = kind(**table.model_dump(exclude_none=True) | walls)
        for name, sides in walls.items():
            for side in () if table else sides:
                with blaming(f"boundary.{side}.{name}"):
                    raise InputError(f"this key needs the table [{key}]. Add that, or remove it.")
    for name, control in case.control.items():
        with blaming(f"control.{name}"):
            made[f"control.{name}"] = fg.Control(name, **control.model_dump(exclude_none=True))
    for key, term in made.items():
        with blaming(key):
            term.checked(Names(shown, shown, with_temperature(case.constants, case.heat)))
    return list(made.values())
