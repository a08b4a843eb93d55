"""Making a quadratic energy stationary, with a cached PETSc matrix under LU or GAMG."""

from collections.abc import Callable
from itertools import combinations

import numpy as np
from petsc4py import PETSc

from fem_gpav.runtime.errors import InputError, SolveError
from fem_gpav.space import Discretization
from fem_gpav.space.blocked import Blocked
from fem_gpav.space.pieces import Pieces

Residual = Callable[[np.ndarray], np.ndarray]  # of arrays [component, node]
_FACTORIZED = (1e7, 1e6, 5e4)  # the most unknowns for LU, in 1, 2 and 3 dimensions
_SHIFT = 1e-13  # of the diagonal, which lets a singular matrix be factorized


class Stationary:
    """Finds the zero of an affine residual. The constructor and `solve` are collective.

    The null space is removed: the solution is orthogonal to it, and a uniform background cancels
    any load on it.

    Args:
        matrix: The residual's derivative, which this takes over.
        held: Whether each value has a Dirichlet condition.
        varies: Whether that derivative may change, so that the matrix only preconditions it.
    """

    def __init__(
        self,
        space: Discretization,
        blocked: Blocked,
        matrix: PETSc.Mat,
        held: np.ndarray,
        varies: bool,
        method: str,
        label: str,
    ) -> None:
        self._space, self._blocked, self._free, self._label = space, blocked, ~held, label
        self._pieces, self._vectors = Pieces(space), matrix.createVecs()
        low, high = space.nodes.span(matrix.getDiagonal().array)
        if not (low > 0 or high < 0):
            raise InputError(
                f"the energy of {label} must curve the same way in all its values, and somewhere "
                "it is flat or curves the other way. Check the signs of its quadratic part."
            )
        self._scale = 1 / (high if low > 0 else low)  # to a positive matrix with entries of order 1
        matrix.scale(self._scale)
        motions = _motions(space, blocked.count)
        self._null = self._null_space(matrix, motions)
        self._weighed = np.array([[space.mass @ row for row in z] for z in self._null])
        matrix.zeroRowsColumns(blocked.numbers(held), 1.0)
        if len(self._null):
            matrix.setDiagonal(matrix.getDiagonal() * (1 + _SHIFT))
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)

        comm, small = (
            space.nodes.comm,
            space.nodes.total * blocked.count <= _FACTORIZED[space.geometry.tdim - 1],
        )
        factorized = method in ("lu", "direct") or (method == "auto" and small)
        self._krylov, self._shell = PETSc.KSP().create(comm), _Shell(blocked)
        operator = (
            PETSc.Mat().createPython(matrix.getSizes(), self._shell, comm=comm)
            if varies
            else matrix
        )
        operator.setUp()
        self._krylov.setOperators(operator, matrix)
        self._krylov.setType("preonly" if factorized and not varies else "cg")
        preconditioner = self._krylov.getPC()
        preconditioner.setType("cholesky" if factorized else "gamg")
        if factorized:
            preconditioner.setFactorSolverType("mumps")
        else:
            matrix.setNearNullSpace(self._orthonormal(matrix, motions))
        self._krylov.setUp()

    def solve(self, residual: Residual, values: np.ndarray, tolerance: float) -> np.ndarray:
        """Return the solution from a guess that has the held values, to a share of its error."""
        values = self._without_null(values, self._null, self._weighed)
        first = residual(values)
        largest = self._space.nodes.largest(np.abs(values))[0]

        def product(change: np.ndarray) -> np.ndarray:
            step = (largest or 1.0) / (self._space.nodes.largest(np.abs(change))[0] or 1.0)
            moved = residual(values + step * change * self._free) - first
            return np.where(self._free, moved * (self._scale / step), change)

        load, change = self._vectors
        lacking = self._without_null(first * self._free, self._weighed, self._null)
        load.array[:] = self._blocked.packed(-self._scale * lacking)
        self._shell.product = product
        self._krylov.setTolerances(rtol=tolerance, atol=1e-13 * largest, max_it=2000)
        self._krylov.solve(load, change)
        self._shell.product = None
        if (reason := self._krylov.getConvergedReason()) < 0:
            raise SolveError(
                f"{self._label} could not be solved for (PETSc's reason {reason}). Check that the "
                "quadratic part of its energy stays definite wherever the fields go."
            )
        values = values + self._blocked.unpacked(change.array) * self._free
        return self._without_null(values, self._null, self._weighed)

    def _without_null(self, rows: np.ndarray, along: np.ndarray, against: np.ndarray) -> np.ndarray:
        """Return `rows` less each of `along`, times their product with its partner, by piece."""
        for z, partner in zip(along, against, strict=True):
            rows = rows - z * self._sums((partner * rows).sum(axis=0))[self._pieces.labels]
        return rows

    def _null_space(self, matrix: PETSc.Mat, motions: np.ndarray) -> np.ndarray:
        """Return those blends of `motions` that cost no energy on each piece, orthonormal there."""
        given, found = self._vectors
        images = np.empty_like(motions)
        for image, motion in zip(images, motions, strict=True):
            given.array[:] = self._blocked.packed(motion)
            matrix.mult(given, found)
            image[:] = np.where(self._free, self._blocked.unpacked(found.array), motion)
        weighed = np.array([[self._space.mass @ row for row in motion] for motion in motions])

        def products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
            return np.array([[self._sums((a * b).sum(axis=0)) for a in left] for b in right]).T

        roots = np.linalg.inv(np.linalg.cholesky(products(motions, weighed)))
        costs, blends = np.linalg.eigh(roots @ products(images, images) @ roots.swapaxes(1, 2))
        blends = blends.swapaxes(1, 2) @ roots
        sizes = np.einsum("pka,pab,pkb->pk", blends, products(motions, motions), blends)
        null = costs < 1e-24 * sizes + 1e-15 * costs[:, -1:]
        blends = (blends * null[..., None])[:, null.any(axis=0)]
        at_nodes = blends[np.broadcast_to(self._pieces.labels, motions.shape[2])]
        return np.einsum("nka,acn->kcn", at_nodes, motions)

    def _sums(self, values: np.ndarray) -> np.ndarray:
        return self._space.nodes.reduce(self._pieces.shares(values))

    def _orthonormal(self, matrix: PETSc.Mat, motions: np.ndarray) -> PETSc.NullSpace:
        vectors: list[PETSc.Vec] = []
        for motion in motions:
            vector = matrix.createVecRight()
            vector.array[:] = self._blocked.packed(motion)
            for earlier in vectors:
                vector.axpy(-vector.dot(earlier), earlier)
            vector.normalize()
            vectors.append(vector)
        return PETSc.NullSpace().create(vectors=vectors, comm=self._space.nodes.comm)


def _motions(space: Discretization, count: int) -> np.ndarray:
    """Return the constants, and a vector's rotations, as [motion, component, node]."""
    places = (space.nodes.coordinates - space.nodes.bounds.mean(axis=0)).T / space.length
    motions = list(np.eye(count)[:, :, None] * np.ones(space.nodes.size))
    for i, j in combinations(range(count), 2) if count == space.geometry.gdim else ():
        motions.append(np.zeros_like(motions[0]))
        motions[-1][[i, j]] = -places[j], places[i]
    return np.array(motions)


class _Shell:
    def __init__(self, blocked: Blocked) -> None:
        self._blocked = blocked
        self.product: Residual | None = None

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        assert self.product is not None
        y.array[:] = self._blocked.packed(self.product(self._blocked.unpacked(x.array_r)))
