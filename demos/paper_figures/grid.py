"""A field on a rectangle of quadrilaterals, as an array."""

from typing import NamedTuple

import numpy as np

import fem_gpav as fg


class Field(NamedTuple):
    """φ on a square: `phi[j, i]` is its value at the node (`axis[i]`, `axis[j]`)."""

    axis: np.ndarray
    phi: np.ndarray

    def mirrored(self) -> "Field":
        """Return the square of twice the side, of which this is the lower left quarter."""
        axis = np.concatenate([self.axis, 2 * self.axis[-1] - self.axis[-2::-1]])
        return Field(axis, np.pad(self.phi, (0, len(self.axis) - 1), mode="reflect"))


def gather(simulation: fg.Simulation) -> Field:
    """Return the whole of a simulation's φ on every rank."""
    points = simulation.phi.function_space.tabulate_dof_coordinates()
    local = np.column_stack([points[:, :2].round(10), simulation.phi.x.array])
    nodes = np.concatenate(simulation.domain.mesh.comm.allgather(local))
    axis, index = np.unique(nodes[:, :2].ravel(), return_inverse=True)
    phi = np.full((len(axis), len(axis)), np.nan)
    phi[index[1::2], index[::2]] = nodes[:, 2]
    return Field(axis, phi)
