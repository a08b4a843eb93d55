"""Assembled operators that act on nodal arrays."""

from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

Rows = tuple[np.ndarray, np.ndarray, np.ndarray]  # this rank's rows, with global column numbers


class Matrix:
    """A PETSc matrix, applied with `@`."""

    def __init__(self, petsc: Any) -> None:
        self.petsc = petsc
        self._x, self._y = petsc.createVecs()
        petsc.getDiagonal(self._y)
        self.diagonal = self._y.array.copy()

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        return self.apply(x, np.empty(len(x)))

    def apply(self, x: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Write the product with `x` into `out`."""
        self._x.placeArray(np.ascontiguousarray(x, float))
        self._y.placeArray(out)
        self.petsc.mult(self._x, self._y)
        self._x.resetArray()
        self._y.resetArray()
        return out

    def rows(self) -> Rows:
        """Return a copy of the owned rows."""
        return self.petsc.getValuesCSR()

    def add_to(self, matrix: Any) -> None:
        """Add this matrix to a PETSc matrix that has room for each of its entries."""
        matrix.axpy(1.0, self.petsc, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)


class Diagonal:
    """The mass matrix under nodal quadrature, with the same methods as `Matrix`."""

    def __init__(self, diagonal: np.ndarray, numbers: np.ndarray) -> None:
        self.diagonal = diagonal
        self._numbers = numbers

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        return self.diagonal * x

    def rows(self) -> Rows:
        """Return the owned rows."""
        return np.arange(len(self.diagonal) + 1), self._numbers, self.diagonal

    def add_to(self, matrix: Any) -> None:
        """Add this matrix to a PETSc matrix."""
        diagonal = matrix.getDiagonal()
        diagonal.array[:] += self.diagonal
        matrix.setDiagonal(diagonal)
        diagonal.destroy()


def without_zeros(comm: MPI.Comm, matrix: Any) -> Any:
    """Replace a stiffness matrix by one that stores no entries of round-off size.

    Under nodal quadrature on rectangles and boxes, most pairs of a cell's nodes do not couple.
    """
    diagonal = matrix.getDiagonal()
    start, columns, values = matrix.getValuesCSR()
    matrix.destroy()
    size = len(start) - 1
    keep = np.empty(len(values), bool)
    new_start = np.zeros(size + 1, PETSc.IntType)
    for first in range(0, size, 2**14):
        edges = start[first : first + 2**14 + 1]
        part = slice(edges[0], edges[-1])
        least = np.repeat(1e-11 * diagonal.array[first : first + 2**14], np.diff(edges))
        keep[part] = np.abs(values[part]) >= least
        kept = np.cumsum(keep[part])[edges[1:] - edges[0] - 1]
        new_start[first + 1 : first + len(edges)] = new_start[first] + kept
    rows = (new_start, columns[keep], values[keep])
    del columns, values
    slim = PETSc.Mat().createAIJ(((size, None), (size, None)), csr=rows, comm=comm)
    sums = slim.getRowSum()
    diagonal.axpy(-1.0, sums)  # so that a constant still has no gradient
    slim.setDiagonal(diagonal)
    diagonal.destroy()
    sums.destroy()
    return slim
