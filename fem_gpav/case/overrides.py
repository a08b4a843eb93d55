"""`--set` and `--unset`: changes to a case file's tables, made before they are checked."""

import re
import tomllib
from collections.abc import Iterable, Iterator
from typing import Any

from fem_gpav.case.keys import Key
from fem_gpav.runtime.errors import InputError, suggestion


def override(tables: dict[str, Any], sets: Iterable[str], unsets: Iterable[str]) -> list[Key]:
    """Remove the `unsets`, then apply each KEY=VALUE of `sets`. Return the keys that were set."""
    for text in unsets:
        table, name = _locate(tables, _key(text, f"--unset {text}"), f"--unset {text}")
        if name not in table:
            raise InputError(f"--unset {text}: the file has no such key. {suggestion(name, table)}")
        del table[name]

    defined = list(constants_of(tables))
    changed = []
    for text in sets:
        left, _, right = text.partition("=")
        if "=" not in text:
            raise InputError(f"--set {text}: expected KEY=VALUE, such as time.end=10.")
        key = _key(left, f"--set {text}")
        table, name = _locate(tables, key, f"--set {text}")
        table[name] = _value(right.strip())
        changed.append(key)

    # A misspelt constant would otherwise be a new one, and the run would keep the old value.
    words = {word for text in _strings(tables) for word in re.findall(r"\w+", text)}
    for name in constants_of(tables):
        if name not in defined and name not in words:
            raise InputError(
                f"--set constants.{name}: no expression uses it. {suggestion(name, defined)}"
            )
    return changed


def parse_toml(text: str) -> dict[str, Any]:
    """Return TOML's tables. A key such as η may stand without the quotes that TOML asks for."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        if text.isascii():
            raise
    return tomllib.loads(re.sub(r"(?m)^([ \t]*(?:\w+\.)*)(\w+)(?=[ \t]*=)", r'\1"\2"', text))


def constants_of(tables: dict[str, Any]) -> dict[str, Any]:
    """Return the [constants] table itself, however its name is spelt, or else an empty one."""
    found = tables.get(_spelling(tables, "constants"))
    return found if isinstance(found, dict) else {}


def _key(text: str, where: str) -> Key:
    try:
        nested: Any = parse_toml(f"{text} = 0")
    except tomllib.TOMLDecodeError:
        nested = None
    parts = []
    while isinstance(nested, dict) and len(nested) == 1:
        ((part, nested),) = nested.items()
        parts.append(part)
    if nested != 0:
        raise InputError(f"{where}: expected a key such as time.end, but found {text!r}.")
    return tuple(parts)


def _value(text: str) -> object:
    """Read a TOML value. Anything else is a string whose quotes the shell has taken."""
    try:
        ((_, value),) = tomllib.loads(f"value = {text}").items()
    except (ValueError, RecursionError):
        if re.fullmatch(r"\[[^][(){}]*\]", text):  # [x, y]
            return [_value(item.strip()) for item in text[1:-1].split(",")]
        return text
    return value


def _locate(tables: dict[str, Any], key: Key, where: str) -> tuple[dict[str, Any], str]:
    """Return the table that holds `key`, made if need be, and the key's last part in it."""
    table = tables
    for part in key[:-1]:
        name = _spelling(table, part)
        if table.get(name) is True:  # short for a table of defaults, where the key may be a table
            table[name] = {}
        table = table.setdefault(name, {})
        if not isinstance(table, dict):
            raise InputError(f"{where}: {part} is not a table, so it has no keys.")
    is_constant = len(key) == 2 and key[0].lower() == "constants"  # r and R are two constants
    return table, key[-1] if is_constant else _spelling(table, key[-1])


def _spelling(table: dict[str, Any], name: str) -> str:
    if name in table:
        return name
    return next((key for key in table if key.lower() == name.lower()), name)


def _strings(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _strings(item)
