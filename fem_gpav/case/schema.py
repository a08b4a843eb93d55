"""The tables and keys of a case file. docs/case-file.md describes each of them.

A key that was not given is None here: its default is the library's, and is stated only there.
"""

import dataclasses
import itertools
import math
from collections.abc import Container
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    create_model,
    field_validator,
    model_validator,
)

import fem_gpav as fg
from fem_gpav.case.values import (
    Count,
    Formula,
    NonNegative,
    Number,
    OfPhi,
    OfSpace,
    OfSpaceAndTime,
    OfState,
    Option,
    Positive,
    Rate,
    Several,
    Switch,
    Text,
    Whole,
    expected,
    for_argument,
    number,
    switch,
)
from fem_gpav.runtime.errors import choice
from fem_gpav.storage.folder import MAX_FRAMES

DIMENSIONS = {"interval": 1, "rectangle": 2, "box": 3}
HEAT_WALLS = {"temperature", "heat_flux"}
MAX_DROPS = 100_000
_AS_IS = PlainSerializer(lambda value: value)
Handler = ValidatorFunctionWrapHandler


class Table(BaseModel):
    """A table with a fixed set of keys."""

    model_config = ConfigDict(extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _fold_letter_case(cls, value: object) -> object:
        if not isinstance(value, dict):
            raise expected("a table", value)
        folded: dict[str, object] = {}
        for key, item in value.items():
            if key.lower() in folded:
                raise ValueError(f"{key.lower()} is given twice, in different letter case.")
            folded[key.lower()] = item
        return folded

    def given(self, *keys: str) -> dict[str, Any]:
        """Return those of `keys` that the file gives, with their values."""
        return {key: getattr(self, key) for key in keys if getattr(self, key) is not None}

    def _one_of(self, *keys: str) -> None:
        found = self.given(*keys)
        if len(found) != 1:
            has = " and ".join(found) or "none"
            raise ValueError(f"expected exactly one of {', '.join(keys)}, but found {has}.")

    def _not_with(self, key: str, *others: str) -> None:
        if self.given(key) and (idle := self.given(*others)):
            raise ValueError(f"{', '.join(idle)} cannot be used together with {key}. Remove one.")

    def _only_with(self, key: str, *others: str) -> None:
        if not self.given(key) and (idle := self.given(*others)):
            raise ValueError(f"{', '.join(idle)} can be used only together with {key}.")

    def _spread(self, key: str, length: int) -> None:
        """Give `key` one value for each direction. A single value serves for all."""
        values = getattr(self, key)
        if values is None:
            raise ValueError(f"{key} is missing.")
        if len(values) not in (1, length):
            raise expected(f"{key} to have a value for each direction ({length})", values)
        setattr(self, key, values * (length // len(values)))


def table_of(name: str, *settings: type, but: Container[str] = ()) -> Any:
    """Return a table whose keys are the arguments of some dataclasses, which check the values."""
    keys: dict[str, Any] = {
        field.name: (for_argument(field.type), None)
        for kind in settings
        for field in dataclasses.fields(kind)
        if field.init and field.name not in but
    }
    return create_model(name, __base__=Table, **keys)


# Each is named as its variable, since a case is pickled on its way to the other ranks.
Adapt: Any = table_of("Adapt", fg.AdaptiveMesh)
Solver: Any = table_of("Solver", fg.Solver)
Output: Any = table_of("Output", fg.Output, but=("directory", "resume", "overwrite"))
Stepping: Any = table_of("Stepping", fg.Scheme, fg.Adaptive, but=("name",))


class Imaged(Table):
    """A table that may name an image, and which part of it to take."""

    image: Text | None = None
    channel: Option | None = None
    time: Number | None = None
    axes: Text | None = None


class Mesh(Imaged):
    """[mesh]: a file, a built-in shape or a scan, and the elements on it."""

    file: Text | None = None
    part: Text | None = None
    keep: Text | None = None
    closed_pores: Text | None = None
    shape: Annotated[Text, AfterValidator(lambda v: choice("it", v, DIMENSIONS))] | None = None
    size: Several[Positive] | None = None
    cells: Several[Count] | None = None
    cell: Text | None = None
    origin: Several[Number] | None = None
    periodic: Several[Text] | None = None
    scale: Positive | None = None
    refine: Whole | None = None
    degree: Count | None = None
    quadrature: Text | None = None
    symmetry: Text | None = None
    adapt: Switch | Adapt | None = None

    @field_validator("adapt", mode="wrap")
    @classmethod
    def _by_its_form(cls, value: object, _: Handler, info: ValidationInfo) -> object:
        if isinstance(value, dict):
            return Adapt.model_validate(value, context=info.context)
        return switch(value)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._one_of("file", "shape", "image")
        self._only_with("file", "part")
        self._only_with("image", "keep", "closed_pores", "channel", "time", "axes")
        self._not_with("image", "cell", "periodic")
        if self.image and not self.size:
            raise ValueError("size is missing.")
        self._not_with("file", "size", "cells", "cell", "origin", "periodic")
        if self.shape == "interval" and self.cell:
            raise ValueError("an interval has only one kind of cell. Remove cell.")
        if self.shape:
            for key in ("size", "cells", *self.given("origin")):
                self._spread(key, DIMENSIONS[self.shape])
        return self


class NamedPotential(Table):
    """`potential = { name = "flory-huggins", ... }`."""

    name: Annotated[Text, AfterValidator(lambda v: choice("it", v, ["flory-huggins"]))]
    chi: Number
    lengths: list[Positive] | None = None
    scale: Positive | None = None
    cutoff: Positive | None = None


class TabulatedPotential(Table):
    """`potential = { table = "gibbs.csv" }`."""

    table: Text
    columns: list[int | str] | None = None
    scale: Positive | None = None


class DatabasePotential(Table):
    """`potential = { database = "FeCr.tdb", ... }`."""

    database: Text
    phase: Text
    components: list[Text]
    temperature: OfSpaceAndTime
    scale: Positive | None = None


class ObstaclePotential(Table):
    """`potential = { obstacle = 1.0 }`."""

    obstacle: Positive
    bounds: list[Number] | None = None


def _potential(value: object, as_formula: Handler, info: ValidationInfo) -> object:
    """Report only the faults of the form that was meant."""
    if not isinstance(value, dict):
        return as_formula(value)
    named = {"name", "chi"} & set(map(str.lower, value))
    form: type[Table] = NamedPotential if named else TabulatedPotential
    for other in (DatabasePotential, ObstaclePotential):
        form = other if other.model_fields.keys() - {"scale"} & set(map(str.lower, value)) else form
    return form.model_validate(value, context=info.context)


def _or_matrix(value: object, as_formula: Handler, info: ValidationInfo) -> object:
    if not (isinstance(value, list) and value and all(isinstance(row, list) for row in value)):
        return as_formula(value)
    return [[number(entry, info) for entry in row] for row in value]


Ready = NamedPotential | TabulatedPotential | DatabasePotential | ObstaclePotential
Potential = Annotated[OfPhi | Ready, WrapValidator(_potential)]


OrMatrix = Annotated[OfPhi | list[list[float]], WrapValidator(_or_matrix)]


class SurfaceAnisotropy(Table):
    """`surface_anisotropy = { strength = 0.05, fold = 4 }`."""

    strength: Number
    fold: Count | None = None
    angle: Number | None = None
    rotation: list[list[Number]] | None = None


class Region(Table):
    """[region.NAME]: the coefficients of one group of cells."""

    mobility: OfPhi | None = None
    potential: Potential | None = None
    source: Rate | None = None


class Model(Table):
    """[model]: the equation."""

    mobility: OrMatrix | None = None
    surface_tension: Positive | None = None
    thickness: Positive | None = None
    gradient_coefficient: OrMatrix | None = None
    surface_anisotropy: SurfaceAnisotropy | None = None
    potential: Potential | None = None
    lambda_: NonNegative | None = Field(None, alias="lambda")
    wells: list[Number] | None = None
    source: Rate | None = None
    velocity: Several[OfSpaceAndTime] | None = None
    thermal_noise: NonNegative | None = None


class Surfactant(Table):
    """[flow.surfactant]: one that is soluble, and adsorbs by Langmuir's isotherm."""

    saturation: Positive
    langmuir_constant: Positive
    thermal_energy: Positive
    diffusivity: Positive
    initial: OfSpace
    solubility: list[Positive] | None = None


def _property(value: object, as_numbers: Handler, info: ValidationInfo) -> object:
    """Leave a text for the model to read, since the fields' names are its variables."""
    if isinstance(value, dict):
        return {name: number(one, info) for name, one in value.items()}
    return value if isinstance(value, str) else as_numbers(value)


class Flow(Table):
    """[flow]: the fluids, whose velocity is solved for."""

    density: Annotated[Several[NonNegative], WrapValidator(_property), _AS_IS]
    viscosity: Annotated[Several[Positive], WrapValidator(_property), _AS_IS]
    gravity: Several[OfSpaceAndTime] | None = None
    initial: Several[OfSpaceAndTime] | None = None
    force: list[float | str] | None = None
    immiscible: Switch | None = None
    surfactant: Surfactant | None = None


class Heat(Table):
    """[heat]: the temperature T."""

    capacity: Formula
    conductivity: Formula
    source: Formula = None
    initial: OfSpace | None = None


class Elasticity(Table):
    """[elasticity]. The model checks the values, since the fields' names are their variables."""

    stiffness: Any
    misfit: Any = None
    rotation: Any = None
    plane: Text | None = None
    mean_strain: Any = None
    mean_stress: Any = None
    regions: Any = None


class Electric(Table):
    """[electric], likewise."""

    permittivity: Any
    charge: Any = None
    regions: Any = None


class Control(Table):
    """[control.NAME]: a number that keeps a mass changing at a given rate."""

    mass_rate: Any
    field: Text | None = None
    guess: Number | None = None
    cutoff: list[Number] | None = None


class SolidWall(Table):
    """The keys of [boundary.NAME] that belong to [elasticity] and [electric]."""

    displacement: Any = None
    traction: Any = None
    voltage: Any = None


class FlowBoundary(Table):
    """[boundary.NAME]: what one wall asks of a flow."""

    outflow: Switch | None = None
    velocity: Several[OfSpaceAndTime] | str | None = None
    pressure: OfSpaceAndTime | None = None
    slip_length: NonNegative | None = None

    @field_validator("velocity", mode="wrap")
    @classmethod
    def _slip_or_vector(cls, value: object, as_vector: Handler) -> object:
        return value if isinstance(value, str) else as_vector(value)


class Boundary(FlowBoundary, SolidWall):
    """[boundary.NAME]: one wall."""

    contact_angle: OfSpaceAndTime | None = None
    flux: OfState | None = None
    mu: OfSpaceAndTime | None = None
    phi: OfSpaceAndTime | None = None
    temperature: OfSpaceAndTime | None = None
    heat_flux: Formula = None

    @field_validator("contact_angle")
    @classmethod
    def _in_degrees(cls, value: float | str) -> float | str:
        if isinstance(value, float) and not 0 <= value <= 180:
            raise expected("an angle in degrees, from 0 to 180", value)
        return value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.model_fields_set:
            raise ValueError(f"expected one of {', '.join(type(self).model_fields)}.")
        return self


class Grid(Table):
    """`drops.grid`: centres at equal spacing."""

    first: Several[Number]
    spacing: Several[Positive]
    count: Several[Count]

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._spread("spacing", len(self.first))
        self._spread("count", len(self.first))
        if math.prod(self.count) > MAX_DROPS:
            raise expected(f"count to make at most {MAX_DROPS:,} drops", self.count)
        return self

    def centers(self) -> list[list[float]]:
        """Return the centres, with the last coordinate changing fastest."""
        axes = zip(self.first, self.spacing, self.count, strict=True)
        ticks = [[first + i * spacing for i in range(count)] for first, spacing, count in axes]
        return [list(center) for center in itertools.product(*ticks)]


class Drops(Table):
    """`drops`: round drops of the phase of larger phi."""

    centers: list[list[Number]] | None = None
    grid: Grid | None = None
    radius: Several[Positive]

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._one_of("centers", "grid")
        return self


class Initial(Imaged):
    """[initial]: the state at the start."""

    phi: OfSpace | None = None
    drops: Drops | None = None
    field: Text | None = None
    range: list[Number] | None = None
    label: Whole | None = None
    run: Text | None = None
    noise: NonNegative | None = None
    distribution: Text | None = None
    seed: Whole | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._one_of("phi", "drops", "field", "image", "run")
        self._only_with("image", "range", "channel", "axes", "label")
        self._only_with("image" if self.image else "run", "time")
        return self


class Time(Stepping):
    """[time]: how far to go, by which scheme and in what steps."""

    end: Number
    start: Number | None = None
    steady: Positive | None = None
    scheme: Text | None = None
    dt: Positive | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._not_with("dt", *(field.name for field in dataclasses.fields(fg.Adaptive)))
        if self.end <= (self.start or 0):
            raise expected(f"end to be later than the start, {self.start or 0:g}", self.end)
        return self


class Case(Table):
    """A whole case file."""

    constants: dict[str, float] = {}
    mesh: Mesh
    model: Model
    flow: Flow | None = None
    heat: Heat | None = None
    elasticity: Elasticity | None = None
    electric: Electric | None = None
    control: dict[str, Control] = {}
    boundary: dict[str, Boundary] = {}
    region: dict[str, Region] = {}
    initial: Initial
    time: Time
    solver: Solver = Field(default_factory=Solver)
    output: Output = Field(default_factory=Output)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.initial.field and not self.mesh.file:
            kind = "a scan" if self.mesh.image else "a shape"
            raise ValueError(f"initial.field names a field of mesh.file, but the mesh is {kind}.")
        if self.heat and self.heat.initial is None and not self.initial.run:
            raise ValueError("heat.initial is missing. Give the temperature at the start.")
        for name, wall in self.boundary.items():
            for key in () if self.heat else wall.given(*HEAT_WALLS):
                raise ValueError(f"boundary.{name}.{key} needs a [heat] table. Add one.")
        time, every = self.time, self.output.every
        if every and not time.steady and 0 < MAX_FRAMES * every < time.end - (time.start or 0):
            raise expected(f"output.every to give at most {MAX_FRAMES:,} frames", every)
        return self
