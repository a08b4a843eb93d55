"""The scales of an equation, its stabiliser, and how large a change in its fields is."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from fem_gpav.equation.modes import Modes
from fem_gpav.equation.sampled_scales import extremes
from fem_gpav.equation.state import Fields, State
from fem_gpav.equation.terms import Bulk, Dirichlet, Noise
from fem_gpav.equation.terms.term import EnergyTerm, Term
from fem_gpav.model.scales.landscape import Landscape
from fem_gpav.model.spec import Spec
from fem_gpav.space import Discretization


class EquationScales:
    """The part of an `Equation` that only guides the numerics. Its methods are collective.

    Attributes:
        scales: The wells and the thickness of each field, by its name.
        gaps: The distance between each unknown's wells, or else its range at the start.
        thickness: That of the thinnest interface.
        conserved: The names of the fields that only fluxes and sources change the amount of.
        relaxing: Whether some field is not conserved.
        modes: The combinations of the fields that the constant matrix does not couple.
        stabiliser: The largest diagonal entry of the S under which a single solve is stable at any
            step. The other entries keep in proportion.
        stiffness_ratio: How many times more than a quartic's that S holds an interface back.
        stiffnesses: The scale of the potential's Hessian in each mode.
        relaxation: The time in which an interface takes its shape.
        crossing: That in which a field diffuses across the domain.
        instant: A step so short that only the nodes next to a wall answer within it.
        mu_scales: The size of each unknown's μ in an interface.
        floor: A lower bound of the energy.
    """

    discretization: Discretization
    spec: Spec
    phases: Landscape
    terms: list[Term]
    energies: Sequence[EnergyTerm]
    dirichlet: Sequence[Dirichlet]
    bulk: Bulk
    noise: Noise | None
    exchanges: bool
    beta: float
    rows: Callable[..., np.ndarray]

    def find_scales(self) -> None:
        """Set the attributes, once the terms are made."""
        space, spec, landscape = self.discretization, self.spec, self.phases
        self.scales, gradient = dict(landscape.each), landscape.gradient
        own = [self.scales[name] for name in spec.names]
        self.gaps, separate = np.array([p.gap for p in own]), np.array([p.separate for p in own])
        thicknesses = np.array([phases.thickness for phases in own])
        self.thickness = float(thicknesses[separate].min() if separate.any() else thicknesses.min())
        self.conserved = [n for n, kept in zip(spec.names, spec.conserved, strict=True) if kept]
        self.relaxing = not spec.conserved.all()
        self.floor = sum(term.floor for term in self.energies)

        zeros = 0 * self.gaps
        bulk = zeros + sum(term.stabiliser for term in self.energies if not term.wall)
        bulk += np.max(
            [zeros + term.stabiliser * bool(term.wall) for term in self.energies], axis=0
        )
        self.gradient_stabiliser = zeros + sum(term.gradient_stabiliser for term in self.energies)
        self.modes = modes = Modes(spec, landscape, bulk, self.gradient_stabiliser)
        matrix, self._square = modes.matrix(modes.stabilisers), 2 / self.thickness**2
        self.stabiliser = float(matrix.diagonal().max())
        self.stiffness_ratio = self.inertia_of(matrix)
        self.stiffnesses = np.maximum(modes.stabilisers, self._square)
        diffusing = np.where(separate, self._square, self.stiffnesses)
        diffusivities = modes.rates * np.where(spec.conserved, diffusing, 1)
        self.relaxation = float(1 / (diffusivities.min() * self._square))
        self.crossing = float(space.length**2 / diffusivities.min())
        finest = (space.stiffest + modes.stabilisers) * np.where(spec.conserved, space.stiffest, 1)
        self.instant = float(0.1 / (modes.rates * finest).max())
        self._longest = 1e9 / (space.stiffest * diffusivities.max()) if self.exchanges else math.inf
        self.mu_scales = self._square * gradient.diagonal() * self.gaps

        # Fields that do not separate have no interface to move, unless none does.
        self._shares = (landscape.gap / self.gaps) ** 2 * (separate | ~separate.any())
        weights = self._shares * thicknesses**2 * self.beta / space.volume
        self._spreads = weights[:, None] * np.linalg.inv(gradient)
        self._spreads *= np.abs(self._spreads) > 1e-14 * np.abs(self._spreads).max(axis=1)[:, None]
        self._alike = (self._spreads == self._spreads[0, 0] * np.eye(len(own))).all()

    @property
    def longest(self) -> float:
        """The longest step that the terms allow, or beyond which M is lost in round-off."""
        return min(self._longest, *(term.longest for term in self.terms))

    def inertia_of(self, stabiliser: np.ndarray) -> float:
        """Return how many times more than a quartic's a matrix S holds some interface back."""
        gradient = self.phases.gradient
        ratios = (
            one.jump
            @ stabiliser
            @ one.jump
            / (one.jump @ gradient @ one.jump)
            * one.thickness**2
            / 2
            for one in self.phases.interfaces
        )
        return float(max(ratios, default=1.0))

    def found(self, stabiliser: float) -> bool:
        """Return whether a scheme's stabiliser is the one that was found from the potential."""
        return math.isclose(stabiliser, self.stabiliser, rel_tol=1e-6)

    def stabilisers(self, stabiliser: float, tau: float = math.inf) -> np.ndarray:
        """Return each mode's S under a scheme's `stabiliser`, in an adaptive step of `tau`.

        A wave of number k that changes sign at every second-order step dies away if
        8/(3τ) + m k² (β k² + 4S − 3H″) > 0. That holds for every k once S ≥ 3H″/4 − √(2β/(3mτ)).
        So the S that was found covers the same H″ without that root, and has less inertia.
        That fails at a wall that holds μ, and thermal noise needs all of S.
        """
        modes = self.modes
        if not self.found(stabiliser):
            shares = modes.stabilisers if self.stabiliser else np.ones(len(self.gaps))
            return stabiliser * shares / modes.matrix(shares).diagonal().max()
        return (
            modes.stabilisers
            if self.noise or self.dirichlet
            else self.tapered(modes.stabilisers, tau)
        )

    def tapered(self, stabilisers: np.ndarray, tau: float) -> np.ndarray:
        """Return the modes' stabilisers less what the potential's part can spare at `tau`."""
        return np.maximum(stabilisers - self.spared(tau), self.modes.added)

    def spared(self, tau: float) -> np.ndarray:
        """Return the curvature in each mode that a step of `tau` bears with no stabiliser."""
        spared = 2 / (3 * self.modes.rates * tau)
        return np.where(self.spec.conserved, np.sqrt(spared), spared)

    def present_stabilisers(self, state: State) -> np.ndarray:
        """Return an S for each mode that is about the Hessian in a state, from powers of two."""
        modes, bends = self.modes, self.extreme_bends(state)
        found = modes.stabilisers - modes.added
        base = np.where(found > 0, found, self._square)
        largest = np.maximum(bends.diagonal(0, 1, 2).max(axis=0), np.minimum(found, self._square))
        rungs = np.log2(np.maximum(largest / base, 1e-300)).round()
        return base * 2**rungs + modes.added

    def extreme_bends(self, state: State) -> np.ndarray:
        """Return the Hessian in the modes, where each field is least and where it is greatest."""
        return self.bends(
            extremes(self.discretization, self.rows(state.phi), self.spec), state.time
        )

    def bends(self, states: np.ndarray, time: float) -> np.ndarray:
        """Return the Hessian in the modes for some states, at a typical place."""
        potential, where = self.bulk.potential, self.phases.where
        places = [np.full(states.shape[1], where[n]) for n in potential.inputs[len(states) :]]
        return self.modes.bends(potential.hessians(np.vstack([states, *places]), self.gaps, time))

    def inertia(self, phi: np.ndarray, other: np.ndarray, stabiliser: float, tau: float) -> float:
        """∫ δ·Sδ for δ = φ − `other`, with the S that `stabilisers` gives."""
        space, matrix = self.discretization, self.modes.matrix(self.stabilisers(stabiliser, tau))
        pairs = zip(matrix.diagonal(), self.rows(phi), self.rows(other), strict=True)
        total = sum(S * space.mean_square(x, y) for S, x, y in pairs)
        for i, j in np.argwhere(np.triu(matrix, 1)) if self.modes.coupled else ():
            x, y = (self.rows(phi)[k] - self.rows(other)[k] for k in (i, j))
            total += matrix[i, j] * (space.mean_square(x, -y) - space.mean_square(x, y)) / 2
        return space.volume * total

    def mean_square(self, phi: np.ndarray, other: np.ndarray) -> float:
        """The mean of (φ − `other`)², with each field in the first one's unit."""
        pairs = zip(self._shares, self.rows(phi), self.rows(other), strict=True)
        return sum(share * self.discretization.mean_square(x, y) for share, x, y in pairs if share)

    def spread(self, fields: Fields) -> float:
        """The mean of η² |∇φ|²: what `mean_square` is if the interfaces move by their thickness."""
        if self._alike:
            return self._spreads[0, 0] * fields.phi_square
        u, products, spreads = self.rows(fields.phi), self.rows(fields.rows[2]), self._spreads
        return float(sum(spreads[i, j] * (u[i] @ products[j]) for i, j in np.argwhere(spreads)))

    def stable(self, fields: Fields) -> bool:
        """Return whether small ripples die away in a uniform mixture of a state's mean."""
        space = self.discretization
        mean = np.array(space.nodes.sum(*self.rows(fields.phi) @ space.weights)) / space.volume
        linear = self.modes.bends(self.spec.lambda_ * np.eye(len(mean)))
        return bool(np.linalg.eigvalsh(self.bends(mean[:, None], fields.time) + linear).min() > 0)
