"""The mobility of several fields, as an operator on their chemical potentials."""

from collections.abc import Callable

import numpy as np

from fem_gpav.equation.several.integrals import Integrals
from fem_gpav.equation.several.modes import mixed
from fem_gpav.model.scales.compiled import Compiled
from fem_gpav.model.spec import Coupling
from fem_gpav.space.accelerated.fluxes import Fluxes
from fem_gpav.space.discretization import Discretization

Operator = Callable[[np.ndarray], np.ndarray]


class Transport:
    """Takes μ to what each field loses in a unit of time. Collective.

    For a conserved field that is (M ∇μ, ∇v). For any other it is M μ at the nodes, times the mass
    matrix's diagonal, so that a step finds its μ with no solve.

    Attributes:
        channels: The mobilities that vary, if there are any.
    """

    def __init__(self, space: Discretization, coupling: Coupling) -> None:
        self._space, self._coupling = space, coupling
        self.channels = None
        if coupling.channels:
            formulas = [mobility for _, mobility in coupling.channels]
            self.channels = Compiled(formulas, coupling.names, space.nodes.comm)
            self._integrals, self._fluxes = Integrals(space, self.channels), Fluxes(space.rule)

    def constant(self, mobility: np.ndarray, mu: np.ndarray) -> np.ndarray:
        """Return the losses under a constant matrix."""
        space, losses = self._space, mixed(mobility, mu)
        for row, conserved, used in zip(losses, self._coupling.conserved, mobility, strict=True):
            if used.any():
                row[:] = space.stiffness @ row if conserved else space.mass.diagonal * row
        return losses

    def at(self, u: np.ndarray) -> Operator:
        """Return the operator in the state `u`."""
        coupling, parts = self._coupling, []
        if self.channels:
            flows = [coupling.conserved @ np.abs(d) > 0 for d, _ in coupling.channels]
            weighted = self._integrals.weighted(u) if any(flows) else u
            nodal = u if all(flows) else self.channels(u, self._space.mass.diagonal)
            for k, flow in enumerate(flows):
                parts.append(self._diffusing(weighted[k]) if flow else nodal[k].__mul__)

        def losses(mu: np.ndarray) -> np.ndarray:
            total = self.constant(coupling.mobility, mu)
            for (direction, _), part in zip(coupling.channels, parts, strict=True):
                loss = part(direction @ mu)
                for i in np.flatnonzero(direction):
                    self._space.nodes.combine(1, total[i], direction[i], loss, out=total[i])
            return total

        return losses

    def _diffusing(self, weighted: np.ndarray) -> Operator:
        conductances = self._fluxes.conductances(weighted)
        return lambda mu: self._fluxes.diffuse(conductances, mu)
