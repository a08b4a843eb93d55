"""A gradient coefficient that varies."""

from collections.abc import Sequence

import ufl
from ufl.core.expr import Expr

from fem_gpav.equation.symbols import Symbols
from fem_gpav.equation.terms.bounded import BoundedEnergy
from fem_gpav.equation.terms.term import Problem, Term


class VaryingGradient(BoundedEnergy):
    """The energy ∫ ½ (β − β₀) |∇u|², where β₀ is the typical value that the matrix holds."""

    @classmethod
    def made(cls, problem: Problem, earlier: Sequence[Term]) -> Sequence[Term]:
        return [cls(problem, field) for field in problem.model.spec.gradients]

    def __init__(self, problem: Problem, field: int) -> None:
        super().__init__(problem)
        self._name, self.label = self.spec.names[field], "the gradient coefficient"
        self._excess = self.spec.gradients[field] - self.phases.gradient[field, field]
        self.find_bounds()

    def density(self, f: Symbols) -> Expr:
        slope = ufl.grad(f[self._name])
        return f[self._excess] / 2 * ufl.inner(slope, slope)
