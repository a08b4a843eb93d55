"""The user's DOLFINx functions and constants, which may change between any two steps."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl.classes import GeometricQuantity
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals
from ufl.domain import extract_domains

from fem_gpav.expression import Live
from fem_gpav.runtime.compat import fem as compat
from fem_gpav.runtime.errors import InputError
from fem_gpav.space.quadrature import Rule


class LiveValues:
    """Evaluates `Live` variables on one mesh, and notices when they change. Collective.

    Attributes:
        version: Counts the changes, so that others can tell whether what they keep is out of date.
    """

    def __init__(self, mesh: Mesh, rule: Rule) -> None:
        self._mesh, self._rule, self._nodes = mesh, rule, rule.nodes
        self._seen: dict[fem.Function | fem.Constant, np.ndarray] = {}
        self._evaluators: dict[tuple[str, bool], Callable[[np.ndarray], np.ndarray]] = {}
        self._values: dict[tuple[str, bool], np.ndarray] = {}
        self._means: dict[str, float] = {}
        self.version = 0

    def watch(self, expressions: Iterable[Expr], what: str = "a coefficient") -> bool:
        """Note the values of the DOLFINx objects in some expressions, and tell if there are any.

        Raises:
            InputError: If one belongs to another mesh.
        """
        found = False
        for terminal in (t for one in expressions for t in traverse_unique_terminals(one)):
            placed = isinstance(terminal, fem.Function | GeometricQuantity)
            if placed and extract_domains(terminal)[0] != self._mesh.ufl_domain():
                raise InputError(
                    f"{what} holds a function or a coordinate of another mesh. Interpolate it onto "
                    "the simulation's mesh first. On an adaptive mesh only constants can be used, "
                    "and in a term f.x gives the place."
                )
            if isinstance(terminal, fem.Function | fem.Constant):
                found = True
                if terminal not in self._seen:
                    self._seen[terminal] = _numbers(terminal).copy()
        return found

    def refresh(self) -> bool:
        """Take up any change to the objects, and return whether there was one."""
        now = {one: _numbers(one) for one in self._seen}
        differ = any(not np.array_equal(now[one], seen) for one, seen in self._seen.items())
        if not (now and self._nodes.sum(differ)[0]):
            return False
        self._seen = {one: numbers.copy() for one, numbers in now.items()}
        self._values, self.version = {}, self.version + 1
        return True

    def at_nodes(self, live: Live) -> np.ndarray:
        """Return a nodal array. Where the cells around a node differ, it has the largest value."""
        if (live, True) not in self._values:
            values = self._nodes.from_cells(self._evaluated(live, nodal=True))
            mean = float(f"{self._nodes.sum(values.sum())[0] / self._nodes.total:.9g}")
            self._values[live, True], self._means[live] = values, mean
        live.read = partial(self._means.__getitem__, live)
        return self._values[live, True]

    def at_points(self, live: Live) -> np.ndarray:
        """Return the values at the rule's points, as [cell, point]."""
        if (live, False) not in self._values:
            self._values[live, False] = self._evaluated(live, self._rule.nodal)
        return self._values[live, False]

    def _evaluated(self, live: Live, nodal: bool) -> np.ndarray:
        geometry = self._rule.geometry
        if (live, nodal) not in self._evaluators:
            self.watch([live.source])
            points = geometry.element.points if nodal else self._rule.points
            self._evaluators[live, nodal] = compat.evaluator(self._mesh, live.source, points)
        return self._evaluators[live, nodal](np.arange(geometry.count, dtype=np.int32))


def _numbers(given: fem.Function | fem.Constant) -> np.ndarray:
    if isinstance(given, fem.Constant):
        return np.asarray(given.value)
    given.x.scatter_forward()
    return given.x.array
