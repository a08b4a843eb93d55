"""Walls that pass matter at a given rate."""

from collections.abc import Sequence

import numpy as np

from fem_gpav.equation.exchange import Damping, Exchange, account_of
from fem_gpav.equation.forcing import watch
from fem_gpav.equation.terms.term import ExchangeTerm, Problem, State, Term
from fem_gpav.equation.trials import at_wells
from fem_gpav.expression import Expression, derivative
from fem_gpav.model.model import on_walls
from fem_gpav.space.given.voxel_area import smooth_shares
from fem_gpav.space.patch import wall


class WallFlux(ExchangeTerm):
    """The load ∫ j v ds of one wall, where the inward flux j may depend on φ and μ."""

    account: str

    @classmethod
    def made(cls, problem: Problem, earlier: Sequence[Term]) -> Sequence[Term]:
        return [cls(problem, *stated) for stated in on_walls(problem.model, "flux").items()]

    def __init__(self, problem: Problem, boundary: str | int, flux: Expression) -> None:
        super().__init__(problem)
        self._patch = patch = wall(self.space, boundary, "flux")
        self.account, self._flux = account_of(patch.name), flux
        self.label = f"the flux of {patch.name!r}"
        self._slopes = [derivative(flux, name) for name in ("phi", "mu")]
        self._shares = patch.at(
            np.zeros(self.space.nodes.size) + smooth_shares(self.space, boundary)
        )
        depth = self.phases.gap * self.phases.thickness
        self.forcing = watch(self.space, at_wells(flux, self.phases), depth, patch.nodes)

    def state_in(self, exchange: Exchange, state: State) -> None:
        patch, used = self._patch, self._flux.variables
        fields = {name: patch.at(getattr(state, name)) for name in ("phi", "mu") if name in used}
        flux, *slopes = (
            self._shares * (patch.sample(one, state.time, **fields) if one.variables else one.value)
            for one in [self._flux, *(self._slopes if fields else ())]
        )
        falling = [np.fmax(-slope, 0) for slope in slopes]
        damping = Damping(falling, patch.at, patch.load, patch.area) if fields else None
        exchange.add(self.account, patch.load(flux), damping)
