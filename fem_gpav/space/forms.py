"""The weak form of a step, and the quadrature of each of its terms."""

from typing import Any

import ufl

from fem_gpav.model.symmetry import POWERS, swept
from fem_gpav.space.geometry import Geometry


class Forms:
    """The mixed (φ, μ) form with no-flux walls, and the two blocks that it is made of.

    Attributes:
        nodal: Whether the quadrature points are the nodes, which makes the mass matrix diagonal.
        degree: The degree of the rule for H and H′ otherwise.
        mass_degree: The degree of the rule for M, unless it is nodal.
        stiffness_degree: That for K.
        bricks: Whether the rule is nodal and the cells have right angles, which makes K sparser.
        weight: What every integral is multiplied by, under a symmetry.
        cellwise: Whether M and K are applied cell by cell, and not assembled.
    """

    def __init__(self, mesh: Any, geometry: Geometry, exact: bool) -> None:
        p = geometry.degree
        self.nodal = not exact and _has_nodal_rule(geometry)
        self.bricks = self.nodal and geometry.right_angled
        # Simplices of degree 1 outnumber their nodes, so their assembled matrices are the smaller.
        self.cellwise = not self.nodal and not (geometry.simplex and p == 1)
        bending = 0 if geometry.affine else geometry.shape_degree
        power = POWERS[geometry.symmetry]
        self.degree = (4 if exact else 2) * p + bending + power
        self.mass_degree = 2 * p + bending + power
        self.stiffness_degree = 2 * (p - geometry.simplex) + 2 * bending + power
        self.weight = swept(geometry.symmetry, ufl.SpatialCoordinate(mesh)[0])
        mass: dict[str, Any]
        stiffness: dict[str, Any]
        if self.nodal and geometry.simplex and geometry.tdim > 1:
            mass = {"quadrature_rule": "vertex", "quadrature_degree": 1}
            stiffness = {"quadrature_degree": 0}
        elif self.nodal:
            mass = stiffness = {"quadrature_rule": "GLL", "quadrature_degree": 2 * p - 1}
        else:
            mass = {"quadrature_degree": self.mass_degree}
            stiffness = {"quadrature_degree": self.stiffness_degree}
        self._dx_mass = ufl.Measure("dx", domain=mesh, metadata=mass)
        self._dx_stiffness = ufl.Measure("dx", domain=mesh, metadata=stiffness)

    def mass(self, u: Any, v: Any) -> Any:
        """Return (u, v)."""
        return self.weight * u * v * self._dx_mass

    def stiffness(self, u: Any, v: Any, tensor: Any = 1) -> Any:
        """Return (A ∇u, ∇v), where A is the `tensor`."""
        return self.weight * ufl.inner(tensor * ufl.grad(u), ufl.grad(v)) * self._dx_stiffness

    def mixed(self, space: Any, a: Any, beta: Any, c: Any, tensor: Any = 1) -> Any:
        """Return the left side of a step, on a space of two components.

        (φ, v) + a (A ∇μ, ∇v) + (μ, w) − β (∇φ, ∇w) − c (φ, w), where a = mΔt/γ and c = λ + S.
        """
        phi, mu = ufl.split(ufl.TrialFunction(space))
        v, w = ufl.split(ufl.TestFunction(space))
        transport = self.mass(phi, v) + self.stiffness(mu, a * v, tensor)
        potential = self.mass(mu - c * phi, w) - self.stiffness(phi, beta * w)
        return transport + potential


def _has_nodal_rule(geometry: Geometry) -> bool:
    """Return whether integrating at the nodes keeps the element's order of convergence."""
    if geometry.symmetry:  # the nodes on the axis would have no mass
        return False
    if geometry.name in ("triangle", "tetrahedron"):
        return geometry.degree == 1 and geometry.affine
    return geometry.affine or (geometry.straight and geometry.gdim == geometry.tdim == 2)
