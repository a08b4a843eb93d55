"""A number that is found at each step, so that a mass changes at a given rate."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from fem_gpav.model.formulas import SPACE_TIME
from fem_gpav.model.solids.recipe import Names, Recipe
from fem_gpav.runtime.errors import InputError, choice, finite
from fem_gpav.runtime.values import unchanging

_TAKEN = (*SPACE_TIME, "step", "time", "dt", "R", "xi", "energy", "voltage", "pressure")
_STEMS = ("mu", "mass", "load", "velocity", "displacement", "stress", "mean", "")


@unchanging
@dataclass(frozen=True, eq=False)
class Control(Recipe):
    """An unknown number, such as a cell's voltage, that one field's fluxes and source may use.

    Args:
        name: What they and the history call it.
        mass_rate: The rate at which it makes the field's integral change: a number, or an
            expression in t.
        field: That field's name, which a model of one field need not give.
        guess: The value from which the first search for it starts.
        cutoff: A low and a high value. A run stops when the number passes out of that range.
    """

    name: str
    mass_rate: Any
    _: KW_ONLY
    field: str | None = None
    guess: float = 0.0
    cutoff: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name.isidentifier()):
            raise InputError(
                f"a control's name must be made of letters, digits and _, not {self.name!r}."
            )

    def checked(self, names: Names) -> "Control":
        """Return it with formulas for its values, as a model does for itself."""
        name, unknowns = self.name, names.unknowns
        taken = name in (*_TAKEN, *names.shown, *(names.constants or ()))
        if taken or name.startswith("load") or name.partition("_")[0] in _STEMS:
            raise InputError(
                f"a control cannot be named {name!r}: a field, a constant or a part of the output "
                "has that name, or one that begins like it. Rename it."
            )
        field = unknowns[0] if self.field is None and len(unknowns) == 1 else self.field
        ends = None
        if self.cutoff is not None:
            given = self.cutoff if hasattr(self.cutoff, "__len__") else ()
            ends = tuple(finite(f"each cutoff of {name}", end) for end in given)
            if len(ends) != 2 or ends[0] >= ends[1]:
                raise InputError(
                    f"the cutoff of {name} must be a low and a high value, not {self.cutoff!r}."
                )
        return replace(
            self,
            mass_rate=names.of_time(f"the mass_rate of {name}", self.mass_rate),
            field=choice(f"the field of the control {name}", field, unknowns),
            guess=finite(f"the guess of {name}", self.guess),
            cutoff=ends,
        )
