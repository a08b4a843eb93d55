"""M and K applied cell by cell.

A row of the assembled matrices of P2 tetrahedra moves 560 bytes, and its share of the cells 70. So
nothing is assembled unless a factorization asks for it.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import basix
import numpy as np

from fem_gpav.runtime import native
from fem_gpav.space.accelerated.unrolled import simplex_code
from fem_gpav.space.forms import Forms
from fem_gpav.space.geometry import Geometry
from fem_gpav.space.matrices import LinearMap
from fem_gpav.space.nodes import Nodes
from fem_gpav.space.quadrature import in_batches

LANES = 8  # as in lanes.c
_WIDEST_UNROLLED = 21  # nodes of a simplex. Beyond it the code takes too long to compile.
_CHUNK = 2**20  # numbers held at once
_NO_CODE = "#define straight_mass(...)\n#define straight_stiffness(...)\n"


def stored_numbers(geometry: Geometry) -> int:
    """Return how many numbers the matrices of this rank's cells will take."""
    return int(np.count_nonzero(_stored(geometry))) * geometry.element.dim**2


class CellMatrices:
    """Each cell's M and K, as cells.c reads them. The constructor and methods are collective.

    Attributes:
        diagonals: Those of M and of K.
        ghosts: The number of ghost nodes.
    """

    def __init__(self, geometry: Geometry, nodes: Nodes, forms: Forms) -> None:
        self._geometry, self._nodes, self._forms = geometry, nodes, forms
        self.ghosts = len(nodes.numbers) - nodes.size
        stored, width = _stored(geometry), geometry.element.dim
        straight, others = np.flatnonzero(~stored), np.flatnonzero(stored)
        self._diagonals = np.zeros((2, len(nodes.numbers)))
        shapes = _by_chunks(self._shapes, straight, 60)
        matrices = _by_chunks(self._matrices, others, width * (width + 6 * self._rules[1][1].size))
        self.diagonals = [nodes.collected(local) for local in self._diagonals]
        parts = [
            in_batches(nodes.cells[part], "edge", LANES) for part in (straight, others) if len(part)
        ]
        batches = np.concatenate(parts)
        self._fields: list[Any] = [len(shapes), len(batches), batches, shapes, matrices]
        self._record, self._kernels = native.record(self._fields), self._load(single=False)

    def multiply(self, stiffness: bool, x: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Write K x, or else M x, into `out`."""
        nodes, parts = self._nodes, len(x) if x.ndim == 2 else 1
        size, local = nodes.size, len(nodes.numbers)
        if not nodes.halo:
            out.view(np.uint8).fill(0)
            self._kernels.multiply(self._record, stiffness, parts, local, x, out)
            return out
        given, found = self._room[:, :parts]
        given[:, :size], found[:] = x, 0
        nodes.halo.update(given[:, :size], given[:, size:])
        self._kernels.multiply(self._record, stiffness, parts, local, given, found)
        nodes.halo.collect(found[:, :size], found[:, size:])
        out[:] = found[:, :size].reshape(out.shape)
        return out

    def pencil(self, mix: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
        """Add M (b x) + K (a x) to `out`, as a `Pencil` does."""
        kernels, record, (mass_unit, stiffness_unit), _ = self._single
        halo, size = self._nodes.halo, self._nodes.size
        if halo:
            halo.update(x[:size], x[size:])
        kernels.pencil(record, mix * [[[mass_unit]], [[stiffness_unit]]], x, out)
        if halo:
            halo.collect(out[:size], out[size:])
            out[size:] = 0

    @cached_property
    def _room(self) -> np.ndarray:
        return np.empty((2, 2, len(self._nodes.numbers)))

    @cached_property
    def _single(self) -> tuple[native.Library, np.ndarray, list[float], list[Any]]:
        """The kernels in single precision, their record, its units, and what it points to."""
        units = [float(diagonal.max(initial=0)) or 1.0 for diagonal in self.diagonals]
        width = self._geometry.element.dim
        fields = self._fields[:3]
        for numbers, of_mass in zip(self._fields[3:], (1, width * (width + 1) // 2), strict=True):
            unit = np.where(np.arange(numbers.shape[1]) < of_mass, *units)[:, None]
            fields.append(np.divide(numbers, unit, out=np.empty(numbers.shape, np.float32)))
        return self._load(single=True), native.record(fields), units, fields

    def _load(self, single: bool) -> native.Library:
        geometry = self._geometry
        sizes = {"SINGLE": int(single), "WIDTH": geometry.element.dim, "TDIM": geometry.tdim}
        code = simplex_code(geometry.element) if _unrolled(geometry) else _NO_CODE
        preamble = native.defines(**sizes) + native.source("lanes") + code
        last = "cell_pencil" if single else "cell_products"
        return native.load(self._nodes.comm, "cells", last, preamble=preamble)

    @cached_property
    def _rules(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For M and for K: the points, the weights, and the basis with its derivatives there."""
        geometry, forms = self._geometry, self._forms
        degrees = forms.mass_degree, forms.stiffness_degree
        rules = (basix.make_quadrature(geometry.cell, degree) for degree in degrees)
        return [(x, w, geometry.element.tabulate(1, x)[..., 0]) for x, w in rules]

    def _shapes(self, cells: np.ndarray) -> np.ndarray:
        """Return the volume and the metric of some straight simplices."""
        geometry, ((points, w, (values, *_)), (_, v, (_, *slopes))) = self._geometry, self._rules
        scale, inverse = geometry.scales(points[:1], cells), geometry.inverses(points[:1], cells)
        pairs = list(zip(*np.triu_indices(geometry.tdim), strict=True))
        dots = [np.einsum("cg,cg->c", inverse[:, 0, a], inverse[:, 0, b]) for a, b in pairs]
        metric = np.transpose(dots) * scale
        squares = np.array([(1 + (a != b)) * v @ (slopes[a] * slopes[b]) for a, b in pairs])
        self._add_diagonals(cells, scale * (w @ values**2), metric @ squares)
        return np.hstack([scale, metric])

    def _matrices(self, cells: np.ndarray) -> np.ndarray:
        """Return the matrices of some cells, by the quadrature of the weak form."""
        geometry, ((x, w, (values, *_)), (y, v, slopes)) = self._geometry, self._rules
        mass = (values.T * (w * geometry.scales(x, cells))[:, None]) @ values
        gradients = geometry.inverses(y, cells).swapaxes(2, 3) @ slopes[1:].swapaxes(0, 1)
        weighted = gradients * (v * geometry.scales(y, cells))[:, :, None, None]
        shape = len(cells), -1, values.shape[1]
        stiffness = gradients.reshape(shape).swapaxes(1, 2) @ weighted.reshape(shape)
        self._add_diagonals(cells, *(np.einsum("cii->ci", part) for part in (mass, stiffness)))
        i, j = np.triu_indices(values.shape[1], 1)
        return np.hstack([mass.sum(axis=2), mass[:, i, j], stiffness[:, i, j]])

    def _add_diagonals(self, cells: np.ndarray, *diagonals: np.ndarray) -> None:
        nodes = self._nodes.cells[cells]
        for total, part in zip(self._diagonals, diagonals, strict=True):
            self._nodes.kernels.accumulate(nodes.size, nodes, np.ascontiguousarray(part), total)


class CellMatrix(LinearMap):
    """K if `stiffness`, and else M."""

    def __init__(self, cells: CellMatrices, stiffness: bool) -> None:
        self.cells, self._stiffness = cells, stiffness
        self.diagonal = cells.diagonals[stiffness]

    def apply(self, x: np.ndarray, out: np.ndarray) -> np.ndarray:
        return self.cells.multiply(self._stiffness, x, out)


def _unrolled(geometry: Geometry) -> bool:
    return geometry.simplex and geometry.element.dim <= _WIDEST_UNROLLED


def _stored(geometry: Geometry) -> np.ndarray:
    """Return whether each cell keeps its matrices, which serves for any shape and any weight."""
    return geometry.bent | (not _unrolled(geometry))


def _by_chunks(
    numbers: Callable[[np.ndarray], np.ndarray], cells: np.ndarray, each: int
) -> np.ndarray:
    """Return `numbers` of some cells in batches, given how many it holds at once for `each`."""
    step, result = LANES * max(_CHUNK // (LANES * each), 1), np.empty((0, 1, LANES))
    for first in range(0, len(cells), step):
        part = in_batches(numbers(cells[first : first + step]), lanes=LANES)
        if not first:
            result = np.empty((-(-len(cells) // LANES), *part.shape[1:]))
        result[first // LANES :][: len(part)] = part
    return result
