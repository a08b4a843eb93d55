"""UFL to formula. The user's DOLFINx objects become `Live` variables."""

import hashlib
from collections.abc import Mapping

import numpy as np
import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives, expand_indices
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from fem_gpav.expression.calculus import slope_name
from fem_gpav.expression.operations import FUNCTIONS
from fem_gpav.expression.tree import Expression, Live, apply, number, variable
from fem_gpav.runtime.errors import InputError

NORMALS = ("normal x", "normal y", "normal z")  # the variables of a wall's outward normal
_OPERATIONS = {name.capitalize(): name for name in FUNCTIONS} | {
    "Sum": "+",
    "Product": "*",
    "Division": "/",
    "Power": "^",
    "Ln": "log",
    "MinValue": "min",
    "MaxValue": "max",
    "Conditional": "where",
    "LT": "<",
    "LE": "<=",
    "GT": ">",
    "GE": ">=",
    "EQ": "==",
    "NE": "!=",
    "AndCondition": "and",
    "OrCondition": "or",
}


class Untranslatable(Exception):
    """The expression needs more than the values and the gradients of its symbols."""


def from_ufl(expression: Expr, symbols: Mapping[Expr, Expression] | None = None) -> Expression:
    """Return a scalar UFL expression as a formula, in which `symbols` stand for other formulas.

    Raises:
        InputError: If it is no scalar.
    """
    expression, symbols = ufl.as_ufl(expression), symbols or {}
    if expression.ufl_shape or expression.ufl_free_indices:
        raise InputError(
            f"a UFL expression has the shape {expression.ufl_shape}, where one number is needed. "
            "Take one component, or an inner product."
        )
    done: dict[Expr, Expression] = dict(symbols)

    def convert(node: Expr, expanded: bool) -> Expression:
        if node not in done:
            done[node] = converted(node, expanded)
        return done[node]

    def converted(node: Expr, expanded: bool) -> Expression:
        kind, operands = type(node).__name__, node.ufl_operands
        if isinstance(node, classes.ConstantValue):
            return number(float(node))
        if kind in _OPERATIONS:
            return apply(_OPERATIONS[kind], *(convert(part, expanded) for part in operands))
        if kind == "NotCondition":
            return 1 - convert(operands[0], expanded)
        if kind in ("Variable", "Conj", "Real"):
            return convert(operands[0], expanded)
        if operands and not expanded:  # tensor algebra, which UFL writes out in components
            lowered = expand_indices(expand_derivatives(node))
            return converted(lowered, True)
        whole, index = (operands[0], tuple(map(int, operands[1]))) if operands else (node, ())
        if isinstance(whole, classes.SpatialCoordinate):
            return variable("xyz"[index[0]])
        if isinstance(whole, classes.FacetNormal):
            return variable(NORMALS[index[0]])
        inner = symbols.get(whole.ufl_operands[0]) if isinstance(whole, classes.Grad) else None
        if inner is not None and inner.kind == "variable":
            return variable(slope_name(inner.value, index[0]))
        if any(part in symbols for part in unique_pre_traversal(node)):
            raise Untranslatable(kind)
        return variable(_live(node, whole, index))

    return convert(expression, False)


def _live(source: Expr, whole: Expr, index: tuple[int, ...]) -> Live:
    if isinstance(whole, classes.Argument):
        raise InputError("a coefficient cannot hold a test or trial function. Remove it.")
    live = Live("live_" + hashlib.sha256(repr(source).encode()).hexdigest()[:12])
    live.source, live.uniform = source, isinstance(whole, classes.Constant)
    live.read = (lambda: float(np.asarray(whole.value)[index])) if live.uniform else (lambda: 0.0)
    return live
