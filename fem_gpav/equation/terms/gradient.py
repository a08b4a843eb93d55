"""What the energy holds of the gradients, beyond a constant coefficient."""

from collections.abc import Sequence

from ufl.core.expr import Expr

from fem_gpav.equation.symbols import Symbols
from fem_gpav.equation.terms.bounded import BoundedEnergy
from fem_gpav.equation.terms.term import Problem, Term
from fem_gpav.expression import Expression, number, variable
from fem_gpav.expression.calculus import slope_name


class VaryingGradient(BoundedEnergy):
    """The energy ∫ ½ (β a² − β₀) |∇u|² of each field, and what the potential has of the gradients.

    β₀ is the typical value that the matrix holds, and a is the anisotropy.
    """

    label = "the gradient energy"

    @classmethod
    def made(cls, problem: Problem, earlier: Sequence[Term]) -> Sequence[Term]:
        spec = problem.model.spec
        return [cls(problem)] if spec.gradients or spec.directions or spec.sloped_potential else []

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        spec = self.spec
        fields = sorted({*spec.gradients, *spec.directions})
        self._excess = sum(map(self._of_field, fields), sum(spec.sloped_potential, number(0)))
        # The gradient stabiliser would hold back an interface that is free to move.
        free = not spec.conserved[fields].all()
        self.single_solve = not (free or spec.gradients or spec.sloped_potential)
        self.find_bounds()

    def density(self, f: Symbols) -> Expr:
        return f[self._excess]

    def _of_field(self, field: int) -> Expression:
        spec, axes = self.spec, range(self.space.geometry.gdim)
        slope = [variable(slope_name(spec.names[field], axis)) for axis in axes]
        square = sum((part * part for part in slope), number(0))
        typical = float(self.phases.gradient[field, field])
        weighted = spec.directions[field](slope) if field in spec.directions else square
        return 0.5 * (spec.gradients.get(field, typical) * weighted - typical * square)
