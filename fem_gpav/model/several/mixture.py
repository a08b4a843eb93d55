"""Several fields under one potential, as the user states them."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from fem_gpav.expression import as_expression
from fem_gpav.model.fluids import checked_flow, chosen_mobility, written_flow
from fem_gpav.model.formulas import as_json, given_velocity
from fem_gpav.model.heat import checked_heat, heated, with_temperature, written_heat
from fem_gpav.model.regions import piecewise
from fem_gpav.model.several.field import (
    Field,
    check_auxiliary_names,
    check_name,
    checked_field,
    of_fields,
    stated,
)
from fem_gpav.model.several.flow_walls import checked_walls, flow_walls, with_inlets
from fem_gpav.model.several.liquids import liquids, tensions
from fem_gpav.model.several.matrices import typed
from fem_gpav.model.several.polymers import polymers
from fem_gpav.model.several.regions import Regions, checked_region, merged
from fem_gpav.model.solids import with_controls
from fem_gpav.model.spec import Spec
from fem_gpav.model.tensors import normalised
from fem_gpav.model.terms import UserTerm, checked_terms
from fem_gpav.model.walls import conditions
from fem_gpav.runtime.errors import InputError, non_negative, positive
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
        potential: H, as an expression in the fields' names, x, y, z and t, or a Python function
            of the fields.
        thickness: For liquids, η of every interface.
        mobility: For liquids, that of a `Model` of the first two. It may be an expression.
            With a flow it may be left out.
        mobility_tensor: A matrix in space that multiplies every mobility of the conserved fields.
        scale: For a Flory-Huggins mixture, kT over a monomer's volume; by default 1.
        velocity: A flow that carries every field, as in a `Model`.
        flow: A `Flow`, to solve for the velocity.
        walls: With a flow, a `Wall` for each boundary that has a velocity, a pressure, a slip
            length or an outflow.
        heat: A `Heat`, to solve for the temperature T as well.
        regions: For named groups of cells, another `potential`, or by field another `mobility`,
            `chi` or `source`.
        thermal_noise: kT, for fluctuations of every field.
        constants: Names that the expressions may use.
        terms: As in a `Model`.

    Raises:
        InputError: If a coefficient is missing or impossible.
    """

    fields: Mapping[str, Any]
    _: KW_ONLY
    potential: Any = None
    thickness: float | None = None
    mobility: Any = None
    mobility_tensor: Any = None
    scale: float | None = None
    velocity: Any = None
    flow: Any = None
    walls: Mapping[str | int, Any] | None = None
    heat: Any = None
    regions: Regions | None = None
    thermal_noise: float = 0.0
    constants: Mapping[str, float] | None = None
    terms: Sequence[UserTerm] = ()
    spec: Spec = field(init=False)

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
        steered = with_controls(usable, self.terms)
        fields = {n: checked_field(n, f, names, steered) for n, f in self.fields.items()}
        settle(self, fields=Table(fields), constants=constants)
        for key in ("thickness", "scale"):
            if getattr(self, key) is not None:
                settle(self, **{key: positive(key, getattr(self, key))})
        if self.mobility is not None:
            m = of_fields("mobility", self.mobility, names, constants)
            settle(self, mobility=m if m.variables else positive("mobility", m.value))
        settle(self, velocity=given_velocity(self.velocity, constants))
        settle(self, thermal_noise=non_negative("thermal_noise", self.thermal_noise))
        regions = {
            region: checked_region(region, given, names, steered)
            for region, given in (self.regions or {}).items()
        }
        settle(self, regions=Table(regions) or None)
        fields = merged(fields, regions)
        kind, walls = self._kind(fields), checked_walls(self.walls, constants)
        if walls and self.flow is None:
            raise InputError(
                f"the mixture's condition on {next(iter(walls))!r} is one that only a flow that is "
                "solved for obeys. Add a flow, or remove it."
            )
        flow = checked_flow(self.flow, self.velocity, walls, usable, names, kind != "potential")
        settle(self, flow=flow, walls=Table(walls) or None)
        if flow and kind != "potential":
            fields = with_inlets(fields)
        if flow and self.thickness and self.mobility is None:
            first = dict(zip(names, np.eye(len(names))[:, :2], strict=True))
            tension = tensions(fields)[0, 1]
            settle(self, mobility=chosen_mobility(flow, first, tension, self.thickness, 2.0))

        if kind == "potential":
            settle(self, potential=of_fields("potential", self.potential, names, usable))
            spec = typed(fields, piecewise(self.potential, regions, "potential"))
        elif kind == "chi":
            spec = polymers(fields, self.scale or 1.0)
        elif self.thickness and self.mobility is not None:
            spec = liquids(fields, self.thickness, as_expression(self.mobility))
        else:
            raise InputError("liquids need the model's thickness and mobility. Give both.")
        if any(wells := [fields[name].wells for name in spec.names]):
            spec = spec._replace(wells=_stated_wells(wells))
        if spec.rest:
            _check_rest(spec.rest, fields[spec.rest])
        _check_walls(fields, spec, flow or self.velocity)
        if self.mobility_tensor is not None:
            spec = self._with_tensor(spec)
        sources = {name: one.source for name, one in fields.items() if one.source is not None}
        settle(self, terms=checked_terms(self.terms, spec.names, spec.shown, usable))
        spec = spec._replace(
            sources=Table(sources),
            walls=Table({name: one.walls for name, one in fields.items() if one.walls}),
            velocity=self.velocity,
            flow=flow,
            flow_walls=flow_walls(walls, fields),
            thermal_noise=self.thermal_noise,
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

    def _with_tensor(self, spec: Spec) -> Spec:
        given, largest, anisotropy = normalised(self.mobility_tensor)
        settle(self, mobility_tensor=given)
        if self.thermal_noise:
            raise InputError("a tensor mobility cannot be combined with thermal noise. Remove one.")
        if not spec.conserved.any():
            raise InputError("mobility_tensor is for conserved fields, and none is. Remove it.")
        return spec._replace(
            anisotropy=anisotropy,
            mobility=spec.mobility * np.where(spec.conserved, largest, 1),
            channels=[(d, largest * m if d[spec.conserved].any() else m) for d, m in spec.channels],
        )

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
        if "potential" not in mine and any("potential" in r for r in (self.regions or {}).values()):
            raise InputError(f"with {what}, a region takes no potential. Remove it.")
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
    extras = ("mobility_tensor", "regions", "thermal_noise", "terms")
    used = [*keys, *(key for key in extras if getattr(mixture, key))]
    given = as_json({"fields": fields} | {key: getattr(mixture, key) for key in used})
    if mixture.flow:
        own = {side: conditions(wall) for side, wall in (mixture.walls or {}).items()}
        given |= {"flow": written_flow(mixture.flow), "walls": as_json(own)}
    return given | written_heat(mixture.heat)


def _stated_wells(rows: Sequence[Any]) -> np.ndarray:
    if None in rows or len(set(map(len, rows))) > 1:
        raise InputError(
            "if one field has wells, each must list its own value in each of the same phases. "
            "Complete them, or leave them all to be found."
        )
    return np.array(rows)


def _check_walls(fields: Mapping[str, Field], spec: Spec, velocity: Any) -> None:
    for name, one in fields.items():
        for side, wall in (one.walls or {}).items():
            if not one.conserved and (wall.flux is not None or wall.mu is not None):
                raise InputError(
                    f"{name!r} is not conserved, so it has no flux or held mu at {side!r}. Hold "
                    "its value there with phi, or give it a source."
                )
            held = wall.phi is not None and not (one.conserved and velocity is not None)
            flat = any(spec.names[i] == name and k.value == 0 for i, k in spec.gradients.items())
            if flat and (held or wall.contact_angle is not None):
                raise InputError(
                    f"{name!r} has a gradient_coefficient of 0, so it takes no held phi or contact "
                    f"angle at {side!r}. To keep a conserved field at a value there, hold its mu."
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
