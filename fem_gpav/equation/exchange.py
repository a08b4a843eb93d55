"""What enters and leaves the mixture in one step, and the accounts of it."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fem_gpav.space.nodes import Nodes

SOURCE = "mass_from_source"
# In a level's books, a name that begins with an underscore is no column of the history.
POWER = "_power"  # the rate at which the exchange raises the energy
# An error in the extrapolated state comes back, through a load, times a gain. It dies away in
# second-order steps while that is below 1/3. So up to this gain, a load may lag behind the state.
EXPLICIT = 0.25

Slope = np.ndarray | float


def account_of(wall: str) -> str:
    """Return the history's column for what has come in through a wall."""
    return "mass_through_" + re.sub(r"\W+", "_", wall)


class Damping(NamedTuple):
    """How a load falls as φ and μ rise. A step that is too long to lag behind that follows it.

    Attributes:
        slopes: How fast the rate falls with φ, and with μ, at each of its points.
        at: Takes a nodal array to those points.
        weigh: Takes values there to their load.
        area: That of its wall, or 0 for a rate in the volume.
        whole: Whether it acts in the whole volume.
        uniform: Whether, besides, the slopes are the same everywhere and always.
    """

    slopes: Sequence[Slope]
    at: Callable[[np.ndarray], np.ndarray]
    weigh: Callable[[np.ndarray], np.ndarray]
    area: float = 0.0
    whole: bool = False
    uniform: bool = False

    def weights(self, size: int) -> np.ndarray:
        """Return the mass that it takes for each unit of φ and of μ at each of `size` nodes."""
        ones = self.at(np.ones(size))
        return np.array([self.weigh(slope * ones) for slope in self.slopes])

    def __call__(self, change: np.ndarray) -> np.ndarray:
        """Return the load that a change in the rows (φ, μ) takes away. Collective."""
        by_phi, by_mu = self.slopes
        return self.weigh(by_phi * self.at(change[0]) + by_mu * self.at(change[1]))


class Hold(NamedTuple):
    """Values that φ (row 0) or μ (row 1) must take at some owned nodes."""

    account: str
    row: int
    nodes: np.ndarray
    values: np.ndarray


class Exchange:
    """The terms state their parts of it, and the solve then books what has passed.

    Attributes:
        load: The sum of the parts' loads at the extrapolated state, if any has one.
        rates: This rank's share of the mass that enters in a unit of time, by account.
        power: Its share of the rate at which that raises the energy.
        linear: Whether it is the `homogeneous` part of another.
    """

    linear = False

    def __init__(self, nodes: Nodes, accounts: Sequence[str], mu: Callable[[], np.ndarray]) -> None:
        self._nodes, self._mu = nodes, mu
        self.load: np.ndarray | None = None
        self.dampings: list[tuple[str, Damping]] = []
        self.holds: list[Hold] = []
        self.rates, self.power = dict.fromkeys(accounts, 0.0), 0.0

    def add(self, account: str, load: np.ndarray, damping: Damping | None = None) -> None:
        """State a load, which this may overwrite."""
        self.book(account, load)
        self.load = load if self.load is None else np.add(self.load, load, out=self.load)
        self.dampings += [(account, damping)] if damping else []

    def book(self, account: str, load: np.ndarray, nodes: np.ndarray | slice = slice(None)) -> None:
        """Count a load at some nodes as having passed."""
        self.rates[account] += load.sum()
        self.power += load @ self._mu()[nodes]

    def homogeneous(self) -> "Exchange":
        """Return the part of it that is linear in a change of the state, with empty accounts."""
        other = Exchange(self._nodes, list(self.rates), self._mu)
        other.dampings, other.linear = self.dampings, True
        other.holds = [hold._replace(values=0 * hold.values) for hold in self.holds]
        return other

    def include(self, other: "Exchange", times: float) -> None:
        """Book a multiple of what another has."""
        self.rates = {name: rate + times * other.rates[name] for name, rate in self.rates.items()}
        self.power += times * other.power

    def totals(self) -> dict[str, float]:
        """Return the rates and the power, summed over the ranks. Collective."""
        totals = self._nodes.sum(*self.rates.values(), self.power)
        return dict(zip([*self.rates, POWER], totals, strict=True))
