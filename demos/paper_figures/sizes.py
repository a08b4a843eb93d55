"""How much of the paper's experiments to run."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Size:
    """One scale of the experiments.

    Attributes:
        name: That of its folder.
        drops: The number of drops along each side.
        ends: The end times for Δt = 1e-4, for steps from 1e-3 to below 1e-2, and for longer ones.
        early: The times of the early snapshots.
        long: The times of the long sequence.
        halvings: How often the convergence test halves its step of 0.1.
    """

    name: str
    drops: int
    ends: tuple[float, float, float]
    early: tuple[float, ...]
    long: tuple[float, ...]
    halvings: int

    def end(self, dt: float) -> float:
        """Return the time at which a run with this step stops."""
        return self.ends[(dt >= 1e-3) + (dt >= 1e-2)]


_EARLY = (0.05, 0.1, 0.15, 0.2, 0.3, 1)

FULL = Size("full", 19, (100, 100, 100), _EARLY, tuple(range(0, 81, 10)), halvings=6)
DEFAULT = Size("default", 4, (5, 20, 100), _EARLY, (0, 2, 4, 5, 6, 7, 8, 10, 20), halvings=6)
TINY = Size("tiny", 4, (0.002, 0.3, 1.6), (0.1,), (0, 0.2), halvings=1)
