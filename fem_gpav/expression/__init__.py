"""Formulas as data: parsed, traced or taken from UFL, then differentiated and evaluated."""

from fem_gpav.expression.calculus import derivative
from fem_gpav.expression.parser import parse
from fem_gpav.expression.tracing import trace
from fem_gpav.expression.tree import (
    Expression,
    Live,
    apply,
    as_expression,
    is_ufl,
    number,
    variable,
)

__all__ = [
    "Expression",
    "Live",
    "apply",
    "as_expression",
    "derivative",
    "is_ufl",
    "number",
    "parse",
    "trace",
    "variable",
]
