"""The volumes of the drops, which diffusion changes although real liquids would keep them."""

from collections.abc import Iterable

import numpy as np

from fem_gpav.space.discretization import Discretization


def drop_volumes(
    space: Discretization, fractions: Iterable[np.ndarray], openings: np.ndarray
) -> np.ndarray:
    """Return the volume of each connected body of each liquid, in ascending order. Collective.

    Args:
        fractions: The nodal volume fraction of each liquid. It counts from a quarter to three
            quarters, so that what has dissolved in another liquid is left out.
        openings: Owned nodes through which liquid passes. A body that touches one is left out.
    """
    nodes, found = space.nodes, []
    for fraction in fractions:
        ramp = np.clip(2 * fraction - 0.5, 0, 1)
        amounts = space.weights * ramp**2 * (3 - 2 * ramp)
        amounts[openings] = np.inf
        inside = nodes.with_ghosts(ramp)[nodes.cells] > 0
        first = np.take_along_axis(nodes.cells, inside.argmax(axis=1)[:, None], axis=1)
        labels = nodes.connect(np.where(inside, nodes.cells, first))[: nodes.size]
        shares = _sums(labels[ramp > 0], amounts[ramp > 0])
        found.append(_sums(*np.hstack(nodes.comm.allgather(shares)))[1])
    volumes = np.concatenate(found)
    return np.sort(volumes[np.isfinite(volumes)])


def _sums(labels: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """Return two rows: the distinct labels, and the sum of the amounts that have each."""
    names, places = np.unique(labels, return_inverse=True)
    return np.array([names, np.bincount(places, amounts, len(names))])
