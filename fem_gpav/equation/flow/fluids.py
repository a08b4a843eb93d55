"""The fluids' properties at the nodes, from the fields."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fem_gpav.equation.state import Fields
from fem_gpav.equation.terms.mobility import Mobility
from fem_gpav.equation.terms.term import Problem
from fem_gpav.expression import Expression, apply, derivative, variable
from fem_gpav.model.fluids import Property, in_phases, is_inertial
from fem_gpav.runtime.errors import InputError
from fem_gpav.space.accelerated.formulas import Formulas


class Properties(NamedTuple):
    """The nodal ϱ and ν of one state.

    Attributes:
        densities: The least and the greatest ϱ.
        viscosities: Likewise for ν.
        samples: Rows of ϱ and ν, among whose columns on all ranks are the extreme fluids.
    """

    density: np.ndarray
    viscosity: np.ndarray
    densities: tuple[float, float]
    viscosities: tuple[float, float]
    samples: np.ndarray


class Fluids:
    """Those of one problem. The constructor and methods are collective.

    Attributes:
        inertial: Whether they have a density.
        pure: The rows of ϱ and ν in the phases. A formula's are those at a typical place.
        liquids: Whether one field parts two of them, or each is a fraction with a pure phase.
    """

    def __init__(self, problem: Problem, mobility: Mobility) -> None:
        self._space, self._landscape, self._mobility = problem.space, problem.phases, mobility
        self._spec = spec = problem.model.spec
        flow = problem.model.flow
        self._stated: dict[str, Property] = {"density": flow.density, "viscosity": flow.viscosity}
        self.inertial, self._immiscible = is_inertial(flow), flow.immiscible
        self.pure = self.in_states(self._landscape.phases)
        pure = spec.rest and np.isin(self._landscape.phases, (0, 1)).all()
        self.liquids = bool(self._landscape.interfaces and (pure or not spec.suffixed))
        self._uniform = not isinstance(flow.density, Expression) and not np.ptp(self.pure[0])
        formulas = {
            name: self._tamed(value)
            for name, value in self._stated.items()
            if isinstance(value, Expression)
        }
        self._formulas = {name: Formulas(self._space, [one]) for name, one in formulas.items()}
        self._slopes = None
        if "density" in formulas:
            slopes = [derivative(formulas["density"], name) for name in spec.names]
            self._slopes = Formulas(self._space, slopes)
        by_phase = any(isinstance(v, tuple) and v[0] != v[1] for v in self._stated.values())
        if (by_phase or flow.surfactant) and not self._landscape.separate:
            raise InputError(
                "a flow of two fluids needs a potential with two wells, and none was found. Give "
                "the model its wells, or the density and the viscosity as expressions in phi."
            )
        if spec.anisotropy is not None and not self._uniform:
            raise InputError(
                "a tensor mobility cannot be combined with a flow of unequal densities. Give a "
                "scalar mobility, or one density."
            )

    def in_states(self, states: np.ndarray) -> np.ndarray:
        """Return the rows of ϱ and ν for some columns of the unknowns, at a typical place."""
        spec, where = self._spec, self._landscape.where
        given = dict(zip(spec.shown, spec.completed(states), strict=True))
        return np.array([in_phases(value, given, where) for value in self._stated.values()])

    def fractions(self, phi: np.ndarray) -> np.ndarray:
        """Return a row for each liquid's share of the volume, from 0 to 1."""
        if self._spec.rest:
            return self._spec.completed(phi.reshape(len(self._spec.names), -1)).clip(0, 1)
        share = self.share(phi)
        return np.array([1 - share, share])

    def share(self, phi: np.ndarray) -> np.ndarray:
        """Return that of the second fluid, where one field parts two."""
        share = phi[: self._space.nodes.size] - self._landscape.wells[0]
        share *= 1 / self._landscape.gap
        return np.clip(share, 0, 1, out=share)

    def at(self, fields: Fields) -> Properties:
        """Return the properties in a state."""
        nodes, shares, rows = self._space.nodes, None, []
        for name, value in self._stated.items():
            if isinstance(value, Expression):
                rows.append(self._evaluated(name, fields))
            elif isinstance(value, Mapping):
                if shares is None:
                    shares = self.fractions(fields.phi)
                    shares /= shares.sum(axis=0)
                rows.append(np.array([*value.values()]) @ shares)
            elif value[0] == value[1]:
                rows.append(np.full(nodes.size, value[0]))
            else:
                shares = self.share(fields.phi) if shares is None else shares
                rows.append(value[0] + (value[1] - value[0]) * shares)
        if self._formulas:
            return Properties(
                rows[0], rows[1], nodes.span(rows[0]), nodes.span(rows[1]), np.array(rows)
            )
        densities, viscosities = ((row.min(), row.max()) for row in self.pure)
        return Properties(rows[0], rows[1], densities, viscosities, self.pure)

    def diffusing(self, fields: Fields) -> np.ndarray | None:
        """Return the rows bᵢ of J = −Σ bᵢ∇μᵢ, the mass that diffusion carries, if there is any.

        Between immiscible liquids, diffusion only keeps the interfaces in shape, and carries none.
        """
        if self._uniform or self._immiscible:
            return None
        spec, density = self._spec.unheated or self._spec, self._stated["density"]
        if self._slopes:
            slopes = self._slopes.values(fields.__getitem__, fields.time)
            slopes = slopes[: len(spec.names)] * spec.conserved[:, None]
        elif isinstance(density, Mapping):
            shares = self.fractions(fields.phi)
            slopes = np.array([[*density.values()]]).T * ((shares > 0) & (shares < 1))
            slopes = slopes[:-1] - slopes[-1]
        else:
            (low, high), (first, second) = self._landscape.wells, self.pure[0]
            phi = fields[spec.names[0]]
            slopes = ((phi > low) & (phi < high))[None] * ((second - first) / (high - low))
        found = np.dot(spec.mobility, slopes)
        if self._mobility.channels:
            mobilities = self._mobility.channels.values(fields.__getitem__, fields.time)
            for (direction, _), mobility in zip(spec.channels, mobilities, strict=True):
                found += np.outer(direction, mobility * (direction @ slopes))
        return found

    def _tamed(self, formula: Expression) -> Expression:
        """Return a formula that stays above half of its value for fields within their range.

        A field overshoots a little, which could take the density of a gas below 0.
        """
        spec, within = self._spec, formula
        for name in spec.shown:
            own = self._landscape.each[name]
            low, high = own.wells if own.separate else own.span
            within = within.substituted(name, apply("min", apply("max", variable(name), low), high))
        return spec.reduced(apply("max", formula, within / 2))

    def _evaluated(self, name: str, fields: Fields) -> np.ndarray:
        (values,) = self._formulas[name].values(fields.__getitem__, fields.time)
        least, most = self._space.nodes.span(np.where(np.isnan(values), -np.inf, values))
        if not (least > 0 and most < np.inf):
            raise InputError(
                f"the {name} runs from {least:g} to {most:g} at t = {fields.time:g}. Keep its "
                "formula finite and above 0 for all the values that the fields take."
            )
        return values
