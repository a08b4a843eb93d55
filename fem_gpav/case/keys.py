"""Every key that the schema knows, and the one that a wrong key was meant to be."""

import difflib
from collections.abc import Iterator
from typing import get_args, get_origin

from fem_gpav.case.schema import Case, Table
from fem_gpav.case.several import JointCase
from fem_gpav.runtime.errors import suggestion

Key = tuple[str, ...]
ANY_NAME = "NAME"
_SYMBOLS = {"η": "thickness", "σ": "surface_tension", "β": "gradient_coefficient", "λ": "lambda"}
_SYMBOLS |= {"φ": "phi", "χ": "chi", "θ": "contact_angle"}


def all_keys() -> list[Key]:
    """Return the path of each table and key. `ANY_NAME` stands where the user chooses the name."""
    return list(dict.fromkeys([*_keys(Case, ()), *_keys(JointCase, ())]))


def _keys(table: type[Table], prefix: Key) -> Iterator[Key]:
    for name, field in table.model_fields.items():
        path = (*prefix, field.alias or name)
        yield path
        for inner in _tables_in(field.annotation):
            named = get_origin(field.annotation) is dict
            yield from _keys(inner, (*path, ANY_NAME) if named else path)


def advice(unknown: Key) -> str:
    """Return a sentence that names the right key for an unknown one."""
    *table, word = unknown
    word = _SYMBOLS.get(word, word)
    if table[:1] in (["boundary"], ["fields"], ["control"]):
        table[1] = ANY_NAME
    keys = all_keys()
    beside = [key[-1] for key in keys if list(key[:-1]) == table]
    homes = [".".join(key[:-1]) for key in keys if key[-1] == word and len(key) > 1]
    if homes and not difflib.get_close_matches(word, beside, cutoff=0.85):
        return f"It belongs under [{min(homes, key=len)}]."
    return suggestion(word, beside)


def _tables_in(annotation: object) -> Iterator[type[Table]]:
    if isinstance(annotation, type) and issubclass(annotation, Table):
        yield annotation
    for argument in get_args(annotation):
        yield from _tables_in(argument)
