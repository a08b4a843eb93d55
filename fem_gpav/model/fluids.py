"""The fluids of a flow that is solved for."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any

import numpy as np

from fem_gpav.expression import Expression, Live, is_ufl
from fem_gpav.model.formulas import SPACE_TIME, Constants, as_json, formula, vector
from fem_gpav.model.surfactant import checked_surfactant
from fem_gpav.model.walls import OF_FLOW, Wall, conditions
from fem_gpav.runtime.errors import InputError, choice, non_negative, positive
from fem_gpav.runtime.values import Table, settle, unchanging

# A value for each of two phases, one for each liquid by its name, or a formula in the fields.
Property = tuple[float, float] | Mapping[str, float] | Expression

_VECTORS = ("gravity", "initial")
_CHECKS = {"density": non_negative, "viscosity": positive}


@unchanging
@dataclass(frozen=True, kw_only=True, eq=False)
class Flow:
    """ϱ (∂u/∂t + u·∇u) + J·∇u = −∇p + ∇·(ν (∇u + ∇uᵀ) + T) + ϱ g + f, with ∇·u = 0.

    T is the capillary stress, and J the mass that diffusion carries.

    Args:
        density: ϱ, as one number, or as an expression in the fields, x, y, z and t. A `Model` also
            takes a pair, for the phase of smaller φ and then for that of larger φ. A `Mixture` of
            fractions also takes a number for each field's name. 0 means creeping flow.
        viscosity: The dynamic viscosity ν, likewise.
        gravity: g, as one number or expression in x, y, z and t for each coordinate.
        initial: The velocity at the start, likewise. By default the fluids are at rest.
        force: f, a force on a volume, likewise. It may also depend on the fields.
        immiscible: Whether drops are to keep their volumes.
        surfactant: A `Surfactant`, between the two fluids of a `Model`.

    Raises:
        InputError: If a property is missing or impossible.
    """

    density: Any
    viscosity: Any
    gravity: Any = None
    initial: Any = None
    force: Any = None
    immiscible: bool = False
    surfactant: Any = None

    def __post_init__(self) -> None:
        settle(self, **{name: _numbers(name, getattr(self, name)) for name in _CHECKS})
        if not isinstance(self.immiscible, bool):
            raise InputError(f"immiscible must be true or false, not {self.immiscible!r}.")
        if isinstance(self.density, tuple | Mapping):
            values = [*self.density.values()] if isinstance(self.density, Mapping) else self.density
            if any(values) and not all(values):
                raise InputError(
                    f"density is {list(values)}, and only one fluid would have inertia. Give "
                    "positive densities, or 0 for all for creeping flow."
                )


def is_inertial(flow: Flow) -> bool:
    """Return whether a checked flow's fluids have a density."""
    if isinstance(flow.density, Expression):
        return True
    return any(flow.density.values() if isinstance(flow.density, Mapping) else flow.density)


def checked_flow(
    flow: Any,
    velocity: Any,
    walls: Mapping[Any, Wall],
    constants: Constants,
    names: Sequence[str] = ("phi",),
    fractions: bool | None = None,
) -> Flow | None:
    """Return a `Flow`, or a mapping of its arguments, with formulas for its expressions.

    Args:
        names: Those of the fields.
        fractions: For a mixture, whether they add up to 1.

    Raises:
        InputError: If it does not go with the model's fields, its given `velocity` or its `walls`.
    """
    _check_walls(walls, solved=flow is not None)
    if flow is None:
        return None
    if isinstance(flow, Mapping):
        keys = [field.name for field in fields(Flow)]
        given = {choice("each key of the flow", key, keys): value for key, value in flow.items()}
        flow = Flow(**(dict.fromkeys(_CHECKS) | given))  # type: ignore[arg-type]
    if not isinstance(flow, Flow):
        raise InputError(f"the flow must be a fem_gpav.Flow, not {flow!r}.")
    if velocity is not None:
        raise InputError(
            "the model has a given velocity, and a flow that solves for one. Remove one of them. "
            "The flow's initial sets the velocity at the start."
        )
    variables = [*names, *(name for name in SPACE_TIME if name not in (constants or ()))]
    checked: dict[str, Any] = {
        name: _vector(name, getattr(flow, name), constants) for name in _VECTORS
    }
    for name in _CHECKS:
        value = getattr(flow, name)
        if isinstance(value, tuple | Mapping):
            checked[name] = _by_fluid(name, value, names, fractions)
        else:
            value = formula(name, value, variables, constants)
            checked[name] = value if value.variables else value.value
    if flow.force is not None:
        checked["force"] = vector("the flow's force", flow.force, constants, variables)
    if flow.surfactant is not None:
        if fractions is not None:
            raise InputError(
                "a surfactant needs the two fluids of a model of one field. Among several fields, "
                "state it as a field of its own, with its energy in the potential."
            )
        checked["surfactant"] = checked_surfactant(flow.surfactant, constants)
    flow = replace(flow, **checked)
    for name in (name for name in _VECTORS if checked[name] and not is_inertial(flow)):
        raise InputError(
            f"the flow's {name} has no effect where the density is 0. Remove it, or give the "
            "densities: a slow flow costs no more with them."
        )
    return flow


def in_phases(
    value: Property, phases: Mapping[str, Sequence[float]], where: Mapping[str, float] | None = None
) -> np.ndarray:
    """Return a property of some pure phases, given each field's value in each of them.

    A formula's other variables count as `where` has them, or else as 0.
    """
    if isinstance(value, Expression):
        others = {name: name.read() if isinstance(name, Live) else 0.0 for name in value.variables}
        return value(**others | dict(where or {}) | dict(phases))
    if isinstance(value, Mapping):
        return np.array([*value.values()]) @ np.array([phases[name] for name in value])
    return np.resize(value, len(next(iter(phases.values()))))


def suited_mobility(
    flow: Flow, phases: Mapping[str, Sequence[float]], tension: float, thickness: float, gap: float
) -> float:
    """Return the mobility under which the interface of two phases moves as a sharp one would.

    That is η²/(2ν + 2√(ϱση)), where φ changes by a `gap` of 2. It is NaN if it cannot be told.
    `phases` are as for `in_phases`.
    """
    density, viscosity = (in_phases(v, phases).max() for v in (flow.density, flow.viscosity))
    if not (density >= 0 and viscosity > 0 and tension > 0):
        return math.nan
    return (gap * thickness) ** 2 / 8 / float(viscosity + math.sqrt(density * tension * thickness))


def chosen_mobility(
    flow: Flow | None,
    phases: Mapping[str, Sequence[float]],
    tension: float,
    thickness: float,
    gap: float,
) -> float:
    """Return the `suited_mobility` for a model that gives none, or refuse that model."""
    if flow is None:
        raise InputError("the model needs a mobility. Only with a flow may it be left out.")
    if not (mobility := suited_mobility(flow, phases, tension, thickness, gap)) > 0:
        raise InputError(
            "no mobility can be chosen, since the surface tension and the fluids' properties are "
            "not all above 0 where x, y, z and t are 0. Give the model a mobility."
        )
    return mobility


def written_flow(flow: Flow | None) -> dict[str, Any] | None:
    """Return the arguments that rebuild a flow, as JSON."""
    if not flow:
        return None
    stated = {
        key: value
        for key, value in vars(flow).items()
        if key in _VECTORS or not (value is None or value is False)
    }
    return as_json(stated | ({"surfactant": vars(flow.surfactant)} if flow.surfactant else {}))


def _numbers(name: str, value: Any) -> Any:
    """Return a property with its numbers checked. An expression waits for the model's names."""
    check = _CHECKS[name]
    listed = value if isinstance(value, list | tuple) else ()
    if any(map(is_ufl, value.values() if isinstance(value, Mapping) else listed)):
        raise InputError(
            f"the {name} of each fluid must be a number. For one that changes, give the {name} as "
            "an expression in the fields, with your DOLFINx object among the constants."
        )
    if isinstance(value, Mapping):
        return Table({key: check(f"the {name} of {key!r}", one) for key, one in value.items()})
    if isinstance(value, Real | None):
        value = [value]
    if not isinstance(value, list | tuple | np.ndarray):
        return value
    if len(value) not in (1, 2):
        raise InputError(
            f"{name} must be one number, or two: for the phase of smaller phi and then for that of "
            f"larger phi. It is {value!r}."
        )
    return check(name, value[0]), check(name, value[-1])


def _by_fluid(name: str, value: Any, names: Sequence[str], fractions: bool | None) -> Property:
    if isinstance(value, tuple) and (fractions is None or value[0] == value[1]):
        return value
    if isinstance(value, Mapping) and fractions:
        given = {choice(f"each key of {name}", key, names): one for key, one in value.items()}
        for liquid in (liquid for liquid in names if liquid not in given):
            raise InputError(f"{name} has no value for {liquid!r}. Give one for every field.")
        return Table({liquid: given[liquid] for liquid in names})
    forms = {None: "a pair", True: "a number for each field's name", False: "one number"}
    raise InputError(
        f"with these fields, {name} cannot be {as_json(value)}. Give {forms[fractions]}, or an "
        f"expression in {', '.join(names)}."
    )


def _check_walls(walls: Mapping[Any, Wall], solved: bool) -> None:
    for name, wall in walls.items():
        for key in sorted(conditions(wall).keys() & OF_FLOW) if not solved else ():
            raise InputError(
                f"the wall {name!r} has a {key}, which only a flow that is solved for obeys. "
                f"Add a flow, or remove that {key}."
            )
        if wall.velocity == "slip" and wall.outflow:
            raise InputError(
                f"nothing crosses a wall with slip, so {name!r} cannot be an outflow too. "
                "Remove one."
            )
        if wall.velocity == "slip" and wall.slip_length is not None:
            raise InputError(
                f"the wall {name!r} has both slip, which is without friction, and a slip_length. "
                "Remove one."
            )


def _vector(name: str, value: Any, constants: Constants) -> tuple[Expression, ...] | None:
    parts = () if value is None else vector(f"the flow's {name}", value, constants)
    return None if all(part.value == 0 for part in parts) else parts
