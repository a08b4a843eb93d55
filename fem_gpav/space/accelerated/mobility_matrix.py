"""The matrix of (m ∇u, ∇v) for one mobility, held cell by cell in single precision.

Finding it takes as long as a product by quadrature, and each product after that a fifth as long.
"""

from __future__ import annotations

import numpy as np

from fem_gpav.runtime import native
from fem_gpav.runtime.deferred import sparse
from fem_gpav.space.accelerated.fluxes import Fluxes
from fem_gpav.space.quadrature import LANES, Rule

_MOST_TERMS = 4e6  # in a cell's entries. Elements beyond it are better left to quadrature.


def linkable(rule: Rule) -> bool:
    """Return whether the element is small enough for `MobilityMatrix`."""
    geometry = rule.geometry
    reach = geometry.degree + 1 if rule.nodal and not geometry.simplex else geometry.element.dim
    return len(rule.points) * (geometry.tdim * reach) ** 2 / 2 <= _MOST_TERMS


class MobilityMatrix:
    """The entries between each cell's pairs of nodes. The constructor and methods are collective.

    Attributes:
        diagonal: The matrix's diagonal.
    """

    def __init__(self, fluxes: Fluxes, rule: Rule, stiffness_diagonal: np.ndarray) -> None:
        geometry, self._rule, self._fluxes = rule.geometry, rule, fluxes
        tables = [_terms(rule, points) for points in self._fluxes.points]
        pairs = np.flatnonzero(sum(np.diff(table.indptr) for table in tables))
        self._fields = []
        for table in (table[pairs] for table in tables):
            self._fields += [part.astype(np.int32) for part in (table.indptr, table.indices)]
            self._fields.append(table.data.astype(np.float32))
        self._terms = native.record(self._fields)
        width = geometry.element.dim
        code = native.defines(WIDTH=width, LINKS=len(pairs), TDIM=geometry.tdim, GDIM=geometry.gdim)
        for name, nodes in zip(("ONE", "OTHER"), np.divmod(pairs, width), strict=True):
            code += f"static const short {name}[] = {{{', '.join(map(str, nodes))}}};\n"
        self._kernels = native.load(rule.nodes.comm, "batches", "fluxes", "links", preamble=code)
        self._entries = np.empty((-(-geometry.count // LANES), len(pairs), LANES), np.float32)
        self._unit, self.diagonal = rule.nodes.span(stiffness_diagonal)[1], stiffness_diagonal

    def find(self, conductances: np.ndarray, mobility: float) -> None:
        """Become the matrix of `Fluxes.diffuse`, divided by a typical `mobility`."""
        rule, diagonal = self._rule, np.zeros(len(self._rule.nodes.numbers))
        cells = rule.cells, self._fluxes.slopes, conductances
        self._kernels.find_links(
            *cells, self._unit * mobility, self._terms, self._entries, diagonal
        )
        self.diagonal = rule.nodes.collected(diagonal) / mobility

    def add(self, weight: float, x: np.ndarray, out: np.ndarray) -> None:
        """Add `weight` times the product to `out`, for the second of each pair of a `Pencil`."""
        halo, size = self._rule.nodes.halo, self._rule.nodes.size
        if halo:
            halo.update(x[:size], x[size:])
        self._kernels.add_links(self._rule.cells, self._entries, weight * self._unit, x, out)
        if halo:
            halo.collect(out[:size], out[size:])
            out[size:] = 0


def _terms(rule: Rule, points: np.ndarray) -> sparse.csr_matrix:
    """Return what multiplies the metric at [point, pair of axes] in each entry [i, j > i]."""
    geometry = rule.geometry
    width, axes = geometry.element.dim, np.transpose(np.triu_indices(geometry.tdim))
    slopes = geometry.element.tabulate(1, points)[1:, :, :, 0].swapaxes(0, 1)
    slopes = np.where(np.abs(slopes) > 1e-12 * np.abs(slopes).max(), slopes, 0)
    rows, columns, values = [], [], []
    for point, slope in enumerate(slopes):
        for pair, (a, b) in enumerate(axes):
            if a != b and geometry.right_angled:
                continue
            for first, second in {(a, b), (b, a)}:
                i, j = np.meshgrid(np.flatnonzero(slope[first]), np.flatnonzero(slope[second]))
                i, j = i[i < j], j[i < j]
                rows.append(i * width + j)
                columns.append(np.full(len(i), point * len(axes) + pair))
                values.append(slope[first, i] * slope[second, j])
    places = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_matrix((np.concatenate(values), places), (width**2, len(points) * len(axes)))
