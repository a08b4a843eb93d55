"""The forces on a volume of fluid, besides gravity and Σ μᵢ∇uᵢ.

The capillary stress of an energy density e is e I − Σ ∇uᵢ ⊗ ∂e/∂∇uᵢ. Its divergence is Σ μᵢ∇uᵢ,
plus ∂e/∂a ∇a for anything else a that e depends on, such as the place or the temperature. That
second part is Marangoni's force. What is linear in the fields is left out of it: such an energy is
the potential of an outer field, which pulls on the fluids and is no stress.
"""

import numpy as np

from fem_gpav.equation.flow.integrals import FlowIntegrals
from fem_gpav.equation.state import Fields
from fem_gpav.equation.terms.term import Problem
from fem_gpav.expression import Expression, derivative, number, variable
from fem_gpav.model.heat import as_given
from fem_gpav.model.regions import region_of
from fem_gpav.model.scales.compiled import varying
from fem_gpav.runtime.errors import InputError
from fem_gpav.space.accelerated.formulas import Formulas, is_place

_SQUARE = "squared gradient of "


class BodyForces:
    """Marangoni's force and the user's own. The constructor and `at` are collective.

    Attributes:
        any: Whether there is either.
    """

    def __init__(self, problem: Problem, integrals: FlowIntegrals) -> None:
        space, spec, landscape = problem.space, problem.model.spec, problem.phases
        self._space, self._integrals, dimension = space, integrals, space.geometry.gdim
        own = problem.model.flow.force or ()
        if own and len(own) != dimension:
            raise InputError(
                f"the flow's force has {len(own)} components, and the mesh has {dimension} "
                "coordinates. Give one component for each."
            )
        self._own = Formulas(space, [spec.reduced(part) for part in own]) if own else None

        energy = landscape.true_potential
        energy -= _linear_part(energy, spec.names, landscape.phases)
        gradients = {i: as_given(b) if spec.heat else b for i, b in spec.gradients.items()}
        for place, beta in gradients.items():
            energy += beta / 2 * variable(_SQUARE + spec.names[place])
        self._causes = [
            name
            for name in varying([landscape.true_potential, *gradients.values()])
            if name not in spec.names and region_of(name) is None
        ]
        slopes = [derivative(energy, name) for name in self._causes]
        self._slopes = Formulas(space, slopes) if slopes else None
        self.any = bool(own or slopes)

    def at(self, fields: Fields) -> np.ndarray | None:
        """Return the rows of their sum in a state, if there are any."""
        if not self.any:
            return None
        space, gradient = self._space, self._integrals.gradient

        def arrays(name: str) -> np.ndarray:
            if name.startswith(_SQUARE):
                return (gradient(fields[name.removeprefix(_SQUARE)]) ** 2).sum(axis=0)
            return fields[name]

        force = np.zeros((space.geometry.gdim, space.nodes.size))
        if self._own:
            force += self._own.values(arrays, fields.time)
            if space.nodes.sum(not np.isfinite(force).all())[0]:
                raise InputError(
                    f"the flow's force is not finite at t = {fields.time:g}. Look for a division "
                    "by zero, or a root or logarithm of a negative number."
                )
        slopes = self._slopes.values(arrays, fields.time) if self._slopes else ()
        for name, slope in zip(self._causes, slopes, strict=True):
            if name in ("x", "y", "z"):  # which jump at a periodic side
                force["xyz".index(name) :][:1] += slope
            else:
                force += slope * gradient(space.at_nodes(name) if is_place(name) else fields[name])
        return force


def _linear_part(energy: Expression, names: tuple[str, ...], phases: np.ndarray) -> Expression:
    """Return the formula, linear in the fields, that has the phases' mean value and mean slope."""

    def mean(formula: Expression) -> Expression:
        values = (formula.replaced(dict(zip(names, phase, strict=True))) for phase in phases.T)
        return sum(values, number(0)) / phases.shape[1]

    linear = mean(energy)
    for name, middle in zip(names, phases.mean(axis=1), strict=True):
        linear += mean(derivative(energy, name)) * (variable(name) - middle)
    return linear
