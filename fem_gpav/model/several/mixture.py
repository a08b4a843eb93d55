"""Several fields under one potential, as the user states them."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar

import numpy as np

from fem_gpav.model.formulas import as_json, given_velocity
from fem_gpav.model.heat import checked_heat, heated, with_temperature, written_heat
from fem_gpav.model.several.field import (
    Field,
    check_auxiliary_names,
    check_name,
    checked_field,
    of_fields,
    stated,
)
from fem_gpav.model.several.liquids import liquids
from fem_gpav.model.several.matrices import typed
from fem_gpav.model.several.polymers import polymers
from fem_gpav.model.spec import Spec
from fem_gpav.model.terms import UserTerm, checked_terms
from fem_gpav.model.walls import conditions
from fem_gpav.runtime.errors import InputError, positive
from fem_gpav.runtime.values import Table, settle, unchanging

# Each way to state the energy: what to call it, and the arguments that it alone or few others take.
_MATRICES = {"mobility", "gradient_coefficient"}
_KINDS = {
    "potential": (
        "a potential",
        {"potential"},
        _MATRICES | {"conserved", "wells", "surface_anisotropy"},
    ),
    "surface_tension": ("liquids", {"thickness", "mobility"}, {"surface_tension"}),
    "chi": ("a Flory-Huggins mixture", {"scale"}, _MATRICES | {"chi", "length", "wells"}),
}


@unchanging
@dataclass(frozen=True, eq=False, repr=False)
class Mixture:
    """Any number of fields u, with the energy E = ∫ ½ Σ Kᵢⱼ ∇uᵢ·∇uⱼ + H(u) and μᵢ = δE/δuᵢ.

    A conserved field obeys ∂uᵢ/∂t = ∇·Σ Mᵢⱼ ∇μⱼ + fᵢ, and any other ∂uᵢ/∂t = −Σ Mᵢⱼ μⱼ + fᵢ.

    Give a `potential`, or let the fields have a `surface_tension` or a `chi`. In those two ready
    models the fields are fractions, and the last is what the others leave of 1.

    Args:
        fields: A `Field` for each name.
        potential: H, as an expression in the fields' names or a Python function of them.
        thickness: For liquids, η of every interface.
        mobility: For liquids, that of a `Model` of the first two.
        scale: For a Flory-Huggins mixture, kT over a monomer's volume; by default 1.
        velocity: A flow that carries every field, as in a `Model`.
        heat: A `Heat`, to solve for the temperature T as well.
        constants: Names that the expressions may use.
        terms: Any `Energy`, `Load` and `Auxiliary` of your own.

    Raises:
        InputError: If a coefficient is missing or impossible.
    """

    fields: Mapping[str, Any]
    _: KW_ONLY
    potential: Any = None
    thickness: float | None = None
    mobility: float | None = None
    scale: float | None = None
    velocity: Any = None
    heat: Any = None
    constants: Mapping[str, float] | None = None
    terms: Sequence[UserTerm] = ()
    spec: Spec = field(init=False)
    flow: ClassVar[Any] = None  # only a `Model` solves for one

    def __post_init__(self) -> None:
        if not isinstance(self.fields, Mapping) or not self.fields:
            raise InputError(
                "a mixture needs its fields, as in {'a': Field(...), 'b': Field(...)}."
            )
        names, constants = list(self.fields), Table(self.constants or {})
        for name in names:
            check_name(name, constants)
        settle(self, heat=checked_heat(self.heat, names, constants))
        usable = with_temperature(constants, self.heat)
        fields = {n: checked_field(n, f, names, usable) for n, f in self.fields.items()}
        settle(self, fields=Table(fields), constants=constants)
        for key in ("thickness", "mobility", "scale"):
            if getattr(self, key) is not None:
                settle(self, **{key: positive(key, getattr(self, key))})
        settle(self, velocity=given_velocity(self.velocity, constants))

        if (kind := self._kind(fields)) == "potential":
            settle(self, potential=of_fields("potential", self.potential, names, usable))
            spec = typed(fields, self.potential)
        elif kind == "chi":
            spec = polymers(fields, self.scale or 1.0)
        elif self.thickness and self.mobility:
            spec = liquids(fields, self.thickness, self.mobility)
        else:
            raise InputError("liquids need the model's thickness and mobility. Give both.")
        if any(wells := [fields[name].wells for name in spec.names]):
            spec = spec._replace(wells=_stated_wells(wells))
        if spec.rest:
            _check_rest(spec.rest, fields[spec.rest])
        _check_walls(fields, self.velocity)
        sources = {name: one.source for name, one in fields.items() if one.source is not None}
        settle(self, terms=checked_terms(self.terms, spec.names))
        spec = spec._replace(
            sources=Table(sources),
            walls=Table({name: one.walls for name, one in fields.items() if one.walls}),
            velocity=self.velocity,
            terms=self.terms,
            constants=constants,
        )
        spec = heated(spec, self.heat)
        check_auxiliary_names(spec)
        settle(self, spec=spec)

    @property
    def layout(self) -> tuple[tuple[str, ...], str | None]:
        """The names of the unknown fields, and of one that follows from them."""
        return self.spec.names, self.spec.rest

    def __repr__(self) -> str:
        given = (f"{key}={value!r}" for key, value in written(self).items() if value)
        return f"Mixture({', '.join(given)})"

    def _kind(self, fields: Mapping[str, Field]) -> str:
        """Return which way the energy is stated, if nothing of another way is there too."""
        keys = ("potential", "thickness", "mobility", "scale")
        own = {key for key in keys if getattr(self, key) is not None}
        theirs = {key: name for name, field in fields.items() for key in stated(field)}
        found = [kind for kind in _KINDS if kind in own or kind in theirs]
        if len(found) != 1:
            raise InputError(
                "several fields need exactly one of a potential, their surface_tension and their "
                f"chi, and {' and '.join(found) or 'none'} {'are' if found else 'is'} given."
            )
        what, mine, its = _KINDS[found[0]]
        for key in sorted(own - mine):
            remedy = "Give each field its own." if key == "mobility" else "Remove it."
            raise InputError(f"with {what}, the model as a whole takes no {key}. {remedy}")
        for key in sorted(theirs.keys() - its - {"source", "walls"}):
            raise InputError(f"with {what}, the field {theirs[key]!r} takes no {key}. Remove it.")
        if found != ["potential"] and len(fields) < 2:
            raise InputError(f"for {what}, give at least two fields.")
        return found[0]


def written(mixture: Mixture) -> dict[str, Any]:
    """Return arguments that rebuild a mixture, as JSON. Python forcing appears as a label."""
    fields = {}
    for name, one in mixture.fields.items():
        walls = {side: conditions(wall) for side, wall in (one.walls or {}).items()}
        fields[name] = stated(one) | ({"walls": walls} if walls else {})
    keys = ("potential", "thickness", "mobility", "scale", "velocity")
    terms = {"terms": as_json(mixture.terms)} if mixture.terms else {}
    terms |= written_heat(mixture.heat)
    return as_json({"fields": fields} | {key: getattr(mixture, key) for key in keys}) | terms


def _stated_wells(rows: Sequence[Any]) -> np.ndarray:
    if None in rows or len(set(map(len, rows))) > 1:
        raise InputError(
            "if one field has wells, each must list its own value in each of the same phases. "
            "Complete them, or leave them all to be found."
        )
    return np.array(rows)


def _check_walls(fields: Mapping[str, Field], velocity: Any) -> None:
    for name, one in fields.items():
        for side, wall in (one.walls or {}).items():
            if not one.conserved and (wall.flux is not None or wall.mu is not None):
                raise InputError(
                    f"{name!r} is not conserved, so it has no flux or held mu at {side!r}. "
                    "Hold its value there with phi, or give it a source."
                )
            if wall.outflow and velocity is None:
                raise InputError(
                    f"{side!r} has outflow, and there is no flow. Give the model a velocity."
                )


def _check_rest(name: str, rest: Field) -> None:
    walls = (key for wall in (rest.walls or {}).values() for key in conditions(wall))
    for key in sorted({*walls, *(["source"] if rest.source is not None else [])}):
        if key not in ("contact_angle", "outflow"):
            raise InputError(
                f"{name!r} is the last field, which is what the others leave of 1, so it takes no "
                f"{key}. Give that to the others, or list another field last."
            )
