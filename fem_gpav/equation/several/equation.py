"""The equations of several fields, behind the interface of one."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from fem_gpav.equation.equation import Equation
from fem_gpav.equation.exchange import Exchange
from fem_gpav.equation.several.energies import JointBulk, JointWetting
from fem_gpav.equation.several.follower import Follower
from fem_gpav.equation.several.loads import Rate, forcing_of
from fem_gpav.equation.several.modes import Modes, mixed
from fem_gpav.equation.several.seeds import JointSeeds
from fem_gpav.equation.several.transport import Operator, Transport
from fem_gpav.equation.state import Fields, State
from fem_gpav.model.several.liquids import wetted


class Coupled(Equation):
    """An `Equation` whose φ is all the unknown fields, end to end, and whose μ is all of theirs.

    The last two rows of a state hold its matrices as well: they are the gradient of the gradient
    energy, and half that of the constant mobility's dissipation. So β and m count as 1.

    Attributes:
        gaps: The scale of each field.
        weights: The integral of each unknown's basis function.
        held: The walls at which a value is held, each with the place of its field.
        answering: The loads that depend on the fields.
        stiffnesses: The scale of the potential's Hessian in each mode.
        stabiliser: The largest diagonal entry of the matrix S. The others keep in proportion.
        curvature: That entry, were S only just to cover a quartic in the interface that it holds
            back most.
    """

    beta, lambda_, mobility = 1.0, 0.0, 1.0

    def __init__(self, problem: Any) -> None:
        self.discretization, self.model, self.phases = space, mixture, landscape = problem
        self.landscape, self.coupling = landscape, mixture.coupling
        names, conserved = self.coupling.names, self.coupling.conserved
        self.total, self.shape = space.nodes.sum, (len(names), space.nodes.size)
        self.scales = dict(landscape.each)
        self.conserved = [name for name, kept in zip(names, conserved, strict=True) if kept]
        self.columns = {n: (f"mass_{n}", f"{n}_min", f"{n}_max") for n in self.coupling.shown}
        phases = self.coupling.completed(landscape.phases).T.round(14).tolist()
        self.legend = {"phases": [dict(zip(self.columns, one, strict=True)) for one in phases]}
        self.gaps = np.array([self.scales[name].gap for name in names])

        self.bulk, self.transport = JointBulk(problem), Transport(space, self.coupling)
        walls = [JointWetting(problem, side) for side in wetted(mixture.fields)]
        self._energies, (self._loads, self.held) = [self.bulk, *walls], forcing_of(problem)
        self.loads = [*self._loads]
        self.answering = [term for term in self._loads if isinstance(term, Rate) and term.slopes]
        self.terms = [*self._energies, *self.loads, *(term for _, term in self.held)]
        self.driven, self.relaxing = bool(self.answering or self.held), not conserved.all()
        self.accounts = list(dict.fromkeys(term.account for term in self._loads if term.account))
        self._entered: tuple[np.ndarray | None, dict[str, float]] = None, {}
        self.forcings = [term.forcing for term in self.terms if term.forcing]
        self.floor = sum(term.floor for term in self._energies)
        self.constant_mobility = not self.coupling.channels
        stiffening = np.max([0 * self.gaps, *(wall.stiffening for wall in walls)], axis=0)
        self.modes = Modes(self.coupling, landscape, self.bulk.potential, stiffening)
        self._find_scales()
        self.weights = np.tile(space.weights, len(names))

    def _find_scales(self) -> None:
        modes, gradient, length = self.modes, self.coupling.gradient, self.discretization.length
        thicknesses = np.array([self.scales[name].thickness for name in self.coupling.names])
        matrix, conserved = modes.matrix(modes.stabilisers), self.coupling.conserved
        ratios = (
            one.jump @ matrix @ one.jump / (one.jump @ gradient @ one.jump) * one.thickness**2 / 2
            for one in self.landscape.interfaces
        )
        self.stabiliser, square = float(matrix.diagonal().max()), 2 / thicknesses.min() ** 2
        self.curvature = (
            self.stabiliser / max([*ratios, 1e-3] if self.landscape.interfaces else [1]) or 1.0
        )
        self.stiffnesses = np.maximum(modes.stabilisers, square)
        diffusivities = modes.rates * np.where(conserved, self.stiffnesses, 1)
        self.relaxation = float(1 / (diffusivities * square).min())
        self.crossing = float(length**2 / diffusivities.min())
        stiffest, rates = self.discretization.stiffest, modes.rates
        if self.driven:  # as for one field
            self.longest = 1e9 / (stiffest * diffusivities.max())
        if self.held:
            self.instant = 0.1 / (rates * stiffest * np.where(conserved, stiffest, 1)).max()
        self.mu_scale = (square * gradient.diagonal() * self.gaps).repeat(self.shape[1])
        self._shares = (self.phases.gap / self.gaps) ** 2
        self._spreads = (self._shares * thicknesses**2)[:, None] * np.linalg.inv(gradient)
        self._spreads *= np.abs(self._spreads) > 1e-14 * np.abs(self._spreads).max(axis=1)[:, None]

    def rows(self, values: np.ndarray) -> np.ndarray:
        """Return an array of all the unknowns, as a view with a row for each field."""
        return values.reshape(self.shape)

    def named(self, phi: np.ndarray) -> dict[str, np.ndarray]:
        rows = self.rows(phi)
        named = dict(zip(self.coupling.names, rows, strict=True))
        if self.coupling.rest:
            named[self.coupling.rest] = rest = 1 - rows[0]
            for row in rows[1:]:
                rest -= row
        return named

    def restored(self, arrays: Mapping[str, np.ndarray], time: float) -> Fields:
        def joined(kind: str) -> np.ndarray:
            return np.concatenate([arrays[kind + name] for name in self.coupling.names])

        return self.fields(
            joined(""), joined("mu_"), time, load=joined("load_") if self.loads else None
        )

    def completed(self, rows: np.ndarray, time: float, **others: np.ndarray | None) -> Fields:
        space, count = self.discretization, self.shape[0]
        given, found = rows.reshape(2, 2 * count, -1)
        diffusing, k = [*[True] * count, *self.coupling.conserved, None], 0
        while k < len(given):  # two rows take little longer than one
            some = slice(k, k + 1 + (diffusing[k] == diffusing[k + 1]))
            (space.stiffness if diffusing[k] else space.mass).apply(given[some], found[some])
            k = some.stop
        mixed(self.coupling.gradient, found[:count], out=found[:count])
        mixed(self.coupling.mobility, found[count:], out=found[count:])
        return Fields(rows, time, space.nodes.kernels, others, self._naming)

    def with_potential(self, phi: np.ndarray, time: float) -> Fields:
        state = self.fields(phi, 0 * phi, time)
        loads = self.rows(state.rows[2] + self.force(state))
        return self.fields(phi, np.concatenate([*map(self.discretization.solve_mass, loads)]), time)

    def diffusion(self, state: State) -> Operator:
        """Return the operator of `Transport`, which takes and returns a row for each field."""
        return self.transport.at(self.rows(state.phi))

    def dissipation(self, state: State) -> float:
        if self.constant_mobility:
            return state.mu_square
        mu = self.rows(state.mu)
        return float(np.vdot(self._as_loads(self.diffusion(state)(mu)), mu))

    def mobilities(self, phi: np.ndarray) -> dict[str, np.ndarray]:
        if not self.transport.channels:
            return {}
        reach = np.array([np.append(d, -d.sum()) != 0 for d, _ in self.coupling.channels]).T
        varying, largest = self.transport.channels(self.rows(phi)), self.landscape.conductances
        constant = np.append(self.coupling.mobility.diagonal(), self.coupling.mobility.sum())
        return {
            name: (row @ varying + fixed) / (row @ largest + fixed)
            for name, row, fixed in zip(self.coupling.shown, reach, constant, strict=False)
            if row.any()
        }

    def rate(self, fields: Fields, load: np.ndarray | None) -> np.ndarray:
        gains = -self._as_loads(self.diffusion(fields)(self.rows(fields.mu)))
        gains += 0 if load is None else self.rows(load)
        return np.concatenate([self.discretization.solve_mass(gain, 1e-3) for gain in gains])

    def load(self, time: float, state: State) -> np.ndarray | None:
        if not self.loads:
            return None
        total, rates = np.zeros(len(self.weights)), dict.fromkeys(self.accounts, 0.0)
        for term in self._loads:
            self.rows(total)[term.place] += (part := term.load(time, state))
            if term.account:
                rates[term.account] += part.sum()
        self._entered = total, rates  # for `exchange`, which a step asks next
        return total

    def exchange(self, state: State, load: np.ndarray | None) -> Exchange | None:
        """Return the accounts of the latest load. The solve adds to them, and books the power."""
        if not (self.accounts or self.held):
            return None
        exchange = Exchange(self.discretization.nodes, self.accounts, lambda: state.mu)
        exchange.rates |= self._entered[1] if load is self._entered[0] else {}
        return exchange

    def stabilisers(self, stabiliser: float, tau: float = math.inf) -> np.ndarray:
        """Return each mode's S under a scheme's `stabiliser`, in an adaptive step of `tau`.

        A short step spares as much as `Equation.tapered` shows, or 2/(3mτ) if it is not conserved.
        """
        modes = self.modes
        if not math.isclose(stabiliser, self.stabiliser, rel_tol=1e-9):
            shares = modes.stabilisers if self.stabiliser else np.ones(self.shape[0])
            return stabiliser * shares / modes.matrix(shares).diagonal().max()
        spared = 2 / (3 * modes.rates * tau)
        spared = np.where(self.coupling.conserved, np.sqrt(spared), spared)
        return np.maximum(modes.stabilisers - spared, 0)

    def tapered(self, stabiliser: float, tau: float) -> float:
        return float(self.modes.matrix(self.stabilisers(stabiliser, tau)).diagonal().max())

    def inertia(self, phi: np.ndarray, other: np.ndarray, stabiliser: float, tau: float) -> float:
        space, matrix = self.discretization, self.modes.matrix(self.stabilisers(stabiliser, tau))
        pairs = zip(matrix.diagonal(), self.rows(phi), self.rows(other), strict=True)
        total = sum(S * space.mean_square(x, y) for S, x, y in pairs)
        for i, j in np.argwhere(np.triu(matrix, 1)):
            x, y = (self.rows(phi)[k] - self.rows(other)[k] for k in (i, j))
            total += matrix[i, j] * (space.mean_square(x, -y) - space.mean_square(x, y)) / 2
        return space.volume * total

    def mean_square(self, phi: np.ndarray, other: np.ndarray) -> float:
        pairs = zip(self._shares, self.rows(phi), self.rows(other), strict=True)
        return sum(weight * self.discretization.mean_square(x, y) for weight, x, y in pairs)

    def moments(self, phi: np.ndarray, other: np.ndarray) -> tuple[float, float]:
        each = zip(self.rows(phi), self.rows(other), self.scales.values(), strict=False)
        found = [self.discretization.moments(x, y, own.middle) for x, y, own in each]
        variances, shifts = np.transpose(found)
        return float(self._shares @ variances), math.sqrt(self._shares @ shifts**2)

    def spread(self, fields: Fields) -> float:
        u, products, spreads = self.rows(fields.phi), self.rows(fields.rows[2]), self._spreads
        total = sum(spreads[i, j] * (u[i] @ products[j]) for i, j in np.argwhere(spreads))
        return float(total) / self.discretization.volume

    def stable(self, fields: Fields) -> bool:
        space = self.discretization
        mean = np.array(self.total(*self.rows(fields.phi) @ space.weights)) / space.volume
        bends = self.modes.bends(self.bulk.potential.hessians(mean[:, None], self.gaps))
        return bool(np.linalg.eigvalsh(bends).min() > 0)

    def concave(self, state: State) -> np.ndarray:
        return self._seeds.concave(state)

    def seeds(self) -> Any:
        return self._seeds

    def follower(self) -> Any:
        return Follower(self)

    @cached_property
    def _seeds(self) -> JointSeeds:
        return JointSeeds(self)

    def _as_loads(self, losses: np.ndarray) -> np.ndarray:
        """Return `Transport`'s losses as integrals against the basis, in every row."""
        mass = self.discretization.mass
        for i in (
            () if self.discretization.forms.nodal else np.flatnonzero(~self.coupling.conserved)
        ):
            losses[i] = mass @ (losses[i] / mass.diagonal)
        return losses

    def _naming(self, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        named = self.named(arrays.pop("phi"))
        for kind, values in arrays.items():
            named |= {
                f"{kind}_{n}": a
                for n, a in zip(self.coupling.names, self.rows(values), strict=True)
            }
        return named
