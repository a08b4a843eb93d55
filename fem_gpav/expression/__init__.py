"""Formulas as data: parsed from text or traced from Python, then differentiated and evaluated."""

from fem_gpav.expression.calculus import derivative
from fem_gpav.expression.parser import parse
from fem_gpav.expression.tracing import trace
from fem_gpav.expression.tree import Expression, apply, number, variable

__all__ = ["Expression", "apply", "derivative", "number", "parse", "trace", "variable"]
