"""A source that depends on the state, or differs between regions."""

from collections.abc import Callable, Sequence

import numpy as np

from fem_gpav.equation.exchange import SOURCE, Damping, Exchange, Slope
from fem_gpav.equation.forcing import watch
from fem_gpav.equation.terms.term import ExchangeTerm, Problem, State, Term
from fem_gpav.equation.trials import at_wells
from fem_gpav.expression import Expression, derivative, number
from fem_gpav.model.model import reactions
from fem_gpav.space.given.adaptive_quadrature import missed, narrow_warning
from fem_gpav.space.given.sampling import Sampler

_WARNED = 1e-2  # the share of it that its values at the nodes may miss


class Reaction(ExchangeTerm):
    """The load (f(φ, μ), v) over the cells where `share` is 1, with f interpolated at the nodes."""

    account, label = SOURCE, "the source"

    @classmethod
    def made(cls, problem: Problem, earlier: Sequence[Term]) -> Sequence[Term]:
        return [cls(problem, rate, share) for rate, share in reactions(problem.model)]

    def __init__(self, problem: Problem, rate: Expression, share: Expression) -> None:
        super().__init__(problem)
        space = self.space
        self._rate, self._used = space.integrand(rate), rate.variables
        slopes = [derivative(rate, name) for name in ("phi", "mu")]
        self._slopes = [self._slope(slope) for slope in slopes]
        self._uniform = not any(formula.variables for formula in (*slopes, share))
        self.share = share
        self._weigh: Callable[[np.ndarray], np.ndarray] = space.mass.__matmul__
        if share.variables:
            self._weigh = space.integrand(share).weigher(np.zeros(space.nodes.size), 0.0, 0.0)
        trials = at_wells(rate, self.phases)
        self.forcing = watch(space, trials, self.phases.gap)
        shape = trials[-1].substituted("t", number(0))
        if shape.variables and "t" not in self._used:
            _, lost, _ = missed(space, Sampler(space, "the source", shape), 0.0)
            self.advice = {"source": narrow_warning(lost)} if lost > _WARNED else {}

    def slopes(self, state: State) -> list[Slope]:
        """Return ∂f/∂φ and ∂f/∂μ: numbers where they are uniform, and else nodal arrays."""
        return [slope(state) for slope in self._slopes]

    def state_in(self, exchange: Exchange, state: State) -> None:
        load = self._weigh(self._rate.values(*self._fields(state)))
        falling = [np.fmax(-slope, 0.0) for slope in self.slopes(state)]
        damping = Damping(
            falling, np.asarray, self._weigh, 0.0, not self.share.variables, self._uniform
        )
        exchange.add(SOURCE, load, damping if self._used & {"phi", "mu"} else None)

    def _fields(self, state: State) -> tuple[np.ndarray, np.ndarray, float]:
        return state.phi, state.mu if "mu" in self._used else state.phi, state.time

    def _slope(self, slope: Expression) -> Callable[[State], Slope]:
        if not slope.variables:
            return lambda state: slope.value
        compiled = self.space.integrand(slope)
        return lambda state: compiled.values(*self._fields(state))
