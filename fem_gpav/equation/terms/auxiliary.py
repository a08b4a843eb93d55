"""Auxiliary fields: unknowns with no memory, each of which makes an energy stationary."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from fem_gpav.equation.forcing import watch
from fem_gpav.equation.state import State
from fem_gpav.equation.stationary import Stationary
from fem_gpav.equation.symbols import Coefficients, Symbols
from fem_gpav.equation.terms.bounded import BoundedEnergy
from fem_gpav.equation.terms.term import Problem, Term
from fem_gpav.expression import Live, derivative
from fem_gpav.expression.calculus import sloped
from fem_gpav.model import Auxiliary
from fem_gpav.model.formulas import SPACE_TIME, formula
from fem_gpav.model.terms import components
from fem_gpav.runtime.errors import InputError
from fem_gpav.space.accelerated.formulas import is_place
from fem_gpav.space.blocked import Blocked
from fem_gpav.space.given.sampling import Sampler
from fem_gpav.space.patch import wall


class AuxiliaryField(BoundedEnergy):
    """An `Auxiliary`. Since its energy is stationary in it, the force is that at a fixed value.

    Attributes:
        names: Those of its nodal arrays in a state.
        method: The solver's.
    """

    method = "auto"

    @classmethod
    def made(cls, problem: Problem, earlier: Sequence[Term]) -> Sequence[Term]:
        terms: list[Term] = []
        for stated in (term for term in problem.model.spec.terms if isinstance(term, Auxiliary)):
            terms += [field := cls(problem, stated), Term(problem)]
            terms[-1].forcing, terms[-1].single_solve = field.of_walls, True
        return terms

    def __init__(self, problem: Problem, stated: Auxiliary) -> None:
        super().__init__(problem)
        self._stated, self.names = stated, tuple(components(stated))
        self.label = f"the auxiliary field {stated.name!r}"
        others = (
            term for term in self.spec.terms if isinstance(term, Auxiliary) and term is not stated
        )
        bound = {*self.spec.potentials, *(name for term in others for name in components(term))}
        if self.functional.uses & bound:
            raise InputError(
                f"the energy of {self.label} uses {min(self.functional.uses & bound)}. It may use "
                "only the fields and itself. State two that are coupled as one vector."
            )
        self._held = [
            one for side, given in (stated.held or {}).items() for one in self._on(side, given)
        ]
        formulas = [part for _, _, sample in self._held for part in sample.formulas]
        self.coupled = self.space.live.watch(live.source for part in formulas for live in part.live)
        self.of_walls = watch(self.space, formulas, 1e-300)
        self._blocked = Blocked(self.space, len(self.names))
        self._matrix_form()
        self.find_bounds()

    def density(self, f: Symbols) -> Expr:
        return self._stated.density(f)

    def solved(
        self, state: State, guess: Mapping[str, np.ndarray], tolerance: float
    ) -> dict[str, np.ndarray]:
        """Return its arrays in a state, leaving at most a share of the error in a `guess`."""
        zero = np.zeros(self.space.nodes.size)
        values = np.array([guess.get(name, zero) for name in self.names])
        for row, nodes, sample in self._held[::-1]:
            values[row, nodes] = sample(state.time)[0]

        def residual(rows: np.ndarray) -> np.ndarray:
            own = dict(zip(self.names, rows, strict=True))
            arrays = lambda name: own[name] if name in own else state[name]  # noqa: E731
            return self.functional.gradient(self.names, arrays, state.time)

        self._state = state
        return dict(zip(self.names, self._solver.solve(residual, values, tolerance), strict=True))

    @cached_property
    def _solver(self) -> Stationary:
        """Its matrix is that of the first state that it meets."""
        self._f.take_state(self._state.__getitem__, self._state.time)
        held = np.zeros((len(self.names), self.space.nodes.size), bool)
        for row, nodes, _ in self._held:
            held[row, nodes] = True
        matrix = self.space.assemble_matrix(self._bilinear)
        return Stationary(
            self.space, self._blocked, matrix, held, self._varies, self.method, self.label
        )

    def _matrix_form(self) -> None:
        """Find the second variation, and refuse an energy that is not quadratic."""
        unknown = fem.Function(self._blocked.space)
        self._f = Coefficients(
            self.space, self.spec, {n: unknown[i] for i, n in enumerate(self.names)}
        )
        first = ufl.derivative(self.functional.form(self._f), unknown)
        self._bilinear = expand_derivatives(ufl.derivative(first, unknown))
        if self._bilinear.empty() or unknown in self._bilinear.coefficients():
            raise InputError(
                f"the energy of {self.label} must be quadratic in it, and is "
                f"{'at most linear' if self._bilinear.empty() else 'of a higher order'}. State any "
                "other as a field that is not conserved."
            )

    @cached_property
    def _varies(self) -> bool:
        """Whether the second variation may change in a run."""
        density = self.functional.formula
        if density is None:
            return True
        own = [name for name in density.variables if (sloped(name) or name) in self.names]
        slopes = [derivative(density, name) for name in own]
        used = {v for slope in slopes for name in own for v in derivative(slope, name).variables}
        return not all(is_place(name) and not isinstance(name, Live) for name in used)

    def _on(self, side: str | int, given: object) -> list[tuple[int, np.ndarray, Sampler]]:
        """Return each component that is held on a wall, with the wall's nodes and the value."""
        nodes = wall(self.space, side, f"held {self._stated.name}").nodes
        label = f"the held {self._stated.name} of {side!r}"
        listed = (
            list(given)
            if isinstance(given, list | tuple | np.ndarray)
            else [given] * len(self.names)
        )
        if len(listed) != len(self.names):
            raise InputError(f"{label} has {len(listed)} components, and needs {len(self.names)}.")
        values = {
            row: formula(label, value, SPACE_TIME, self.spec.constants)
            for row, value in enumerate(listed)
            if not (isinstance(value, str) and value == "free")
        }
        return [(row, nodes, Sampler(self.space, label, v, 1, nodes)) for row, v in values.items()]
