"""A source that depends on the state, on a region, or on the user's DOLFINx objects."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from ufl.core.expr import Expr

from fem_gpav.equation.forcing import watch
from fem_gpav.equation.state import State
from fem_gpav.equation.symbols import Symbols
from fem_gpav.equation.terms.term import LoadTerm, Problem, Term
from fem_gpav.equation.trials import at_phases
from fem_gpav.expression import Expression, derivative
from fem_gpav.model.formulas import SPACE_TIME
from fem_gpav.model.scales.compiled import varying
from fem_gpav.space.accelerated.formulas import Formulas
from fem_gpav.space.given.adaptive_quadrature import WARNED, missed, narrow_warning
from fem_gpav.space.given.sampling import Sampler

_TRIALS = 400


def is_reaction(source: object) -> bool:
    """Return whether a source depends on more than place and time."""
    return isinstance(source, Expression) and bool(source.variables - set(SPACE_TIME))


class Reaction(LoadTerm):
    """The load (f(u, μ), v)."""

    label = "the source"

    @classmethod
    def made(cls, problem: Problem, earlier: Sequence[Term]) -> Sequence[Term]:
        spec = problem.model.spec
        rates = ((spec.names.index(name), rate) for name, rate in spec.sources.items())
        return [
            cls(problem, i, rate)
            for i, rate in rates
            if isinstance(rate, Expression) and is_reaction(rate)
        ]

    def __init__(self, problem: Problem, field: int, rate: Expression) -> None:
        super().__init__(problem, field)
        space, spec, self.rate = self.space, self.spec, self.spec.reduced(rate)
        self.implicit = self.exchanges = bool(
            self.functional.uses & {*spec.names, *spec.potentials}
        )
        self.keep_account()
        trials = at_phases(rate, spec, self.phases)
        self.forcing = watch(space, trials, self.phases.each[self.name].gap)
        shape = trials[-1]
        if set() < set(varying([shape])) <= set("xyz") and "t" not in shape.variables:
            lost = missed(space, Sampler(space, self.label, shape), 0.0)[1]
            self.advice = {"source": narrow_warning(lost)} if lost > WARNED else {}

    def integrand(self, f: Symbols, v: Expr) -> Expr:
        return f[self.rate] * v

    def slopes(self, state: State) -> np.ndarray:
        """Return its derivative in each field, and then in each μ, at the nodes."""
        return self._slopes.values(state.__getitem__, state.time)

    @cached_property
    def _slopes(self) -> Formulas:
        names = *self.spec.names, *self.spec.potentials
        return Formulas(self.space, [derivative(self.rate, name) for name in names])


def stoichiometry(reactions: Sequence[Reaction]) -> np.ndarray:
    """Return the projection onto the combinations of their fields' masses that reactions change.

    It is the identity unless some sum of the rates is always 0, as when one field turns into
    another. That is found from the rates at random arguments.
    """
    rng, names = np.random.default_rng(0), set().union(*(one.rate.variables for one in reactions))
    given = {name: rng.random(_TRIALS) ** rng.choice([1, 20], _TRIALS) for name in sorted(names)}
    with np.errstate(all="ignore"):
        rates = np.array([one.rate(**given) + np.zeros(_TRIALS) for one in reactions])
    rates = rates[:, np.isfinite(rates).all(axis=0) & rates.all(axis=0)]
    if rates.shape[1] < 2 * len(rates):
        return np.eye(len(rates))
    sizes = np.median(np.abs(rates), axis=1)[:, None]
    rates = rates / sizes / np.abs(rates / sizes).max(axis=0)
    vectors, values, _ = np.linalg.svd(rates, full_matrices=False)
    changed = vectors[:, values > 1e-11 * values[0]]
    return (
        sizes * (changed @ changed.T) / sizes.T
        if changed.size < vectors.size
        else np.eye(len(rates))
    )
