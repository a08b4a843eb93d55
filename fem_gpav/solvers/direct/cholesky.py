"""Sparse Cholesky factorization on one rank, of a real or a complex symmetric matrix.

PETSc has none for complex matrices in a real build, and its solves take several times as long.
"""

import ctypes
from collections.abc import Sequence
from functools import cache

import numpy as np
from mpi4py import MPI

from fem_gpav.runtime import native
from fem_gpav.solvers.direct.ordering import by_graph


class Elimination:
    """What all factorizations of one pattern of entries share: the order and the structure.

    Args:
        rows: The row of each entry. Of a symmetric pair, one is listed. Repeated entries add up.
        columns: The column of each entry.
        size: The number of unknowns.
        kept: Unknowns that are not eliminated. They come last, in this order.
        order: A good order of all the unknowns, if one is known.

    Attributes:
        position: Where each unknown stands in the order of elimination.
        sorting: The order in which `factorize` takes the entries.
        entries: The number of entries that a factor stores.
        operations: The multiplications in a factorization.
        workspace: The most entries, in double precision, that a factorization holds at once.
    """

    def __init__(
        self,
        rows: np.ndarray,
        columns: np.ndarray,
        size: int,
        kept: np.ndarray,
        order: np.ndarray | None = None,
    ) -> None:
        kernels = native.load(MPI.COMM_SELF, "symbolic")
        is_free = np.ones(size, bool)
        is_free[kept] = False
        self.size, self.free = size, size - len(kept)
        rows, columns = (np.ascontiguousarray(part, np.int32) for part in (rows, columns))
        order = by_graph(rows, columns, is_free) if order is None else order
        order = np.concatenate([order[is_free[order]], kept]).astype(np.int32)
        self.position = np.empty(size, np.int32)
        self._row, self.sorting = np.empty((2, len(rows)), np.int32)

        def compress(by_rows: bool) -> np.ndarray:
            self.position[order] = np.arange(size)
            start, entries = np.zeros(size + 2, np.int32), (len(rows), rows, columns)
            kernels.compress(*entries, self.position, size, by_rows, start, self._row, self.sorting)
            return start

        panel, count = np.empty((2, size), np.int32)
        _enough_memory(
            kernels.find_panels(size, self.free, compress(True), self._row, panel, count)
        )
        regrouped = np.argsort(panel[: self.free], kind="stable")
        order[: self.free] = order[regrouped]
        self._start = compress(False)
        last = np.flatnonzero(count[regrouped] >= 0)
        first = np.append(0, last + 1).astype(np.int32)
        width, below = np.diff(first).astype(np.int64), count[regrouped][last].astype(np.int64)
        self.entries = int(8 * _blocks(width, width + below).sum())
        self.operations = float((width * (width + below).astype(float) ** 2).sum())
        self.workspace = int(4 * (width + below).max(initial=0) ** 2) + len(kept) ** 2

        rows_start = np.append(0, np.cumsum(below))
        structure = np.empty(rows_start[-1] + 1, np.int32)
        family = np.empty((2, len(first)), np.int32)
        _enough_memory(
            kernels.find_rows(
                size, len(last), first, self._start, self._row, rows_start, structure, *family
            )
        )
        offset = np.append(0, np.cumsum(_blocks(width, width + below)))
        tallest = int((width + below).max(initial=1))
        self._fields = [size, len(last), tallest, first, rows_start, structure, offset, *family]
        self.record = native.record(self._fields)

    def factorize(self, matrices: Sequence[np.ndarray]) -> tuple["Triangle", np.ndarray]:
        """Factorize one complex matrix, or one or two real ones, given their entries in `sorting`.

        Returns:
            The factor, and what each matrix adds to the kept block: the upper triangle of
            −A_ke A_ee⁻¹ A_ek.
        """
        is_complex = np.iscomplexobj(matrices[0])
        triangle = Triangle(self, len(matrices) + is_complex, is_complex)
        schur = np.zeros((len(matrices), *[self.size - self.free] * 2), matrices[0].dtype)
        kernels = native.load(
            MPI.COMM_SELF, "panels", "cholesky", preamble=f"#define COMPLEX {is_complex:d}\n"
        )
        routines = [_blas("dz"[is_complex] + name) for name in ("syrk", "trsm")]
        for part, values in enumerate(matrices):
            matrix = self._start, self._row, values
            results = triangle.parts, triangle.entries[8 * part :], schur[part]
            _enough_memory(kernels.factor(self.record, *matrix, *results, *routines))
        return triangle, schur


class Triangle:
    """A factor L, for arrays [position, part] in single precision, which it overwrites."""

    def __init__(self, elimination: Elimination, parts: int, is_complex: bool) -> None:
        self.parts = parts
        kind = f"#define PARTS {parts}\n#define COMPLEX {is_complex:d}\n"
        self._kernels = native.load(MPI.COMM_SELF, "panels", "triangles", preamble=kind)
        padded = np.empty(elimination.entries * parts + 16, np.float32)
        self.entries = padded[-padded.ctypes.data % 64 // 4 :]  # aligned to cache lines
        self._elimination = elimination

    def forward(self, x: np.ndarray) -> None:
        """Apply L⁻¹. The kept unknowns end as the right-hand side of their Schur complement."""
        self._kernels.forward(self._elimination.record, self.entries, x)

    def backward(self, x: np.ndarray) -> None:
        """Apply L⁻ᵀ, given the solution at the kept unknowns."""
        _enough_memory(self._kernels.backward(self._elimination.record, self.entries, x))


def _blocks(width: np.ndarray, height: np.ndarray) -> np.ndarray:
    """Return how many blocks of 8 entries each panel stores, as `store` in cholesky.c lays them."""
    full = width // 8
    return 4 * full * (full + 1) + (-(-height // 8) - full) * width


def _enough_memory(failed: float) -> None:
    if failed:
        raise MemoryError("the factorization ran out of memory")


@cache
def _blas(name: str) -> int:
    """Return the address of one of SciPy's BLAS routines."""
    from scipy.linalg import cython_blas

    capsule = cython_blas.__pyx_capi__[name]
    label = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    signature = label(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    return pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature)
