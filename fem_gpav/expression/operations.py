"""The operations that a formula may use, each in NumPy and in C."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Operation(NamedTuple):
    """How many arguments an operation takes, and how to compute it."""

    arity: int
    numpy: Callable[..., Any]
    c: str


def _erf(x: Any) -> Any:
    from scipy.special import erf  # slow to import, and rarely wanted

    return erf(x)


OPERATORS = {
    "+": Operation(2, np.add, "{} + {}"),
    "-": Operation(2, np.subtract, "{} - {}"),
    "*": Operation(2, np.multiply, "{} * {}"),
    "/": Operation(2, np.divide, "{} / {}"),
    "^": Operation(2, np.power, "pow({}, {})"),
    "<": Operation(2, np.less, "{} < {}"),
    "<=": Operation(2, np.less_equal, "{} <= {}"),
    ">": Operation(2, np.greater, "{} > {}"),
    ">=": Operation(2, np.greater_equal, "{} >= {}"),
    "==": Operation(2, np.equal, "{} == {}"),
    "!=": Operation(2, np.not_equal, "{} != {}"),
    "and": Operation(2, np.logical_and, "{} != 0 && {} != 0"),
    "or": Operation(2, np.logical_or, "{} != 0 || {} != 0"),
}

FUNCTIONS = {
    **{
        name: Operation(1, getattr(np, name), name + "({})")
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "log10", "log2")
    },
    **{
        "a" + name: Operation(1, getattr(np, "arc" + name), f"a{name}({{}})")
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
    "log1p": Operation(1, np.log1p, "log1p({})"),
    "sqrt": Operation(1, np.sqrt, "sqrt({})"),
    "erf": Operation(1, _erf, "erf({})"),
    "abs": Operation(1, np.absolute, "fabs({})"),
    "sign": Operation(1, np.sign, "({0} > 0) - ({0} < 0)"),
    "floor": Operation(1, np.floor, "floor({})"),
    "ceil": Operation(1, np.ceil, "ceil({})"),
    "mod": Operation(2, np.remainder, "{0} - {1} * floor({0} / {1})"),
    "atan2": Operation(2, np.arctan2, "atan2({}, {})"),
    "hypot": Operation(2, np.hypot, "hypot({}, {})"),
    "min": Operation(2, np.minimum, "{1} < {0} ? {1} : {0}"),
    "max": Operation(2, np.maximum, "{1} > {0} ? {1} : {0}"),
    "where": Operation(3, np.where, "{} != 0 ? {} : {}"),
}

OPERATIONS = OPERATORS | FUNCTIONS
