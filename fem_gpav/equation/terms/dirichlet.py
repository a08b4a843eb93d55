"""Dirichlet conditions: walls at which a field or its chemical potential is held."""

from collections.abc import Sequence

import numpy as np

from fem_gpav.equation.forcing import watch
from fem_gpav.equation.terms.term import Problem, Term, account_of
from fem_gpav.expression import Expression
from fem_gpav.space.given.sampling import Sampler
from fem_gpav.space.patch import wall

ROWS = {"phi": 0, "mu": 1}


class Dirichlet(Term):
    """A value at the nodes of one wall. Where two such walls meet, the first has the node.

    A held μ lets through what it takes to hold it. A held φ passes nothing.

    Attributes:
        field: The field's place.
        row: 0 if the field is held, and 1 if its μ is.
        nodes: The owned nodes.
        account: The history's column for the mass that a held μ lets through.
    """

    @classmethod
    def made(cls, problem: Problem, earlier: Sequence[Term]) -> Sequence[Term]:
        terms: list[Dirichlet] = []
        for kind in ROWS:
            for name, side, value in problem.model.spec.on_walls(kind):
                terms.append(cls(problem, name, kind, side, value, terms))
        return terms

    def __init__(
        self,
        problem: Problem,
        name: str,
        kind: str,
        side: str | int,
        value: Expression,
        earlier: Sequence["Dirichlet"],
    ) -> None:
        super().__init__(problem)
        space, own = self.space, self.phases.each[name]
        self.patch = patch = wall(space, side, f"held {kind}")
        self.field, self.row = self.spec.names.index(name), ROWS[kind]
        taken = [one.nodes for one in earlier if (one.field, one.row) == (self.field, self.row)]
        self.nodes: np.ndarray = np.setdiff1d(
            patch.nodes, np.concatenate([patch.nodes[:0], *taken])
        )
        self.account = account_of(self.spec, self.field, patch) if self.row else None
        self.single_solve = bool(self.spec.flow)  # whose own limits keep the steps short
        self.coupled = space.live.watch(live.source for live in value.live)
        self._sample = Sampler(space, f"the held {kind} of {patch.name!r}", value, 1, self.nodes)
        self._values: np.ndarray | None = None
        curvature = 2 * self.phases.gradient[self.field, self.field] / own.thickness**2
        unit = own.gap * own.thickness**2 / own.mobility / (1 if self.row else curvature)
        self.forcing = watch(space, [value], unit, self.nodes)

    def values(self, time: float) -> np.ndarray:
        """Return those at its nodes."""
        if self._values is None or not self._sample.steady:
            self._values = self._sample(time)[0]
        return self._values
