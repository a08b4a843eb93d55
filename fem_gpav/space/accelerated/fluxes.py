"""Diffusion at a variable mobility, which no constant matrix holds."""

import basix
import numpy as np

from fem_gpav.runtime import native
from fem_gpav.space.geometry import lagrange
from fem_gpav.space.quadrature import Rule, table


class Fluxes:
    """Matrix-free integrals against ∇v, for each basis function v. Its methods are collective.

    Attributes:
        points: The rule's points, and those that serve for diffusion on a straight simplex.
        slopes: The `Slopes` record of fluxes.c.
    """

    def __init__(self, rule: Rule) -> None:
        geometry = rule.geometry
        self._rule, self._nodes = rule, rule.nodes
        self._kernels = native.load(rule.nodes.comm, "batches", "fluxes")
        few, fold = _folded(rule)
        self.points = rule.points, few
        self._fields = [geometry.tdim, geometry.gdim, rule.inverses]
        for points in self.points:
            gradients = geometry.element.tabulate(1, points)[1:, :, :, 0].swapaxes(0, 1)
            gradients = gradients.reshape(-1, gradients.shape[-1])
            self._fields += [*table(gradients), *table(gradients.T)]
        self._fields += [0] * 5 if fold is None else table(fold)
        self.slopes = native.record(self._fields)

    def conductances(self, weighted_mobility: np.ndarray) -> np.ndarray:
        """Overwrite `Formulas.weighted` of a mobility with what `diffuse` needs, and return it."""
        self._kernels.fold(self._rule.cells, self.slopes, weighted_mobility)
        return weighted_mobility

    def diffuse(self, conductances: np.ndarray, mu: np.ndarray) -> np.ndarray:
        """Return (m ∇μ, ∇v)."""
        local, out = self._nodes.with_ghosts(mu), np.zeros(len(self._nodes.numbers))
        self._kernels.diffuse(self._rule.cells, self.slopes, conductances, local, out)
        return self._nodes.collected(out)


def _folded(rule: Rule) -> tuple[np.ndarray, np.ndarray | None]:
    """Return fewer points than the rule's if there are any, and the map of its weights to theirs.

    On a straight simplex a product of two gradients is a polynomial of degree 2p − 2. Any weighted
    sum of its values is then another weighted sum of those at the nodes of that degree.
    """
    geometry, count = rule.geometry, len(rule.points)
    if geometry.simplex and geometry.degree == 1:
        return rule.points[:1], np.ones((1, count))
    if geometry.simplex and geometry.degree <= 3:
        element = lagrange(geometry.cell, 2 * geometry.degree - 2, basix.LagrangeVariant.gll_warped)
        if element.dim <= count:
            return element.points, element.tabulate(0, rule.points)[0, :, :, 0].T
    return rule.points, None
