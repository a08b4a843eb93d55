"""Making a quadratic energy stationary, with a cached inverse of its matrix."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from fem_gpav.equation.inverses import Inverse
from fem_gpav.runtime.errors import SolveError
from fem_gpav.space import Discretization
from fem_gpav.space.pieces import Pieces

Residual = Callable[[np.ndarray], np.ndarray]  # of arrays [component, node]
FAR = 1e40  # the size of a trial value, beside which the residual's constant part is nothing
_MOST_ITERATIONS = 2000
_STALE = 6  # iterations for each digit, from which a matrix is factorized anew


class Stationary:
    """Finds the zero of an affine residual. The constructor and `solve` are collective.

    The null space is removed: the solution is orthogonal to it, and a uniform background cancels
    any load on it. Rows beyond those of the matrix are uniform: each stands for one unknown number.

    Args:
        inverse: That of the residual's derivative.
        held: Whether each value has a Dirichlet condition.
        varies: Whether that derivative may change, so that the matrix only preconditions it.

    Attributes:
        stale: Whether the derivative has moved so far from the matrix that a new one would pay.
    """

    def __init__(
        self, space: Discretization, inverse: Inverse, held: np.ndarray, varies: bool, label: str
    ) -> None:
        self._space, self._inverse, self._free, self._label = space, inverse, ~held, label
        self._pieces, self._scale = Pieces(space), inverse.scale
        motions = _motions(space, len(held))
        self._null = self._null_space(motions)
        self._weighed = np.array([[space.mass @ row for row in z] for z in self._null])
        inverse.prepare(held, motions, bool(len(self._null)))
        self._exact, self._renewable = inverse.exact and not varies, inverse.renewable and varies
        self._compliance: np.ndarray | None = None  # the inverse of the uniform rows' own matrix
        self.stale = False

    def solve(self, residual: Residual, values: np.ndarray, tolerance: float) -> np.ndarray:
        """Return the solution from a guess that has the held values, to a share of its error.

        These are conjugate gradients, in which a product is a difference of two residuals.
        """
        nodes, count = self._space.nodes, len(self._free)
        values[:count] = self._without_null(values[:count], self._null, self._weighed)
        first = residual(values)

        def product(change: np.ndarray) -> np.ndarray:
            step = FAR / nodes.largest(np.abs(change))[0]
            return (residual(step * change) - first) * (self._scale / step)

        if self._compliance is None:
            self._compliance = self._of_uniform_rows(product, values.shape)
        lacking = -self._scale * first
        direction, before, least = np.zeros_like(values), 0.0, 0.0
        for iteration in range(_MOST_ITERATIONS):
            change = self._preconditioned(lacking)
            if self._exact:
                return values + change
            (square,) = nodes.sum(np.vdot(lacking, change))
            least = least or max(tolerance, 1e-13) ** 2 * square
            if not square > least:  # or it is not finite, which the step finds out
                self.stale = self._renewable and iteration > _STALE * np.log10(10 / tolerance)
                return values if np.isfinite(square) else values + change
            direction = change + (before and square / before) * direction
            image = product(direction)
            (curvature,) = nodes.sum(np.vdot(direction, image))
            if not curvature > 0:
                break
            values = values + square / curvature * direction
            lacking, before = lacking - square / curvature * image, square
        raise SolveError(
            f"{self._label} could not be solved for. Check that its coefficients stay positive "
            "definite wherever the fields go, a little beyond their phases too."
        )

    def unbalanced(self, load: np.ndarray) -> float:
        """Return the share of a load that acts on the null space."""
        load = load * self._free
        net = np.abs(load - self._without_null(load, self._weighed, self._null))
        left, whole = self._space.nodes.sum(net.sum(), np.abs(load).sum())
        return left / (whole or 1.0)

    def _preconditioned(self, lacking: np.ndarray) -> np.ndarray:
        """Return the inverse times a residual, which this first rids of its null part."""
        count = len(self._free)
        lacking[:count] = self._without_null(
            lacking[:count] * self._free, self._weighed, self._null
        )
        change = np.empty_like(lacking)
        nodal = self._inverse.apply(lacking[:count]) * self._free
        change[:count] = self._without_null(nodal, self._null, self._weighed)
        if len(lacking) > count:
            sums = self._space.nodes.reduce(lacking[count:].sum(axis=1))
            lacking[count:] = sums[:, None] / self._space.nodes.total
            change[count:] = (self._compliance @ sums)[:, None]
        return change

    def _of_uniform_rows(self, product: Residual, shape: tuple[int, ...]) -> np.ndarray:
        """Return the inverse of their matrix, and note whether they act on the other rows."""
        nodes, count = self._space.nodes, len(self._free)
        matrix = np.zeros((shape[0] - count,) * 2)
        for k, unit in enumerate(np.eye(shape[0])[count:]):
            image = product(unit[:, None] * np.ones(shape))
            matrix[k] = nodes.reduce(image[count:].sum(axis=1))
            (pull,) = nodes.sum(np.abs(image[:count]).sum())
            self._exact &= bool(pull * self._space.length < 1e-9 * matrix[k, k])
        return np.linalg.inv(matrix)

    def _without_null(self, rows: np.ndarray, along: np.ndarray, against: np.ndarray) -> np.ndarray:
        """Return `rows` less each of `along`, times their product with its partner, by piece."""
        for z, partner in zip(along, against, strict=True):
            rows = rows - z * self._sums((partner * rows).sum(axis=0))[self._pieces.labels]
        return rows

    def _null_space(self, motions: np.ndarray) -> np.ndarray:
        """Return those blends of `motions` that cost no energy on each piece, orthonormal there."""
        images = np.array([np.where(self._free, self._inverse.times(m), m) for m in motions])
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


def _motions(space: Discretization, count: int) -> np.ndarray:
    """Return the constants, and a vector's rotations, as [motion, component, node]."""
    places = (space.nodes.coordinates - space.nodes.bounds.mean(axis=0)).T / space.length
    motions = list(np.eye(count)[:, :, None] * np.ones(space.nodes.size))
    for i, j in combinations(range(count), 2) if count == space.geometry.gdim else ():
        motions.append(np.zeros_like(motions[0]))
        motions[-1][[i, j]] = -places[j], places[i]
    return np.array(motions)
