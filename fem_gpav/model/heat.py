"""A temperature, as the user states it, and its place among the unknowns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from fem_gpav.expression import Expression, variable
from fem_gpav.model.formulas import (
    GRADIENTS,
    RATES,
    SPACE_TIME,
    Constants,
    as_json,
    formula,
    source,
    unshadowed,
)
from fem_gpav.model.walls import Wall
from fem_gpav.runtime.errors import InputError, choice, positive
from fem_gpav.runtime.values import Table, unchanging

if TYPE_CHECKING:
    from fem_gpav.model.spec import Spec

TEMPERATURE = "T"
# The temperature is no variable of the free energy, so there it goes by another name.
GIVEN = "given T"


@unchanging
@dataclass(frozen=True, kw_only=True, eq=False)
class Heat:
    """The field T, which every expression may use: c (∂T/∂t + u·∇T) = ∇·(k ∇T) + s.

    Each value is a number, or an expression in the fields, T, x, y, z and t.

    Args:
        capacity: c, for each unit of volume.
        conductivity: k.
        source: s, which may hold latent heat, as in "0.5*d_dt(phi)".
        temperature: The value that each of some walls holds, in x, y, z and t alone.
        heat_flux: What enters through each of some walls. Any other wall is insulated.
    """

    capacity: Any
    conductivity: Any
    source: Any = None
    temperature: Mapping[str | int, Any] | None = None
    heat_flux: Mapping[str | int, Any] | None = None


def with_temperature(constants: Mapping[str, Any], heat: object) -> Table:
    """Return the names that a model's expressions may use besides their own variables."""
    if heat is not None and TEMPERATURE in constants:
        raise InputError("with heat, T is the temperature. Rename the constant or field T.")
    return Table({**constants, **({} if heat is None else {TEMPERATURE: variable(TEMPERATURE)})})


def checked_heat(heat: object, names: Sequence[str], constants: Constants) -> Heat | None:
    """Return a `Heat`, or a mapping of its arguments, with formulas in T and some other fields."""
    if heat is None:
        return None
    if isinstance(heat, Mapping):
        keys = [field.name for field in fields(Heat)]
        given = {choice("each key of heat", key, keys): value for key, value in heat.items()}
        heat = Heat(**dict.fromkeys(keys) | given)
    if not isinstance(heat, Heat):
        raise InputError(f"heat must be a fem_gpav.Heat, not {heat!r}.")
    with_temperature(dict.fromkeys([*names, *(constants or ())]), heat)
    state = [*names, TEMPERATURE, *unshadowed(SPACE_TIME, constants)]

    def coefficient(name: str, value: object) -> Expression:
        found = formula(f"the heat's {name}", value, [*state, *GRADIENTS], constants)
        if not found.variables:
            positive(f"the heat's {name}", found.value)
        return found

    def on_walls(name: str, walls: object, variables: Sequence[str]) -> Table:
        if not isinstance(walls, Mapping | None):
            raise InputError(f"{name} must map walls to values, as in {{'left': 1}}.")
        each = (walls or {}).items()
        return Table({k: formula(f"the {name} of {k!r}", v, variables, constants) for k, v in each})

    held = on_walls("temperature", heat.temperature, SPACE_TIME)
    passed = on_walls("heat_flux", heat.heat_flux, state)
    for side in sorted(set(map(str, held)) & set(map(str, passed))):
        raise InputError(
            f"{side!r} has both a temperature and a heat_flux: a held temperature lets through "
            "whatever it takes to hold it. Remove one."
        )
    return Heat(
        capacity=coefficient("capacity", heat.capacity),
        conductivity=coefficient("conductivity", heat.conductivity),
        source=source("the heat's source", heat.source, [*state, *GRADIENTS, *RATES], constants),
        temperature=held,
        heat_flux=passed,
    )


def written_heat(heat: Heat | None) -> dict[str, Any]:
    """Return the argument that rebuilds it, as JSON, if there is any."""
    return {"heat": as_json(vars(heat))} if heat else {}


def heated(spec: "Spec", heat: Heat | None) -> "Spec":
    """Return the equations with T as their last unknown, if there is heat.

    T is a field that is not conserved and has no potential, so its block of the constant matrix is
    that of the heat equation. Its mobility times its gradient coefficient is a typical k/c. That
    coefficient is found with the scales, and this mobility makes it about as large as the others.
    """
    if heat is None:
        return spec
    _check_alone(spec)
    typical = [heat.conductivity / heat.capacity, spec.gradients.get(0)]
    diffusivity, beta = (
        spec.gradient[0, 0] if one is None else float(one(**dict.fromkeys(one.variables, 0.5)))
        for one in typical
    )
    mobility = np.pad(spec.mobility, (0, 1))
    mobility[-1, -1] = abs(diffusivity / beta) if 0 < abs(diffusivity * beta) < np.inf else 1.0
    walls = {side: Wall(phi=value) for side, value in (heat.temperature or {}).items()}
    return spec._replace(
        names=(*spec.names, TEMPERATURE),
        conserved=np.append(spec.conserved, False),
        gradient=np.pad(spec.gradient, (0, 1)),
        mobility=mobility,
        channels=[(np.append(direction, 0), m) for direction, m in spec.channels],
        walls=Table({**spec.walls, TEMPERATURE: walls}),
        heat=heat,
        unheated=spec,
    )


def as_given(formula: Expression) -> Expression:
    """Return a part of the energy in which the temperature is no unknown."""
    names = (name for name in formula.variables if name == TEMPERATURE or name[4:] == "(T)")
    renamed = {name: variable(name.replace(TEMPERATURE, GIVEN)) for name in names}
    return formula.replaced(renamed) if renamed else formula


def _check_alone(spec: "Spec") -> None:
    """Refuse what a temperature cannot be combined with."""
    refused = {
        "lambda. Add lambda*phi^2/2 to the potential": spec.lambda_,
        "thermal_noise, which has a temperature of its own. Remove one": spec.thermal_noise,
        "liquids or chi. Write out the potential": spec.rest,
        "a surfactant. Remove one": spec.flow and spec.flow.surfactant,
    }
    for what in (what for what, given in refused.items() if given):
        raise InputError(f"heat cannot be combined with {what}.")
    keys = ("phi", "mu", "contact_angle")
    given = [value for key in keys for _, _, value in spec.on_walls(key)]
    given += spec.velocity if isinstance(spec.velocity, tuple) else ()
    if any(isinstance(one, Expression) and TEMPERATURE in one.variables for one in given):
        raise InputError(
            "a velocity, a contact angle or a held value cannot depend on T, only on x, y, z and t."
        )
