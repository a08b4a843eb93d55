"""The flat interface between two wells, which need not run straight from one to the other."""

import math
from typing import NamedTuple

import numpy as np

from fem_gpav.model.scales.compiled import Potential

_POINTS = 64


class Interface(NamedTuple):
    """A flat interface at rest.

    Attributes:
        states: Those that it passes through, a column for each, from one well to the other.
        tension: Its energy per area.
        thickness: η of the quartic double well that has the same barrier and length of path.
    """

    states: np.ndarray
    tension: float
    thickness: float

    @property
    def jump(self) -> np.ndarray:
        """The change in each field across it."""
        return self.states[:, -1] - self.states[:, 0]


def interface(
    potential: Potential, gradient: np.ndarray, ends: np.ndarray, scales: np.ndarray
) -> Interface | None:
    """Return the interface between two states, or None if a valley or a third phase joins them.

    Its path makes ∫ √(2W) ds least, where W is the potential above its tangent plane at the wells,
    and the gradient matrix measures the length s.
    """
    root, along = (
        np.linalg.cholesky(gradient).T,
        (1 - np.cos(np.linspace(0, math.pi, _POINTS + 1))) / 2,
    )
    jump, tilt = ends[:, 1] - ends[:, 0], potential.slopes(ends).mean(axis=1)
    low, high = potential.density(ends)[0] - tilt @ ends
    level = low + (high - low) * along
    across = np.linalg.solve(root, np.linalg.svd((root @ jump)[None])[2][1:].T)

    def measured(states: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the tension, W at each state, and each segment's length."""
        heights = potential.density(states)[0] - tilt @ states - level
        heights, lengths = np.maximum(heights, 0), np.linalg.norm(root @ np.diff(states), axis=0)
        middles = (states[:, 1:] + states[:, :-1]) / 2
        halfway = potential.density(middles)[0] - tilt @ middles - (level[1:] + level[:-1]) / 2
        speeds = np.sqrt(2 * heights)
        means = (speeds[1:] + speeds[:-1] + 4 * np.sqrt(2 * np.maximum(halfway, 0))) / 6
        return float(lengths @ means), heights, lengths

    states = ends[:, :1] + np.outer(jump, along)
    tension, heights, lengths = measured(states)
    straight = heights.max()
    if not straight > 1e-12 * abs(low):
        return None
    for _ in range(30 if across.size else 0):
        # Newton's method on the energy of a profile whose points keep their distances in space.
        widths = lengths / np.sqrt(heights[1:] + heights[:-1] + 1e-6 * heights.max())
        shares, inner = (widths[1:] + widths[:-1]) / 2, states[:, 1:-1]
        slopes = shares * (across.T @ (potential.slopes(inner) - tilt[:, None]))
        slopes -= np.diff(across.T @ gradient @ np.diff(states) / widths)
        values, vectors = np.linalg.eigh(across.T @ potential.hessians(inner, scales) @ across)
        blocks = (
            vectors * (shares[:, None] * np.maximum(values, 0))[:, None] @ vectors.swapaxes(1, 2)
        )
        move = np.pad(across @ _chain(blocks, 1 / widths, -slopes.T).T, ((0, 0), (1, 1)))
        trials = [states + share * move for share in (1, 0.5, 0.2, 0.05)]
        best = min(trials, key=lambda trial: np.nan_to_num(measured(trial)[0], nan=math.inf))
        if not measured(best)[0] < tension * (1 - 1e-6):
            break
        states, (tension, heights, lengths) = best, measured(best)
    crests = np.minimum(np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1])
    if heights.max() < 1e-3 * straight or (crests - heights).max() > 0.5 * heights.max():
        return None
    return Interface(states, tension, float(lengths.sum() / 4 / math.sqrt(heights.max())))


def _chain(blocks: np.ndarray, springs: np.ndarray, loads: np.ndarray) -> np.ndarray:
    """Return the moves of points that `springs` join in a row, and that `blocks` hold in place."""
    unit, loads = np.eye(blocks.shape[1]), loads.copy()
    inverses: list[np.ndarray] = []
    for k, block in enumerate(blocks):
        pivot = block + (springs[k] + springs[k + 1]) * unit
        if k:
            pivot -= springs[k] ** 2 * inverses[-1]
            loads[k] += springs[k] * inverses[-1] @ loads[k - 1]
        inverses.append(np.linalg.inv(pivot))
    move = np.zeros(len(unit))
    for k in reversed(range(len(blocks))):
        loads[k] = move = inverses[k] @ (loads[k] + springs[k + 1] * move)
    return loads
