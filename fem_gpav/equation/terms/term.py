"""What a piece of physics may add to the equation. A scheme sees only the sums."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from ufl.core.expr import Expr

from fem_gpav.equation.forcing import Forcing, Window
from fem_gpav.equation.functional import Functional
from fem_gpav.equation.state import State
from fem_gpav.equation.symbols import TEST, Symbols
from fem_gpav.model import Mixture, Model
from fem_gpav.model.scales.landscape import Landscape
from fem_gpav.model.spec import Spec
from fem_gpav.space import Discretization
from fem_gpav.space.accelerated.formulas import Arrays
from fem_gpav.space.patch import Patch


class Problem(NamedTuple):
    """A model on a discretization, with the phases and scales of its potential."""

    space: Discretization
    model: Model | Mixture
    phases: Landscape


def through(wall: str) -> str:
    """Return the end of a history column's name for what passes a wall."""
    return "through_" + re.sub(r"\W+", "_", wall)


def account_of(spec: Spec, field: int, wall: Patch | None) -> str | None:
    """Return the history's column for a conserved field's gain through a wall, or in the cells."""
    way = through(wall.name) if wall else "from_source"
    return f"{spec.named('mass', spec.names[field])}_{way}" if spec.conserved[field] else None


class Term:
    """A piece of physics, made from a `Problem`. It is collective, and keeps no history.

    Attributes:
        advice: Warnings for the user, by kind. Each is given once.
        forcing: The watch on what it is given in time, which keeps steps from missing a change.
        coupled: Whether it holds what the user's program may change between steps.
        single_solve: Whether one linear solve is known to be enough for an adaptive step with it.
        longest: The longest step that it allows.
    """

    forcing: Forcing | None = None
    coupled = single_solve = False
    longest = math.inf

    def __init__(self, problem: Problem) -> None:
        self.space, self.model, self.phases = problem
        self.spec = problem.model.spec
        self.advice: dict[str, str] = {}

    @classmethod
    def made(cls, problem: Problem, earlier: Sequence["Term"]) -> Sequence["Term"]:
        """Return the terms of this kind that a problem has, given those of the kinds before it."""
        return [cls(problem)]

    def foresee(self, window: Window) -> None:
        """Look over the run that is about to begin, for anything to advise on."""


class Integral(Term, ABC):
    """A term that is defined by an integrand in UFL. A kernel is made from that where one can be.

    Attributes:
        wall: The wall over which it is integrated, or None for the cells.
        label: What to call it in a message.
    """

    wall: Patch | None = None
    label = "a term"

    @abstractmethod
    def density(self, f: Symbols) -> Expr:
        """Return the integrand."""

    def given(self, state: State) -> Mapping[str, np.ndarray]:
        """Return any nodal arrays of its own that the integrand takes from `f`, by name."""
        return {}

    def arrays(self, state: State) -> Arrays:
        """Return what gives every nodal array that the integrand takes."""
        given = self.given(state)
        return (
            (lambda name: given[name] if name in given else state[name])
            if given
            else state.__getitem__
        )

    @cached_property
    def functional(self) -> Functional:
        """What evaluates the integral."""
        return Functional(self.space, self.spec, self.density, self.wall, self.label)


class EnergyTerm(Integral, ABC):
    """A part of the energy, whose `density` a single solve treats explicitly.

    Attributes:
        floor: A lower bound of it.
        stabiliser: What it adds to each field's S, so that steps of any size are stable.
        gradient_stabiliser: Likewise what it adds to each field's B.
    """

    floor = 0.0
    stabiliser: np.ndarray | float = 0.0
    gradient_stabiliser: np.ndarray | float = 0.0

    @cached_property
    def functional(self) -> Functional:
        density = lambda f: self.density(f.of_energy())  # noqa: E731
        return Functional(self.space, self.spec, density, self.wall, self.label)

    def energy(self, state: State) -> float:
        """Return this rank's share of the energy."""
        return self.functional.value(self.arrays(state), state.time)

    def force(self, state: State) -> np.ndarray:
        """Return the energy's exact gradient in the nodal values, as a new array [field, node]."""
        return self.functional.gradient(self.spec.names, self.arrays(state), state.time)


class LoadTerm(Integral, ABC):
    """A part of one field's rate of change that is no diffusion.

    Attributes:
        field: That field's place.
        accounts: The history's columns for the mass that it brings.
        implicit: Whether it depends on the fields, so that a converged step takes it at its end.
        exchanges: Whether it opens the mixture in a way that R cannot follow.
    """

    accounts: Sequence[str] = ()
    implicit = exchanges = False

    def __init__(self, problem: Problem, field: int = 0) -> None:
        super().__init__(problem)
        self.field, self.name = field, self.spec.names[field]

    @abstractmethod
    def integrand(self, f: Symbols, v: Expr) -> Expr:
        """Return its part of (∂φ/∂t, v)."""

    def density(self, f: Symbols) -> Expr:
        return self.integrand(f, f[TEST])

    def load(self, state: State) -> np.ndarray:
        """Return its integral against each basis function. The caller does not change it."""
        return self.functional.gradient((TEST,), self.arrays(state), state.time)[0]

    def rates(self, state: State, load: np.ndarray) -> Sequence[float]:
        """Return this rank's share of the mass that enters in a unit of time, for each account."""
        return [load.sum()] if self.accounts else []

    def keep_account(self) -> None:
        """Book its mass under its wall, or as a source."""
        self.accounts = list(filter(None, [account_of(self.spec, self.field, self.wall)]))
