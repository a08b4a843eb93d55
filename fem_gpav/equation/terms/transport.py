"""The flow that is solved for, as it carries the fields."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from ufl.core.expr import Expr

from fem_gpav.equation.flow import forms
from fem_gpav.equation.flow.momentum import Momentum
from fem_gpav.equation.flow.openings import Openings
from fem_gpav.equation.forcing import Forcing, Window, forcing, watch
from fem_gpav.equation.state import State
from fem_gpav.equation.symbols import Symbols
from fem_gpav.equation.terms.immiscible import ProfileCorrection, ProfileFlux
from fem_gpav.equation.terms.mobility import Mobility
from fem_gpav.equation.terms.term import LoadTerm, Problem, Term, account_of
from fem_gpav.equation.trials import at_phases
from fem_gpav.expression import Expression
from fem_gpav.model.fluids import suited_mobility

_LOOKS = 25  # times of a run at which the walls' flows must balance
_SUITED = 0.1, 30  # multiples of the best mobility at which a drop's speed is some 5 to 10 % off


class Convection(LoadTerm):
    """The load −(u·∇φ, v), whose work is exactly what the force μ∇φ takes from the flow.

    Unlike (uφ, ∇v), it leaves a uniform phase alone even where the discrete velocity is not quite
    free of divergence. The little mass that it would make is taken back from the moving interfaces.
    """

    label, single_solve = "the flow", True

    @classmethod
    def made(cls, problem: Problem, earlier: Sequence[Term]) -> Sequence[Term]:
        """Return one for each field, and a watch on all that the flow is given in time."""
        if problem.model.flow is None:
            return []
        (mobility,) = (term for term in earlier if isinstance(term, Mobility))
        spec = problem.model.spec.unheated or problem.model.spec  # heat has a form of its own
        momentum, fields = Momentum(problem, mobility), range(len(spec.names))
        openings = Openings(momentum)
        first, *others = (cls(problem, field, momentum, openings) for field in fields)
        first.advise()
        terms: list[Term] = [first, *others]
        if momentum.flow.immiscible:
            flux = ProfileFlux(problem, momentum, earlier)
            terms += [ProfileCorrection(problem, field, flux) for field in fields]
        for one in first.forcings():
            terms.append(Term(problem))
            terms[-1].forcing, terms[-1].single_solve = one, True
        return terms

    def __init__(
        self, problem: Problem, field: int, momentum: Momentum, openings: Openings
    ) -> None:
        super().__init__(problem, field)
        self.momentum, self.openings = momentum, openings
        accounts = (account_of(self.spec, field, patch) for patch in openings.patches)
        self.accounts, self.exchanges = list(filter(None, accounts)), bool(openings.patches)
        self._through = np.zeros(0)
        flow, walls = momentum.flow, self.spec.flow_walls.values()
        given = [flow.density, flow.viscosity, *(flow.force or ()), *(flow.gravity or ())]
        given += [one for wall in walls for one in (wall.pressure, *(wall.velocity or ()))]
        lives = [live for one in given if isinstance(one, Expression) for live in one.live]
        self.coupled = self.space.live.watch(live.source for live in lives)

    def integrand(self, f: Symbols, v: Expr) -> Expr:
        return forms.transport(f.velocity, f[self.name], v)

    def load(self, state: State) -> np.ndarray:
        load, self._through = self.carried(self.momentum.velocity(state), state[self.name])
        return load

    def rates(self, state: State, load: np.ndarray) -> Sequence[float]:
        return self._through[: len(self.accounts)].tolist()

    def carried(self, velocity: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the load on any nodal array, and this rank's share of its inflow by each wall."""
        load, through = self.momentum.integrals.transport(velocity, values), np.zeros(0)
        moving = np.abs(load)
        made, moved = self.momentum.pieces.sums(load, moving)
        if self.openings.patches:
            entering, through = self.openings.inflows(velocity, values)
            made -= entering
        moving *= made / np.where(moved, moved, 1)
        load -= moving
        return load, through

    def foresee(self, window: Window) -> None:
        steady = all(sample.steady for _, sample in self.momentum.walls.given.values())
        if not (steady or self.field):
            length = min(window.last - window.first, 1e9)
            shares = [np.geomspace(1e-6, 1, _LOOKS), np.arange(_LOOKS) * 0.618034 % 1]
            for share in np.unique(shares):
                self.openings.check(window.first + share * length)

    def forcings(self) -> Iterator[Forcing | None]:
        """Yield the watches. Each has the size of a time integral that would move an interface."""
        space, phases, momentum = self.space, self.phases, self.momentum
        walls, thickness = momentum.walls, phases.thickness
        densities, viscosities = momentum.fluids.pure
        for _, sample in (*walls.given.values(), *walls.sliding.values()):
            yield forcing(space, sample, thickness)
        if momentum.gravity:
            speed = math.sqrt(phases.surface_tension / thickness / densities.sum())
            yield forcing(space, momentum.gravity, speed)
        impulse = viscosities.min() * thickness / space.length  # of a pressure
        for sample in momentum.outlets.pressures if momentum.outlets else ():
            yield forcing(space, sample, impulse)
        flow = momentum.flow
        for parts, unit in (
            (flow.force or (), impulse / space.length),
            ([flow.density], densities.min() * momentum.capillary_step),
            ([flow.viscosity], viscosities.min() * momentum.capillary_step),
        ):
            timed = [one for one in parts if isinstance(one, Expression) and "t" in one.variables]
            yield watch(
                space, [t for one in timed for t in at_phases(one, self.spec, phases)], unit
            )

    def advise(self) -> None:
        """Advise on an inlet that names no fluid, and on a mobility that does not suit."""
        if names := self.openings.unnamed:
            self.advice["inlet"] = (
                f"the flow crosses {names[0]!r}, and nothing says what enters there, so that will "
                "be whatever lies next to it. Give an inlet phi, and an outlet outflow."
            )
        if not self.momentum.starts_with_interfaces:
            return
        phases, spec = self.phases, self.spec
        if not spec.suffixed:
            mobility, tension, gap = phases.mobility, phases.surface_tension, phases.gap
        elif (
            self.model.thickness and not spec.channels
        ):  # liquids, whose mobility is that of the first two
            mobility, tension, gap = self.model.mobility or 0.0, phases.interfaces[0].tension, 2.0
        else:
            return
        pair = dict(zip(spec.shown, spec.completed(phases.phases[:, :2]), strict=True))
        best = suited_mobility(self.momentum.flow, pair, tension, phases.thickness, gap)
        if mobility < _SUITED[0] * best or mobility > _SUITED[1] * best:
            effect = "stiffen like a skin" if mobility < best else "move by diffusion"
            self.advice["flow mobility"] = (
                f"with a mobility of {mobility:.2g}, the interfaces will {effect} in this flow. "
                f"If they stand for far thinner ones, use about {best:.2g}, or leave it out."
            )
