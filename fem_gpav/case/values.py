"""The kinds of value that a case file holds, each with the message that refuses anything else.

The validation context is the table of constants.
"""

import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BeforeValidator, ValidationInfo

from fem_gpav.expression import parse
from fem_gpav.model import formulas

T = TypeVar("T")


def expected(what: str, value: object) -> ValueError:
    """Return the error for finding `value` where `what` belongs."""
    if isinstance(value, dict):
        return ValueError(f"expected {what}, but found a table.")
    shown = json.dumps(value, default=str, ensure_ascii=False)
    shown = shown if len(shown) <= 60 else shown[:57] + "..."
    return ValueError(f"expected {what}, but found {shown}.")


def to_number(value: object, constants: dict[str, float] | None) -> float:
    """Return a finite number from a number, or from an expression in the constants."""
    if isinstance(value, str) and value.strip():
        if (formula := parse(value, (), constants)).variables:  # those of a control, or T
            raise expected("a number", value)
        return float(formula())
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise expected("a number", value)
    if not abs(value) < math.inf or abs(value) > 1e308:
        raise expected("a finite number", value)
    return float(value)


def number(value: object, info: ValidationInfo) -> float:
    """Validate a number, which may be quoted."""
    return to_number(value, info.context)


def switch(value: object) -> bool:
    """Validate true or false, which may be quoted."""
    if isinstance(value, str) and value.strip().lower() in ("true", "false"):
        return value.strip().lower() == "true"
    if not isinstance(value, bool):
        raise expected("true or false", value)
    return value


def _positive(value: float) -> float:
    if value <= 0:
        raise expected("a number greater than 0", value)
    return value


def _non_negative(value: float) -> float:
    if value < 0:
        raise expected("a number that is 0 or greater", value)
    return value


def _whole(least: int) -> BeforeValidator:
    def check(value: object, info: ValidationInfo) -> int:
        result = number(value, info)
        if not result.is_integer() or result < least:
            raise expected(f"a whole number, {least} or more", value)
        return value if isinstance(value, int) else int(result)

    return BeforeValidator(check)


def _text(value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise expected("a name in quotes", value)
    return value.strip()


def _formula(names: Callable[..., Sequence[str]]) -> BeforeValidator:
    def check(value: Any, info: ValidationInfo) -> float | str:
        variables = names(info.context)
        used = isinstance(value, str) and parse(value, variables, info.context).variables
        if used and "T" in used and "phi" not in variables:
            raise expected(f"an expression in {', '.join(variables)} alone", value)
        if used:
            return value
        if isinstance(value, bool) or not isinstance(value, int | float | str):
            listed = ", ".join(filter(str.isidentifier, variables))
            raise expected(f"a number or an expression in {listed}", value)
        return number(value, info)

    return BeforeValidator(check)


def unparsed(value: object) -> object:
    """Validate a number or a text that the model will parse."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise expected("a number or an expression", value)
    return value


def _switch_or_number(value: object, info: ValidationInfo) -> bool | float:
    try:
        return switch(value)
    except ValueError:
        return number(value, info)


def _listed(value: object) -> object:
    return value if isinstance(value, list) else [value]


def _option(value: object) -> str | float | bool:
    if not isinstance(value, str | int | float):
        raise expected('a word, a number, true, false or ""', value)
    return value


Number = Annotated[float, BeforeValidator(number)]
Positive = Annotated[Number, AfterValidator(_positive)]
NonNegative = Annotated[Number, AfterValidator(_non_negative)]
Whole = Annotated[int, _whole(0)]
Count = Annotated[int, _whole(1)]
Switch = Annotated[bool, BeforeValidator(switch)]
SwitchOrNumber = Annotated[bool | float, BeforeValidator(_switch_or_number)]
Text = Annotated[str, BeforeValidator(_text)]
Option = Annotated[object, BeforeValidator(_option)]

# A number, or the text of an expression that is known to parse.
OfPhi = Annotated[float | str, _formula(formulas.potential_variables)]
OfState = Annotated[float | str, _formula(lambda _: formulas.OF_STATE)]
Rate = Annotated[float | str, _formula(formulas.source_variables)]
OfSpace = Annotated[float | str, _formula(lambda _: "xyz")]
OfSpaceAndTime = Annotated[float | str, _formula(lambda _: formulas.SPACE_TIME)]

Formula = Annotated[Any, BeforeValidator(unparsed)]

# A list, where one value may stand without brackets.
Several = Annotated[list[T], BeforeValidator(_listed)]

# What a case file holds for each annotation of an argument in Python.
_FOR_ANNOTATION: dict[Any, Any] = {
    float: Number,
    int: Count,
    bool: Switch,
    str: Text,
    bool | float: SwitchOrNumber,
    Iterable[float]: Several[Number],
    Sequence[str]: Several[Text],
    Sequence[Sequence[float]]: list[list[Number]],
    Mapping[str, Any]: dict[str, Option],
}


def for_argument(annotation: object) -> Any:
    """Return the type of the optional key that stands for an argument in Python."""
    for plain, kind in _FOR_ANNOTATION.items():
        if annotation in (plain, plain | None):
            return kind | None
    raise TypeError(f"a case file has no kind of value for {annotation}")
