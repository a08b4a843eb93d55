"""From what a user gives for a coefficient to its formula, and back to JSON."""

from collections.abc import Callable, Container, Mapping, Sequence
from numbers import Real
from typing import Any

from fem_gpav.expression import Expression, as_expression, is_ufl, number, parse, trace
from fem_gpav.expression.calculus import RATE, SLOPES
from fem_gpav.runtime.errors import InputError, finite

SPACE_TIME = ("x", "y", "z", "t")
OF_STATE = ("phi", "mu", *SPACE_TIME)
GRADIENTS = tuple(f"{name}()" for name in SLOPES)  # among the variables, these allow d_dx(a)
RATES = (f"{RATE}()",)

Constants = Mapping[str, Any] | None
PYTHON = "<Python function>"  # stands in JSON for whatever only a program can give


def unshadowed(names: Sequence[str], constants: Container[str] | None) -> list[str]:
    """Return those of some variables' names that are not the name of a constant."""
    return [name for name in names if name not in (constants or ())]


def potential_variables(constants: Container[str] | None) -> list[str]:
    """Return those of a potential or a mobility. A constant such as z or t keeps its meaning."""
    return ["phi", *unshadowed(SPACE_TIME, constants), *GRADIENTS]


def source_variables(constants: Container[str] | None) -> list[str]:
    """Return those of a source. A constant named mu keeps its meaning."""
    return [*unshadowed(("phi", "mu"), constants), *SPACE_TIME, *GRADIENTS, *RATES]


def formula(name: str, value: Any, variables: Sequence[str], constants: Constants) -> Expression:
    """Return a number, a text or a scalar UFL expression as a formula."""
    if isinstance(value, Expression):
        return value
    if not (isinstance(value, str) or is_ufl(value)):
        return number(finite(name, value))
    try:
        return as_expression(value) if is_ufl(value) else parse(value, variables, constants)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def is_python_function(value: object) -> bool:
    """Tell a function from a formula and from UFL, which can be called too."""
    return callable(value) and not (isinstance(value, Expression) or is_ufl(value))


def source(
    name: str, value: Any, variables: Sequence[str], constants: Constants
) -> Expression | Callable | None:
    """Return a source as a formula, unless it is a Python function, or None if it is 0."""
    if value is None or is_python_function(value):
        return value
    rate = formula(name, value, variables, constants)
    return None if rate.value == 0 else rate


def given_velocity(value: Any, constants: Constants) -> tuple[Expression, ...] | Callable | None:
    """Return a velocity likewise. A DOLFINx function stays as it is, to be interpolated."""
    if value is None or is_python_function(value) or hasattr(value, "function_space"):
        return value
    parts = vector("velocity", value, constants)
    return None if all(part.value == 0 for part in parts) else parts


def of_phi(name: str, value: Any, constants: Constants) -> Expression:
    """Return the formula of a potential or a mobility, which may be a Python function of φ."""
    if not is_python_function(value):
        return formula(name, value, potential_variables(constants), constants)
    try:
        return trace(value, "phi")
    except InputError as error:
        raise InputError(f"{name}: {error}") from error


def vector(
    name: str, value: Any, constants: Constants, variables: Sequence[str] = SPACE_TIME
) -> tuple[Expression, ...]:
    """Return a formula in space and time for each coordinate."""
    if is_ufl(value):
        value = [value[i] for i in range(value.ufl_shape[0])] if value.ufl_shape else str(value)
    if isinstance(value, str | Real) or not hasattr(value, "__len__") or not 1 <= len(value) <= 3:
        raise InputError(
            f"{name} must have one entry for each coordinate, such as ['y', '0'], not {value!r}."
        )
    return tuple(formula(name, part, variables, constants) for part in value)


def as_json(value: Any) -> Any:
    """Return a coefficient as a checkpoint holds it. Python code appears as a label."""
    if isinstance(value, Expression):
        return value.value if value.kind == "number" else PYTHON if value.live else str(value)
    if hasattr(value, "written"):
        return as_json(value.written())
    if isinstance(value, tuple):
        return [as_json(part) for part in value]
    if isinstance(value, Mapping):
        return {str(key): as_json(part) for key, part in value.items()}
    return value if value is None or isinstance(value, str | Real) else PYTHON
