"""The area of the smooth wall that the steps of a scan stand for.

Steps have up to √3 times that area. Left so, they would multiply the cosine of the contact angle.
"""

import numpy as np
import ufl

from fem_gpav.mesh.boundaries import STEPPED
from fem_gpav.runtime.compat import fem as compat
from fem_gpav.space.discretization import Discretization

_BLUR = 1.5  # cells


def smooth_shares(space: Discretization, boundary: str | int) -> np.ndarray | float:
    """Return, at each node, the smooth wall's area over the boundary's. Collective.

    A patch of wall whose steps face the axes with areas a, b and c has the area √(a² + b² + c²).
    """
    groups, nodes, dimension = space.domain.boundaries, space.nodes, space.geometry.gdim
    if groups.numbers.get(STEPPED) != groups.find(boundary):
        return 1.0
    from scipy import ndimage  # slow to import

    low, high = nodes.bounds[:, :dimension]
    cell = np.abs(space.geometry.edges()[:, :, 0]).max(axis=1)
    shape = np.rint((high - low) / cell).astype(int) + 1
    steps = np.floor((nodes.coordinates[:, :dimension] - low) / cell + 0.5 + 1e-6).astype(int)
    corner = np.ravel_multi_index(tuple(steps.T), shape)

    mesh, v = space.domain.mesh, ufl.TestFunction(space.space)
    ds, facing = compat.facet_measure(mesh, space.domain.facets(boundary)), []
    for axis in range(dimension):
        areas = space.assemble_vector(abs(ufl.FacetNormal(mesh)[axis]) * v * ds)
        binned = nodes.reduce(np.bincount(corner, areas, shape.prod())).reshape(shape)
        facing.append(ndimage.gaussian_filter(binned, _BLUR).ravel()[corner])
    total = np.sum(facing, axis=0)
    return np.divide(
        np.linalg.norm(facing, axis=0), total, out=np.ones(nodes.size), where=total > 0
    )
