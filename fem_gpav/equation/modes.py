"""The combinations of the fields that the constant matrices do not couple.

With u = T v, where TᵀKT = 1 and MKT = TΛ, each v obeys an equation of its own but for the
potential. Its gradient coefficient is 1, its mobility Λ, and its chemical potential Tᵀμ.
"""

from functools import cache

import numpy as np
from mpi4py import MPI

from fem_gpav.model.scales.landscape import Landscape
from fem_gpav.model.scales.mobilities import typical_mobility
from fem_gpav.model.spec import Spec
from fem_gpav.runtime import native

_MARGIN = 1.2  # of the 4/3 by which the Hessian may exceed S, what cross terms may take up
_ALIKE = 0.02


class Modes:
    """The modes, and the stabiliser of each. There is one for each field, and of the same kind.

    Args:
        bulk: What the terms add to each field's stabiliser.
        slopes: What they add to its gradient coefficient: the gradient stabiliser B.

    Attributes:
        shapes: T.
        shares: Its inverse.
        rates: Λ.
        stabilisers: Together they bound the potential's Hessian in the states that occur.
        added: The terms' part of them.
        gradient: K, with the gradient stabiliser.
        coupled: Whether any mode is made of several fields.
        exact: Whether no gradient coefficient is left that couples a mode to another.
    """

    def __init__(
        self, spec: Spec, landscape: Landscape, bulk: np.ndarray, slopes: np.ndarray
    ) -> None:
        kinds, count = spec.conserved[:, None] == spec.conserved, len(spec.names)
        self.gradient = landscape.gradient + np.diag(slopes)
        gradient, added = self.gradient * kinds, bulk / self.gradient.diagonal()
        mobility = typical_mobility(spec, landscape.conductances)
        self.exact = bool((gradient == self.gradient).all())
        self.shapes, self.rates, self.added = np.zeros((count, count)), np.zeros(count), 0 * added
        families = []
        for group in _groups((gradient != 0) | (mobility != 0)):
            block = np.ix_(group, group)
            root = np.linalg.cholesky(gradient[block])
            self.rates[group], turn = np.linalg.eigh(root.T @ mobility[block] @ root)
            self.shapes[block], self.added[group] = (
                np.linalg.solve(root.T, turn),
                added[group].max(),
            )
            equal = np.isclose(self.rates[group], self.rates[group, None], rtol=1e-10, atol=0)
            families += [group[some] for some in _groups(equal)]
        self.rates, self.shares = _rounded(self.rates, 13), np.linalg.inv(self.shapes)
        self.coupled = bool(np.count_nonzero(self.shapes) > count)

        values, vectors = np.linalg.eigh(self.bends(landscape.hessians))
        convex = vectors * values.clip(0)[:, None] @ vectors.swapaxes(1, 2)
        found = np.zeros(count)
        for family in families:  # any turn of these is as good, so they must share one S
            found[family] = np.linalg.eigvalsh(convex[:, family][:, :, family]).max()
        found *= max(excess(convex, found) / _MARGIN, 1.0)
        alike = np.isclose(found, found[:, None], rtol=_ALIKE, atol=0)  # these can share inverses
        self.stabilisers = _rounded((alike * found).max(axis=1), 8) + self.added

    def bends(self, hessians: np.ndarray) -> np.ndarray:
        """Return Hessians in the fields as Hessians in the modes."""
        return self.shapes.T @ np.nan_to_num(hessians, posinf=0, neginf=0) @ self.shapes

    def matrix(self, stabilisers: np.ndarray) -> np.ndarray:
        """Return the matrix, in the fields, that a number for each mode stands for."""
        return self.shares.T * stabilisers @ self.shares


def excess(bends: np.ndarray, stabilisers: np.ndarray) -> float:
    """Return the least multiple of the modes' stabilisers that bounds some Hessians in them."""
    roots = np.sqrt(np.maximum(stabilisers, 1e-9 * stabilisers.max() + 1e-300))
    return float(np.linalg.eigvalsh(bends / roots / roots[:, None]).max())


def mixed(matrix: np.ndarray, rows: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """Return `matrix` @ `rows`, in one pass. Each row is contiguous, and `out` may be `rows`."""
    out = np.empty(rows.shape) if out is None else out
    places = (part for a in (rows, out) for part in (a.ctypes.data, a.strides[0] // 8))
    row_kernels().mix(rows.shape[1], len(rows), np.ascontiguousarray(matrix), *places)
    return out


@cache
def row_kernels() -> native.Library:
    """Return those of system.c."""
    return native.load(MPI.COMM_SELF, "sums", "system")


def _groups(linked: np.ndarray) -> list[np.ndarray]:
    """Return the connected sets of a small graph."""
    for _ in range(len(linked).bit_length()):
        linked = linked @ linked
    return [np.flatnonzero(row) for row in np.unique(linked, axis=0)]


def _rounded(values: np.ndarray, digits: int) -> np.ndarray:
    return np.array([float(f"{value:.{digits}g}") for value in values])
