"""The user's own energies and loads."""

from collections.abc import Sequence

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.check_arities import ArityMismatch, check_integrand_arity
from ufl.core.expr import Expr

from fem_gpav.equation.forcing import watch
from fem_gpav.equation.symbols import TEST, Placeholders, Symbols
from fem_gpav.equation.terms.bounded import BoundedEnergy, check_well_posed
from fem_gpav.equation.terms.term import LoadTerm, Problem, Term
from fem_gpav.equation.trials import at_phases
from fem_gpav.expression import derivative
from fem_gpav.expression.calculus import sloped
from fem_gpav.model import Auxiliary, Energy, Load
from fem_gpav.model.terms import components
from fem_gpav.runtime.errors import InputError
from fem_gpav.space.patch import wall


class UserEnergy(BoundedEnergy):
    """An `Energy`."""

    @classmethod
    def made(cls, problem: Problem, earlier: Sequence[Term]) -> Sequence[Term]:
        terms = enumerate(problem.model.spec.terms)
        own = [cls(problem, i, term) for i, term in terms if isinstance(term, Energy)]
        check_well_posed([*earlier, *own])
        return own

    def __init__(self, problem: Problem, place: int, stated: Energy) -> None:
        super().__init__(problem)
        self._stated, self.label = stated, f"the Energy in terms[{place}]"
        if stated.boundary is not None:
            self.wall = wall(self.space, stated.boundary, "Energy")
        auxiliaries = (term for term in self.spec.terms if isinstance(term, Auxiliary))
        bound = {*self.spec.potentials, *(n for term in auxiliaries for n in components(term))}
        if self.functional.uses & bound:
            raise InputError(
                f"{self.label} uses {min(self.functional.uses & bound)}, which follows from the "
                "energy. An auxiliary field's whole energy goes in its Auxiliary, and a chemical "
                "potential may appear only in a Load."
            )
        if self.functional.rates:
            raise InputError(f"{self.label} uses f.d_dt, which may appear only in a Load.")
        self.find_bounds()
        used = np.isin(self.spec.names, list(self.functional.uses))
        if stated.stabiliser is not None:
            self.stabiliser = stated.stabiliser * used
        if stated.gradient_stabiliser is not None:
            self.gradient_stabiliser = stated.gradient_stabiliser * used
        if stated.floor is not None:
            self.floor = stated.floor * (self.wall.area if self.wall else self.space.volume)

    def density(self, f: Symbols) -> Expr:
        return self._stated.density(f)


class UserLoad(LoadTerm):
    """A `Load`."""

    implicit = exchanges = True

    @classmethod
    def made(cls, problem: Problem, earlier: Sequence[Term]) -> Sequence[Term]:
        terms = enumerate(problem.model.spec.terms)
        return [cls(problem, i, term) for i, term in terms if isinstance(term, Load)]

    def __init__(self, problem: Problem, place: int, stated: Load) -> None:
        names = problem.model.spec.names
        super().__init__(problem, names.index(stated.field or names[0]))
        self._stated, self.label = stated, f"the Load in terms[{place}]"
        if stated.boundary is not None:
            self.wall = wall(self.space, stated.boundary, "Load")
        self.keep_account()
        formula, v = self.functional.formula, ufl.TestFunction(self.space.space)
        try:
            integrand = self.integrand(Placeholders(self.space, self.spec), v)
            check_integrand_arity(expand_derivatives(ufl.as_ufl(integrand)), (v,))
        except ArityMismatch:
            raise InputError(
                f"{self.label} is not linear in v. Give each of its parts v or its gradient, once."
            ) from None
        if formula is not None and "t" in formula.variables:
            tests = sorted(name for name in formula.variables if (sloped(name) or name) == TEST)
            parts = (derivative(formula, name) for name in tests)
            trials = [one for part in parts for one in at_phases(part, self.spec, self.phases)]
            self.forcing = watch(self.space, trials, self.phases.each[self.name].gap)

    def integrand(self, f: Symbols, v: Expr) -> Expr:
        return self._stated.integrand(f, v)
