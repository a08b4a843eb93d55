"""A colour for each of three or more phases."""

from collections.abc import Mapping, Sequence

import numpy as np

# Those of Okabe and Ito, which most colour-blind readers tell apart, and then some more.
_HUES = "e69f00 0072b2 cfe8f5 009e73 cc79a7 d55e00 f0e442 56b4e9 7f3c8d 8c564b 555555 a5aa99"
RGB = np.array([list(bytes.fromhex(hue)) for hue in _HUES.split()]) / 255
LINES = RGB[[0, 1, *range(3, len(RGB))]]  # without the one that is too pale for a line


class Palette:
    """Mixes the phases' colours by how near a state is to each.

    Args:
        phases: For each, the value of every field, as a run's summary lists them.

    Attributes:
        fields: The names of those that tell the phases apart.
        key: The name and the colour of each phase.
    """

    def __init__(self, phases: Sequence[Mapping[str, float]]) -> None:
        self.fields = parting(phases)
        states = np.array([[phase[name] for name in self.fields] for phase in phases])
        self._low, self._range = states.min(axis=0), np.ptp(states, axis=0)
        self._states = (states - self._low) / self._range
        self.colours = RGB[np.arange(len(phases)) % len(RGB)]
        self.key = [(self._name(k), colour) for k, colour in enumerate(self.colours)]

    def shares(self, values: Sequence[np.ndarray]) -> np.ndarray:
        """Return each phase's share, along a new last axis, given the values of `fields`."""
        scaled = (np.stack(values, axis=-1) - self._low) / self._range
        squares = [((scaled - state) ** 2).sum(axis=-1) for state in self._states]
        nearness = (np.stack(squares, axis=-1) + 1e-9) ** -1.5
        return nearness / nearness.sum(axis=-1, keepdims=True)

    def _name(self, phase: int) -> str:
        """Name a phase after the field that is high, or else low, in it alone."""
        own, others = self._states[phase], np.delete(self._states, phase, axis=0)
        for word, margins in (("", own - others.max(axis=0)), ("low ", others.min(axis=0) - own)):
            if margins.max() > 0.3:
                return word + self.fields[margins.argmax()]
        return f"phase {phase + 1}"


def parting(phases: Sequence[Mapping[str, float]]) -> list[str]:
    """Return the names of the fields that differ among some phases."""
    return [name for name in (phases or [{}])[0] if len({phase[name] for phase in phases}) > 1]


def level(phases: Sequence[Mapping[str, float]], name: str) -> float:
    """Return the value of a field that is halfway between its least and its greatest phase."""
    values = [phase[name] for phase in phases]
    return (min(values) + max(values)) / 2


def contrast(phases: Sequence[Mapping[str, float]], name: str, gap: float) -> float:
    """Return how much a field differs among the phases, or else `gap`."""
    return float(np.ptp([phase[name] for phase in phases])) if name in parting(phases) else gap


def least_half_range(contrast: float, middle: float) -> float:
    """Return how far a colour scale reaches at least, so that a uniform field looks uniform."""
    return 1e-2 * contrast or 1e-4 * abs(middle)
