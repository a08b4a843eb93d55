"""Diffusion: (M ∇μ, ∇v) for a conserved field, and (M μ, v) for any other."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from fem_gpav.equation.forcing import watch
from fem_gpav.equation.functional import Functional
from fem_gpav.equation.modes import mixed
from fem_gpav.equation.sampled_scales import sample_nodes
from fem_gpav.equation.state import State
from fem_gpav.equation.symbols import TEST, Symbols
from fem_gpav.equation.terms.term import Problem, Term
from fem_gpav.equation.trials import at_phases
from fem_gpav.expression import Expression, variable
from fem_gpav.model.scales.varying import at
from fem_gpav.runtime.errors import InputError
from fem_gpav.space.accelerated.formulas import Formulas

_DRIVE = "driving potential"


class Mobility(Term):
    """M is a constant matrix, plus m d dᵀ for each channel. A tensor in space may multiply it.

    Attributes:
        constant: Whether multiples of the stiffness and mass matrices make up all of it.
        carried: The part of M of which that holds.
        own: For each conserved field whose whole mobility is one channel's, that channel.
        contrast: The largest ratio of those channels' values between the phases, up to a thousand.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        space, spec, phases = self.space, self.spec, self.phases
        self.constant = not spec.channels and spec.anisotropy is None
        self.single_solve, formulas = not spec.channels, [m for _, m in spec.channels]
        self.coupled = space.live.watch(live.source for m in formulas for live in m.live)
        self.carried = spec.mobility * (spec.anisotropy is None or ~spec.conserved)
        if spec.anisotropy is not None and len(spec.anisotropy) != space.geometry.gdim:
            raise InputError(
                f"the tensor mobility has {len(spec.anisotropy)} rows, and the mesh has "
                f"{space.geometry.gdim} coordinates. Give a row and a column for each."
            )
        self.conduction = None if spec.anisotropy is None else space.conduction(spec.anisotropy)
        self.flowing = [k for k, (d, _) in enumerate(spec.channels) if spec.conserved @ np.abs(d)]
        self.channels = Formulas(space, formulas) if formulas else None
        self.relaxing = {
            k: Formulas(space, [m * variable(_DRIVE)])
            for k, m in enumerate(formulas)
            if k not in self.flowing
        }
        self.directed = {
            k: Functional(space, spec, partial(self._directed, formulas[k]), None, "the mobility")
            for k in (self.flowing if self.conduction else ())
        }
        reach = np.reshape([d != 0 for d, _ in spec.channels], (-1, len(spec.names)))
        alone = (reach.sum(axis=0) == 1) & ~spec.mobility.any(axis=0)
        self.own = {
            int(reach[k].argmax()): k
            for k in self.flowing
            if np.abs(spec.channels[k][0]).sum() == reach[k].sum() == 1 and alone[reach[k]].all()
        }
        self.contrast = max((self._contrast(k) for k in self.own.values()), default=1.0)
        if timed := [m for m in formulas if "t" in m.variables]:
            trials = [trial for m in timed for trial in at_phases(m, spec, phases)]
            unit = phases.thickness**4 / phases.gradient[0, 0]
            self.forcing = watch(space, trials, unit, sample_nodes(space, spec))
        if spec.suffixed and spec.velocity is None and not spec.flow:
            self._advise_on_closed_walls()

    def form(
        self, f: Symbols, mu: Sequence[Expr], v: Sequence[Expr], weight: Expr | float = 1
    ) -> ufl.Form:
        """Return the losses times a `weight` in UFL, with the mobility in the state `f`."""
        spec, form = self.spec, self.uniform_form(self.spec.mobility, mu, v, weight)
        for k, (direction, m) in enumerate(spec.channels):
            drive, test = (
                sum(d * x for d, x in zip(direction, some, strict=True) if d) for some in (mu, v)
            )
            both = self._slopes(drive, test) if k in self.flowing else drive * test
            form += self.space.forms.integral(weight * f[m] * both)
        return form

    def uniform_form(
        self, matrix: np.ndarray, mu: Sequence[Expr], v: Sequence[Expr], weight: Expr | float = 1
    ) -> ufl.Form:
        """Return the same for a matrix that does not vary."""
        forms, mesh, form = self.space.forms, self.space.domain.mesh, 0
        entries = fem.Constant(mesh, matrix)
        tensor = 1 if self.spec.anisotropy is None else fem.Constant(mesh, self.spec.anisotropy)
        for i, j in np.argwhere(matrix).tolist():
            test = weight * entries[i, j] * v[i]
            form += (
                forms.stiffness(mu[j], test, tensor)
                if self.spec.conserved[i]
                else forms.mass(mu[j], test)
            )
        return form

    def __call__(self, state: State) -> "Diffusion":
        """Return the operator in some state."""
        return Diffusion(self, state)

    def matrices(self, state: State, nodes: np.ndarray) -> np.ndarray:
        """Return M at some nodes, as [node, field, field]."""
        matrices = np.repeat(self.spec.mobility[None], len(nodes), axis=0)
        if self.channels:
            directions = np.array([direction for direction, _ in self.spec.channels])
            values = self.channels.values(state.__getitem__, state.time)[:, nodes]
            matrices += np.einsum("cp,ci,cj->pij", values, directions, directions)
        return matrices

    def shares(self, state: State) -> dict[str, np.ndarray]:
        """Return each field's mobility that varies, at the nodes and as a share of its largest."""
        if not self.channels:
            return {}
        spec, values = self.spec, self.channels.values(state.__getitem__, state.time)
        reach = np.array([np.append(d, -d.sum()) ** 2 for d, _ in spec.channels]).T
        constant = np.append(spec.mobility.diagonal(), spec.mobility.sum())
        return {
            name: (row @ values + fixed) / (row @ self.phases.conductances + fixed)
            for name, row, fixed in zip(spec.shown, reach, constant, strict=False)
            if row.any()
        }

    def _slopes(self, drive: Expr, test: Expr) -> Expr:
        tensor, slope = self.spec.anisotropy, ufl.grad(drive)
        slope = slope if tensor is None else ufl.as_matrix(tensor.tolist()) * slope
        return ufl.inner(slope, ufl.grad(test))

    def _directed(self, m: Expression, f: Symbols) -> Expr:
        return f[m] * self._slopes(f[_DRIVE], f[TEST])

    def _advise_on_closed_walls(self) -> None:
        for name, side, _ in self.spec.on_walls("phi"):
            wall = self.spec.walls[name][side]
            closed = wall.mu is None and wall.flux is None
            if closed and self.spec.conserved[self.spec.names.index(name)]:
                self.advice["closed wall"] = (
                    f"{side!r} holds {name!r} at a value, and that alone lets none of it through. "
                    "For a bath or a reservoir, hold its mu there, or give it a flux."
                )

    def _contrast(self, channel: int) -> float:
        phases, states = self.phases, dict(zip(self.spec.names, self.phases.states, strict=True))
        least = at(self.spec.channels[channel][1], phases.where, states)(**states).min()
        least /= phases.epoch.spread if phases.epoch else 1
        return 1 / max(1e-3, float(least) / phases.conductances[channel])


class Diffusion:
    """What the part of the mobility that is not `carried` takes from each field, in one state."""

    def __init__(self, mobility: Mobility, state: State) -> None:
        self._mobility, self._state, self._space = mobility, state, mobility.space

    def __call__(self, mu: np.ndarray) -> np.ndarray:
        """Return the losses against each basis function. Both are arrays [field, node]."""
        mobility, state, spec = self._mobility, self._state, self._mobility.spec
        losses = np.zeros_like(mu)
        if mobility.conduction:
            for i, drive in enumerate(mixed(spec.mobility - mobility.carried, mu)):
                mobility.conduction.apply(drive, losses[i])
        for k, (direction, _) in enumerate(spec.channels):
            fields = np.flatnonzero(direction)
            drive = mu[fields[0]] if direction[fields].tolist() == [1] else direction @ mu
            arrays = lambda name, drive=drive: drive if name == _DRIVE else state[name]  # noqa: E731
            if k in mobility.relaxing:
                loss = mobility.relaxing[k].loads(arrays, state.time)[0]
            elif k in mobility.directed:
                loss = mobility.directed[k].gradient((TEST,), arrays, state.time)[0]
            else:
                loss = self._space.fluxes.diffuse(self.conductances[k], drive)
            for i in fields.tolist():
                self._space.nodes.combine(1, losses[i], direction[i], loss, out=losses[i])
        return losses

    @cached_property
    def conductances(self) -> dict[int, np.ndarray]:
        """What `Fluxes.diffuse` needs, for each channel among conserved fields."""
        mobility, state = self._mobility, self._state
        assert mobility.channels is not None
        weighted = mobility.channels.weighted(state.__getitem__, state.time)
        return {k: self._space.fluxes.conductances(weighted[k]) for k in mobility.flowing}
