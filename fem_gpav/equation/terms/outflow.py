"""Inlets and outlets: walls through which the flow carries φ."""

from collections.abc import Sequence

from fem_gpav.equation.exchange import Exchange, account_of
from fem_gpav.equation.terms.advection import Advection
from fem_gpav.equation.terms.term import ExchangeTerm, Problem, State, Term
from fem_gpav.model.model import on_walls
from fem_gpav.model.walls import OPEN_TO_FLOW
from fem_gpav.runtime.errors import InputError
from fem_gpav.space.patch import wall


class Carried(ExchangeTerm):
    """The load −∫ (u·n) φ v ds of one wall, which has `outflow` or a held value."""

    account: str

    @classmethod
    def made(cls, problem: Problem, earlier: Sequence[Term]) -> Sequence[Term]:
        flows = [term for term in earlier if isinstance(term, Advection)]
        if not (flows or problem.model.flow) and (outlets := on_walls(problem.model, "outflow")):
            raise InputError(
                f"{next(iter(outlets))!r} has outflow, and there is no flow. Give the model a "
                "velocity. To let matter diffuse out, give the wall a flux or a held mu."
            )
        walls = {name: None for key in OPEN_TO_FLOW for name in on_walls(problem.model, key)}
        return [cls(problem, name, flow) for name in walls for flow in flows]

    def __init__(self, problem: Problem, boundary: str | int, flow: Advection) -> None:
        super().__init__(problem)
        self._patch, self._flow = wall(self.space, boundary, "outflow"), flow
        self.account = account_of(self._patch.name)
        self.label = f"the flow through {self._patch.name!r}"

    def state_in(self, exchange: Exchange, state: State) -> None:
        patch, velocity = self._patch, self._flow.velocity(state.time, state)
        outward = sum(n * patch.at(u) for n, u in zip(patch.normals, velocity, strict=True))
        exchange.add(self.account, patch.load(-outward * patch.at(state.phi)))
