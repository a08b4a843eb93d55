"""A formula in φ, place and time, compiled to be integrated or evaluated."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from fem_gpav.expression import Expression
from fem_gpav.expression.c_code import c_function
from fem_gpav.expression.hoisting import hoisted
from fem_gpav.mesh import Domain
from fem_gpav.model.regions import region_of
from fem_gpav.runtime import native
from fem_gpav.space.quadrature import LANES, Rule, in_batches


class Integrand:
    """A formula f. Its methods take nodal arrays and a time, and are collective."""

    def __init__(
        self, formula: Expression, rule: Rule, node_weights: np.ndarray, domain: Domain
    ) -> None:
        self._parts = hoisted(formula, ("phi", "mu", "t"))
        code, numbers = c_function(self._parts)
        self._kernels = native.load(rule.nodes.comm, "sums", "batches", "formula", preamble=code)
        self._numbers = np.array(numbers)
        self._rule, self._weights = rule, node_weights
        self._regions = {
            name: np.isin(np.arange(rule.geometry.count), domain.cells(region))
            for name in sorted(formula.variables)
            if (region := region_of(name)) is not None
        }
        self._nodal = rule.nodal and not self._regions  # which may differ around a node

    def integral(self, phi: np.ndarray, time: float = 0.0) -> float:
        """Return this rank's share of ∫ f."""
        if self._nodal:
            numbers = self._at(time), self._at_nodes
            return self._kernels.nodal_integral(len(phi), self._weights, phi, *numbers)
        return self._over_cells(phi, time)

    def load(self, phi: np.ndarray, time: float = 0.0) -> np.ndarray:
        """Return (f, v) for each basis function v."""
        if self._nodal:
            load, numbers = np.empty(len(phi)), (self._at(time), self._at_nodes)
            self._kernels.nodal_load(len(phi), self._weights, phi, *numbers, load)
            return load
        load = np.zeros(len(self._rule.nodes.numbers))
        self._over_cells(phi, time, load=load)
        return self._rule.nodes.collected(load)

    def values(self, phi: np.ndarray, mu: np.ndarray, time: float) -> np.ndarray:
        """Return f at the nodes. Only here may it depend on μ.

        A node between two regions counts as in the one that was stated first.
        """
        values = np.empty(len(phi))
        self._kernels.nodal_values(len(phi), phi, mu, self._at(time), self._at_nodes, values)
        return values

    def weighted(self, phi: np.ndarray, time: float = 0.0) -> np.ndarray:
        """Return f times the weight of each quadrature point, as [batch, point, lane]."""
        weighted = np.empty((-(-self._rule.geometry.count // LANES), len(self._rule.points), LANES))
        self._over_cells(phi, time, weighted=weighted)
        return weighted

    def weigher(
        self, phi: np.ndarray, least: float, added: float, time: float = 0.0
    ) -> Callable[[np.ndarray], np.ndarray]:
        """Return the operator δ ↦ (g δ, v), where g = max(f, `least`) + `added`."""
        rule, nodal = self._rule, self._nodal
        weights = self._weights if nodal else rule.point_weights
        values = self.load(phi, time) if nodal else self.weighted(phi, time)
        values = np.maximum(values, least * weights) + added * weights

        def weigh(x: np.ndarray) -> np.ndarray:
            out = np.zeros(len(rule.nodes.numbers))
            self._kernels.weigh(rule.cells, values, rule.nodes.with_ghosts(x), out)
            return rule.nodes.collected(out)

        return values.__mul__ if nodal else weigh

    def _over_cells(
        self,
        phi: np.ndarray,
        time: float,
        load: np.ndarray | int = 0,
        weighted: np.ndarray | int = 0,
    ) -> float:
        local, numbers = self._rule.nodes.with_ghosts(phi), (self._at(time), self._at_points)
        return self._kernels.cell_integral(self._rule.cells, local, *numbers, load, weighted)

    def _at(self, time: float) -> np.ndarray:
        self._numbers[0] = time
        return self._numbers

    @cached_property
    def _at_nodes(self) -> np.ndarray:
        nodes = self._rule.nodes
        given = dict(zip("xyz", nodes.coordinates.T, strict=True))
        for name, inside in self._regions.items():
            given[name] = nodes.from_cells(np.broadcast_to(inside[:, None], nodes.cells.shape))
        return np.array([part(**given) for part in self._parts.places])

    @cached_property
    def _at_points(self) -> np.ndarray:
        if not self._parts.places:
            return np.empty(0)
        axes = np.moveaxis(self._rule.geometry.positions(self._rule.points), 2, 0)
        given = dict(zip("xyz", [*axes, 0.0, 0.0], strict=False))
        given |= {name: inside[:, None] for name, inside in self._regions.items()}
        return np.array([in_batches(part(**given), "edge") for part in self._parts.places])
