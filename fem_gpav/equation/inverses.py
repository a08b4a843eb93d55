"""Approximate or exact inverses of an auxiliary field's matrix, on arrays [component, node]."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np
from petsc4py import PETSc

from fem_gpav.runtime.errors import InputError
from fem_gpav.space import Discretization
from fem_gpav.space.blocked import Blocked
from fem_gpav.space.grid import Axis, find_axes

_FACTORIZED = (1e7, 1e6, 5e4)  # the most unknowns for LU, in 1, 2 and 3 dimensions
_NATIVE = (1e7, 5e4, 3e3)  # and for PETSc's own, which is slower than MUMPS to make but not to use
_SHIFT = 1e-13  # of the diagonal, which lets a singular matrix be factorized
_LARGEST_BLOCK = 200  # unknowns of a cell, each of which takes that many numbers in the transform


class Inverse(Protocol):
    """Its methods are collective.

    Attributes:
        scale: What takes the matrix to a positive one with entries of order 1. The methods are
            for that one.
        exact: Whether `apply` solves to round-off.
        renewable: Whether one that is made anew fits the present state, and is then exact.
    """

    scale: float
    exact: bool
    renewable: bool

    def times(self, rows: np.ndarray) -> np.ndarray:
        """Return the product with the matrix, before `prepare`."""

    def prepare(self, held: np.ndarray, motions: np.ndarray, singular: bool) -> None:
        """Get ready to solve, given the Dirichlet values and the constants and rotations."""

    def apply(self, rows: np.ndarray) -> np.ndarray:
        """Return the solution for a load."""


class Assembled:
    """A PETSc matrix, which this takes over, under Cholesky's method or algebraic multigrid."""

    def __init__(
        self, space: Discretization, blocked: Blocked, matrix: PETSc.Mat, method: str, label: str
    ) -> None:
        self._comm, self._blocked, self._matrix = space.nodes.comm, blocked, matrix
        self._vectors = matrix.createVecs()
        self.scale = _scale(*space.nodes.span(matrix.getDiagonal().array), label)
        matrix.scale(self.scale)
        size, place = space.nodes.total * blocked.count, space.geometry.tdim - 1
        small = method == "auto" and size <= _FACTORIZED[place]
        self.exact = self.renewable = small or method in ("lu", "direct")
        self._native = self._comm.size == 1 and size <= _NATIVE[place]

    def times(self, rows: np.ndarray) -> np.ndarray:
        return self._through(self._matrix.mult, rows)

    def prepare(self, held: np.ndarray, motions: np.ndarray, singular: bool) -> None:
        matrix, self._inverse = self._matrix, PETSc.PC().create(self._comm)
        matrix.zeroRowsColumns(self._blocked.numbers(held), 1.0)
        if singular:
            matrix.setDiagonal(matrix.getDiagonal() * (1 + _SHIFT))
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._inverse.setOperators(matrix)
        self._inverse.setType("cholesky" if self.exact else "gamg")
        if not self.exact:
            matrix.setNearNullSpace(self._orthonormal(motions))
        elif self._native:
            self._inverse.setFactorOrdering("nd")
            self._inverse.setFactorPivot(zeropivot=1e-30)
        else:
            self._inverse.setFactorSolverType("mumps")
        self._inverse.setUp()

    def apply(self, rows: np.ndarray) -> np.ndarray:
        return self._through(self._inverse.apply, rows)

    def _through(
        self, operation: Callable[[PETSc.Vec, PETSc.Vec], None], rows: np.ndarray
    ) -> np.ndarray:
        given, found = self._vectors
        given.array[:] = self._blocked.packed(rows)
        operation(given, found)
        return self._blocked.unpacked(found.array_r)

    def _orthonormal(self, motions: np.ndarray) -> PETSc.NullSpace:
        vectors: list[PETSc.Vec] = []
        for motion in motions:
            vector = self._matrix.createVecRight()
            vector.array[:] = self._blocked.packed(motion)
            for earlier in vectors:
                vector.axpy(-vector.dot(earlier), earlier)
            vector.normalize()
            vectors.append(vector)
        return PETSc.NullSpace().create(vectors=vectors, comm=self._comm)


class Fourier:
    """The inverse on a periodic grid of equal cells, for coefficients that are the same in all.

    A transform over the cells leaves one small matrix for each wave. Those follow from the products
    with a unit value at each node of one cell, so nothing is assembled. It is for one rank.
    """

    exact, renewable = True, False

    @staticmethod
    def axes(space: Discretization, count: int) -> list[Axis] | None:
        """Return a mesh's axes, if it suits this inverse."""
        geometry, periodic = space.geometry, space.nodes.periods[: space.geometry.gdim].all()
        block = count * geometry.degree**geometry.tdim
        if space.nodes.comm.size > 1 or not periodic or block > _LARGEST_BLOCK:
            return None
        axes = find_axes(space.rule) or []
        return axes if all(np.ptp(a.widths) < 1e-10 * a.widths[0] for a in axes) else None

    def __init__(
        self, axes: list[Axis], count: int, product: Callable[[np.ndarray], np.ndarray], label: str
    ) -> None:
        degree, self._cells = axes[0].degree, tuple(len(axis.widths) for axis in axes)
        cell, within = np.divmod([axis.places for axis in axes], degree)
        self._place = np.ravel_multi_index([*within, *cell], (degree,) * len(axes) + self._cells)
        self._node, self._product = np.argsort(self._place), product
        firsts = self._node[:: math.prod(self._cells)]
        waves, block = math.prod(self._cells[:-1]) * (self._cells[-1] // 2 + 1), count * len(firsts)
        self._blocks, diagonal = np.empty((waves, block, block), complex), []
        for column, (row, k) in enumerate(np.ndindex(count, len(firsts))):
            unit = np.zeros((count, len(self._place)))
            unit[row, firsts[k]] = 1
            diagonal.append((image := product(unit))[row, firsts[k]])
            self._blocks[:, :, column] = self._transformed(image).reshape(block, -1).T
        self.scale = _scale(np.min(diagonal), np.max(diagonal), label)

    def times(self, rows: np.ndarray) -> np.ndarray:
        return self.scale * self._product(rows)

    def prepare(self, held: np.ndarray, motions: np.ndarray, singular: bool) -> None:
        blocks = self._blocks
        blocks[0] = np.linalg.pinv(self.scale * blocks[0], 1e-12 * singular)
        for first in range(1, len(blocks), 1000):
            blocks[first : first + 1000] = np.linalg.inv(self.scale * blocks[first : first + 1000])

    def apply(self, rows: np.ndarray) -> np.ndarray:
        waves = self._transformed(rows)
        columns = np.ascontiguousarray(waves.reshape(len(waves), -1).T)[..., None]
        solved = (self._blocks @ columns)[..., 0].T.reshape(waves.shape)
        values = np.fft.irfftn(solved, self._cells, range(1, waves.ndim))
        return values.reshape(len(rows), -1).take(self._place, axis=1)

    def _transformed(self, rows: np.ndarray) -> np.ndarray:
        by_cell = rows.take(self._node, axis=1).reshape(-1, *self._cells)
        return np.fft.rfftn(by_cell, axes=range(1, by_cell.ndim))


def _scale(low: float, high: float, label: str) -> float:
    """Return the scale of a matrix whose diagonal has these ends."""
    if not (low > 0 or high < 0):
        raise InputError(
            f"the energy of {label} must curve the same way in all its values, and somewhere "
            "it is flat or curves the other way. Check the signs of its quadratic part."
        )
    return 1 / (high if low > 0 else low)
