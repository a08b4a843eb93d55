"""A charge, and the voltage that it makes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fem_gpav.model.solids.recipe import Names, Recipe, by_name, own_keys
from fem_gpav.runtime.errors import positive
from fem_gpav.runtime.values import Table, unchanging


@unchanging
@dataclass(frozen=True, kw_only=True, eq=False)
class Electric(Recipe):
    """The energy ∫ ρV − ε/2 |∇V|², where the voltage V obeys −∇·(ε ∇V) = ρ.

    Args:
        permittivity: ε, as a number or an expression in the fields, x, y, z and t.
        charge: ρ, likewise. If no wall has a voltage, a uniform background cancels its mean.
        voltage: For some walls, a number or an expression in x, y, z and t. The others have no
            normal field.
        regions: For each group of cells that has its own, a permittivity or a charge.
    """

    permittivity: Any
    charge: Any = 0.0
    voltage: Mapping[str | int, Any] | None = None
    regions: Mapping[str | int, Mapping[str, Any]] | None = None

    def checked(self, names: Names) -> "Electric":
        """Return it with formulas for its values, as a model does for itself."""
        names.reserve("a voltage", "voltage")
        keys = ("permittivity", "charge")

        def material(given: Mapping[str, Any], where: str = "") -> Table:
            found = {key: names.of_fields(f"the {key}{where}", v) for key, v in given.items()}
            if "permittivity" in found and not found["permittivity"].variables:
                positive(f"the permittivity{where}", found["permittivity"].value)
            return Table(found)

        return Electric(
            **material({key: getattr(self, key) for key in keys}),
            voltage=by_name(
                "voltage", self.voltage, lambda k, v: names.of_place(f"the voltage of {k!r}", v)
            ),
            regions=by_name(
                "regions", self.regions, lambda k, v: material(own_keys(k, v, keys), f" of {k!r}")
            ),
        )
