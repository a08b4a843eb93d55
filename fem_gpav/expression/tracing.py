"""Python function to formula, by calling it with symbols in place of numbers."""

from collections.abc import Callable
from contextlib import suppress

from fem_gpav.expression.parser import checked_size
from fem_gpav.expression.tree import Expression, as_expression, variable
from fem_gpav.runtime.errors import InputError


def trace(function: Callable, *names: str) -> Expression:
    """Return the formula that a function computes, with a variable for each argument.

    Raises:
        InputError: If the function uses more than arithmetic and NumPy's or UFL's functions.
    """
    try:
        formula = as_expression(function(*map(variable, names)))
    except InputError:
        raise
    except Exception as error:
        with suppress(Exception):
            # math.log and its like would read a symbol's stand-in value, and bake it in.
            first, second = (_trace_ufl(function, names, value) for value in (0.4, 0.7))
            if first.variables and str(first) == str(second):
                return first
        raise InputError(
            f"the function cannot be differentiated ({error}). Let it take {', '.join(names)}, "
            "and write it with arithmetic and NumPy's or UFL's functions: np.log for math.log, "
            "and np.where for `if`."
        ) from error
    return checked_size(formula)


def _trace_ufl(function: Callable, names: tuple[str, ...], stand_in: float) -> Expression:
    import ufl  # only a function written in UFL gets this far

    from fem_gpav.expression.from_ufl import from_ufl

    symbols = {ufl.variable(ufl.as_ufl(stand_in)): variable(name) for name in names}
    return from_ufl(function(*symbols), symbols)
