"""The tables of a case that has several fields. docs/case-file.md describes each key.

Formulas are checked when the model is made, since the fields' names are their variables.
"""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from fem_gpav.case.schema import (
    Case,
    DatabasePotential,
    Drops,
    FlowBoundary,
    Imaged,
    Initial,
    SolidWall,
    SurfaceAnisotropy,
    Table,
)
from fem_gpav.case.values import (
    Formula,
    NonNegative,
    Number,
    OfSpace,
    OfSpaceAndTime,
    Positive,
    Several,
    Switch,
    Text,
    Whole,
    expected,
    number,
    unparsed,
)

STARTS = ("initial", "drops", "image", "field")
_JOINT = {"run", "time", "distribution", "seed"}


def _potential(value: object, info: ValidationInfo) -> object:
    if isinstance(value, dict):
        return DatabasePotential.model_validate(value, context=info.context)
    return unparsed(value)


def _row(value: object) -> object:
    return (
        {k: unparsed(v) for k, v in value.items()} if isinstance(value, dict) else unparsed(value)
    )


def _row_or_matrix(value: object, info: ValidationInfo) -> object:
    if isinstance(value, list) and all(isinstance(row, list) for row in value):
        return [[number(entry, info) for entry in row] for row in value]
    return _row(value)


def _by_field(value: object) -> object:
    if not isinstance(value, dict):
        raise expected("a table by the fields' names, such as { a = 60 }", value)
    return value


Row = Annotated[Any, BeforeValidator(_row)]
Numbers = Annotated[dict[str, Number], BeforeValidator(_by_field)]
Formulas = Annotated[dict[str, Formula], BeforeValidator(_by_field)]


class OneField(Imaged):
    """[fields.NAME]: one field, and its start."""

    mobility: Row = None
    gradient_coefficient: Annotated[Any, BeforeValidator(_row_or_matrix)] = None
    surface_anisotropy: SurfaceAnisotropy | None = None
    conserved: Switch | None = None
    source: Formula = None
    wells: list[Number] | None = None
    surface_tension: Numbers | None = None
    chi: Formulas | None = None
    length: Positive | None = None
    initial: OfSpace | None = None
    drops: Drops | None = None
    range: list[Number] | None = None
    label: Whole | None = None
    field: Text | None = None
    noise: NonNegative | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.given(*STARTS):
            self._one_of(*STARTS)
        self._only_with("image", "range", "channel", "time", "axes", "label")
        return self


class JointModel(Table):
    """[model]: what the fields share."""

    potential: Annotated[Any, BeforeValidator(_potential)] = None
    thickness: Positive | None = None
    mobility: Formula = None
    mobility_tensor: list[list[Number]] | None = None
    thermal_noise: NonNegative | None = None
    scale: Positive | None = None
    velocity: Several[OfSpaceAndTime] | None = None

    @model_validator(mode="before")
    @classmethod
    def _none_for_one_field(cls, value: object) -> object:
        keys = {key.lower() for key in value} if isinstance(value, dict) else set()
        for key in sorted(keys & OneField.model_fields.keys() - {"mobility"}):
            raise ValueError(f"with [fields], {key} belongs under each [fields.NAME].")
        for key in sorted(keys & {"lambda"}):
            raise ValueError(f"{key} is for a model of one field, and not for [fields]. Remove it.")
        return value


class JointRegion(Table):
    """[region.NAME]: the coefficients of one group of cells. All but the potential are by field."""

    potential: Formula = None
    mobility: Annotated[dict[str, Row], BeforeValidator(_by_field)] | None = None
    chi: Annotated[dict[str, Formulas], BeforeValidator(_by_field)] | None = None
    source: Formulas | None = None


class JointBoundary(FlowBoundary, SolidWall):
    """[boundary.NAME]: one wall's conditions, each by the name of the field that it is for."""

    contact_angle: Numbers | None = None
    flux: Formulas | None = None
    phi: Formulas | None = None
    mu: Formulas | None = None
    temperature: OfSpaceAndTime | None = None
    heat_flux: Formula = None


class JointInitial(Initial):
    """[initial]: an earlier run for all the fields, and the seed of their noise."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in self.given(*(Initial.model_fields.keys() - _JOINT)):
            own = "initial" if key == "phi" else key
            raise ValueError(f"with [fields], {key} goes under each [fields.NAME], as {own}.")
        self._only_with("run", "time")
        return self


class JointCase(Case):
    """A whole case file that has [fields]."""

    fields: dict[str, OneField]
    model: JointModel = Field(default_factory=JointModel)  # type: ignore[assignment]
    boundary: dict[str, JointBoundary] = Field(default_factory=dict)  # type: ignore[assignment]
    region: dict[str, JointRegion] = Field(default_factory=dict)  # type: ignore[assignment]
    initial: JointInitial = Field(default_factory=JointInitial)

    @model_validator(mode="after")
    def _check_fields(self) -> Self:
        for name, one in self.fields.items():
            if one.field and not self.mesh.file:
                raise ValueError(
                    f"fields.{name}.field names a field of mesh.file, and none is given."
                )
        return self
