"""An energy whose bounds are found from its integrand, at states that a run is expected to meet."""

from abc import ABC
from collections.abc import Mapping

import numpy as np

from fem_gpav.equation.forcing import watch
from fem_gpav.equation.terms.term import EnergyTerm
from fem_gpav.equation.trials import at_phases
from fem_gpav.expression import Expression, derivative
from fem_gpav.expression.calculus import slope_name
from fem_gpav.model.scales.compiled import varying
from fem_gpav.space.accelerated.formulas import is_place

_TRIALS = 600
_PLACES = 20  # values of each variable of place, from its least to its greatest


class BoundedEnergy(EnergyTerm, ABC):
    """Its subclasses call `find_bounds` once their integrand is ready."""

    def find_bounds(self, others: Mapping[str, float] | None = None) -> None:
        """Set the floor, the two stabilisers and the watch in time. Collective.

        Args:
            others: The size of any further nodal arrays that it takes. They count as 0 otherwise.
        """
        formula, space, spec = self.functional.formula, self.space, self.spec
        if formula is None:
            return
        given, axes = self._trials(formula, others or {}), range(space.geometry.gdim)

        def largest(names: list[str], weights: np.ndarray) -> np.ndarray:
            """Return for each variable a bound on its row of the Hessian, by Gershgorin's discs."""
            slopes = [derivative(formula, name) for name in names]
            rows = np.array([[derivative(s, n)(**given) for n in names] for s in slopes])
            rows = np.nan_to_num(rows * (weights / weights[:, None])[..., None], posinf=0, neginf=0)
            own = np.einsum("iik->ik", rows)
            return (own + np.abs(rows).sum(axis=1) - np.abs(own)).max(axis=1).clip(0)

        used = [i for i, name in enumerate(spec.names) if name in self.functional.uses]
        gradients = self.phases.gradient.diagonal()
        self.stabiliser, self.gradient_stabiliser = np.zeros((2, len(spec.names)))
        if used:
            weights = gradients[used] ** -0.5
            self.stabiliser[used] = largest([spec.names[i] for i in used], weights)
            slopes = [slope_name(spec.names[i], axis) for i in used for axis in axes]
            bounds = largest(slopes, weights.repeat(len(axes))).reshape(len(used), -1)
            self.gradient_stabiliser[used] = bounds.max(axis=1)
        values = formula(**given)
        measure = self.wall.area if self.wall else space.volume
        self.floor = measure * float(values[np.isfinite(values)].min(initial=0.0))
        if self.wall:  # as for wetting
            self.stabiliser = 2.25 * self.stabiliser**2 / gradients
        if "t" in formula.variables:
            forces = (derivative(formula, spec.names[i]) for i in used)
            trials = [one for force in forces for one in at_phases(force, spec, self.phases)]
            unit = self.phases.gap * self.phases.thickness**2 / self.phases.mobility
            self.forcing = watch(space, trials, unit)

    def _trials(self, formula: Expression, others: Mapping[str, float]) -> dict[str, np.ndarray]:
        """Return the variables in the phases and their interfaces, which may face any way."""
        space, phases, rng = self.space, self.phases, np.random.default_rng(0)
        picks = np.linspace(0, phases.states.shape[1] - 1, _TRIALS).round().astype(int)
        given = {name: np.zeros(_TRIALS) for name in varying([formula])}
        given |= {name: size * rng.uniform(-1, 1, _TRIALS) for name, size in others.items()}
        directions = rng.normal(size=(space.geometry.gdim, _TRIALS))
        directions /= np.linalg.norm(directions, axis=0)
        for name, values in zip(self.spec.names, phases.states[:, picks], strict=True):
            own, given[name] = phases.each[name], values
            profile = np.maximum(1 - ((values - own.middle) * 2 / own.gap) ** 2, 1e-2)
            for axis, direction in enumerate(directions):
                given[slope_name(name, axis)] = (
                    direction * profile * own.gap / 8**0.5 / own.thickness
                )
        for name in filter(is_place, varying([formula])):
            low, high = space.nodes.span(space.at_nodes(name))
            given[name] = rng.choice(np.linspace(low, high, _PLACES), _TRIALS)
        return given | {"t": np.full(_TRIALS, phases.where["t"])}
