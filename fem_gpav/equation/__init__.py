"""The equation of any number of fields on a mesh: its terms, and their sums."""

from fem_gpav.equation.equation import Equation
from fem_gpav.equation.state import Blend, Fields, State
from fem_gpav.equation.terms.term import Problem

__all__ = ["Blend", "Equation", "Fields", "Problem", "State"]
