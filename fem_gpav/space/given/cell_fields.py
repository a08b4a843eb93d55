"""From a value in each cell to values at the nodes, with the same integral."""

from typing import Any

import numpy as np
import ufl

from fem_gpav.runtime.compat import fem as compat
from fem_gpav.runtime.errors import InputError
from fem_gpav.space.discretization import Discretization


def is_cell_field(space: Discretization, field: Any) -> bool:
    """Return whether `field` is a scalar DOLFINx function with one value in each of our cells."""
    return (
        compat.is_function(field)
        and field.function_space.mesh is space.domain.mesh
        and compat.components(field) == 1
        and compat.cell_dofs(field.function_space).shape[1] == 1
    )


def nodal_values(space: Discretization, field: Any) -> np.ndarray:
    """Return a nodal array with the integral of a cell field, and within its range. Collective.

    Each node takes the mean of the cells around it, weighted by their share of its basis
    function. Unlike the L² projection, that does not overshoot at a jump.
    """
    nodes, geometry = space.nodes, space.geometry
    field.x.scatter_forward()
    scalar = field[0] if field.ufl_shape else field
    values = field.x.array[compat.cell_dofs(field.function_space)[: geometry.count]]
    if nodes.sum(np.count_nonzero(~np.isfinite(values)))[0]:
        raise InputError("the initial phi is not finite in every cell. Give each cell a value.")
    load = space.assemble_vector(space.forms.mass(scalar, ufl.TestFunction(space.space)))
    low, high = nodes.span(values)
    if space.forms.nodal:
        return np.clip(space.solve_mass(load), low, high)

    # A basis function's integral over a cell may be zero or negative here. In affine cells it is
    # in proportion to the cell's size, so the sizes serve in its place.
    sizes = geometry.scales(geometry.element.points.mean(axis=0, keepdims=True))

    def around(shares: np.ndarray) -> np.ndarray:
        spread = np.broadcast_to(shares, nodes.cells.shape).ravel()
        return nodes.collected(np.bincount(nodes.cells.ravel(), spread, len(nodes.numbers)))

    phi = np.clip(around(sizes * values) / around(sizes), low, high)
    # Other cells leave a small defect, which goes to the nodes that have room on both sides.
    room = (phi - low) * (high - phi) * (space.weights > 0)
    defect, capacity = nodes.sum(load.sum() - space.weights @ phi, space.weights @ room)
    if capacity > 1e-9 * space.volume * (high - low) ** 2:
        phi += defect / capacity * room
    return phi
