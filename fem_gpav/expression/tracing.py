"""Python function to formula, by calling it with a symbol in place of a number."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from fem_gpav.expression.operations import FUNCTIONS
from fem_gpav.expression.parser import checked_size
from fem_gpav.expression.tree import Expression, apply, number, variable
from fem_gpav.runtime.errors import InputError

_UFL_NAMES = {name.capitalize(): name for name in FUNCTIONS} | {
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
    "AndCondition": "and",
    "OrCondition": "or",
}


def trace(function: Callable[[Any], Any], name: str) -> Expression:
    """Return the formula that a function of one value computes, in the variable `name`.

    Raises:
        InputError: If the function uses more than arithmetic and NumPy's or UFL's functions.
    """
    try:
        result = function(variable(name))
        formula = result if isinstance(result, Expression) else number(result)
    except Exception as error:
        with suppress(Exception):
            # math.log and its like would read the symbol's stand-in value, and bake it in.
            first, second = (_trace_ufl(function, name, value) for value in (0.4, 0.7))
            if first.variables and str(first) == str(second):
                return first
        raise InputError(
            f"the function cannot be differentiated ({error}). Write it with arithmetic and "
            "NumPy's or UFL's functions: np.log for math.log, and np.where for `if`."
        ) from error
    return checked_size(formula)


def _trace_ufl(function: Callable[[Any], Any], name: str, stand_in: float) -> Expression:
    import ufl  # only a function written in UFL gets this far

    symbol = ufl.variable(ufl.as_ufl(stand_in))

    def convert(node: Any) -> Expression:
        if node is symbol:
            return variable(name)
        if not node.ufl_operands:
            return number(float(node))
        return apply(_UFL_NAMES[type(node).__name__], *map(convert, node.ufl_operands))

    return convert(function(symbol))
