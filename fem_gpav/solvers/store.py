"""The cache of inverses, one for each step size in use, within a bound on memory."""

import math
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from fem_gpav.discretization import Discretization
from fem_gpav.solvers.choice import Builder
from fem_gpav.solvers.inverse import Coefficients, Inverse, SolveError

_ALWAYS_ALLOWED = 750e6  # bytes on all ranks together
_SMALL = 1e5  # nodes, up to which the known answer is worth its memory


class Stored(NamedTuple):
    """An inverse, with the relative error of one application (1 if it is only a preconditioner)."""

    inverse: Inverse
    error: float
    size: int


class Store:
    """Keeps the most recently used inverses. Its methods are collective.

    What it holds changes how long a step takes, and never its result.
    """

    def __init__(self, discretization: Discretization, builder: Builder, units: np.ndarray) -> None:
        self._discretization, self._builder, self._units = discretization, builder, units
        self._held: dict[Coefficients, Stored] = {}
        self._probe: tuple[np.ndarray, ...] = ()

    @property
    def size(self) -> int:
        """The bytes held on the rank that holds most."""
        return sum(stored.size for stored in self._held.values())

    def get(self, coefficients: Coefficients) -> Stored:
        """Return the inverse for these coefficients, building it if need be."""
        stored = self._held.pop(coefficients, None) or self._build(coefficients)
        self._held[coefficients] = stored
        return stored

    def _build(self, coefficients: Coefficients) -> Stored:
        comm = self._discretization.nodes.comm
        largest = max((stored.size for stored in self._held.values()), default=0)
        # A controller moves to and fro among two or three step sizes.
        wanted = 3 if largest * comm.size < 5e8 else 2
        bound = min(max(_ALWAYS_ALLOWED / comm.size, wanted * largest), self._builder.room / 3)
        while self._held and (self.size + largest > bound or len(self._held) >= 16):
            self._held.pop(next(iter(self._held))).inverse.close()
        inverse = self._builder.build(coefficients)
        error = self._measured_error(inverse, coefficients) if inverse.exact else 1.0
        return Stored(inverse, error, comm.allreduce(inverse.size, op=MPI.MAX))

    def _measured_error(self, inverse: Inverse, coefficients: Coefficients) -> float:
        """Solve for a known answer, which also proves that the factorization is sound."""
        space = self._discretization
        nodes, (a, beta, c) = space.nodes, coefficients
        phi, mass_phi, mass_mu, k_phi, k_mu = self._probe or self._new_probe()
        residual = np.empty((2, nodes.size))
        nodes.combine(1, mass_phi, a, k_mu, out=residual[0])
        nodes.combine(1, nodes.combine(1, mass_mu, -c, mass_phi), -beta, k_phi, out=residual[1])
        miss = inverse.apply(residual)[0] - phi
        (offset,) = nodes.sum(space.weights @ miss / space.volume)  # a solve restores the mass
        miss -= offset
        missed, wanted = nodes.sum(miss @ miss, phi @ phi)
        if not math.isfinite(missed):
            inverse.close()
            raise SolveError(
                "the matrix of the step could not be factorized. Check the mesh for flat cells, "
                "or use a smaller step."
            )
        return min(math.sqrt(missed / wanted), 1.0)

    def _new_probe(self) -> tuple[np.ndarray, ...]:
        """Return a rough φ, and the products of M and of K with it and with a rough μ."""
        space = self._discretization
        rough = np.random.default_rng(space.nodes.comm.rank).uniform(-1, 1, (2, space.nodes.size))
        rough *= self._units[:, None]
        probe = (rough[0], *(space.mass @ rough), *(space.stiffness @ rough))
        if space.nodes.total <= _SMALL:
            self._probe = probe
        return probe
