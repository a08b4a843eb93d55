"""The share of a wall that each node stands for. These functions are collective."""

import numpy as np
import ufl
from dolfinx import fem

from fem_gpav.runtime.compat import fem as compat
from fem_gpav.space.discretization import Discretization
from fem_gpav.space.patch import Patch


def wall_areas(space: Discretization, boundary: str | int) -> np.ndarray:
    """Return the integral of each basis function over a named boundary."""
    return Patch(space, boundary).load(1.0)


def wall_normals(space: Discretization) -> np.ndarray:
    """Return the integral of each basis function times the outward normal, as [axis, node]."""
    mesh, gdim = space.domain.mesh, space.geometry.gdim
    axis = fem.Constant(mesh, np.zeros(gdim))
    ds = ufl.ds(domain=mesh, degree=space.forms.degree)
    form = ufl.dot(ufl.FacetNormal(mesh), axis) * ufl.TestFunction(space.space) * ds
    compiled = compat.compile_form(mesh.comm, form)
    normals = np.empty((gdim, space.nodes.size))
    for row, direction in zip(normals, np.eye(gdim), strict=True):
        axis.value = direction
        row[:] = space.nodes.collected(compat.assemble_vector(compiled))
    return normals
