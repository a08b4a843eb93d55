"""The equation on a mesh: its weak form, its operators, its energy and its dissipation."""

from fem_gpav.equation.equation import Equation
from fem_gpav.equation.state import Blend, Fields, State
from fem_gpav.equation.terms.term import Problem

__all__ = ["Blend", "Equation", "Fields", "Problem", "State"]
