"""The step's system on a grid, by fast diagonalization (Lynch, Rice and Thomas, 1964).

With V the eigenvectors of one axis's K against its M, the product of the axes' V turns M into 1 and
K into a sum of eigenvalues. That leaves two unknowns for each mode, whatever the step size, so
nothing is factorized again when the step changes.
"""

import math
from collections.abc import Sequence

import numpy as np

from fem_gpav import native
from fem_gpav.discretization.grid import Axis
from fem_gpav.discretization.nodes import Nodes
from fem_gpav.solvers.inverse import Coefficients
from fem_gpav.solvers.slabs import Slabs

Product = tuple[np.ndarray, np.ndarray, np.ndarray]


class Modes:
    """The eigenvectors along one axis, in units of its mean spacing.

    If the axis is its own mirror image, each is even or odd. Folding the axis in two then halves
    the work.

    Attributes:
        side: For each place along the axis, 1 in the half that is folded over, and else 0.
        slot: For each, where it then lies.
        vectors: The even and the odd eigenvectors, as [parity, slot, mode].
        values: Their eigenvalues, as [parity, mode].
    """

    def __init__(self, axis: Axis, unit: float) -> None:
        mass, stiffness = axis.matrices()
        mass, stiffness = mass / unit, stiffness * unit
        places = np.arange(axis.size)
        even = np.abs(axis.widths / axis.widths[::-1] - 1).max() < 1e-9
        mirror = (len(axis.widths) * axis.degree - places) % axis.size if even else places
        self.side, self.slot = places > mirror, np.minimum(places, mirror)
        half = self.slot.max() + 1
        self.vectors = np.zeros((1 + self.side.any(), half, half), np.float32)
        self.values = np.ones(self.vectors.shape[:2], np.float32)
        for parity, sign in enumerate((1, -1)[: len(self.vectors)]):
            kept = np.flatnonzero((places < mirror) | ((places == mirror) & (sign > 0)))
            fold = np.zeros((axis.size, len(kept)))
            fold[mirror[kept], np.arange(len(kept))] = sign
            fold[kept, np.arange(len(kept))] = 1
            fold /= np.sqrt(mass @ fold**2)
            values, vectors = np.linalg.eigh(fold.T @ stiffness @ fold)
            self.values[parity, : len(kept)] = values
            self.vectors[parity, :, : len(kept)] = fold[:half] @ vectors
        self.values[0, 0] = 0
        self.transposed = self.vectors.swapaxes(1, 2).copy()


class Transform:
    """The way to the modes and back, which the inverses for all step sizes share. Collective.

    Attributes:
        unit: The mean spacing of the nodes.
        volume: The measure that a node stands for at that spacing.
    """

    def __init__(self, nodes: Nodes, axes: Sequence[Axis]) -> None:
        self._kernels = native.load(nodes.comm, "orders", "modes")
        self.volume = math.prod(axis.widths.sum() / axis.size for axis in axes)
        self.unit = self.volume ** (1 / len(axes))
        axes = sorted(axes, key=lambda axis: -axis.size)  # the ranks share out the longest
        kinds = {(axis.periodic, *axis.widths): axis for axis in axes}
        found = {kind: Modes(axis, self.unit) for kind, axis in kinds.items()}
        first, *others = (found[(axis.periodic, *axis.widths)] for axis in axes)

        column, rest = np.zeros(nodes.size, int), np.zeros(1, np.float32)
        for axis, modes in zip(axes[1:], others, strict=True):
            within = modes.side * modes.values.shape[1] + modes.slot
            column = column * modes.values.size + within[axis.places]
            rest = np.add.outer(rest, modes.values).ravel()
        sides, layers = first.values.shape
        places = first.slot[axes[0].places], first.side[axes[0].places], column
        self._slabs = slabs = Slabs(nodes, (layers, sides, len(rest)), places)

        # The products go to and fro between two arrays. Each is listed as (left, right, result).
        self._folds = [(len(slabs.layers), 2 * len(rest), slabs.layers)] * (sides - 1)
        self._inward: list[Product] = []
        self._outward: list[Product] = []
        here, there, inner = slabs.layers, np.zeros_like(slabs.layers), len(rest)
        for modes in others:
            inner //= modes.values.size
            outer = here.size // (modes.values.size * inner)
            if len(modes.values) == 2:
                self._folds.append((outer, modes.values.shape[1] * inner, slabs.layers))
            a, b = (x.reshape(outer, *modes.values.shape, inner) for x in (here, there))
            if inner == 1:
                a, b = a[..., 0].swapaxes(0, 1), b[..., 0].swapaxes(0, 1)
                self._inward.append((a, modes.vectors, b))
                self._outward.insert(0, (b, modes.transposed, a))
            else:
                self._inward.append((modes.transposed, a, b))
                self._outward.insert(0, (modes.vectors, b, a))
            here, there = there, here
        self._turning = here
        if nodes.comm.size > 1:
            here, there = slabs.columns, np.zeros_like(slabs.columns)
        width = there.shape[-1]
        a, b = (x.reshape(layers, sides, 2 * width).swapaxes(0, 1) for x in (here, there))
        self._last = (first.transposed, a, b), (first.vectors, b, a)
        self._modes = layers * sides, width, first.values.T.copy(), rest[slabs.my_columns], there

    def solve(
        self, rows: np.ndarray, before: np.ndarray, scaled: Coefficients, after: np.ndarray
    ) -> None:
        """Overwrite `rows` with `after` @ the solution for `before` @ `rows`."""
        slabs, kernels = self._slabs, self._kernels
        slabs.load(before, rows)
        for fold in self._folds:
            kernels.butterfly(*fold)
        for product in self._inward:
            np.matmul(*product)
        slabs.to_columns(self._turning)
        np.matmul(*self._last[0])
        kernels.solve(*scaled, *self._modes)
        np.matmul(*self._last[1])
        slabs.to_layers(self._turning)
        for product in self._outward:
            np.matmul(*product)
        for fold in self._folds:
            kernels.butterfly(*fold)
        slabs.unload(after, rows)


class Separable:
    """The inverse for one set of coefficients, but for the mean of φ, which it leaves at zero.

    A long step would put more round-off into that mode than single precision could take out again.
    Every solve ends by restoring the mass, which sets it exactly.
    """

    exact, size = True, 0

    def __init__(self, transform: Transform, coefficients: Coefficients, gap: float) -> None:
        a, beta, c = coefficients
        a, beta = a / transform.unit**2, beta / transform.unit**2
        self._transform, stiffness = transform, beta + c
        self._scaled = Coefficients(a * stiffness, beta / stiffness, c / stiffness)
        units = np.array([gap, gap * stiffness])
        self._before, self._after = np.diag(1 / (units * transform.volume)), np.diag(units)

    def apply(self, residual: np.ndarray) -> np.ndarray:
        self._transform.solve(residual, self._before, self._scaled, self._after)
        return residual

    def close(self) -> None:
        """Do nothing: it holds nothing of its own."""
