"""An energy whose bounds are found from its integrand, at states that a run is expected to meet."""

from abc import ABC
from collections.abc import Mapping, Sequence

import numpy as np

from fem_gpav.equation.forcing import watch
from fem_gpav.equation.terms.term import EnergyTerm, Term
from fem_gpav.equation.trials import at_phases
from fem_gpav.expression import Expression, derivative, number
from fem_gpav.expression.calculus import slope_name, sloped
from fem_gpav.model.scales.compiled import varying
from fem_gpav.runtime.errors import InputError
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
            """Return a bound on the Hessian for each field, by Gershgorin's discs in blocks."""
            count, size = len(weights), len(names) // len(weights)
            blocks = _hessians(formula, names, given).reshape(-1, count, size, count, size)
            blocks = blocks.swapaxes(2, 3) * (weights / weights[:, None])[..., None, None]
            discs, own = np.linalg.norm(blocks, axis=(3, 4)), np.arange(count)
            discs[:, own, own] = np.linalg.eigvalsh(blocks[:, own, own])[..., -1]
            return discs.sum(axis=2).max(axis=0).clip(0)

        used = [i for i, name in enumerate(spec.names) if name in self.functional.uses]
        gradients = self.phases.gradient.diagonal()
        self.stabiliser, self.gradient_stabiliser = np.zeros((2, len(spec.names)))
        if used:
            weights = gradients[used] ** -0.5
            self.stabiliser[used] = largest([spec.names[i] for i in used], weights)
            slopes = [slope_name(spec.names[i], axis) for i in used for axis in axes]
            self.gradient_stabiliser[used] = largest(slopes, weights)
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

    def convex(self, formula: Expression) -> bool:
        """Return whether a formula plus the constant gradient energy is convex in the gradients."""
        axes = range(self.space.geometry.gdim)
        slopes = [slope_name(name, axis) for name in self.spec.names for axis in axes]
        constant = np.kron(self.phases.gradient, np.eye(len(axes)))
        roots = np.sqrt(constant.diagonal())
        hessians = _hessians(formula, slopes, self._trials(formula, {})) + constant
        return bool(np.linalg.eigvalsh(hessians / roots / roots[:, None]).min() > -1e-6)

    def _trials(self, formula: Expression, others: Mapping[str, float]) -> dict[str, np.ndarray]:
        """Return the variables in the phases and their interfaces, which may face any way."""
        space, phases, rng = self.space, self.phases, np.random.default_rng(0)
        picks = np.linspace(0, phases.states.shape[1] - 1, _TRIALS).round().astype(int)
        given = {name: np.zeros(_TRIALS) for name in varying([formula])}
        given |= {
            name: np.full(_TRIALS, phases.where[name]) for name in given.keys() & phases.where
        }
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


def check_well_posed(terms: Sequence[Term]) -> None:
    """Refuse terms whose sum, with the constant gradient energy, is not convex in the gradients."""
    energies = [term for term in terms if isinstance(term, BoundedEnergy) and term.wall is None]
    formulas = {term: term.functional.formula for term in energies}
    parts = {t: f for t, f in formulas.items() if f is not None and any(map(sloped, f.variables))}
    if parts and not energies[0].convex(sum(parts.values(), number(0))):
        raise InputError(
            f"{' with '.join(term.label for term in parts)} is ill posed: in some interfaces the "
            "energy is not convex in the gradient, so they would break into zigzags as fine as the "
            "mesh. Keep the gradient coefficient positive, and weaken its dependence on direction. "
            "In a plane, surface_anisotropy takes any strength. In three dimensions it takes "
            "those between -1/15 and 1/15."
        )


def _hessians(formula: Expression, names: list[str], given: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return the second derivatives as [trial, name, name]."""
    found = np.zeros((_TRIALS, len(names), len(names)))
    for i, name in enumerate(names):
        slope = derivative(formula, name)
        for j in (j for j in range(i + 1) if names[j] in slope.variables):
            found[:, i, j] = found[:, j, i] = derivative(slope, names[j])(**given)
    return np.nan_to_num(found, posinf=0, neginf=0)
