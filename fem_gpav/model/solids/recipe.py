"""What the ready-made terms have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from typing import Any, ClassVar, NamedTuple, Self

from fem_gpav.expression import Expression
from fem_gpav.model.formulas import SPACE_TIME, Constants, formula, unshadowed
from fem_gpav.runtime.errors import InputError, choice
from fem_gpav.runtime.values import Table


class Names(NamedTuple):
    """What a model's texts may use."""

    unknowns: Sequence[str]
    shown: Sequence[str]
    constants: Constants

    def of_fields(self, what: str, value: Any) -> Expression:
        """Return a formula in the fields, place and time."""
        variables = [*self.shown, *unshadowed(SPACE_TIME, self.constants)]
        return formula(what, value, variables, self.constants)

    def of_place(self, what: str, value: Any) -> Expression:
        """Return a formula in place and time."""
        return formula(what, value, unshadowed(SPACE_TIME, self.constants), self.constants)

    def of_time(self, what: str, value: Any) -> Expression:
        """Return a formula in time."""
        return formula(what, value, unshadowed(["t"], self.constants), self.constants)

    def reserve(self, what: str, *stems: str) -> None:
        """Refuse a field that has the name of one of a term's outputs."""
        for name in self.shown:
            if any(name == stem or name.startswith(f"{stem}_") for stem in stems):
                raise InputError(f"with {what}, a field cannot be named {name!r}. Rename it.")


class Recipe(ABC):
    """A term that is stated by numbers and texts, so that a checkpoint can hold it."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    @abstractmethod
    def checked(self, names: Names) -> Self:
        """Return it with formulas for its values."""

    def written(self) -> dict[str, Any]:
        """Return its arguments under the name of its kind."""
        given = {one.name: getattr(self, one.name) for one in fields(self)}
        return {type(self).__name__: {k: v for k, v in given.items() if v is not None}}


def by_name(what: str, table: Any, check: Callable[[Any, Any], Any]) -> Table | None:
    """Return a table by wall or region, with what `check` makes of each name and value."""
    if not isinstance(table, Mapping | None):
        raise InputError(f"{what} must be a table by name, as in {{'left': ...}}, not {table!r}.")
    return Table({key: check(key, value) for key, value in (table or {}).items()}) or None


def own_keys(region: str | int, given: Any, keys: Sequence[str]) -> dict[str, Any]:
    """Return what a region states, if that is among some keys."""
    if not (isinstance(given, Mapping) and given):
        raise InputError(
            f"the region {region!r} must map some of {', '.join(keys)} to values, not {given!r}."
        )
    return {choice(f"each key of the region {region!r}", k, keys): v for k, v in given.items()}
