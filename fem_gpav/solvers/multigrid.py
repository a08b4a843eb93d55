"""Approximate inverses of M + αK, for a real α, that scale to any size and any number of ranks.

Each is a fixed linear operator, so plain GMRES can use it. Constructors and methods are collective.
"""

import math
from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from fem_gpav.discretization import Discretization
from fem_gpav.discretization.halo import placed
from fem_gpav.model.initial import noise_at
from fem_gpav.solvers.chebyshev import recurrence
from fem_gpav.solvers.options import configure

_GAMG = {
    "ksp_type": "preonly",
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.0,
    "pc_gamg_coarse_eq_limit": 200,
    "mg_levels_ksp_type": "chebyshev",
    "mg_levels_pc_type": "jacobi",
    "mg_levels_ksp_max_it": 2,
}
# With hypre's own defaults, a cycle in 3D takes three times as long.
_HYPRE = {
    "ksp_type": "preonly",
    "pc_type": "hypre",
    "pc_hypre_boomeramg_coarsen_type": "HMIS",
    "pc_hypre_boomeramg_interp_type": "ext+i",
    "pc_hypre_boomeramg_P_max": 4,
    "pc_hypre_boomeramg_agg_nl": 1,
    "pc_hypre_boomeramg_relax_type_all": "l1scaled-SOR/Jacobi",
    "pc_hypre_boomeramg_no_CF": "",
}


class Algebraic:
    """One cycle of algebraic multigrid: hypre's where PETSc has it, and otherwise GAMG.

    A user's options amend GAMG's, so that they mean the same on every installation.
    """

    exact = False

    def __init__(self, space: Discretization, alpha: float, options: Mapping[str, Any]) -> None:
        self._matrix = space.stiffness.assembled.petsc.duplicate(copy=True)
        self._matrix.scale(alpha)
        space.mass.add_to(self._matrix)
        # PETSc's own thresholds expect entries of order 1, whatever the user's units.
        self._scale = space.nodes.total / space.volume
        self._matrix.scale(self._scale)
        self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._vectors = self._matrix.createVecs()
        self._krylov = PETSc.KSP().create(space.nodes.comm)
        self._krylov.setOperators(self._matrix)
        hypre = not options and PETSc.Sys.hasExternalPackage("hypre")
        configure(space.nodes.comm, self._krylov, _HYPRE if hypre else _GAMG, options)
        self.size = int(36 * self._matrix.getInfo(PETSc.Mat.InfoType.LOCAL)["nz_used"])

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        with placed(self._vectors, self._scale * rhs, rhs):
            self._krylov.solve(*self._vectors)
        return rhs

    def close(self) -> None:
        for finished in (self._krylov, self._matrix, *self._vectors):
            finished.destroy()


class Polynomial:
    """Jacobi-Chebyshev sweeps, on values of M + αK in single precision.

    They damp the error along the eigenvalues from the largest down to 1/`condition` of it.
    """

    exact = False

    def __init__(self, space: Discretization, alpha: float, condition: float, sweeps: int) -> None:
        self._space, stiffness = space, space.stiffness.assembled
        self._scale = 1 / (space.mass.diagonal + alpha * stiffness.diagonal)
        self._values = [np.empty(len(block[2]), np.float32) for block in stiffness.blocks]
        for which, (mass, values) in enumerate(zip(space.mass.entries, self._values, strict=True)):
            stiffness.kernels.blend(stiffness.record, which, mass, alpha, self._scale, values)
        self.size = self._scale.nbytes + sum(values.nbytes for values in self._values)
        top = 1.1 * self._largest_eigenvalue()
        self._steps = [step[:2] for step in islice(recurrence(top / condition, top), sweeps)]

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        rhs[:] = self.smoothed(rhs[0])
        return rhs

    def smoothed(self, b: np.ndarray, x: np.ndarray | None = None) -> np.ndarray:
        """Return an improvement on the solution `x`, which it overwrites, or else on zero."""
        steps, previous = self._steps, np.zeros_like(b)
        if x is None:
            x, steps = steps[0][1] * self._scale * b, steps[1:]
        for inertia, gain in steps:
            x, previous = self._relax(b, x, inertia, gain, previous), x
        return x

    def residual(self, b: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return b − (M + αK) x."""
        return self._relax(b, x, 0.0, 0.0, np.empty_like(b))

    def close(self) -> None:
        """Do nothing: NumPy holds everything."""

    def _relax(
        self, b: np.ndarray, x: np.ndarray, inertia: float, gain: float, out: np.ndarray
    ) -> np.ndarray:
        stiffness = self._space.stiffness.assembled
        matrix = stiffness.record, *self._values, self._space.weights, self._scale
        stiffness.kernels.relax(*matrix, x, stiffness.ghosts(x), b, inertia, gain, out)
        return out

    def _largest_eigenvalue(self) -> float:
        """Estimate it for the matrix scaled by its diagonal, by Lanczos's method."""
        nodes, root = self._space.nodes, np.sqrt(self._scale)
        q = noise_at((nodes.coordinates - nodes.bounds[0]) / self._space.length, 0)
        before = zero = np.zeros_like(q)
        diagonal: list[float] = []
        beside = [math.sqrt(*nodes.sum(q @ q))]
        while len(diagonal) < 12 and (not diagonal or beside[-1] > 1e-8):
            q /= beside[-1]
            image = -root * self.residual(zero, root * q) - beside[-1] * before
            diagonal += nodes.sum(q @ image)
            before, q = q, image - diagonal[-1] * q
            beside.append(math.sqrt(*nodes.sum(q @ q)))
        return float(np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside[1:-1], -1))[-1])


class Vertices:
    """The space of degree 1 within one of a higher degree, and the maps between them."""

    def __init__(self, fine: Discretization) -> None:
        self.space = Discretization(fine.domain, 1, "exact")
        fine.assemblies += self.space.assemblies
        cells, corners = fine.nodes.cells, self.space.nodes.cells
        values = self.space.geometry.element.tabulate(0, fine.geometry.element.points)[0, :, :, 0]
        where = np.zeros(len(fine.nodes.numbers), int)  # some cell, and place in it, of each node
        where[cells.ravel()] = np.arange(cells.size)
        cell, place = np.divmod(where[: fine.nodes.size], cells.shape[1])
        weights = np.where(np.abs(values) > 1e-12, values, 0)[place]
        weights[cells[cell, place] != np.arange(fine.nodes.size)] = 0  # only in ghost cells
        starts = np.arange(len(cell) + 1) * corners.shape[1]
        shape = (fine.nodes.size, len(self.space.nodes.numbers))
        self._up = sparse.csr_matrix((weights.ravel(), corners[cell].ravel(), starts), shape)
        self._up.eliminate_zeros()

    def restrict(self, load: np.ndarray) -> np.ndarray:
        """Return a load against the fine basis as one against the coarse."""
        return self.space.nodes.collected(self._up.T @ load)

    def prolong(self, values: np.ndarray) -> np.ndarray:
        """Return a coarse nodal array at the fine nodes."""
        return self._up @ self.space.nodes.with_ghosts(values)


class TwoLevel:
    """Sweeps on a space of high degree, around algebraic multigrid on its vertices.

    Aggregating the fine matrix itself takes far more time and memory, and converges no faster.
    """

    exact = False

    def __init__(
        self, space: Discretization, vertices: Vertices, alpha: float, options: Mapping[str, Any]
    ) -> None:
        degree = space.geometry.degree
        self._smoother = Polynomial(space, alpha, condition=1.5 * degree**2, sweeps=degree)
        self._vertices, self._coarse = vertices, Algebraic(vertices.space, alpha, options)
        self.size = self._smoother.size + self._coarse.size

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        b, smoother, vertices = rhs[0], self._smoother, self._vertices
        x = smoother.smoothed(b)
        x += vertices.prolong(self._coarse.solve(vertices.restrict(smoother.residual(b, x))))
        rhs[:] = smoother.smoothed(b, x)
        return rhs

    def close(self) -> None:
        self._coarse.close()
