"""Liquids that do not mix.

Across a curved interface of the right profile, μ is the curvature times a bell w(φ). Plain
diffusion flattens μ, which shifts both phases and takes the difference from the drop. Here the flux
is −m w ∇(μ/w) instead, which lets that bell stand, and holds both phases at their wells:

    ∂φ/∂t + u·∇φ = ∇·m (∇μ + √2/η ψ μ n)

ψ runs from −1 to 1 between the wells, and n is the direction of ∇φ. The flux still restores a
profile that the flow has strained, and still moves contact lines. Several liquids each have such a
flux, and share what is left over where three of them meet.

Only the interface's own μ diffuses. That of an outer field moves the liquids by the flow alone.
"""

import math
from collections.abc import Sequence

import numpy as np
import ufl
from ufl.core.expr import Expr

from fem_gpav.equation.flow import forms
from fem_gpav.equation.flow.momentum import Momentum
from fem_gpav.equation.state import Fields, State
from fem_gpav.equation.symbols import Symbols
from fem_gpav.equation.terms.auxiliary import AuxiliaryField
from fem_gpav.equation.terms.mobility import Mobility
from fem_gpav.equation.terms.term import LoadTerm, Problem, Term
from fem_gpav.runtime.errors import InputError
from fem_gpav.space.accelerated.formulas import Formulas

_FLAT = 1e-4  # gaps in a thickness: a slope below this has no direction
_PECLET = 1 / 3  # the most that √2/η may be of a cell's finest wavenumber, or its nodes would ring


class ProfileFlux:
    """The second part of that flux, for all the liquids. Its methods are collective.

    It is taken at the start of a step. An extrapolation would need steps several times shorter, and
    there is no physics in it to follow more closely.

    Attributes:
        start: The state at which the present step began.
    """

    start: Fields | None = None

    def __init__(self, problem: Problem, momentum: Momentum, earlier: Sequence[Term]) -> None:
        self._space, self._landscape = space, landscape = problem.space, problem.phases
        self._spec = spec = problem.model.spec.unheated or problem.model.spec
        if not momentum.fluids.liquids or spec.anisotropy is not None:
            raise InputError(
                "immiscible needs one field with two wells and a scalar mobility, or liquids that "
                "are stated by their surface_tension. Remove it, or state the fluids so."
            )
        self._integrals = integrals = momentum.integrals
        (self._mobility,) = (term for term in earlier if isinstance(term, Mobility))
        self._outer = [term for term in earlier if isinstance(term, AuxiliaryField)]
        self.flat = _FLAT * landscape.gap / landscape.thickness
        finest = np.sqrt(integrals.finest * integrals.fineness)
        self._decay = np.minimum(math.sqrt(2) / landscape.thickness, _PECLET * finest)
        self._tilt = None  # the μ at which the phases coexist
        if not spec.rest:
            low, high = (landscape.true_potential.replaced({"phi": w}) for w in landscape.wells)
            tilt = (high - low) / landscape.gap + spec.lambda_ * landscape.middle
            self._tilt = None if tilt.value == 0 else Formulas(space, [tilt])
        self._known: tuple[Fields, np.ndarray] | None = None

    def loads(self, state: State) -> np.ndarray:
        """Return a row for each unknown."""
        state = self.start or (state if isinstance(state, Fields) else state.here)
        if self._known is None or self._known[0] is not state:
            outer = self._outer_potential(state)
            loads = self._integrals.correction(*self._inputs(state, outer), self.flat)
            if outer is not None:
                loads[: len(outer)] += self._losses(state, outer)
            self._known = state, loads
        return self._known[1]

    def _inputs(self, state: Fields, outer: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows of the fields, and of the strength m √2/η ψ μ of each one's flux."""
        spec, landscape = self._spec, self._landscape
        fields, mu = (np.array([state[n] for n in some]) for some in (spec.names, spec.potentials))
        mu = mu if outer is None else mu - outer
        drives = np.dot(spec.mobility, mu)
        if self._mobility.channels:
            mobilities = self._mobility.channels.values(state.__getitem__, state.time)
            for (direction, _), mobility in zip(spec.channels, mobilities, strict=True):
                drives += np.outer(direction, mobility * (direction @ mu))
        if spec.rest:
            fields, drives = spec.completed(fields), np.vstack([drives, -drives.sum(axis=0)])
        psi = fields - landscape.middle
        psi *= 2 / landscape.gap
        drives *= np.clip(psi, -1, 1, out=psi)
        drives *= self._decay
        return fields, drives

    def _outer_potential(self, state: Fields) -> np.ndarray | None:
        """Return the rows of the part of μ that is not the interface's own, if there is one."""
        parts = [self._tilt.values(state.__getitem__, state.time)] if self._tilt else []
        for term in self._outer:
            rows = term.force(state)[: len(self._spec.names)]
            parts.append(np.array([self._space.solve_mass(row, 1e-3) for row in rows]))
        return sum(parts[1:], parts[0]) if parts else None

    def _losses(self, state: Fields, mu: np.ndarray) -> np.ndarray:
        if not self._mobility.constant:
            padded = np.pad(mu, ((0, state.layout.shape[0] - len(mu)), (0, 0)))  # for any heat
            return self._mobility(state)(padded)[: len(mu)]
        return np.array([self._space.stiffness @ row for row in self._spec.mobility @ mu])


class ProfileCorrection(LoadTerm):
    """That flux's load on one field."""

    label, single_solve = "the flux that keeps the liquids from mixing", True

    def __init__(self, problem: Problem, field: int, flux: ProfileFlux) -> None:
        super().__init__(problem, field)
        self.flux = flux

    def integrand(self, f: Symbols, v: Expr) -> Expr:
        names = (self.spec.unheated or self.spec).shown
        strengths = [f[f"strength of {name}"] for name in names]
        fluxes = forms.profile_fluxes([f[name] for name in names], strengths, self.flux.flat)
        return -ufl.dot(fluxes[self.field], ufl.grad(v))

    def load(self, state: State) -> np.ndarray:
        return self.flux.loads(state)[self.field]
