"""About how long each method takes, in nanoseconds for each node, from the mesh alone.

The figures are fitted to benchmarks/choice.py. Only their ratios count, and no clock is read, so a
run makes the same choices whenever it is repeated.
"""

import math
from typing import NamedTuple

from fem_gpav.space import Discretization
from fem_gpav.space.accelerated.cellwise import stored_numbers

_CALLS = 5e4  # what Python adds to an iteration, for all of a rank's nodes together


class Costs(NamedTuple):
    """The times, and the size of a factor.

    Attributes:
        iteration: One of conjugate gradients.
        product: One with the whole system in double precision, as GMRES takes it.
        solve: One with a factor.
        factorization: Making that factor.
        fill: The factor's entries for each node.
    """

    iteration: float
    product: float
    solve: float
    factorization: float
    fill: float


def estimate(space: Discretization) -> Costs:
    """Return the costs on this mesh. Collective."""
    geometry, nodes = space.geometry, space.nodes
    total, tdim, width = nodes.total, geometry.tdim, geometry.element.dim
    cells, stored = nodes.sum(geometry.count, stored_numbers(geometry))
    if space.forms.cellwise:
        product = (2.6 * width * cells + 0.25 * stored) / total
    elif space.forms.bricks:
        product = 0.6 * (tdim * (geometry.degree + 1))
    else:
        product = 0.6 * (2 ** (tdim + 1) if geometry.simplex else width)
        product *= 1 if space.forms.nodal else 2
    iteration = 8 + product + _CALLS * nodes.comm.size / total
    fill = [8, 3 * math.log2(total + 1), 8 * total ** (1 / 3)][tdim - 1]
    factorization = [300, 500 + 5.5 * math.sqrt(total), 1000 + 0.45 * total][tdim - 1]
    double = (20 + 3 * product) * (1 if space.forms.nodal else 2)
    return Costs(iteration, double, 1.2 * fill, factorization, fill)
