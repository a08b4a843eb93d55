"""Cells smaller than an interface needs, for a boundary layer, a front or a narrow force.

A feature is thin where an array bends more sharply than an interface does. There the cells shrink
until the array is nearly linear in each. A jump stays thin in any cell, so the number of such cells
is limited, and what the limit leaves unresolved is reported.
"""

import math

import numpy as np

from fem_gpav.analysis.departures import Departures
from fem_gpav.analysis.watched import Watched
from fem_gpav.space.adapted import Adapted

DEPTH = 4096  # how many times smaller than at an interface a cell may be
_SHARPER = 1.4  # how many times thinner than an interface a feature is, to count as thin
_LOOSER = 2  # how many times further it may depart than a tail, as an interface's middle does
_MOST_ALLOWED = 0.06  # of the range, so that a jump counts at any degree
_JUMP = 0.5  # the departure of a jump
_MEAN_ERROR = 0.02  # the mean departure over the mean size, of an array that is `averaged`
_CELLS = {1: 2_000, 2: 5_000, 3: 30_000}  # for thin features at the start, by dimension
_GROWTH = 10, 20  # as many again every so many steps, up to so many times
_GRADED = 2  # cells that each new one brings with it, since sizes vary slowly
_USUAL_SPACING = 0.7  # below which more are allowed
_EXTENT = 0.01  # of the domain's cross-section, from which on a feature is more than a point


class ThinFeatures:
    """Judges the cells that are already small enough for an interface. Methods are collective.

    Args:
        thickness: That of an interface.
        finest: The size of the cells there.
        allowed: The departure from a linear function that an interface's tail may have.
        slack: How many times too large a cell may become.

    Attributes:
        limits: The departure past which each leaf is too large for a thin feature.
    """

    def __init__(
        self,
        space: Adapted,
        departures: Departures,
        thickness: float,
        finest: float,
        allowed: float,
        slack: float,
    ) -> None:
        self._space, self._sizes, self._finest = space, space.forest.sizes, finest
        self._allowed, self._dimension = min(_LOOSER * allowed, _MOST_ALLOWED), space.geometry.tdim
        fine = self._sizes <= finest * (1 + 1e-9)
        self._thin = np.where(
            fine, departures.of_interface(_SHARPER * self._sizes / thickness), np.inf
        )
        self.limits = np.maximum(self._thin, self._allowed * slack**2)
        self._slack = slack
        self._small = self._sizes < finest / 2
        spacing = finest / thickness / space.geometry.degree / math.sqrt(self._dimension)
        self._cells = _CELLS[self._dimension] * max(_USUAL_SPACING / spacing, 1) ** self._dimension

    def sizes(self, one: Watched, departs: np.ndarray, steps: float, refine: bool) -> np.ndarray:
        """Return the size that each leaf should have for an array, or infinity if any will do.

        Args:
            departs: How far the array departs in each leaf.
            steps: How many the run has taken. A jump at the start soon spreads, so that it should
                not be given all the cells that a lasting feature may have.
            refine: Whether any cell may become smaller.
        """
        present, thin = self._sizes, departs > self._thin
        if not self._space.nodes.sum(thin.any())[0]:
            return np.full(len(present), np.inf)
        wanted = np.maximum(present * np.sqrt(self._allowed / departs), present / 4)
        wanted = np.where(thin, np.maximum(wanted, self._small_enough(one, departs)), np.inf)
        large = wanted < present / self._slack
        more, small = self._space.nodes.sum(
            ((present[large] / wanted[large]) ** self._dimension).sum(), (self._small & thin).sum()
        )
        budget = self._cells * min(1 + steps / _GROWTH[0], _GROWTH[1])
        if refine and (not more or small + _GRADED * more <= budget):
            return wanted
        # Small cells stay for as long as they are of use, and no others are added.
        return np.where(self._small | refine, np.maximum(wanted, present), np.inf)

    def unresolved(self, one: Watched, departs: np.ndarray) -> bool:
        """Return whether the cells are too large for an array, in more than a few points."""
        enough = self._small_enough(one, departs) if one.averaged else 0.0
        large = (departs > self.limits) & (self._sizes > self._slack * enough)
        (extent,) = self._space.nodes.sum((self._sizes[large] ** (self._dimension - 1)).sum())
        return extent > _EXTENT * self._space.forest.roots.measure ** (1 - 1 / self._dimension)

    def _small_enough(self, one: Watched, departs: np.ndarray) -> float:
        """Return the size below which no cell need go for an array.

        For one that is `averaged`, that is the largest at which its mean error would be slight.
        So the corner of a moving lid gets no tiny cells, which would shorten every step.
        """
        if not one.averaged:
            return self._finest / DEPTH
        space, thin = self._space, departs > self._thin
        ladder = self._finest / np.geomspace(1, DEPTH, 25)
        growth = ladder[:, None] / self._sizes[thin]
        expected = np.minimum(departs[thin] * np.maximum(growth, 1) ** 2, _JUMP)
        # What is not resolved spoils a layer that is one cell thick.
        errors = (growth * expected * (expected > self._allowed)) @ space.volumes[thin]
        magnitudes = space.nodes.with_ghosts(np.abs(one.rows).max(axis=0))[space.leaves].mean(
            axis=1
        )
        size, *errors = space.nodes.sum(space.volumes @ magnitudes / one.unit, *errors)
        return float(ladder[np.array(errors) <= _MEAN_ERROR * size].max(initial=ladder[-1]))
