"""The equations of one step of the flow. For all v that the walls leave free, and all q:

    (ϱ ((u − û)/τ + u·∇u + u ∇·u/2) + J·∇u + r − ϱ g, v) + (ν (∇u + ∇uᵀ − ∇·u I), ∇v) = 0
    (∇·u, q) + (δ (r − r̄), ∇q) = θ (∇·û, q)

The drive r = ∇p − μ∇φ vanishes at every point for a uniform μ and p = μφ, so that an interface at
rest stirs nothing. r̄ is its mean over the cells at each node. The term in δ vanishes for a smooth
r, and lets u and p share one space. It also makes the pressure's matrix the plain Laplacian.

δ is about 1/(ϱ/τ + νk²), for the finest wavenumber k. A share θ of the earlier divergence is kept,
so that it fades at a set rate, and the velocity does not jump when τ changes.
ν gains 2ϱ |∇·u|/k², which is negligible where the mesh resolves the flow and calms it elsewhere.
"""

import numpy as np

from fem_gpav.equation.flow.momentum import Momentum


class Balance:
    """The equations at the end of a step, in the rows x of the velocity and the pressure.

    Args:
        known: û, the velocity that the earlier levels carry forward.
        earlier: The pressure of the last level, if there is one.
        fading: The rate at which a divergence fades, besides by viscosity.

    Attributes:
        kept: −θ (∇·û, q).
    """

    def __init__(
        self,
        momentum: Momentum,
        time: float,
        tau: float,
        phi: np.ndarray,
        mu: np.ndarray,
        known: np.ndarray,
        earlier: np.ndarray | None,
        fading: float,
    ) -> None:
        self._momentum, self._time, self._earlier = momentum, time, earlier
        self.surrogate, self._fluids = momentum.surrogate(tau, phi)
        self.kept: np.ndarray | float = 0.0
        if momentum.inertial and fading * tau < 1:
            self.kept = momentum.integrals.divergence_kept(self._fluids, fading, phi, known)
        given = np.empty((2 + momentum.dimension, len(phi)))
        given[0], given[1] = phi, mu
        np.multiply(known, 1 / tau, out=given[2:])
        if momentum.gravity:
            given[2:] += momentum.pull(time)
        self._given = momentum.integrals.local(given)
        self._mobility: np.ndarray | int = 0
        if momentum.mobility:
            values = momentum.mobility.values({"phi": phi, "mu": mu}.__getitem__, time)[0]
            self._mobility = momentum.space.nodes.with_ghosts(values)
        if outlets := momentum.outlets:
            self._density = momentum.density(phi[outlets.nodes])
            phi, mu = self._given[:2, outlets.places]
            weight: np.ndarray | float = 0.0
            if momentum.gravity:
                pull = momentum.integrals.local(momentum.pull(time))
                weight = momentum.density(phi) * pull[:, outlets.places]
            self._pressure = outlets.pressure(phi, mu, weight)

    def impose(self, x: np.ndarray) -> None:
        """Make x meet the conditions on the boundary, in place."""
        self._momentum.rim.impose(self._time, x[:-1])
        if outlets := self._momentum.outlets:
            x[-1, outlets.nodes] = self._pressure

    def forces(self, x: np.ndarray) -> np.ndarray:
        """Return what x leaves of the first equation, and then the rows of r̄.

        A wall takes up r in the directions that it holds. There r̄ leaves out the pressure's change
        over the step, as a projection method does. That costs an error of the second order.
        """
        momentum, rim = self._momentum, self._momentum.rim
        rows = momentum.integrals.momentum(self._fluids, x, self._given, self._mobility)
        forces, mean = rows[: momentum.dimension], rows[momentum.dimension :]
        if outlets := momentum.outlets:
            forces[:, outlets.nodes] += outlets.backflow(self._density, x[:-1, outlets.nodes])
        rim.restrict(forces)
        if self._earlier is not None:
            change = x[-1] - self._earlier
            slopes = momentum.integrals.gradient_at(change, rim.nodes, momentum.near_walls)
            mean[:, rim.nodes] -= slopes - rim.free_part(slopes)
        return rows
