"""Unknowns that follow from the fields at each instant, and what a run shows of them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from fem_gpav.equation.state import Fields, State
from fem_gpav.equation.terms.term import Term


class Instant(Term, ABC):
    """A term with such unknowns. Its methods are collective.

    Attributes:
        uniform: The names of those that are single numbers. A state holds each as a uniform array,
            and the history as a column.
        derived: Those of the arrays that it computes only to be shown.
        method: The solver's.
    """

    uniform: tuple[str, ...] = ()
    derived: tuple[str, ...] = ()
    method = "auto"

    @abstractmethod
    def solved(
        self, state: Fields, guess: Mapping[str, np.ndarray], tolerance: float
    ) -> dict[str, np.ndarray]:
        """Return its arrays in a state, leaving at most a share of the error in a `guess`."""

    def columns(self, state: State) -> dict[str, float]:
        """Return its part of a row of the history."""
        return {name: self.space.nodes.span(state[name])[1] for name in self.uniform}

    def derive(self, state: State) -> np.ndarray:
        """Return the `derived` arrays, as rows."""
        return np.empty((0, self.space.nodes.size))


class Shown(Mapping[str, np.ndarray]):
    """The arrays that users see. The derived ones are computed, by all ranks, on first use."""

    def __init__(
        self, arrays: Mapping[str, np.ndarray], terms: Sequence[Instant], state: State
    ) -> None:
        hidden = {name for term in terms for name in term.uniform}
        self._arrays = {name: values for name, values in arrays.items() if name not in hidden}
        self._sources = {name: term for term in terms for name in term.derived}
        self._names, self._state = [*self._arrays, *self._sources], state

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._arrays:
            term = self._sources[name]
            self._arrays |= zip(term.derived, term.derive(self._state), strict=True)
        return self._arrays[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
