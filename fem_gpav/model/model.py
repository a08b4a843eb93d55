"""The equation's coefficients."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from fem_gpav.expression import Expression, number
from fem_gpav.model.fluids import checked_flow, written_flow
from fem_gpav.model.formulas import as_json, formula, of_phi, source_variables, vector
from fem_gpav.model.potentials import double_well
from fem_gpav.model.regions import checked_region, inside, piecewise
from fem_gpav.model.tensors import is_tensor, normalised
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

    Give either `surface_tension` and `thickness`, or `gradient_coefficient` and `potential`.

    Args:
        mobility: m, as a number, an expression in phi, x, y, z and t, a Python function of φ, or
            a constant symmetric matrix. Where it would be negative it counts as 0.
        surface_tension: σ of the double well H = β/(4η²) (φ² − 1)², with β = 3ση/(2√2).
        thickness: η of that double well.
        gradient_coefficient: β.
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
        regions: For each group of cells that has its own, a mobility, potential or source.
        thermal_noise: kT, for a random flux that keeps the mixture at that temperature.
        constants: Names that the expressions may use.

    Raises:
        InputError: If a coefficient is missing or impossible.
    """

    mobility: Any
    surface_tension: float | None = None
    thickness: float | None = None
    gradient_coefficient: float | None = None
    potential: Any = None
    lambda_: float = 0.0
    wells: Sequence[float] | None = None
    source: Any = None
    velocity: Any = None
    contact_angles: Mapping[str | int, Any] | None = None
    walls: Mapping[str | int, Any] | None = None
    flow: Any = None
    regions: Mapping[str | int, Mapping[str, Any]] | None = None
    thermal_noise: float = 0.0
    constants: Mapping[str, float] | None = None
    beta: float = field(init=False)  # β and H, from whichever pair was given
    H: Expression = field(init=False)
    m: Expression = field(init=False)  # it and H hold in every region
    anisotropy: Any = field(init=False)  # a tensor mobility over m, its largest value
    boundaries: Mapping[str | int, Wall] = field(init=False)  # `walls` with `contact_angles`
    layout = ("phi",), None  # the names of the unknown fields, and of one that follows from them

    def __post_init__(self) -> None:
        names = Table(self.constants or {})
        angles = {k: checked_angle(k, v, names) for k, v in (self.contact_angles or {}).items()}
        walls = {key: checked_wall(key, wall, names) for key, wall in (self.walls or {}).items()}
        regions = {k: checked_region(k, v, names) for k, v in (self.regions or {}).items()}
        settle(self, constants=names, contact_angles=Table(angles) or None)
        settle(
            self,
            walls=Table(walls) or None,
            boundaries=Table(joined(angles, walls)),
            regions=Table(regions) or None,
            thermal_noise=non_negative("thermal_noise", self.thermal_noise),
            lambda_=non_negative("lambda", self.lambda_),
            wells=None if self.wells is None else _checked_wells(self.wells),
            source=self._checked_source(self.source),
            velocity=self._checked_velocity(self.velocity),
        )
        settle(self, flow=checked_flow(self.flow, self.velocity, self.boundaries, names))
        self._settle_mobility()
        reactions(self)
        given = tuple(name for pair in _PAIRS for name in pair if getattr(self, name) is not None)
        if given not in _PAIRS:
            raise InputError(
                "the model needs either surface_tension with thickness, or gradient_coefficient "
                "with potential. Give one whole pair and nothing of the other."
            )
        if self.potential is None:
            pair = {name: positive(name, getattr(self, name)) for name in given}
            beta, potential = double_well(**pair)
            settle(self, **pair, beta=beta)
        else:
            beta = positive("gradient_coefficient", self.gradient_coefficient)
            potential = of_phi("potential", self.potential, names)
            settle(self, gradient_coefficient=beta, potential=potential, beta=beta)
        settle(self, H=piecewise(potential, self.regions, "potential"))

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

    def _settle_mobility(self) -> None:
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

    def _checked_source(self, source: Any) -> Any:
        if source is None or (callable(source) and not isinstance(source, Expression)):
            return source
        rate = formula("source", source, source_variables(self.constants), self.constants)
        return None if rate.value == 0 else rate

    def _checked_velocity(self, velocity: Any) -> Any:
        if velocity is None or callable(velocity):
            return velocity
        parts = vector("velocity", velocity, self.constants)
        return None if all(part.value == 0 for part in parts) else parts


def on_walls(model: Model, condition: str) -> dict[str | int, Any]:
    """Return the value of a condition on each boundary that has it."""
    stated = {name: conditions(wall) for name, wall in model.boundaries.items()}
    return {name: given[condition] for name, given in stated.items() if condition in given}


def reactions(model: Model) -> list[tuple[Expression, Expression]]:
    """Return the source in pieces, unless it is one given field: each rate, and where it acts."""
    stated = {name: given for name, given in (model.regions or {}).items() if "source" in given}
    answers = isinstance(model.source, Expression) and model.source.variables & {"phi", "mu"}
    if not (stated or answers):
        return []
    pieces, rest = [], number(1)
    for name, given in stated.items():
        pieces.append((given["source"], rest * inside(name)))
        rest = rest * (1 - inside(name))
    pieces += [] if model.source is None else [(model.source, rest)]
    if not all(isinstance(rate, Expression) for rate, _ in pieces):
        raise InputError("a region's source needs the model's to be an expression, or none.")
    return pieces


def written(model: Model) -> dict[str, Any]:
    """Return arguments that rebuild a model, as JSON. Python forcing appears as a label."""
    energy: dict[str, Any] = {name: getattr(model, name) for name in _PAIRS[0]}
    if model.potential is not None:
        energy = {"gradient_coefficient": model.beta, "potential": str(model.potential)}
    walls = {
        name: {key: value for key, value in conditions(wall).items() if key != "contact_angle"}
        for name, wall in model.boundaries.items()
    }
    return {
        "mobility": as_json(model.mobility),
        **energy,
        "lambda_": model.lambda_,
        "wells": model.wells and list(model.wells),
        "source": as_json(model.source),
        "velocity": as_json(model.velocity),
        "contact_angles": as_json(on_walls(model, "contact_angle")),
        "walls": as_json({name: given for name, given in walls.items() if given}) or None,
        "flow": written_flow(model.flow),
        "regions": as_json(model.regions),
        **({"thermal_noise": model.thermal_noise} if model.thermal_noise else {}),
    }


def _checked_wells(wells: Sequence[float]) -> tuple[float, float]:
    values = sorted(finite("each of wells", v) for v in wells) if hasattr(wells, "__len__") else []
    if len(values) != 2 or values[0] == values[1]:
        raise InputError(f"wells must be two different values of phi, not {wells!r}.")
    return values[0], values[1]
