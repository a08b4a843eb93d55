"""The one set of equations that a `Model` and a `Mixture` both come down to."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fem_gpav.expression import Expression, apply, variable
from fem_gpav.expression.calculus import RATE, SLOPES, flat, guarded, total_derivative
from fem_gpav.model.anisotropy import Square
from fem_gpav.model.fluids import Flow
from fem_gpav.model.heat import TEMPERATURE, Heat
from fem_gpav.model.terms import UserTerm
from fem_gpav.model.walls import Wall, conditions
from fem_gpav.runtime.values import Table

Channel = tuple[np.ndarray, Expression]
Walls = Mapping[str | int, Wall]


class Spec(NamedTuple):
    """E = ∫ ½ Σ Kᵢⱼ ∇uᵢ·∇uⱼ + λ/2 |u|² + H(u), with μᵢ = δE/δuᵢ, for any number of fields u.

    A conserved field obeys ∂u/∂t = ∇·(M ∇μ) + f, and any other ∂u/∂t = −M μ + f.

    Attributes:
        names: Those of the unknowns u.
        rest: That of a further field, if there is one, which is 1 − Σ uᵢ.
        conserved: Whether each unknown is.
        gradient: The constant part of K.
        mobility: The constant part of M.
        channels: The part of M that varies: the sum of m d dᵀ over these pairs (d, m).
        potential: H.
        gradients: The diagonal entries of K that vary, by their field's place.
        directions: Likewise what stands for |∇u|², where the energy depends on direction.
        sloped_potential: Any part of H that holds gradients, which `potential` then leaves out.
        wells: The states of the phases, a column for each, if the model itself knows them.
        wetting: Likewise the energy per area of each wall that has contact angles.
        lambda_: λ.
        anisotropy: A matrix in space that multiplies the mobility of the conserved fields.
        sources: Each field's f, by its name: a formula, a Python function or a DOLFINx function.
        walls: The conditions on each field, by its name.
        velocity: A given one, which carries every field.
        flow: The fluids, if the velocity is solved for.
        flow_walls: The conditions on that flow, and on what it carries in and out.
        thermal_noise: kT.
        terms: The user's own.
        heat: Its coefficients, if the last unknown is the temperature.
        unheated: Then the equations of the others.
        constants: The names that a text may use.
        suffixed: Whether a field's name is part of the names of its μ and of its columns.
    """

    names: tuple[str, ...]
    rest: str | None
    conserved: np.ndarray
    gradient: np.ndarray
    mobility: np.ndarray
    channels: Sequence[Channel]
    potential: Expression
    gradients: Mapping[int, Expression] = Table({})
    directions: Mapping[int, Square] = Table({})
    sloped_potential: Sequence[Expression] = ()
    wells: np.ndarray | None = None
    wetting: Mapping[str, Expression] | None = None
    lambda_: float = 0.0
    anisotropy: np.ndarray | None = None
    sources: Mapping[str, Expression | Callable] = Table({})
    walls: Mapping[str, Walls] = Table({})
    velocity: tuple[Expression, ...] | Callable | None = None
    flow: Flow | None = None
    flow_walls: Walls = Table({})
    thermal_noise: float = 0.0
    terms: Sequence[UserTerm] = ()
    heat: Heat | None = None
    unheated: "Spec | None" = None
    constants: Mapping[str, Any] = Table({})
    suffixed: bool = True

    @property
    def shown(self) -> tuple[str, ...]:
        """The names of all the fields."""
        return (*self.names, self.rest) if self.rest else self.names

    @property
    def potentials(self) -> tuple[str, ...]:
        """The names of the unknowns' chemical potentials."""
        return tuple(self.named("mu", name) for name in self.names)

    def named(self, kind: str, field: str) -> str:
        """Return what a field's array or column of some kind is called, such as `mass_a`."""
        if self.heat and field == TEMPERATURE:  # whose μ serves the scheme alone
            return {"mass": "heat", "mu": "_mu_T"}.get(kind, f"{kind}_T")
        return f"{kind}_{field}" if self.suffixed else kind

    def completed(self, states: np.ndarray) -> np.ndarray:
        """Return states with a row for each of `shown`."""
        return np.vstack([states, 1 - states.sum(axis=0)]) if self.rest else states

    def reduced(self, formula: Expression) -> Expression:
        """Return a formula in all the fields as one in the unknowns."""
        if self.rest:
            rest = fractions(self.shown)[-1]
            slopes = {f"{d}({self.rest})": total_derivative(rest, d) for d in (*SLOPES, RATE)}
            formula = formula.replaced({self.rest: rest, **slopes})
        return guarded(formula)

    def on_walls(self, condition: str) -> Iterator[tuple[str, str | int, Any]]:
        """Yield the field, the wall and the value of each condition of one kind."""
        for name, walls in self.walls.items():
            for side, wall in walls.items():
                if condition in (given := conditions(wall)):
                    yield name, side, given[condition]

    def coefficients(self) -> list[Expression]:
        """Return the formulas that the scales depend on: H, and what varies of K and M."""
        formulas = self.potential, *self.gradients.values(), *(m for _, m in self.channels)
        return list(map(flat, formulas))


def fractions(names: Sequence[str]) -> list[Expression]:
    """Return a formula for each of some fields that add up to 1, in all but the last."""
    free = [variable(name) for name in names[:-1]]
    return [*free, 1 - sum(free[1:], free[0])]


def clipped(mobility: Expression) -> Expression:
    """Return a mobility that counts as 0 where it would be negative or undefined."""
    mobility = guarded(mobility)
    return apply("where", mobility >= 0, mobility, 0)
