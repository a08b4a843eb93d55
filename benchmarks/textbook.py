"""The textbook step of scheme 2A: what a careful DOLFINx user would write.

The mixed matrix is assembled once and MUMPS keeps its LU. Each step assembles the right-hand side
and three functionals, sums those in one reduction, and solves once.
"""

import math
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc


class Textbook:
    """2A with the double well and c₀ = 1, from the initial φ `start`, a DOLFINx function."""

    def __init__(self, start: Any, mobility: float, tension: float, eta: float, dt: float) -> None:
        mesh, element = start.function_space.mesh, start.function_space.ufl_element()
        space = fem.functionspace(mesh, basix.ufl.mixed_element([element, element]))
        self._comm, self._dt = mesh.comm, dt
        self._now, self._before, self._bar, self._tilde, self._base = (
            fem.Function(space) for _ in range(5)
        )
        self._s2 = fem.Constant(mesh, 1.0)
        beta, degree = 3 * tension * eta / (2 * math.sqrt(2)), element.degree
        # The least quadrature that keeps the element's order, as fem-gpav uses.
        dx = ufl.Measure("dx", domain=mesh, metadata={"quadrature_degree": 2 * degree})
        jit = {"cffi_extra_compile_args": ["-O3", "-march=native"]}

        def compiled(form: Any) -> Any:
            return fem.form(form, jit_options=jit)

        def gradients(u: Any, v: Any) -> Any:
            return ufl.inner(ufl.grad(u), ufl.grad(v))

        def energy(phi: Any) -> Any:
            well = beta / (4 * eta**2) * (phi**2 - 1) ** 2
            return compiled((beta / 2 * gradients(phi, phi) + well) * dx)

        def h(phi: Any) -> Any:
            return beta / eta**2 * phi * (phi**2 - 1)

        (phi, mu), (v, w) = ufl.TrialFunctions(space), ufl.TestFunctions(space)
        left = (
            phi * v + 2 * dt / 3 * mobility * gradients(mu, v) + mu * w - beta * gradients(phi, w)
        )
        self._right = compiled((self._base[0] * v + self._s2 * h(self._bar[0]) * w) * dx)
        dissipation = compiled(mobility * gradients(self._tilde[1], self._tilde[1]) * dx)
        self._functionals = [energy(self._bar[0]), energy(self._tilde[0]), dissipation]
        self._energy = energy(self._now[0])
        self._solver = _solver(compiled(left * dx), "preonly", "lu")
        self._solver.getPC().setFactorSolverType("mumps")
        self._solver.setUp()
        self._rhs = self._now.x.petsc_vec.copy()

        u, q = ufl.TrialFunction(start.function_space), ufl.TestFunction(start.function_space)
        load = petsc.assemble_vector(compiled((beta * gradients(start, q) + h(start) * q) * dx))
        load.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        potential = fem.Function(start.function_space)
        _solver(compiled(u * q * dx), "cg", "jacobi").solve(load, potential.x.petsc_vec)
        potential.x.scatter_forward()
        self._now.sub(0).interpolate(start)
        self._now.sub(1).interpolate(potential)
        self._r = math.sqrt(self.energy() + 1)
        self._started = False

    def energy(self) -> float:
        """Return E[φ]."""
        return self._comm.allreduce(fem.assemble_scalar(self._energy))

    def step(self) -> None:
        """Advance by one step."""
        now, before = self._now.x.array, self._before.x.array
        if self._started:
            change = now - before
            before[:] = now
            self._solve(self._dt, now + change / 3, now + change, now + change / 2)
            return
        before[:] = now
        self._solve(2 * self._dt / 3, now, now, now)
        first, r = now.copy(), self._r
        self._solve(2 * self._dt / 3, now, now, now)
        now[:], self._r, self._started = (now + first) / 2, (self._r + r) / 2, True

    def _solve(self, dt: float, base: np.ndarray, bar: np.ndarray, tilde: np.ndarray) -> None:
        self._base.x.array[:], self._bar.x.array[:], self._tilde.x.array[:] = base, bar, tilde
        sums = self._comm.allreduce(np.array([fem.assemble_scalar(f) for f in self._functionals]))
        a, b = np.sqrt(sums[:2] + 1)
        xi = self._r / (a + dt * sums[2] / (2 * b))
        self._r, self._s2.value = xi * a, xi**2
        with self._rhs.localForm() as local:
            local.set(0)
        petsc.assemble_vector(self._rhs, self._right)
        self._rhs.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        self._solver.solve(self._rhs, self._now.x.petsc_vec)
        self._now.x.scatter_forward()


def _solver(form: Any, method: str, preconditioner: str) -> Any:
    matrix = petsc.assemble_matrix(form)
    matrix.assemble()
    solver = PETSc.KSP().create(matrix.comm)
    solver.setOperators(matrix)
    solver.setType(method)
    solver.getPC().setType(preconditioner)
    solver.setTolerances(rtol=1e-12)
    return solver
