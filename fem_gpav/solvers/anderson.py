"""Anderson's acceleration: the blend of an iteration's results that leaves least to mend."""

import numpy as np

from fem_gpav.space.nodes import Nodes


class Anderson:
    """Remembers the last `depth` results. Calling it is collective."""

    def __init__(self, nodes: Nodes, depth: int) -> None:
        self._nodes, self._depth = nodes, depth
        self._past: list[tuple[np.ndarray, np.ndarray]] = []
        self._products = np.zeros((0, 0))

    def __call__(self, result: np.ndarray, correction: np.ndarray) -> np.ndarray:
        """Return the next iterate, given a result and the scaled correction that led to it."""
        if len(self._past) == self._depth:
            self._past, self._products = self._past[1:], self._products[1:, 1:]
        self._past.append((result, correction))
        products = np.zeros((len(self._past),) * 2)
        products[:-1, :-1], self._products = self._products, products
        products[-1] = products[:, -1] = self._nodes.sum(
            *(np.vdot(correction, c) for _, c in self._past)
        )
        if len(self._past) == 1 or not 0 < products.diagonal().min() <= products.max() < np.inf:
            return result
        weights = least_blend(products)[0]
        # Differences from the last result keep the digits of a field that hardly varies.
        blend = result.copy()
        for weight, (earlier, _) in zip(weights[:-1], self._past, strict=False):
            self._nodes.combine(1, blend, weight, earlier - result, out=blend)
        return blend


def least_blend(products: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the weights, which sum to 1, of the shortest blend of some vectors, and its square."""
    sizes = np.sqrt(np.diag(products))
    scaled = products / np.outer(sizes, sizes) + 1e-10 * np.eye(len(sizes))
    weights = np.linalg.solve(scaled, 1 / sizes) / sizes
    weights /= weights.sum()
    return weights, abs(weights @ products @ weights)
