"""The mass and stiffness forms, and the quadrature of each integral."""

import basix
import ufl
from dolfinx.mesh import Mesh
from ufl.core.expr import Expr

from fem_gpav.model.symmetry import POWERS, swept
from fem_gpav.space.geometry import Geometry


class Forms:
    """The integrals over the cells, in UFL.

    Attributes:
        nodal: Whether the quadrature points are the nodes, which makes the mass matrix diagonal.
        degree: The degree of the rule for the terms otherwise.
        mass_degree: The degree of the rule for M, unless it is nodal.
        stiffness_degree: That for K.
        bricks: Whether the rule is nodal and the cells have right angles, which makes K sparser.
        weight: What every integral is multiplied by, under a symmetry.
        cellwise: Whether M and K are applied cell by cell, and not assembled.
    """

    def __init__(self, mesh: Mesh, geometry: Geometry, exact: bool) -> None:
        p = geometry.degree
        self.nodal = not exact and _has_nodal_rule(geometry)
        self.bricks = self.nodal and geometry.right_angled
        # Simplices of degree 1 outnumber their nodes, so their assembled matrices are the smaller.
        self.cellwise = not self.nodal and not (geometry.simplex and p == 1)
        bending = 0 if geometry.affine else geometry.shape_degree
        power = POWERS[geometry.symmetry]
        self.degree = (4 if exact else 2) * p + bending + power
        # With positive weights, a bound on the potential is a bound on its integral.
        while basix.make_quadrature(geometry.cell, self.degree)[1].min() <= 0:
            self.degree += 1
        self.mass_degree = 2 * p + bending + power
        self.stiffness_degree = 2 * (p - geometry.simplex) + 2 * bending + power
        self.weight = swept(geometry.symmetry, ufl.SpatialCoordinate(mesh)[0])
        mass: dict[str, str | int]
        stiffness: dict[str, str | int]
        if self.nodal and geometry.simplex and geometry.tdim > 1:
            mass = {"quadrature_rule": "vertex", "quadrature_degree": 1}
            stiffness = {"quadrature_degree": 0}
        elif self.nodal:
            mass = stiffness = {"quadrature_rule": "GLL", "quadrature_degree": 2 * p - 1}
        else:
            mass = {"quadrature_degree": self.mass_degree}
            stiffness = {"quadrature_degree": self.stiffness_degree}
        terms = mass if self.nodal else {"quadrature_degree": self.degree}
        self._dx_terms = ufl.Measure("dx", domain=mesh, metadata=terms)
        self._dx_mass = ufl.Measure("dx", domain=mesh, metadata=mass)
        self._dx_stiffness = ufl.Measure("dx", domain=mesh, metadata=stiffness)

    def mass(self, u: Expr, v: Expr) -> ufl.Form:
        """Return (u, v)."""
        return self.weight * u * v * self._dx_mass

    def stiffness(self, u: Expr, v: Expr, tensor: Expr | float = 1) -> ufl.Form:
        """Return (A ∇u, ∇v), where A is the `tensor`."""
        return self.weight * ufl.inner(tensor * ufl.grad(u), ufl.grad(v)) * self._dx_stiffness

    def integral(self, integrand: Expr) -> ufl.Form:
        """Return the integral of a term over the cells."""
        return self.weight * integrand * self._dx_terms


def _has_nodal_rule(geometry: Geometry) -> bool:
    """Return whether integrating at the nodes keeps the element's order of convergence."""
    if geometry.symmetry:  # the nodes on the axis would have no mass
        return False
    if geometry.name in ("triangle", "tetrahedron"):
        return geometry.degree == 1 and geometry.affine
    return geometry.affine or (geometry.straight and geometry.gdim == geometry.tdim == 2)
