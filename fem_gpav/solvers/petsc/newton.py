"""Newton's method on the UFL form of an implicit step, by PETSc's SNES."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc
from ufl.algorithms import expand_derivatives

from fem_gpav.equation import Blend, Fields, State
from fem_gpav.equation.matrix import mixed_form
from fem_gpav.equation.symbols import TEST, Coefficients
from fem_gpav.expression.calculus import rate_name
from fem_gpav.model.heat import GIVEN
from fem_gpav.runtime.compat import fem as compat
from fem_gpav.runtime.errors import SolveError
from fem_gpav.solvers.conservation import Solution
from fem_gpav.solvers.implicit import ImplicitStep
from fem_gpav.solvers.petsc.mixed import MUMPS, MixedSpace
from fem_gpav.solvers.petsc.options import in_database
from fem_gpav.solvers.system import StepSystem

_MOST_ITERATIONS = 25
_SLOW = 0.2  # the ratio of two corrections from which the Jacobian is assembled anew
_DIFFERENCES = {"snes_mf_operator": "", "ksp_type": "gmres", "ksp_rtol": 1e-3, "ksp_max_it": 50}
_REASON = PETSc.SNES.ConvergedReason


class Linearisation(NamedTuple):
    """Where a Jacobian was assembled. It is kept with the state, so a resumed run has the same."""

    phi: np.ndarray
    mu: np.ndarray
    time: float
    tau: float


class Newton:
    """Solves an `ImplicitStep`, with an LU factorization that is kept for as long as it serves.

    The Jacobian leaves out how the auxiliary fields answer, so with any it preconditions GMRES on
    differences of the residual. The constructor and methods are collective.

    Attributes:
        factorizations: How many Jacobians have been assembled.
    """

    def __init__(self, system: StepSystem, lagged: bool) -> None:
        self._system, self._equation = system, system.equation
        equation, space = self._equation, self._equation.discretization
        system.builder.reserve_whole("Newton's method")
        self._mixed = MixedSpace(equation)
        self._implicit = [term for term in equation.loads if term.implicit]
        self._unknown, self._base = (fem.Function(self._mixed.space) for _ in range(2))
        self._tau = fem.Constant(space.domain.mesh, PETSc.ScalarType(0))
        forms, comm = compat.by_wall(self._form(lagged)), space.nodes.comm
        slopes = (expand_derivatives(ufl.derivative(form, self._unknown)) for form in forms)
        self._residual = [compat.compile_form(comm, form) for form in forms]
        self._jacobian = [compat.compile_form(comm, form) for form in slopes if not form.empty()]
        self._held = np.zeros((self._mixed.count, space.nodes.size), bool)
        for term in equation.dirichlet:
            self._held[term.row * len(equation.gaps) + term.field, term.nodes] = True

        self._matrix = compat.create_matrix(self._jacobian[0])
        self._matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        self._x, self._sums = self._matrix.createVecRight(), fem.Function(self._mixed.space)
        self._snes = PETSc.SNES().create(space.nodes.comm)
        self._snes.setFunction(self._function, self._matrix.createVecLeft())
        self._snes.setJacobian(self._update, self._matrix)
        self._options = {"snes_linesearch_type": "basic", "snes_max_it": _MOST_ITERATIONS, **MUMPS}
        self._options |= _DIFFERENCES if equation.auxiliaries else {}
        with in_database(self._snes, self._options):
            self._snes.setFromOptions()
        self._snes.setConvergenceTest(self._converged)
        self._at: Linearisation | None = None
        self.factorizations = 0

    def solve(
        self, step: ImplicitStep, known: Linearisation | None
    ) -> tuple[Solution, Mapping[str, np.ndarray], Linearisation | None]:
        """Return the solution, its auxiliary fields, and where the last Jacobian was assembled."""
        equation, snes, task, start = self._equation, self._snes, step.task, step.start
        self._step, self._iterate, self._left = step, start, np.inf
        self._stale = known is None or step.lagged or not 0.7 < known.tau / task.tau < 1.4
        if known and not self._stale and (self._at is None or self._at.phi is not known.phi):
            self._linearise(equation.fields(known.phi, known.mu, known.time, **start.others), known)
        self._tau.value, self._origin = task.tau, self._packed(start)
        self._assign(self._base, self._packed(step.base))
        given = np.zeros((2, len(start.phi)))
        matrix = self._system.matrix(task.tau, start, lambda _: self._system.longest_stabilisers)
        given[0] -= 0 if step.force is None else step.force
        given[0] += matrix.stabilised(task.bar.phi) if step.lagged else 0
        given[1] -= 0 if step.loads.total is None else task.tau * step.loads.total
        self._given = given.reshape(self._held.shape)
        self._x.zeroEntries()
        with in_database(snes, self._options):  # MUMPS reads its own only as it factorizes
            snes.solve(None, self._x)
        if snes.getConvergedReason() <= 0:
            self._at = None
            raise SolveError("Newton's method did not converge. Use a smaller step.")

        state, count = self._iterate, len(equation.gaps)
        passed = [self._reactions[t.row * count + t.field, t.nodes] for t in equation.dirichlet]
        ends = (equation.moving(one, step.base, task.tau) for one in (state, start))
        loads, first = (equation.load(one, self._implicit) for one in ends)
        answers = loads.rates - first.rates
        line = Blend(state, step.base, 0.0, state.time)
        change = np.zeros_like(self._system.room)
        solution = self._system.conservation.finished(
            matrix, line, 1.0, change, step.loads.plus(loads), passed, answers
        )
        return solution, state.others, self._at

    def _form(self, lagged: bool) -> ufl.Form:
        """Return the residual of the step, less what is given."""
        equation, space, spec = self._equation, self._equation.discretization, self._equation.spec
        unknowns, tests = list(self._unknown), list(test := ufl.TestFunction(self._mixed.space))
        count = len(spec.names)
        names = dict(zip([*spec.names, *spec.potentials], unknowns, strict=True))
        for i, name in enumerate(spec.names):
            names[rate_name(name)] = (unknowns[i] - self._base[i]) / self._tau
        self._f = [Coefficients(space, spec, names)]
        self._lagging = Coefficients(space, spec) if lagged else None
        bulk = spec.lambda_ * np.eye(count) + lagged * equation.modes.matrix(
            self._system.longest_stabilisers
        )
        gradient = equation.modes.gradient if lagged else equation.phases.gradient
        losses = equation.mobility.form(
            self._lagging or self._f[0], unknowns[count:], tests[count:], self._tau
        )
        form = mixed_form(equation, unknowns, tests, losses, gradient, bulk)
        for i in range(count):
            form -= space.forms.mass(self._base[i], tests[count + i])
        for term in () if lagged else equation.energies:
            form -= ufl.derivative(term.functional.form(self._f[0]), self._unknown, test)
        for load in self._implicit:
            self._f.append(
                Coefficients(space, spec, names | {TEST: self._tau * tests[count + load.field]})
            )
            form -= load.functional.form(self._f[-1])
        return ufl.replace(form, {self._f[0][GIVEN]: unknowns[count - 1]}) if spec.heat else form

    def _state(self, x: PETSc.Vec) -> Fields:
        start, rows = self._step.start, np.empty_like(self._step.start.rows)
        rows[:2] = self._mixed.unpacked(self._origin + self._mixed.units * x.array_r).reshape(2, -1)
        return self._equation.completed(rows, start.time, **self._iterate.others)

    def _take(self, state: Fields) -> Fields:
        """Give the form's coefficients a state, and return it with its auxiliary fields."""
        equation, state = self._equation, self._equation.balanced(state)
        self._assign(self._unknown, self._packed(state))
        given = {
            n: a
            for term in [*equation.energies, *self._implicit]
            for n, a in term.given(state).items()
        }
        for f in self._f:
            f.take_state(lambda name: given[name] if name in given else state[name], state.time)
        if self._lagging:
            self._lagging.take_state(self._step.task.bar.__getitem__, state.time)
        return state

    def _function(self, snes: PETSc.SNES, x: PETSc.Vec, out: PETSc.Vec) -> None:
        self._latest = state = self._take(self._state(x))
        mixed, count = self._mixed, len(self._equation.gaps)
        self._reactions = (
            mixed.unpacked(compat.assemble_owned(self._sums, *self._residual)) + self._given
        )
        residual = mixed.weights * mixed.packed(self._reactions)
        if self._equation.dirichlet:
            misses = state.rows[:2].reshape(self._held.shape).copy()
            for term in self._equation.dirichlet:
                misses[term.row * count + term.field, term.nodes] -= term.values(state.time)
            residual = np.where(
                mixed.packed(self._held), mixed.packed(misses) / mixed.units, residual
            )
        out.array[:] = residual

    def _update(self, snes: PETSc.SNES, x: PETSc.Vec, operator: PETSc.Mat, _: PETSc.Mat) -> None:
        if self._stale:
            state = self._iterate
            self._linearise(
                state, Linearisation(state.phi, state.mu, state.time, self._step.task.tau)
            )
            self._stale = False
        if self._equation.auxiliaries:
            operator.assemble()  # which moves the point about which it takes differences

    def _linearise(self, state: Fields, at: Linearisation) -> None:
        self._take(state)
        self._tau.value = at.tau
        compat.assemble_into(self._matrix, *self._jacobian)
        self._mixed.scale(self._matrix)
        if self._equation.dirichlet:
            self._matrix.zeroRows(self._mixed.numbers(self._held), 1.0)
        self._at, self.factorizations = at, self.factorizations + 1

    def _converged(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
        before, self._iterate = self._iterate, self._latest
        if not np.isfinite(norms[2]):
            return _REASON.DIVERGED_LINE_SEARCH
        if not iteration:
            return _REASON.CONVERGED_ITERATING
        left = self._step.criterion(self._iterate, before.phi)
        ratio, self._left = left / self._left, left
        # With an old Jacobian, one small correction does not show that the error is small.
        if left <= (1 if iteration > 1 and ratio < 0.5 else 0.05):
            return _REASON.CONVERGED_SNORM_RELATIVE
        self._stale = ratio > _SLOW
        return (
            _REASON.CONVERGED_ITERATING if iteration < _MOST_ITERATIONS else _REASON.DIVERGED_MAX_IT
        )

    def _packed(self, state: State) -> np.ndarray:
        return self._mixed.packed(np.concatenate([state.phi, state.mu]).reshape(self._held.shape))

    def _assign(self, function: fem.Function, values: np.ndarray) -> None:
        function.x.array[: len(values)] = values
        function.x.scatter_forward()
