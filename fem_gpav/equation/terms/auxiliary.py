"""Auxiliary fields: unknowns with no memory, each of which makes an energy stationary."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from fem_gpav.equation.forcing import watch
from fem_gpav.equation.functional import Functional
from fem_gpav.equation.inverses import Assembled, Fourier
from fem_gpav.equation.state import Fields, State
from fem_gpav.equation.stationary import FAR, Stationary
from fem_gpav.equation.symbols import Coefficients, Symbols
from fem_gpav.equation.terms.bounded import BoundedEnergy
from fem_gpav.equation.terms.instant import Instant
from fem_gpav.equation.terms.term import Problem, Term
from fem_gpav.expression import Expression, Live, derivative
from fem_gpav.expression.calculus import sloped
from fem_gpav.model import Auxiliary
from fem_gpav.model.formulas import SPACE_TIME, formula
from fem_gpav.model.terms import components
from fem_gpav.runtime.errors import InputError
from fem_gpav.space.accelerated.formulas import is_place
from fem_gpav.space.blocked import Blocked
from fem_gpav.space.given.sampling import Sampler
from fem_gpav.space.patch import wall


class AuxiliaryField(BoundedEnergy, Instant):
    """An `Auxiliary`. Since its energy is stationary in it, the force is that at a fixed value.

    Attributes:
        names: Those of its nodal arrays in a state.
    """

    @classmethod
    def made(cls, problem: Problem, earlier: Sequence[Term]) -> Sequence[Term]:
        stated = (term for term in problem.model.spec.terms if isinstance(term, Auxiliary))
        return [term for one in stated for term in cls(problem, one).with_watch(problem)]

    def __init__(
        self, problem: Problem, stated: Auxiliary, loading: Sequence[Expression] = ()
    ) -> None:
        """`loading` holds any formulas besides the held values whose changes a step must follow."""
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
        formulas += loading
        self.coupled = self.space.live.watch(live.source for part in formulas for live in part.live)
        self.of_walls = watch(self.space, formulas, 1e-300)
        self._blocked = Blocked(self.space, len(self.names))
        self._matrix_form()
        self.find_bounds()

    def density(self, f: Symbols) -> Expr:
        return self._stated.density(f)

    def with_watch(self, problem: Problem) -> list[Term]:
        """Return it, and a term that carries the watch on its walls."""
        watcher = Term(problem)
        watcher.forcing, watcher.single_solve = self.of_walls, True
        return [self, watcher]

    def solved(
        self, state: Fields, guess: Mapping[str, np.ndarray], tolerance: float
    ) -> dict[str, np.ndarray]:
        return self.stationary(self.functional, state, guess, tolerance)

    def stationary(
        self, energy: Functional, state: State, guess: Mapping[str, np.ndarray], tolerance: float
    ) -> dict[str, np.ndarray]:
        """Return the arrays that make an `energy` stationary, which has its quadratic part."""
        zero, names = np.zeros(self.space.nodes.size), self.names + self.uniform
        values = np.array([guess.get(name, zero) for name in names])
        for row, nodes, sample in self._held[::-1]:
            values[row, nodes] = sample(state.time)[0]
        self._arrays = lambda name: zero if name in names else state[name]
        self._time = state.time
        if (load := self.wall_load(state.time)) is not None:
            self.check_load(self._solver.unbalanced(load), state.time)

        def residual(rows: np.ndarray) -> np.ndarray:
            own = dict(zip(names, rows, strict=True))
            arrays = lambda name: own[name] if name in own else state[name]  # noqa: E731
            found = energy.gradient(names, arrays, state.time)
            if load is not None:
                found[: len(load)] -= load
            return found

        solution = self._solver.solve(residual, values, tolerance)
        if self._solver.stale:
            del self._solver
        return dict(zip(names, solution, strict=True))

    def wall_load(self, time: float) -> np.ndarray | None:
        """Return what pulls on it at the walls, against each basis function."""
        return None

    def check_load(self, share: float, time: float) -> None:
        """Refuse a `wall_load` of which this share acts on the null space, if that is too much."""

    def hold(self, row: int, nodes: np.ndarray, label: str, value: Expression) -> None:
        """Add a Dirichlet condition on one component, which takes precedence."""
        self._held.insert(0, (row, nodes, Sampler(self.space, label, value, 1, nodes)))

    @cached_property
    def _solver(self) -> Stationary:
        """Its matrix is that of the state that it meets first, or of that state's means."""
        space, density, inverse = self.space, self.functional.formula, None
        held = np.zeros((len(self.names), space.nodes.size), bool)
        for row, nodes, _ in self._held:
            held[row, nodes] = True
        placed = density is None or any(map(is_place, self._coefficients))
        if self.method == "auto" and not placed and not self._held:
            axes = Fourier.axes(space, len(self.names))
            inverse = Fourier(axes, len(self.names), self._at_means, self.label) if axes else None
        return Stationary(space, inverse or self._assembled(), held, self._varies, self.label)

    def _assembled(self) -> Assembled:
        self._f.take_state(self._arrays, self._time)
        matrix = self.space.assemble_matrix(self._bilinear)
        return Assembled(self.space, self._blocked, matrix, self.method, self.label)

    def _at_means(self, rows: np.ndarray) -> np.ndarray:
        """Return the second variation times some values, where each field is at its mean."""
        space, own = self.space, dict(zip(self.names, FAR * rows, strict=True))

        def arrays(name: str) -> np.ndarray:
            if name not in own:
                mean = space.weights @ self._arrays(name) / space.volume
                own[name] = np.full(space.nodes.size, mean)
            return own[name]

        names = self.names + self.uniform
        return self.functional.gradient(names, arrays, self._time)[: len(rows)] / FAR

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

    @property
    def _varies(self) -> bool:
        """Whether the second variation may change in a run."""
        fixed = all(is_place(name) and not isinstance(name, Live) for name in self._coefficients)
        return self.functional.formula is None or not fixed

    @cached_property
    def _coefficients(self) -> set[str]:
        """The variables that the second variation depends on, if the energy is a formula."""
        if (density := self.functional.formula) is None:
            return set()
        unknowns = self.names + self.uniform
        own = [name for name in density.variables if (sloped(name) or name) in unknowns]
        slopes = [derivative(density, name) for name in own]
        return {v for slope in slopes for name in own for v in derivative(slope, name).variables}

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
