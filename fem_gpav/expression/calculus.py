"""Exact derivatives of formulas."""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

from fem_gpav.expression.tree import Expression, apply, number, variable

SLOPES = ("d_dx", "d_dy", "d_dz")
RATE = "d_dt"
_TINY = 1e-30  # a slope that is nothing in any unit, and whose eighth power is still a number

_sqrt = partial(apply, "sqrt")

# The derivative of f with respect to x, for f = name(x).
_SLOPES: dict[str, Callable[[Expression, Expression], Expression]] = {
    "sin": lambda x, f: apply("cos", x),
    "cos": lambda x, f: -apply("sin", x),
    "tan": lambda x, f: 1 + f**2,
    "sinh": lambda x, f: apply("cosh", x),
    "cosh": lambda x, f: apply("sinh", x),
    "tanh": lambda x, f: 1 - f**2,
    "asin": lambda x, f: 1 / _sqrt(1 - x**2),
    "acos": lambda x, f: -1 / _sqrt(1 - x**2),
    "atan": lambda x, f: 1 / (1 + x**2),
    "asinh": lambda x, f: 1 / _sqrt(x**2 + 1),
    "acosh": lambda x, f: 1 / _sqrt(x**2 - 1),
    "atanh": lambda x, f: 1 / (1 - x**2),
    "exp": lambda x, f: f,
    "log": lambda x, f: 1 / x,
    "log10": lambda x, f: 1 / (math.log(10) * x),
    "log2": lambda x, f: 1 / (math.log(2) * x),
    "log1p": lambda x, f: 1 / (1 + x),
    "sqrt": lambda x, f: 0.5 / f,
    "erf": lambda x, f: 2 / math.sqrt(math.pi) * apply("exp", -(x**2)),
    "abs": lambda x, f: apply("sign", x),
}

# The derivative of f = name(a, b), given those of a and b.
_RULES: dict[str, Callable[..., Expression]] = {
    "+": lambda f, a, b, da, db: da + db,
    "-": lambda f, a, b, da, db: da - db,
    "*": lambda f, a, b, da, db: da * b + a * db,
    "/": lambda f, a, b, da, db: (da - f * db) / b,
    "^": lambda f, a, b, da, db: b * a ** (b - 1) * da + f * apply("log", a) * db,
    "mod": lambda f, a, b, da, db: da - apply("floor", a / b) * db,
    "atan2": lambda f, a, b, da, db: (b * da - a * db) / (a**2 + b**2),
    "hypot": lambda f, a, b, da, db: (a * da + b * db) / f,
    "min": lambda f, a, b, da, db: apply("where", b < a, db, da),
    "max": lambda f, a, b, da, db: apply("where", b > a, db, da),
    "where": lambda f, test, a, b, dtest, da, db: apply("where", test, da, db),
}


def slope_name(name: str, axis: int) -> str:
    """Return the name of the variable for one component of another's gradient."""
    return f"d_d{'xyz'[axis]}({name})"


def sloped(name: str) -> str | None:
    """Return the variable of whose gradient `name` is a component, if it is one."""
    return name[5:-1] if name.startswith(("d_dx(", "d_dy(", "d_dz(")) else None


def rate_name(name: str) -> str:
    """Return the name of the variable for another's rate of change."""
    return f"{RATE}({name})"


def rated(name: str) -> str | None:
    """Return the variable whose rate of change `name` is, if it is one."""
    return name[5:-1] if name.startswith(f"{RATE}(") else None


def total_derivative(formula: Expression, operator: str) -> Expression:
    """Return one of `SLOPES`, or `RATE`, of a formula in the fields, x, y, z and t."""
    fields = sorted(formula.variables - set("xyzt"))
    parts = (derivative(formula, name) * variable(f"{operator}({name})") for name in fields)
    return sum(parts, derivative(formula, operator[-1]))


def guarded(formula: Expression) -> Expression:
    """Return a formula in which no gradient is quite zero, so that each has a direction."""
    slopes = {name: variable(name) + _TINY for name in formula.variables if sloped(name)}
    return formula.replaced(slopes) if slopes else formula


def flat(formula: Expression) -> Expression:
    """Return a formula where the fields are uniform."""
    slopes = {name: _TINY for name in formula.variables if sloped(name)}
    return formula.replaced(slopes) if slopes else formula


def split_slopes(formula: Expression) -> tuple[Expression, tuple[Expression, ...]]:
    """Return `flat` of a formula, and what that leaves out, if anything."""
    uniform = flat(formula)
    return uniform, () if uniform is formula else (formula - uniform,)


@lru_cache(maxsize=16)  # set-up asks for the same few again and again
def derivative(expression: Expression, name: str) -> Expression:
    """Return the derivative with respect to the variable `name`. That of a jump is zero."""

    def visit(node: Expression, *slopes: Expression) -> Expression:
        if slopes and all(slope.kind == "number" and slope.value == 0 for slope in slopes):
            return number(0)
        if node.kind in _SLOPES:
            return _SLOPES[node.kind](node.args[0], node) * slopes[0]
        if node.kind in _RULES:
            return _RULES[node.kind](node, *node.args, *slopes)
        return number(node.kind == "variable" and node.value == name)

    return expression.fold(visit)


def separated(expression: Expression, name: str) -> list[tuple[Expression, Expression]] | None:
    """Return a formula as a sum of products, each of a factor in `name` alone and one without it.

    None means that it is not written as a few such products.
    """

    def visit(node: Expression, *parts: Any) -> Any:
        inner = node.variables if not parts else set().union(*(part[0] for part in parts))
        if name not in inner or inner == {name}:
            return inner, [(node, number(1)) if name in inner else (number(1), node)]
        a, b = [*(part[1] for part in parts), None][:2]
        if not (a and b) or len(a) * len(b) > 16:
            return inner, None
        if node.kind in ("+", "-"):
            return inner, a + [(when, apply(node.kind, 0, where)) for when, where in b]
        kind = node.kind
        if kind == "where" and node.args[2].value == 0 and len(a) == 1:
            kind, a = "*", [tuple(apply("!=", factor, 0) for factor in a[0])]
        if kind == "*" or (kind == "/" and len(b) == 1) or (kind == "and" and len(a + b) == 2):
            return inner, [(apply(kind, x[0], y[0]), apply(kind, x[1], y[1])) for x in a for y in b]
        return inner, None

    return expression.fold(visit)[1]
