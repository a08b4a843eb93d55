"""The equation's coefficients."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fem_gpav.expression import Expression, as_expression, number
from fem_gpav.expression.calculus import flat, sloped, split_slopes
from fem_gpav.model.anisotropy import checked_anisotropy, directional, split_matrix
from fem_gpav.model.fluids import checked_flow, chosen_mobility, in_phases, written_flow
from fem_gpav.model.formulas import as_json, given_velocity, of_phi, source, source_variables
from fem_gpav.model.heat import checked_heat, heated, with_temperature, written_heat
from fem_gpav.model.potentials import double_well
from fem_gpav.model.regions import checked_region, piecewise
from fem_gpav.model.several.field import check_auxiliary_names
from fem_gpav.model.solids import with_controls
from fem_gpav.model.spec import Spec, clipped
from fem_gpav.model.tensors import is_tensor, normalised
from fem_gpav.model.terms import UserTerm, checked_terms
from fem_gpav.model.walls import Wall, checked_angle, checked_wall, conditions, joined
from fem_gpav.runtime.errors import InputError, finite, non_negative, positive
from fem_gpav.runtime.values import Table, settle, unchanging

if TYPE_CHECKING:
    from fem_gpav.model.scales.summary import Scales

_PAIRS = (("surface_tension", "thickness"), ("gradient_coefficient", "potential"))


@unchanging
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Model:
    """∂φ/∂t + ∇·(uφ) = ∇·(m ∇μ) + f, with μ = −β Δφ + λ φ + H′(φ).

    A DOLFINx `Constant` or `Function`, or a UFL expression, serves wherever a coefficient does.
    A change to it takes effect from the next step.

    Give either `surface_tension` and `thickness`, or `gradient_coefficient` and `potential`.

    Args:
        mobility: m, as a number, an expression in phi, x, y, z and t, a Python function of φ, or
            a constant symmetric matrix. Where it would be negative it counts as 0. With a flow it
            may be left out, and is then chosen.
        surface_tension: σ of the double well H = β/(4η²) (φ² − 1)², with β = 3ση/(2√2).
        thickness: η of that double well.
        gradient_coefficient: β, as a number, or as such an expression, function or matrix.
        surface_anisotropy: The `strength`, `fold` and `angle` or `rotation` of a crystal.
        potential: H, as such an expression or function, a `FloryHuggins` or a `Tabulated`.
        lambda_: λ.
        wells: The values of φ in the two phases, if not those found from the potential.
        source: f, as a number, an expression in phi, mu, x, y, z and t, a Python function
            `f(x, t)` of points of shape (3, n), or a DOLFINx function that is read at each step.
        velocity: u, as one number or expression for each coordinate, a Python function
            `u(x, t)`, or a DOLFINx function that is read at each step.
        contact_angles: Degrees, through the phase of larger φ, by boundary name or number.
        walls: A `Wall` for each boundary, by name or number, that is not closed and neutral.
        flow: A `Flow`, to solve for the velocity.
        heat: A `Heat`, to solve for the temperature T as well.
        regions: For each group of cells that has its own, a mobility, potential or source.
        thermal_noise: kT, for a random flux that keeps the mixture at that temperature.
        constants: Names that the expressions may use.
        terms: An `Elasticity`, an `Electric`, any `Control`, and any `Energy`, `Load` and
            `Auxiliary` of your own.

    Raises:
        InputError: If a coefficient is missing or impossible.
    """

    mobility: Any = None
    surface_tension: Any = None
    thickness: Any = None
    gradient_coefficient: Any = None
    surface_anisotropy: Mapping[str, Any] | None = None
    potential: Any = None
    lambda_: float = 0.0
    wells: Sequence[float] | None = None
    source: Any = None
    velocity: Any = None
    contact_angles: Mapping[str | int, Any] | None = None
    walls: Mapping[str | int, Any] | None = None
    flow: Any = None
    heat: Any = None
    regions: Mapping[str | int, Mapping[str, Any]] | None = None
    thermal_noise: float = 0.0
    constants: Mapping[str, Any] | None = None
    terms: Sequence[UserTerm] = ()
    spec: Spec = field(init=False)
    beta: float = field(init=False)  # β and H, from whichever pair was given. NaN if β varies.
    H: Expression = field(init=False)
    m: Expression = field(init=False)  # it and H hold in every region
    anisotropy: Any = field(init=False)  # a tensor mobility over m, its largest value
    boundaries: Mapping[str | int, Wall] = field(init=False)  # `walls` with `contact_angles`

    def __post_init__(self) -> None:
        constants = Table(self.constants or {})
        settle(self, heat=checked_heat(self.heat, ["phi"], constants))
        names = with_temperature(constants, self.heat)
        settle(self, terms=checked_terms(self.terms, ["phi"], ["phi"], names))
        steered = with_controls(names, self.terms)
        angles = {k: checked_angle(k, v, names) for k, v in (self.contact_angles or {}).items()}
        walls = {key: checked_wall(key, wall, steered) for key, wall in (self.walls or {}).items()}
        regions = {k: checked_region(k, v, steered) for k, v in (self.regions or {}).items()}
        settle(self, constants=names, contact_angles=Table(angles) or None)
        settle(
            self,
            walls=Table(walls) or None,
            boundaries=Table(joined(angles, walls)),
            regions=Table(regions) or None,
            thermal_noise=non_negative("thermal_noise", self.thermal_noise),
            lambda_=non_negative("lambda", self.lambda_),
            wells=None if self.wells is None else _checked_wells(self.wells),
            source=source("source", self.source, source_variables(names), steered),
            velocity=given_velocity(self.velocity, names),
            surface_anisotropy=checked_anisotropy(self.surface_anisotropy),
        )
        settle(self, flow=checked_flow(self.flow, self.velocity, self.boundaries, names))
        given = tuple(name for pair in _PAIRS for name in pair if getattr(self, name) is not None)
        if given not in _PAIRS:
            raise InputError(
                "the model needs either surface_tension with thickness, or gradient_coefficient "
                "with potential. Give one whole pair and nothing of the other."
            )
        if self.potential is None:
            pair = {name: self._positive(name) for name in given}
            beta, potential = double_well(**pair)
            settle(self, **pair)
        else:
            stated: object
            if is_tensor(self.gradient_coefficient):
                stated, beta = split_matrix(self.gradient_coefficient)
            else:
                stated = beta = self._positive("gradient_coefficient")
            potential = of_phi("potential", self.potential, names)
            settle(self, gradient_coefficient=stated, potential=potential)
        settle(self, H=piecewise(potential, self.regions, "potential"))
        settle(self, beta=math.nan if isinstance(beta, Expression) else beta)
        self._settle_mobility()
        settle(self, constants=constants)
        settle(self, spec=heated(self._spec(as_expression(beta)), self.heat))
        settle(self, H=self.spec.potential, m=flat(self.m))
        check_auxiliary_names(self.spec)

    @property
    def layout(self) -> tuple[tuple[str, ...], None]:
        """The names of the unknown fields, and of one that follows from them."""
        return self.spec.names, None

    def __repr__(self) -> str:
        given = (f"{key}={value!r}" for key, value in written(self).items() if value)
        return f"Model({', '.join(given)})"

    def scales(self, phi: float | None = None, noise: float | None = None) -> "Scales":
        """Return the phases, the interface's width and tension, and how a mixture separates.

        Coefficients that vary are taken where x, y, z and t are 0, outside any region.

        Args:
            phi: The mixture's mean; by default half way between the phases.
            noise: The size of its first ripples; by default 1 % of the way to either phase.
        """
        from fem_gpav.model.scales.summary import scales_of  # which imports this module

        return scales_of(self, phi, noise)

    def plot(self, ax: Any = None) -> Any:
        """Draw the potential with its binodal and spinodal on Matplotlib axes, and return them."""
        from fem_gpav.model.scales.portrait import plot_potential

        return plot_potential(self, ax)

    def _repr_html_(self) -> str:
        from fem_gpav.model.scales.portrait import model_card

        return model_card(self)

    def _chosen_mobility(self) -> float:
        if self.potential is None or self.flow is None:
            stated = (
                as_expression(0 if one is None else one)
                for one in (self.surface_tension, self.thickness)
            )
            tension, thickness = (float(in_phases(one, {})) for one in stated)
            return chosen_mobility(self.flow, {"phi": (-1, 1)}, tension, thickness, 2.0)
        found = replace(self, mobility=1.0).scales()
        if not (found.binodal and found.surface_tension and found.thickness):
            raise InputError("a potential with no two wells needs a mobility. Give the model one.")
        gap = found.binodal[1] - found.binodal[0]
        return chosen_mobility(
            self.flow, {"phi": found.binodal}, found.surface_tension, found.thickness, gap
        )

    def _settle_mobility(self) -> None:
        if self.mobility is None:
            settle(self, mobility=self._chosen_mobility())
        if is_tensor(self.mobility):
            given, largest, anisotropy = normalised(self.mobility)
            scalar = number(largest)
        else:
            given = scalar = of_phi("mobility", self.mobility, self.constants)
            anisotropy = None
        m = piecewise(scalar, self.regions, "mobility")
        if not m.variables:
            positive("mobility", m.value)
        if anisotropy is not None and (m.variables or self.thermal_noise):
            raise InputError(
                "a tensor mobility cannot be combined with a region's mobility or with thermal "
                "noise. Remove one."
            )
        settle(self, mobility=given, m=m, anisotropy=anisotropy)

    def _positive(self, name: str) -> float | Expression:
        """Return a coefficient as a number above 0, or as a formula if it varies."""
        given = of_phi(name, getattr(self, name), self.constants)
        if name != "gradient_coefficient" and "phi" in {sloped(n) or n for n in given.variables}:
            raise InputError(
                f"{name} cannot depend on phi. Give gradient_coefficient and potential."
            )
        return given if given.variables else positive(name, given.value)

    def _spec(self, beta: Expression) -> Spec:
        rate = self.source
        if any("source" in given for given in (self.regions or {}).values()):
            if not isinstance(rate, Expression | None):
                raise InputError(
                    "a region's source needs the model's to be an expression, or none."
                )
            rate = piecewise(number(0) if rate is None else rate, self.regions, "source")
        potential, of_slopes = split_slopes(self.H)
        square = directional(self.gradient_coefficient, self.surface_anisotropy)
        return Spec(
            names=("phi",),
            rest=None,
            conserved=np.ones(1, bool),
            gradient=np.full((1, 1), 0.0 if beta.variables else beta.value),
            mobility=np.full((1, 1), 0.0 if self.m.variables else self.m.value),
            channels=[(np.ones(1), clipped(self.m))] if self.m.variables else [],
            potential=potential,
            sloped_potential=of_slopes,
            directions={0: square} if square else {},
            gradients={0: beta} if beta.variables else {},
            lambda_=self.lambda_,
            anisotropy=self.anisotropy,
            sources={} if rate is None else {"phi": rate},
            walls={"phi": self.boundaries},
            velocity=self.velocity,
            flow=self.flow,
            flow_walls=self.boundaries,
            thermal_noise=self.thermal_noise,
            terms=self.terms,
            constants=self.constants or {},
            suffixed=False,
        )


def on_walls(model: Model, condition: str) -> dict[str | int, Any]:
    """Return the value of a condition on each boundary that has it."""
    stated = {name: conditions(wall) for name, wall in model.boundaries.items()}
    return {name: given[condition] for name, given in stated.items() if condition in given}


def written(model: Model) -> dict[str, Any]:
    """Return arguments that rebuild a model, as JSON. Python forcing appears as a label."""
    energy: dict[str, Any] = {name: getattr(model, name) for name in _PAIRS[0]}
    if model.potential is not None:
        energy = {"gradient_coefficient": model.gradient_coefficient}
        energy["potential"] = (
            as_json(model.potential) if model.potential.live else str(model.potential)
        )
    if model.surface_anisotropy:
        energy["surface_anisotropy"] = model.surface_anisotropy
    walls = {
        name: {key: value for key, value in conditions(wall).items() if key != "contact_angle"}
        for name, wall in model.boundaries.items()
    }
    return {
        "mobility": as_json(model.mobility),
        **as_json(energy),
        "lambda_": model.lambda_,
        "wells": model.wells and list(model.wells),
        "source": as_json(model.source),
        "velocity": as_json(model.velocity),
        "contact_angles": as_json(on_walls(model, "contact_angle")),
        "walls": as_json({name: given for name, given in walls.items() if given}) or None,
        "flow": written_flow(model.flow),
        "regions": as_json(model.regions),
        **written_heat(model.heat),
        **({"thermal_noise": model.thermal_noise} if model.thermal_noise else {}),
        **({"terms": as_json(model.terms)} if model.terms else {}),
    }


def _checked_wells(wells: Sequence[float]) -> tuple[float, float]:
    values = sorted(finite("each of wells", v) for v in wells) if hasattr(wells, "__len__") else []
    if len(values) != 2 or values[0] == values[1]:
        raise InputError(f"wells must be two different values of phi, not {wells!r}.")
    return values[0], values[1]
