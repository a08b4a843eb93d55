"""From a file to a checked `Case`, or to one message that names the file, the key and the fault."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from fem_gpav.case.keys import Key, advice
from fem_gpav.case.overrides import constants_of, override, parse_toml
from fem_gpav.case.schema import Case
from fem_gpav.case.several import JointCase
from fem_gpav.case.solids import control_names
from fem_gpav.case.values import expected, to_number
from fem_gpav.expression import parse, variable
from fem_gpav.runtime.errors import InputError
from fem_gpav.runtime.text import read_text

_MAX_BYTES = 16_000_000

# What people write that TOML does not allow, and the remedy. The first match is the advice.
_SLIPS = (
    (r"^\s*\$(MeshFormat|Comments)|^\s*<\?xml", "This is a mesh. Name it in a case file."),
    (r"^\s*```", "Remove this line, which is part of Markdown."),
    (r"[“”‘’„]", 'Use straight quotes (").'),
    (r"\u00a0", "The line has a no-break space. Use ordinary spaces."),
    (r'=\s*"[^"]*\\', "Write paths with /, since \\ starts an escape."),
    (r"=\s*[-+]?\d+,\d+([eE][-+]?\d+)?\s*(#|$)", "Write decimals with a point."),
    (r"[=\[,]\s*[-+]?(\.\d|\d+\.(?!\d))", "Put a digit on each side of the point: 0.5, 1.0."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"^\s*[\w.]+\s*:", "Write key = value."),
    (r"=\s*[^\s\"'\[{#][^\"'#]*[A-DF-Za-df-z(*/^]", "Put names and expressions in quotes."),
)


def read_case(path: Path, sets: Iterable[str] = (), unsets: Iterable[str] = ()) -> Case:
    """Read and check a case file. This needs no mesh.

    Args:
        path: The file.
        sets: Changes to it, each as KEY=VALUE.
        unsets: Keys to leave out of it.

    Raises:
        InputError: If the file is not a valid case.
    """
    tables = _load(path)
    changed = override(tables, sets, unsets)
    constants = _evaluate_constants(path, constants_of(tables))
    try:
        kind = JointCase if "fields" in map(str.lower, tables) else Case
        heat = {"T": variable("T")} if "heat" in map(str.lower, tables) else {}
        return kind.model_validate(tables, context=heat | constants | control_names(tables))
    except ValidationError as error:
        raise InputError(f"{path}: {_explain(error, tables, changed)}") from None


def _load(path: Path) -> dict[str, Any]:
    if os.path.isfile(path) and path.stat().st_size > _MAX_BYTES:
        raise InputError(f"{path}: at over {_MAX_BYTES // 10**6} MB, this is not a case file.")
    text = read_text(path)
    try:
        tables = parse_toml(text)
    except RecursionError:
        raise InputError(f"{path}: its brackets nest too deeply.") from None
    except ValueError as error:
        raise InputError(f"{path}: {_explain_syntax(str(error), text)}") from None
    if not tables:
        raise InputError(f"{path}: the file is empty. `fem-gpav example` lists some to start from.")
    return tables


def _explain_syntax(reason: str, text: str) -> str:
    reason = reason.replace("Cannot overwrite a value", "A key is given twice")
    message = f"this is not valid TOML. {reason}"
    place = re.search(r"at line (\d+)", reason)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    remedy = next((remedy for pattern, remedy in _SLIPS if re.search(pattern, line)), "")
    remedy = "" if "twice" in reason else remedy
    return f"{message}: {line.strip()[:100]!r}. {remedy}".rstrip()


def _evaluate_constants(path: Path, table: dict[str, Any]) -> dict[str, float]:
    """Turn each constant into a number, in place. Each may use those above it."""
    known: dict[str, float] = {}
    for name, value in table.items():
        try:
            if not name.isidentifier():
                raise expected("a name made of letters, digits and _", name)
            known[name] = table[name] = to_number(value, known)
            parse("0", ("phi", "x", "y", "z", "t"), {name: 0})  # refuses a built-in's name
        except ValueError as error:
            raise InputError(f"{path}: constants.{name}: {error}") from None
    return known


def _explain(failure: ValidationError, tables: dict[str, Any], changed: list[Key]) -> str:
    # A misspelt key also makes the right one missing, and the misspelling is the cause.
    error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    place = _place(error["loc"], tables, keep_last=error["type"] == "missing")
    key = tuple(part for part in place if isinstance(part, str))
    match error["type"]:
        case "extra_forbidden":
            reason = f"unknown {'key' if len(key) > 1 else 'table'}. {advice(key)}"
        case "missing":
            reason = f"this {'key' if len(key) > 1 else 'table'} is required, but is missing."
        case "value_error":
            reason = str(error["ctx"]["error"])
        case "list_type":
            reason = str(expected("a list in brackets", error["input"]))
        case "dict_type":
            reason = str(expected("a table", error["input"]))
        case _:
            reason = f"{error['msg']}."

    name = ".".join(key) + "".join(f", item {p + 1}" for p in place if isinstance(p, int))
    if any(_lower(other[: len(key)]) == _lower(key[: len(other)]) for other in changed) and key:
        name += " (changed by --set)"
    return f"{name}: {reason}" if name else reason


def _place(location: tuple[int | str, ...], value: Any, keep_last: bool) -> list[int | str]:
    """Return the parts of pydantic's location that are in the file: it adds names of types."""
    place: list[int | str] = []
    for part in location:
        if isinstance(value, dict):
            value = {key.lower(): item for key, item in value.items()} | value
        if isinstance(part, int) if isinstance(value, list) else _has(value, part):
            place.append(part)
            value = value[part]
    return [*place, location[-1]] if keep_last else place


def _has(value: object, key: object) -> bool:
    return isinstance(value, dict) and key in value


def _lower(key: Key) -> list[str]:
    return [part.lower() for part in key]
