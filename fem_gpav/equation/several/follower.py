"""A stabiliser that follows the potential's Hessian from place to place, for several fields."""

import math
from typing import TYPE_CHECKING

import numpy as np

from fem_gpav.equation.several.modes import excess, mixed
from fem_gpav.equation.several.start import extremes
from fem_gpav.equation.stabiliser import Local
from fem_gpav.equation.state import State

if TYPE_CHECKING:
    from fem_gpav.equation.several.equation import Coupled

_STIFF = 40.0  # S over the interfaces' curvature, above which a constant S does not pay
_COVERED = 4 / 3  # the Hessian over S, up to which long second-order steps are stable


class Follower:
    """Decides, from a step's φ̄ and τ alone, whether the constant S serves it. Collective.

    In the `Local` that it returns, `typical` and `mobility` are multiples of the constant ones.
    """

    def __init__(self, equation: "Coupled") -> None:
        self._equation, self._modes, self._space = equation, equation.modes, equation.discretization
        walls = self._modes.matrix(self._modes.added).diagonal().max()
        self.always = equation.stabiliser - walls > _STIFF * equation.curvature
        self._concavity = max(-np.linalg.eigvalsh(self._bends(equation.landscape.states)).min(), 0)

    def __call__(self, state: State, tau: float) -> Local | None:
        equation, modes, u = self._equation, self._modes, self._equation.rows(state.phi)
        states = extremes(self._space, u, equation.coupling)
        if not np.isfinite(states).all():
            return None
        bends = self._bends(states)
        if not self.always and excess(bends, equation.stiffnesses) <= _COVERED:
            return None
        # No mode of the matrix can vanish while S(x) stays above twice these.
        mobility = self._mobility(states)
        spare = 0.5 / (modes.rates * mobility * tau)
        spare = np.where(equation.coupling.conserved, np.sqrt(2 * spare), spare)
        if not self.always and excess(bends, spare) < 1:
            return None
        added = modes.matrix(np.maximum(self._concavity - spare, 0) + modes.added)
        bulk, mass = equation.bulk.slopes.linearized(u, equation.gaps), self._space.mass

        def weigh(change: np.ndarray) -> np.ndarray:
            loads = bulk(change)
            for load, row in zip(loads, mixed(added, change), strict=True) if added.any() else ():
                load += mass @ row
            return loads

        least = equation.curvature / equation.stabiliser
        typical = 4.0 ** math.floor(math.log(max(excess(bends, equation.stiffnesses), least), 4))
        return Local(weigh, typical, mobility)

    def _bends(self, states: np.ndarray) -> np.ndarray:
        equation = self._equation
        return self._modes.bends(equation.bulk.potential.hessians(states, equation.gaps))

    def _mobility(self, states: np.ndarray) -> float:
        """Return a rung at or above the mobility between some states, as a share of the largest."""
        equation, channels = self._equation, self._equation.transport.channels
        if not channels or equation.coupling.mobility.any():
            return 1.0
        between = ((states[:, None] + states[:, :, None]) / 2).reshape(len(states), -1)
        share = (channels(between).max(axis=1) / equation.landscape.conductances).max()
        return 4.0 ** math.ceil(math.log(share, 4) - 0.01) if 0 < share < math.inf else 1.0
