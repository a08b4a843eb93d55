"""Formulas in nodal arrays, their gradients, place and time, compiled to be integrated."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from fem_gpav.expression import Expression, Live
from fem_gpav.expression.calculus import slope_name, sloped
from fem_gpav.expression.from_ufl import NORMALS
from fem_gpav.expression.hoisting import hoisted
from fem_gpav.model.regions import region_of
from fem_gpav.model.scales.compiled import Compiled, addresses, is_uniform, varying
from fem_gpav.runtime import native
from fem_gpav.space.discretization import Discretization
from fem_gpav.space.patch import Patch
from fem_gpav.space.quadrature import LANES, in_batches

Arrays = Callable[[str], np.ndarray]  # gives the nodal array of a name


def is_place(name: str) -> bool:
    """Return whether a variable is a coordinate, a region's indicator or a live function."""
    known = name in ("x", "y", "z") or region_of(name) is not None or isinstance(name, Live)
    return known and not is_uniform(name)


class Formulas:
    """Integrals over the cells, by the discretization's quadrature. Its methods are collective.

    Args:
        values: For each row, what multiplies a basis function.
        fluxes: For each row and coordinate, what multiplies the basis function's gradient.
    """

    def __init__(
        self,
        space: Discretization,
        values: Sequence[Expression],
        fluxes: Sequence[Expression] = (),
    ) -> None:
        self._space, self._nodes, self._rows = space, space.nodes, len(values)
        fluxes = fluxes if any(flux.value != 0 for flux in fluxes) else ()
        formulas, absent = [*values, *fluxes], "xyz"[space.geometry.gdim :]
        if zeros := {n: 0.0 for n in varying(formulas) if sloped(n) and n[3] in absent}:
            formulas = [formula.replaced(zeros) for formula in formulas]
        formulas, self._parts = hoisted(formulas, lambda name: not is_place(name))
        names = [name for name in varying(formulas) if name not in self._parts]
        self._valued = [name for name in names if not sloped(name)]
        self._sloped = list(dict.fromkeys(filter(None, map(sloped, names))))
        slopes = [slope_name(n, axis) for n in self._sloped for axis in range(space.geometry.gdim)]
        self._compiled = Compiled(
            formulas, [*self._valued, *slopes, *self._parts], space.nodes.comm
        )
        self._places = varying(list(self._parts.values()))
        self._gradients = bool(self._sloped or fluxes)
        # A region or a live function may differ between the cells around a node.
        self._nodal = space.rule.nodal and not self._gradients and set(self._places) <= set("xyz")
        self._live = any(isinstance(name, Live) for name in self._places)
        self._kept: dict[bool, tuple[int, list[np.ndarray]]] = {}

    def integral(self, arrays: Arrays, time: float) -> float:
        """Return this rank's share of the first row's integral."""
        if self._nodal:
            return self._compiled.total(self._at_nodes(arrays), self._space.weights, time)
        return self._over_cells(arrays, time)

    def loads(self, arrays: Arrays, time: float) -> np.ndarray:
        """Return each row's integral against each basis function."""
        if self._nodal:
            return self._compiled(self._at_nodes(arrays), self._space.weights, time)
        nodes, loads = self._nodes, np.zeros((self._rows, len(self._nodes.numbers)))
        self._over_cells(arrays, time, loads=loads)
        if nodes.halo:
            nodes.halo.collect(loads[:, : nodes.size], loads[:, nodes.size :])
        return np.ascontiguousarray(loads[:, : nodes.size])

    def weighted(self, arrays: Arrays, time: float) -> np.ndarray:
        """Return each row times the quadrature weights, as [row, batch, point, lane]."""
        batches = -(-self._space.geometry.count // LANES)
        weighted = np.empty((self._rows, batches, len(self._space.rule.points), LANES))
        self._over_cells(arrays, time, weighted=weighted)
        return weighted

    def values(self, arrays: Arrays, time: float) -> np.ndarray:
        """Return each row at the nodes. Any gradient counts as 0."""
        return self._compiled(self._at_nodes(arrays), np.ones(self._nodes.size), time)

    def _at_nodes(self, arrays: Arrays) -> list[np.ndarray]:
        slopes = [np.zeros(self._nodes.size) for _ in self._sloped * self._space.geometry.gdim]
        return [*map(arrays, self._valued), *slopes, *self._hoisted(nodal=True)]

    def _over_cells(
        self,
        arrays: Arrays,
        time: float,
        loads: np.ndarray | int = 0,
        weighted: np.ndarray | int = 0,
    ) -> float:
        space, names = self._space, [*self._valued, *self._sloped]
        local = {name: self._nodes.with_ghosts(arrays(name)) for name in dict.fromkeys(names)}
        rows = [*(local[name] for name in names), *self._hoisted(nodal=False)]
        mesh = space.rule.cells, self._gradients and space.fluxes.slopes, len(self._nodes.numbers)
        numbers = self._compiled.numbers(time)
        return self._kernels.over_cells(*mesh, addresses(rows), numbers, loads, weighted)

    def _hoisted(self, nodal: bool) -> list[np.ndarray]:
        """Return the parts that depend on place alone, at the nodes or at the rule's points."""
        space, version = self._space, self._live and self._space.live.version
        if nodal not in self._kept or self._kept[nodal][0] != version:
            given = {n: space.at_nodes(n) if nodal else space.at_points(n) for n in self._places}
            found = [part(**given) for part in self._parts.values()]
            self._kept[nodal] = version, found if nodal else [in_batches(a, "edge") for a in found]
        return self._kept[nodal][1]

    @cached_property
    def _kernels(self) -> native.Library:
        geometry = self._space.geometry
        sizes = native.defines(VALUES=len(self._valued), SLOPED=len(self._sloped), ROWS=self._rows)
        sizes += native.defines(TDIM=geometry.tdim, GDIM=geometry.gdim)
        return self._compiled.load("batches", "fluxes", "integrals", preamble=sizes)


class WallFormulas:
    """The same for a wall, of formulas in nodal arrays, x, y, z, t and its normal alone."""

    def __init__(self, space: Discretization, wall: Patch, values: Sequence[Expression]) -> None:
        self._wall, self._compiled = wall, Compiled(values, (), space.nodes.comm)
        self._places = dict(zip("xyz", np.ascontiguousarray(wall.points), strict=True))
        self._places |= zip(NORMALS, np.ascontiguousarray(wall.normals), strict=False)

    def integral(self, arrays: Arrays, time: float) -> float:
        """See `Formulas`."""
        return self._compiled.total(self._inputs(arrays), self._wall.weights, time)

    def loads(self, arrays: Arrays, time: float) -> np.ndarray:
        """See `Formulas`."""
        weighted = self._compiled(self._inputs(arrays), self._wall.weights, time)
        return np.array([self._wall.spread(row) for row in weighted])

    def _inputs(self, arrays: Arrays) -> list[np.ndarray]:
        places, at = self._places, self._wall.at
        return [places[n] if n in places else at(arrays(n)) for n in self._compiled.inputs]
