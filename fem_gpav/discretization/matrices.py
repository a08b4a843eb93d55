"""Assembled operators that act on nodal arrays."""

from typing import Any

import numpy as np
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
