"""The equation on a mesh: its weak form, its operators, its energy and its dissipation."""

from fem_gpav.discretization.equation import Equation
from fem_gpav.discretization.fields import Fields
from fem_gpav.discretization.space import Discretization

__all__ = ["Discretization", "Equation", "Fields"]
