"""The flow that is solved for, as it carries φ."""

import math
from collections.abc import Sequence

import numpy as np
import ufl
from ufl.core.expr import Expr

from fem_gpav.equation.flow.momentum import Momentum
from fem_gpav.equation.flow.openings import Openings
from fem_gpav.equation.forcing import Window, forcing
from fem_gpav.equation.state import State
from fem_gpav.equation.symbols import Symbols
from fem_gpav.equation.terms.term import LoadTerm, Problem, Term, account_of

_LOOKS = 25  # times of a run at which the walls' flows must balance
_SUITED = 0.1, 30  # multiples of the best mobility at which a drop's speed is some 5 to 10 % off


class Transport(LoadTerm):
    """The load −(u·∇φ, v), whose work is exactly what the force μ∇φ takes from the flow.

    Unlike (uφ, ∇v), it leaves a uniform phase alone even where the discrete velocity is not quite
    free of divergence. The little mass that it would make is taken back from the moving interfaces.
    """

    label, single_solve = "the flow", True

    @classmethod
    def made(cls, problem: Problem, earlier: Sequence[Term]) -> Sequence[Term]:
        """Return it with a watch on each given vector."""
        if problem.model.flow is None:
            return []
        flow, (space, _, phases) = cls(problem), problem
        terms: list[Term] = [flow]
        momentum, thickness = flow.momentum, phases.thickness
        samples = [(sample, thickness) for _, sample in momentum.rim.given.values()]
        if momentum.gravity:
            speed = math.sqrt(phases.surface_tension / thickness / sum(momentum.flow.density))
            samples.append((momentum.gravity, speed))
        for sample, unit in samples:
            terms.append(Term(problem))
            terms[-1].forcing, terms[-1].single_solve = forcing(space, sample, unit), True
        return terms

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.momentum = Momentum(problem)
        self.openings = Openings(self.momentum)
        self.accounts = [str(account_of(self.spec, 0, wall)) for wall in self.openings.patches]
        self.exchanges = bool(self.accounts)
        self._inflows: tuple[State, np.ndarray, np.ndarray] | None = None
        if names := self.openings.unnamed:
            self.advice["inlet"] = (
                f"the velocity of {names[0]!r} crosses it, and nothing says what enters there, so "
                "that will be whatever lies next to it. Give an inlet phi, and an outlet outflow."
            )
        if np.ptp(self.phases.span) > self.phases.gap / 2:
            self._check_mobility()

    def _check_mobility(self) -> None:
        """Advise on a mobility under which the interfaces do not behave as sharp ones."""
        flow, phases, thickness = self.model.flow, self.phases, self.phases.thickness
        inertia = math.sqrt(max(flow.density) * phases.surface_tension * thickness)
        best = (phases.gap * thickness) ** 2 / 8 / (max(flow.viscosity) + inertia)
        if not _SUITED[0] <= phases.mobility / best <= _SUITED[1]:
            effect = "stiffen like a skin" if phases.mobility < best else "move by diffusion"
            self.advice["flow mobility"] = (
                f"with a mobility of {phases.mobility:.2g}, the interfaces will {effect} in this "
                f"flow. If they stand for far thinner ones, use about {best:.2g}."
            )

    def integrand(self, f: Symbols, v: Expr) -> Expr:
        return -ufl.dot(f.velocity, ufl.grad(f[self.name])) * v

    def rates(self, state: State, load: np.ndarray) -> Sequence[float]:
        return self.inflows(state)[1].tolist() if self.accounts else []

    def load(self, state: State) -> np.ndarray:
        momentum = self.momentum
        load = momentum.integrals.transport(momentum.velocity(state), state.phi)
        moving = np.abs(load)
        made, moved = momentum.pieces.sums(load, moving)
        if self.openings.patches:
            made -= self.inflows(state)[0]
        moving *= made / np.where(moved, moved, 1)
        load -= moving
        return load

    def inflows(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """Return `Openings.inflows` of a state."""
        if self._inflows is None or self._inflows[0] is not state:
            self._inflows = state, *self.openings.inflows(self.momentum.velocity(state), state.phi)
        return self._inflows[1:]

    def foresee(self, window: Window) -> None:
        if not all(sample.steady for _, sample in self.momentum.rim.given.values()):
            length = min(window.last - window.first, 1e9)
            shares = [np.geomspace(1e-6, 1, _LOOKS), np.arange(_LOOKS) * 0.618034 % 1]
            for share in np.unique(shares):
                self.openings.check(window.first + share * length)
