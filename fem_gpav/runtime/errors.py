"""What fem-gpav raises, and the checks that raise it for a bad argument."""

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real


class InputError(ValueError):
    """The input cannot be run. The message names the cause and the remedy."""


class SimulationError(RuntimeError):
    """A run failed on its way. It is raised on every rank."""


class SolveError(SimulationError):
    """A linear or nonlinear solve failed. A smaller step may succeed."""


class SimulationWarning(UserWarning):
    """The run goes on, but its result may not be what was meant."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return a sentence that names the known word nearest to `word`, or else all of them."""
    by_lower = {name.lower(): name for name in known}
    near = difflib.get_close_matches(word.lower(), by_lower, n=1)
    if near:
        return f"Did you mean {by_lower[near[0]]!r}?"
    return f"Choose from: {', '.join(by_lower.values())}." if by_lower else "None is defined."


def choice(name: str, value: object, known: Iterable[str]) -> str:
    """Return the one of `known` that `value` spells, in any letter case."""
    options = list(known)
    for option in options:
        if isinstance(value, str) and value.lower() == option.lower():
            return option
    raise InputError(f"{name} must be one of {', '.join(options)}, not {value!r}.")


def finite(name: str, value: object) -> float:
    """Return `value` as a float, if it is a finite number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(name: str, value: object) -> float:
    """Return `value` as a float, if it is finite and above zero."""
    number = finite(name, value)
    if number <= 0:
        raise InputError(f"{name} must be greater than 0, not {value!r}.")
    return number


def non_negative(name: str, value: object) -> float:
    """Return `value` as a float, if it is finite and not below zero."""
    number = finite(name, value)
    if number < 0:
        raise InputError(f"{name} must be 0 or greater, not {value!r}.")
    return number


def whole(name: str, value: object, least: int) -> int:
    """Return `value` as an int, if it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)
