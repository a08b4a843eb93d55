"""Inlets and outlets: walls through which a given velocity carries a field."""

from collections.abc import Mapping, Sequence

import numpy as np
import ufl
from ufl.core.expr import Expr

from fem_gpav.equation.state import State
from fem_gpav.equation.symbols import Symbols
from fem_gpav.equation.terms.advection import Advection
from fem_gpav.equation.terms.term import LoadTerm, Problem, Term
from fem_gpav.runtime.errors import InputError
from fem_gpav.space.patch import wall


class Outflow(LoadTerm):
    """The load −∫ (u·n) φ v ds of one wall that has `outflow`, or a held value and no flux."""

    implicit = exchanges = True

    @classmethod
    def made(cls, problem: Problem, earlier: Sequence[Term]) -> Sequence[Term]:
        spec, flows = problem.model.spec, [t for t in earlier if isinstance(t, Advection)]
        for _, side, _ in () if flows or spec.flow else spec.on_walls("outflow"):
            raise InputError(
                f"{side!r} has outflow, and there is no flow. Give the model a velocity. To let "
                "matter diffuse out, give the wall a flux or a held mu."
            )
        return [
            cls(problem, flow, side)
            for flow in flows
            for side, given in spec.walls.get(flow.name, {}).items()
            if given.outflow or (given.flux is None and (given.phi, given.mu) != (None, None))
        ]

    def __init__(self, problem: Problem, flow: Advection, side: str | int) -> None:
        super().__init__(problem, flow.field)
        self.wall, self._flow = wall(self.space, side, "outflow"), flow
        self.label = f"the flow through {self.wall.name!r}"
        self.keep_account()

    def integrand(self, f: Symbols, v: Expr) -> Expr:
        outward = ufl.dot(self._flow.velocity.symbol(f), ufl.FacetNormal(self.space.domain.mesh))
        return -outward * f[self.name] * v

    def given(self, state: State) -> Mapping[str, np.ndarray]:
        return self._flow.given(state)
