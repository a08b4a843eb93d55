"""Formula to UFL."""

import math
import operator
from collections.abc import Callable

import ufl
from ufl.core.expr import Expr

from fem_gpav.expression.tree import Expression

_CONDITIONS = {"<": ufl.lt, "<=": ufl.le, ">": ufl.gt, ">=": ufl.ge, "==": ufl.eq, "!=": ufl.ne}


def _floor(x: Expr) -> Expr:
    offset = ufl.atan(ufl.tan(math.pi * x)) / math.pi  # from the nearest whole number
    return x - offset - ufl.conditional(ufl.lt(offset, -1e-12), 1.0, 0.0)


def _holds(value: Expr) -> Expr:
    return value if isinstance(value, ufl.classes.Condition) else ufl.ne(value, 0)


def _number(value: Expr) -> Expr:
    return ufl.conditional(value, 1.0, 0.0) if isinstance(value, ufl.classes.Condition) else value


_OF_NUMBERS: dict[str, Callable[..., Expr]] = {
    **_CONDITIONS,
    **{name: getattr(ufl, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp")},
    **{name: getattr(ufl, name) for name in ("asin", "acos", "atan", "sqrt", "erf", "sign")},
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "abs": abs,
    "log": ufl.ln,
    "log10": lambda x: ufl.ln(x) / math.log(10),
    "log2": lambda x: ufl.ln(x) / math.log(2),
    "log1p": lambda x: ufl.ln(1 + x),
    "asinh": lambda x: ufl.ln(x + ufl.sqrt(x**2 + 1)),
    "acosh": lambda x: ufl.ln(x + ufl.sqrt(x**2 - 1)),
    "atanh": lambda x: ufl.ln((1 + x) / (1 - x)) / 2,
    "floor": _floor,
    "ceil": lambda x: -_floor(-x),
    "mod": lambda a, b: a - b * _floor(a / b),
    "atan2": getattr(ufl, "atan2", None) or ufl.atan_2,
    "hypot": lambda a, b: ufl.sqrt(a**2 + b**2),
    # UFL differentiates min_value into a sum, in which the idle side's NaN would count.
    "min": lambda a, b: ufl.conditional(ufl.lt(b, a), b, a),
    "max": lambda a, b: ufl.conditional(ufl.gt(b, a), b, a),
}


def to_ufl(formula: Expression, symbol: Callable[[str], Expr]) -> Expr:
    """Return a formula in UFL, given what stands for each of its variables."""

    def visit(node: Expression, *args: Expr) -> Expr:
        if node.kind == "number":
            return ufl.as_ufl(int(node.value) if node.value in range(13) else node.value)
        if node.kind == "variable":
            return symbol(node.value)
        if node.kind == "where":
            return ufl.conditional(_holds(args[0]), *map(_number, args[1:]))
        if node.kind in ("and", "or"):
            return (ufl.And if node.kind == "and" else ufl.Or)(*map(_holds, args))
        return _OF_NUMBERS[node.kind](*map(_number, args))

    return _number(formula.fold(visit))
