"""What acts on several fields: each one's own sources, flow and walls, and reactions among them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from fem_gpav.equation.exchange import SOURCE, account_of
from fem_gpav.equation.forcing import Window, watch
from fem_gpav.equation.overlap import check_overlaps
from fem_gpav.equation.terms.advection import Advection
from fem_gpav.equation.terms.held import Held
from fem_gpav.equation.terms.source import Source
from fem_gpav.equation.terms.term import LoadTerm, Problem, State
from fem_gpav.expression import Expression, derivative, number
from fem_gpav.model import Model
from fem_gpav.model.formulas import SPACE_TIME
from fem_gpav.space.given.adaptive_quadrature import missed, narrow_warning
from fem_gpav.space.given.sampling import Sampler
from fem_gpav.space.given.voxel_area import smooth_shares
from fem_gpav.space.patch import wall

Operator = Callable[[np.ndarray], np.ndarray]
_WARNED = 1e-2  # the share of a source that its values at the nodes may miss


def forcing_of(problem: Any) -> tuple[list["FieldLoad"], list[tuple[int, Any]]]:
    """Return a mixture's loads, and its held values, each with the place of its field."""
    space, mixture, landscape = problem
    loads: list[FieldLoad] = []
    held: list[tuple[int, Any]] = []
    for place, name in enumerate(mixture.coupling.names):
        source, walls = mixture.fields[name].source, mixture.fields[name].walls or {}
        if isinstance(source, Expression) and source.variables - set(SPACE_TIME):
            loads.append(Reaction(problem, place, source))
            source = None
        # The stand-in needs to know only that a wall has a flux.
        own = {k: w if w.flux is None else replace(w, flux=1) for k, w in walls.items()}
        model = stand_in(mixture, landscape, name, source=source, walls=own)
        alone = Problem(space, model, landscape.each[name])
        check_overlaps(space, model)
        flows = Advection.made(alone, [])
        loads += [OnField(problem, place, term) for term in [*Source.made(alone, []), *flows]]
        held += [(place, term) for term in Held.made(alone, [])]
        for side, given in walls.items():
            if given.flux is not None:
                loads.append(Flux(problem, place, given.flux, side))
            if flows and (given.outflow or (given.phi is not None and given.flux is None)):
                loads.append(Carried(problem, place, flows[0], side))
    return loads, held


def stand_in(mixture: Any, landscape: Any, name: str, **forcing: Any) -> Model:
    """Return a model of one field that has the wells, the thickness and the flow of `name`."""
    own = landscape.each[name]
    return Model(
        mobility=own.mobility,
        gradient_coefficient=own.stabiliser * own.thickness**2 / 2,
        potential=own.potential,
        wells=own.wells if own.separate else None,
        velocity=mixture.velocity,
        constants=mixture.constants,
        **forcing,
    )


class FieldLoad(LoadTerm):
    """A load on the field at `place`. It is that field's nodal array alone.

    Attributes:
        account: The history's column for the mass that it brings, if that field is conserved.
    """

    account: str | None = None

    def __init__(self, problem: Any, place: int) -> None:
        super().__init__(problem)
        self.place, self._coupling = place, problem.model.coupling

    def _keep(self, account: str) -> None:
        """Keep the account that goes by this name where there is one field."""
        if self._coupling.conserved[self.place]:
            self.account = account.replace("mass", f"mass_{self._coupling.names[self.place]}", 1)

    def _rows(self, state: State) -> np.ndarray:
        return state.phi.reshape(len(self._coupling.names), -1)


class OnField(FieldLoad):
    """A term of the equation for one field, at work on one of several."""

    def __init__(self, problem: Any, place: int, term: Any) -> None:
        super().__init__(problem, place)
        self._term, self.advice, self.forcing = term, term.advice, term.forcing
        self.makes_mass, self.coupled = term.makes_mass, term.coupled
        if term.makes_mass:
            self._keep(SOURCE)

    def load(self, time: float, state: State) -> np.ndarray:
        return self._term.load(time, SimpleNamespace(phi=self._rows(state)[self.place], time=time))

    def foresee(self, window: Window) -> None:
        self._term.foresee(window)


class Carried(FieldLoad):
    """The load −∫ (u·n) φ v ds of an inlet or an outlet."""

    def __init__(self, problem: Any, place: int, flow: Any, side: str | int) -> None:
        super().__init__(problem, place)
        self._patch, self._flow = wall(self.space, side, "outflow"), flow
        self._keep(account_of(self._patch.name))

    def load(self, time: float, state: State) -> np.ndarray:
        patch, velocity = self._patch, self._flow.velocity(time, SimpleNamespace())
        outward = sum(n * patch.at(u) for n, u in zip(patch.normals, velocity, strict=True))
        return patch.load(-outward * patch.at(self._rows(state)[self.place]))


class Rate(FieldLoad):
    """A formula in the fields, x, y, z and t, at some points.

    Attributes:
        slopes: Its derivative in each field that it depends on, by that field's place.
    """

    _at: Operator  # takes a nodal array to the points
    _weigh: Operator  # and values there to their load, or to the first row of the step's system
    _points: np.ndarray
    _depth = 1.0  # the volume that it feeds, for each unit of the measure that it acts on

    def __init__(self, problem: Any, place: int, rate: Expression) -> None:
        super().__init__(problem, place)
        self._rate, names = self._coupling.reduced(rate), self._coupling.names
        self._gaps = [problem.phases.each[name].gap for name in names]
        used = self._rate.variables
        self.slopes = {j: derivative(self._rate, n) for j, n in enumerate(names) if n in used}

    def linearized(self, state: State) -> tuple[float, Operator]:
        """Return how fast it answers to the fields, and what a change in them adds to it."""
        values = self._values(state, state.time)
        slopes = {j: np.nan_to_num(slope(**values)) for j, slope in self.slopes.items()}
        gain = sum(np.abs(slope) * self._gaps[j] for j, slope in slopes.items())
        gain = self.space.nodes.span(np.ravel(gain))[1] / self._gaps[self.place] / self._depth
        return gain, lambda change: self._weigh(
            np.sum([s * self._at(change[j]) for j, s in slopes.items()], axis=0)
        )

    def _values(self, state: State, time: float) -> dict[str, Any]:
        rows, names = self._rows(state), self._coupling.names
        fields = {names[j]: self._at(rows[j]) for j in self.slopes}
        return fields | dict(zip("xyz", self._points, strict=True)) | {"t": time}

    def _trials(self) -> Iterator[Expression]:
        """Yield the rate in place and time alone, for a few states that may occur."""
        landscape: Any = self.phases
        inside = landscape.states.mean(axis=1) + np.divide(self._gaps, 7) / np.arange(
            1, len(self._gaps) + 1
        )
        for state in [*landscape.phases.T[:3], inside]:
            trial = self._rate
            for name, value in zip(self._coupling.names, state, strict=True):
                trial = trial.substituted(name, number(value))
            yield trial


class Reaction(Rate):
    """The load (f(u), v), with f interpolated at the nodes."""

    def __init__(self, problem: Any, place: int, rate: Expression) -> None:
        super().__init__(problem, place, rate)
        space, trials = self.space, list(self._trials())
        self._at, self._points, mass = np.asarray, space.nodes.coordinates.T, space.mass
        self._weigh = mass.__matmul__ if self._coupling.conserved[place] else mass.diagonal.__mul__
        self.forcing = watch(space, trials, self._gaps[place])
        self._keep(SOURCE)
        if trials[-1].variables and "t" not in trials[-1].variables:
            _, lost, _ = missed(space, Sampler(space, "the source", trials[-1]), 0.0)
            self.advice = {"source": narrow_warning(lost)} if lost > _WARNED else {}

    def load(self, time: float, state: State) -> np.ndarray:
        return self.space.mass @ self._rate(**self._values(state, time))


class Flux(Rate):
    """The load ∫ j(u) v ds of one wall, where j is inward."""

    def __init__(self, problem: Any, place: int, rate: Expression, side: str | int) -> None:
        super().__init__(problem, place, rate)
        space, own = self.space, problem.phases.each[self._coupling.names[place]]
        patch = wall(space, side, "flux")
        shares = patch.at(np.zeros(space.nodes.size) + smooth_shares(space, side))
        self._at, self._points, self._depth = patch.at, patch.points, space.stiffest**-0.5
        self._weigh = lambda values: patch.load(shares * values)
        self.forcing = watch(space, list(self._trials()), own.gap * own.thickness, patch.nodes)
        self._keep(account_of(patch.name))

    def load(self, time: float, state: State) -> np.ndarray:
        return self._weigh(self._rate(**self._values(state, time)))
