"""The scales of a flow: how long a step may be, and how large a velocity is. All are collective."""

import math
from collections.abc import Iterable

import numpy as np

from fem_gpav.equation import Equation, Fields
from fem_gpav.equation.flow.momentum import Momentum

Rows = Iterable[np.ndarray]


class FlowScales:
    """Those of one equation.

    Attributes:
        capillary: The step up to which the shortest ripples of an interface stay stable.
    """

    def __init__(self, equation: Equation, momentum: Momentum) -> None:
        self._space, self._phases, self._shares = momentum.space, equation.phases, momentum.shares
        self._wavenumbers = 2 * self._space.stiffness.diagonal / self._shares  # squared
        self._rest = np.zeros(len(self._shares))
        self._equation, self._momentum = equation, momentum
        self._falling = None if momentum.gravity else 0.0
        self.capillary = momentum.capillary_step

    def norms(self, velocity: Rows, other: Rows) -> tuple[float, float]:
        """Return the L² norm of the difference of two velocities, and that of the first."""
        nodes, apart, size = self._space.nodes, 0.0, 0.0
        for one, another in zip(velocity, other, strict=True):
            apart += nodes.kernels.distance(nodes.size, self._shares, one, another)
            size += nodes.kernels.distance(nodes.size, self._shares, one, self._rest)
        apart, size = nodes.sum(apart, size)
        return math.sqrt(apart), math.sqrt(size)

    def speeds(self, velocity: np.ndarray) -> tuple[float, float]:
        """Return the top speed, and the highest rate at which the flow passes the finest wave."""
        squares = np.einsum("an,an->n", velocity, velocity)
        speed, rate = self._space.nodes.largest(squares, squares * self._wavenumbers)
        return math.sqrt(speed), math.sqrt(rate)

    def falling(self, time: float) -> float:
        """Return about one over the time of a free fall through the domain."""
        gravity = self._momentum.gravity
        if self._falling is None or (gravity and not gravity.steady):
            (pull,) = self._space.nodes.largest(np.abs(self._momentum.pull(time)))
            self._falling = math.sqrt(pull / self._space.length)
        return self._falling

    def interfaces(self, fields: Fields) -> float:
        """Return about the share of the volume that the interfaces fill."""
        (square,) = self._space.nodes.sum(self._equation.spread(fields))
        return square / self._phases.gap**2

    def unit(self, fields: Fields) -> float:
        """Return the norm of a displacement that shifts every interface by its thickness."""
        volume = max(self.interfaces(fields), 1e-4) * self._space.volume
        return self._equation.thickness * math.sqrt(volume)

    def shift(self, fields: Fields, other: Fields) -> float:
        """Return by how many thicknesses the interfaces lie apart in two states."""
        (square,) = self._space.nodes.sum(self._equation.mean_square(fields.phi, other.phi))
        return math.sqrt(square / max(self.interfaces(fields), 1e-4)) / self._phases.gap
