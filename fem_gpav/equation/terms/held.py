"""Walls at which φ or μ is held."""

from collections.abc import Sequence

import numpy as np

from fem_gpav.equation.exchange import Exchange, Hold, account_of
from fem_gpav.equation.forcing import watch
from fem_gpav.equation.terms.term import ExchangeTerm, Problem, State, Term
from fem_gpav.expression import Expression
from fem_gpav.model.model import on_walls
from fem_gpav.space.patch import wall

ROWS = {"phi": 0, "mu": 1}


class Held(ExchangeTerm):
    """A value at the nodes of one wall. Where two such walls meet, the first has the node.

    A held μ lets through what it takes to hold it. A held φ passes nothing.
    """

    @classmethod
    def made(cls, problem: Problem, earlier: Sequence[Term]) -> Sequence[Term]:
        terms: list[Held] = []
        for field in ROWS:
            taken = np.zeros(problem.space.nodes.size, bool)
            for boundary, value in on_walls(problem.model, field).items():
                terms.append(cls(problem, boundary, field, value, taken))
        return terms

    def __init__(
        self,
        problem: Problem,
        boundary: str | int,
        field: str,
        value: Expression,
        taken: np.ndarray,
    ) -> None:
        super().__init__(problem)
        patch, phases = wall(self.space, boundary, f"held {field}"), self.phases
        self.row, self.nodes, self._value = ROWS[field], patch.nodes[~taken[patch.nodes]], value
        taken[self.nodes] = True
        self.label = f"the held {field} of {patch.name!r}"
        self._column = account_of(patch.name)
        self.account = self._column if field == "mu" else None
        self._place = dict(zip("xyz", self.space.nodes.coordinates[self.nodes].T, strict=True))
        curvature = 2 * self.model.beta / phases.thickness**2
        unit = phases.gap * phases.thickness**2 / phases.mobility / (1 if self.row else curvature)
        self.forcing = watch(self.space, [value], unit, self.nodes)

    def values(self, time: float) -> np.ndarray:
        """Return those at its nodes."""
        return self._value(**self._place, t=time)

    def state_in(self, exchange: Exchange, state: State) -> None:
        exchange.holds.append(Hold(self._column, self.row, self.nodes, self.values(state.time)))
