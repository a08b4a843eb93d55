"""What a piece of physics may add to the equation. A scheme sees only the sums."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fem_gpav.equation.exchange import Exchange
from fem_gpav.equation.forcing import Forcing, Window
from fem_gpav.equation.state import State
from fem_gpav.model import Model
from fem_gpav.model.scales.phases import Phases
from fem_gpav.space.discretization import Discretization


class Problem(NamedTuple):
    """A model on a discretization, with the wells and scales of its potential."""

    space: Discretization
    model: Model
    phases: Phases


class Term:
    """A piece of physics, made from a `Problem`. It is collective, and keeps no history.

    Attributes:
        argument: The attribute of the `Model` that states it. Where that is None, none is made.
        advice: Warnings for the user, by kind. Each is given once.
        forcing: The watch on what it is given in time, which keeps steps from missing a change.
    """

    argument: str
    forcing: Forcing | None = None

    def __init__(self, problem: Problem) -> None:
        self.space, self.model, self.phases = problem
        self.advice: dict[str, str] = {}

    @classmethod
    def made(cls, problem: Problem, earlier: Sequence["Term"]) -> Sequence["Term"]:
        """Return the terms of this kind that a problem has, given those of the kinds before it."""
        return [] if getattr(problem.model, cls.argument) is None else [cls(problem)]


class EnergyTerm(Term, ABC):
    """A part of the energy, which the schemes treat explicitly.

    Attributes:
        floor: A lower bound of it.
        stabiliser: What it adds to the S under which the steps are stable at any size.
        timed: Whether it depends on the state's time.
    """

    floor = stabiliser = 0.0
    timed = False

    @abstractmethod
    def energy(self, state: State) -> float:
        """Return this rank's share of the energy."""

    @abstractmethod
    def force(self, state: State) -> np.ndarray:
        """Return the energy's exact gradient with respect to the nodal φ, as a new array."""


class LoadTerm(Term, ABC):
    """A part of ∂φ/∂t that is no diffusion. Its work on the mixture is the load times μ.

    Attributes:
        makes_mass: Whether it may change the amount of φ.
        coupled: Whether it comes from the user's program, which may change it between steps.
    """

    makes_mass, coupled = True, False

    @abstractmethod
    def load(self, time: float, state: State) -> np.ndarray:
        """Return its integral against each basis function. The caller does not change it."""

    def foresee(self, window: Window) -> None:
        """Look over the run that is about to begin, for anything to advise on."""


class ExchangeTerm(Term, ABC):
    """A way in or out that answers to the state: an open wall, or a reaction.

    Attributes:
        account: The history's column for the mass that it has brought, if it passes any.
        label: What to call it in a message.
    """

    account: str | None = None
    label: str

    @abstractmethod
    def state_in(self, exchange: Exchange, state: State) -> None:
        """Add its part to the exchange of a step that ends near `state`, at that one's time."""
