"""Bounds on a formula over ranges of its variables, by interval arithmetic.

The bounds always hold, to round-off, and tighten as the ranges shrink.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from fem_gpav.expression.operations import OPERATIONS
from fem_gpav.expression.tree import Expression, Live, apply

Range = tuple[Any, Any]  # the low and the high end. One array in both places is an exact value.


def bounds(expression: Expression, **ranges: Range) -> Range:
    """Return the least and the greatest value that a formula can take."""

    def visit(node: Expression, *args: Range) -> Range:
        if isinstance(node.value, Live) and node.value not in ranges:
            return (node.value.read(),) * 2
        if not args:
            return (node.value, node.value) if node.kind == "number" else ranges[node.value]
        function = OPERATIONS[node.kind].numpy
        if all(low is high for low, high in args):
            value = np.asarray(function(*(low for low, _ in args)), float)
            return value, value
        if node.kind in _RULES:
            low, high = _RULES[node.kind](*args)
        else:  # it rises or falls throughout, in each argument
            low, high = _corners(function, *(_within(node.kind, arg) for arg in args))
        return np.fmax(low, -np.inf), np.fmin(high, np.inf)  # undefined is unbounded

    with np.errstate(all="ignore"):
        return expression.fold(visit)


def switches(expression: Expression, name: str) -> list[Expression]:
    """Return formulas of which one changes its value at each jump or kink in the variable."""
    found = (_SWITCHES[n.kind](n, *n.args) for n in expression.nodes if n.kind in _SWITCHES)
    return list({str(one): one for one in found if name in one.variables}.values())


def _hull(*values: Any) -> Range:
    return reduce(np.minimum, values), reduce(np.maximum, values)


def _ends(x: Range) -> Range | tuple[Any]:
    return x[:1] if x[0] is x[1] else x


def _corners(function: Callable, a: Range, b: Range | None = None) -> Range:
    others = [(y,) for y in _ends(b)] if b else [()]
    return _hull(*(np.asarray(function(x, *y), float) for x in _ends(a) for y in others))


def _within(kind: str, x: Range) -> Range:
    """Return a range less the part where a function is undefined, which only its slack reaches."""
    low, high = _DOMAINS.get(kind, (None, None))
    return x if low is None else (np.clip(x[0], low, high), np.clip(x[1], low, high))


def _where(test: Any, first: Range, second: Range) -> Range:
    return np.where(test, first[0], second[0]), np.where(test, first[1], second[1])


def _spans_zero(x: Range) -> Any:
    return (x[0] <= 0) & (x[1] >= 0)


def _size(x: Range) -> Range:
    return np.maximum(np.maximum(x[0], -x[1]), 0.0), np.maximum(-x[0], x[1])


def _truth(x: Range) -> Range:
    return 1.0 * np.logical_not(_spans_zero(x)), 1.0 * ((x[0] != 0) | (x[1] != 0))


def _product(a: Range, b: Range) -> Range:
    def times(x: Any, y: Any) -> Any:
        product = np.multiply(x, y)
        return np.where(np.isnan(product), 0.0, product)  # 0 × ∞

    return _corners(times, a, b)


def _quotient(a: Range, b: Range) -> Range:
    return _product(a, _where(_spans_zero(b), _ALL, (np.divide(1.0, b[1]), np.divide(1.0, b[0]))))


def _power(a: Range, b: Range) -> Range:
    whole = (b[0] == b[1]) & (b[0] == np.round(b[0]))
    base = _where(whole, a, _within("sqrt", a))
    low, high = _corners(np.power, base, b)
    low = np.where(_spans_zero(base) & (b[0] > 0), np.minimum(low, 0.0), low)
    return _where(whole & _spans_zero(a) & (b[0] < 0), _ALL, (low, high))


def _sine(x: Range) -> Range:
    def reaches(phase: float) -> Any:
        return np.floor((x[1] - phase) / math.tau) >= np.ceil((x[0] - phase) / math.tau)

    low, high = _corners(np.sin, x)
    return np.where(reaches(-math.pi / 2), -1.0, low), np.where(reaches(math.pi / 2), 1.0, high)


def _tangent(x: Range) -> Range:
    branch = [np.floor(end / math.pi + 0.5) for end in x]
    return _where(branch[0] == branch[1], _corners(np.tan, x), _ALL)


def _remainder(a: Range, b: Range) -> Range:
    turns = _corners(np.floor, _quotient(a, b))
    within = _corners(np.subtract, a, _product(b, turns))
    return _where(turns[0] == turns[1], within, _hull(0.0, *b))


def _angle(y: Range, x: Range) -> Range:
    return _where(_spans_zero(y) & (x[0] <= 0), (-math.pi, math.pi), _corners(np.arctan2, y, x))


def _choice(test: Range, a: Range, b: Range) -> Range:
    surely, perhaps = _truth(test)
    return _where(surely, a, _where(perhaps, _hull(*a, *b), b))


def _differ(a: Range, b: Range) -> Range:
    return _truth(_corners(np.subtract, a, b))


_ALL = (-math.inf, math.inf)
_DOMAINS = dict.fromkeys(["sqrt", "log", "log2", "log10"], (0, math.inf))
_DOMAINS |= dict.fromkeys(["asin", "acos", "atanh"], (-1, 1))
_DOMAINS |= {"acosh": (1, math.inf), "log1p": (-1, math.inf)}

_RULES: dict[str, Callable[..., Range]] = {
    "+": lambda a, b: (a[0] + b[0], a[1] + b[1]),
    "-": lambda a, b: (a[0] - b[1], a[1] - b[0]),
    "*": _product,
    "/": _quotient,
    "^": _power,
    "!=": _differ,
    "==": lambda a, b: _corners(np.logical_not, _differ(a, b)),
    "and": lambda a, b: _corners(np.minimum, _truth(a), _truth(b)),
    "or": lambda a, b: _corners(np.maximum, _truth(a), _truth(b)),
    "sin": _sine,
    "cos": lambda x: _sine((x[0] + math.pi / 2, x[1] + math.pi / 2)),
    "tan": _tangent,
    "cosh": lambda x: _corners(np.cosh, _size(x)),
    "abs": _size,
    "hypot": lambda a, b: _corners(np.hypot, _size(a), _size(b)),
    "mod": _remainder,
    "atan2": _angle,
    "where": _choice,
}

_SWITCHES: dict[str, Callable[..., Expression]] = {
    **dict.fromkeys(["<", "<=", ">", ">=", "sign", "floor", "ceil"], lambda f, *_: f),
    **dict.fromkeys(["min", "max"], lambda f, a, b: a < b),
    "abs": lambda f, x: x < 0,
    "mod": lambda f, a, b: apply("floor", a / b),
    "atan2": lambda f, y, x: (y < 0) & (x < 0),
}
