"""A soluble surfactant on the interfaces of a flow."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any

from fem_gpav.model.formulas import Constants, formula
from fem_gpav.runtime.errors import InputError, choice, positive
from fem_gpav.runtime.values import settle, unchanging

_NUMBERS = ("saturation", "langmuir_constant", "thermal_energy", "diffusivity")


@unchanging
@dataclass(frozen=True, kw_only=True, eq=False)
class Surfactant:
    """Γ = Γ∞ Kc/(1 + Kc) is adsorbed on an area, and lowers its tension by RT Γ∞ ln(1 + Kc).

    c is the concentration beside the interface. The flow carries the surfactant, and it diffuses in
    both fluids and along the interfaces.

    Args:
        saturation: Γ∞, the most that an area holds.
        langmuir_constant: K, which is one over the concentration at which it holds half of that.
        thermal_energy: RT, for the unit in which Γ∞ counts the amount.
        diffusivity: D.
        initial: c at the start and at the inlets, as a number or an expression in x, y and z. The
            interfaces start in equilibrium with it.
        solubility: How many times c each fluid holds, first that of smaller φ.

    Raises:
        InputError: If a property is missing or impossible.
    """

    saturation: float
    langmuir_constant: float
    thermal_energy: float
    diffusivity: float
    initial: Any
    solubility: Any = (1.0, 1.0)

    def __post_init__(self) -> None:
        settle(self, **{name: positive(name, getattr(self, name)) for name in _NUMBERS})
        if isinstance(self.solubility, Real | str) or len(self.solubility) != 2:
            raise InputError(
                "solubility must be two numbers: for the phase of smaller phi and then for that of "
                f"larger phi. It is {self.solubility!r}."
            )
        settle(self, solubility=tuple(positive("solubility", v) for v in self.solubility))


def checked_surfactant(given: Surfactant | Mapping[str, Any], constants: Constants) -> Surfactant:
    """Return a `Surfactant`, or a mapping of its arguments, with a formula for its start."""
    if isinstance(given, Mapping):
        names = [field.name for field in fields(Surfactant)]
        stated = {
            choice("each key of the surfactant", k, names): v
            for k, v in given.items()
            if v is not None
        }
        given = Surfactant(**(dict.fromkeys([*_NUMBERS, "initial"]) | stated))  # type: ignore[arg-type]
    if not isinstance(given, Surfactant):
        raise InputError(f"the surfactant must be a fem_gpav.Surfactant, not {given!r}.")
    return replace(
        given, initial=formula("the surfactant's initial", given.initial, "xyz", constants)
    )
