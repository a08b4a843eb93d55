"""A source that is given in place and time."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from ufl.core.expr import Expr

from fem_gpav.equation.forcing import Window, forcing
from fem_gpav.equation.state import State
from fem_gpav.equation.symbols import Symbols
from fem_gpav.equation.terms.reaction import is_reaction
from fem_gpav.equation.terms.term import LoadTerm, Problem, Term
from fem_gpav.expression import Expression
from fem_gpav.expression.calculus import separated
from fem_gpav.runtime.parallel import together
from fem_gpav.space.given.adaptive_quadrature import (
    MENDED,
    WARNED,
    highest,
    missed,
    narrow_warning,
    short,
)
from fem_gpav.space.given.sampling import Sampler

_MOVING = 0.1  # the share that may be missed where its edges move, so that the misses average out


class Source(LoadTerm):
    """The load (f, v), where f is interpolated at the nodes.

    If f is a sum of functions of time times functions of space, and the nodes miss some of the
    latter, those are integrated finely, once. Any other f is only checked.
    """

    label = "the source"

    @classmethod
    def made(cls, problem: Problem, earlier: Sequence[Term]) -> Sequence[Term]:
        spec = problem.model.spec
        given = (name for name, rate in spec.sources.items() if not is_reaction(rate))
        return [cls(problem, spec.names.index(name)) for name in given]

    def __init__(self, problem: Problem, field: int) -> None:
        super().__init__(problem, field)
        self._sample = Sampler(self.space, self.label, self.spec.sources[self.name])
        self.keep_account()
        self.coupled = not self._sample.formulas
        self.forcing = forcing(self.space, self._sample, self.phases.each[self.name].gap)
        products = None if self.coupled else separated(self._sample.formulas[0], "t")
        self._products = [(when, self._shape(where)) for when, where in products or ()]
        self._loads, self._foreseen = 0, 0.0

    def integrand(self, f: Symbols, v: Expr) -> Expr:
        return f[f"source of {self.name}"] * v

    def given(self, state: State) -> Mapping[str, np.ndarray]:
        return {f"source of {self.name}": self.space.solve_mass(self._load(state.time), 1e-14)}

    def load(self, state: State) -> np.ndarray:
        return super().load(state) if self.functional.plain else self._load(state.time)

    def _load(self, time: float) -> np.ndarray:
        strengths = [float(when(t=time)) for when, _ in self._products]
        if strengths and math.isfinite(sum(strengths)):
            first, *others = (
                a * load for a, (_, load) in zip(strengths, self._products, strict=True)
            )
            return sum(others, first)
        values = self._sample(time)[0]
        if self._sample.timed and self.space.nodes.span(np.abs(values))[1] > 0:
            self._loads += 1
            if self._loads in (2, 20, 200, 2000):
                self._check(time)
        return self.space.mass @ values

    def foresee(self, window: Window) -> None:
        if self._products or window.last - window.start < 2 * self._foreseen:
            return
        self._foreseen = window.last - window.start
        if self._sample.formulas and short(self._sample.formulas[0]):
            nodes, first = self.space.nodes, window.first
            low, high = nodes.bounds
            last = min(window.last, first + 1e9 * (abs(first) + 1))
            box = np.append(low, first), np.append(np.maximum(high, low + nodes.periods), last)
            self._check(highest(self._sample.formulas[0], *box)[3])
        elif self._sample.timed or self._sample.formulas:
            self._check(window.first)

    def _shape(self, formula: Expression) -> np.ndarray:
        """Return the load of a formula in space."""
        sample = Sampler(self.space, "the source", formula)
        load = self.space.mass @ sample(0.0)[0]
        if formula.variables:
            excess, share, certain = missed(self.space, sample, 0.0)
            load += excess * (share > MENDED)
            if share > MENDED and not certain:
                self.advice["source"] = narrow_warning(share)
        return load

    def _check(self, time: float) -> None:
        if not self.advice and self._takes_any_points(time):
            share = missed(self.space, self._sample, time)[1]
            if share > (_MOVING if getattr(self.forcing, "fronts", True) else WARNED):
                self.advice["source"] = narrow_warning(share)

    def _takes_any_points(self, time: float) -> bool:
        """A Python function may ignore its x, and return an array that was made for the nodes."""
        try:
            with together(self.space.nodes.comm):
                self._sample.at(time)(self.space.nodes.coordinates[:1].T)
        except Exception:
            return False
        return True
