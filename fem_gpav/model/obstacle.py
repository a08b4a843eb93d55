"""The double obstacle potential, whose phases stay at its bounds."""

from dataclasses import dataclass

from fem_gpav.expression import Expression
from fem_gpav.runtime.errors import InputError, finite, positive
from fem_gpav.runtime.values import unchanging


@unchanging
@dataclass(frozen=True)
class Obstacle:
    """H = height |1 − ψ²|, where ψ is φ scaled to ±1 at the bounds.

    Between the bounds that is the double obstacle. Its kinks hold ψ at ±1, as infinite walls would,
    for as long as μ is below their slope, which is 4 `height` over the distance between the bounds.

    Args:
        height: The energy per volume half way between the phases.
        bounds: The two phases' values of φ.
    """

    height: float
    bounds: tuple[float, float] = (-1.0, 1.0)

    def __post_init__(self) -> None:
        positive("height", self.height)
        listed = hasattr(self.bounds, "__len__")
        values = [finite("each of bounds", value) for value in self.bounds] if listed else []
        if len(values) != 2 or values[0] >= values[1]:
            raise InputError(f"bounds must be a lower and an upper value, not {self.bounds!r}.")

    def __call__(self, phi: Expression) -> Expression:
        """Return H as a formula in `phi`."""
        low, high = self.bounds
        return 4 * self.height / (high - low) ** 2 * abs((phi - low) * (high - phi))
