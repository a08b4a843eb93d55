"""What a model's own conditions ask of the cells, before any field shows it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fem_gpav.equation import Equation, Fields
from fem_gpav.expression import Expression, derivative, number
from fem_gpav.expression.bounds import bounds
from fem_gpav.mesh.reference import facets
from fem_gpav.model.formulas import SPACE_TIME
from fem_gpav.model.regions import region_of
from fem_gpav.runtime.compat.fem import is_function
from fem_gpav.runtime.errors import InputError
from fem_gpav.space.adapted import Adapted
from fem_gpav.space.given.sampling import Sampler

_MIXED = 0.05  # a wetted wall is refined where φ is this fraction of the gap from both wells
_GIVEN = {"source": "source", "velocity": "velocity", "potential": "H", "mobility": "m"}


def check_adapts(model: Any) -> None:
    """Refuse a model that cannot go from one mesh to the next."""
    if getattr(model, "thermal_noise", None):
        raise InputError(
            "thermal noise stirs every wavelength everywhere, so no cell could be large. Use a "
            "uniform mesh, without adapt."
        )
    for part in _parts(model).values():
        for key in ("source", "velocity"):
            if is_function(getattr(part, key, None)):
                raise InputError(
                    f"the {key} is a DOLFINx function, which cannot follow a mesh that changes. "
                    "Give it as an expression or a Python function, or do without adapt."
                )


class WallLeaves:
    """The leaves at walls that can make a layer or an interface. Making it is collective."""

    def __init__(self, equation: Equation, space: Adapted) -> None:
        self._space, self._scales = space, equation.scales
        self._open = np.zeros(len(space.leaves), bool)
        self._wetting: list[tuple[str, np.ndarray]] = []
        groups = space.domain.boundaries
        for name, part in _parts(equation.model).items():
            walls: Any = getattr(part, "boundaries", None) or getattr(part, "walls", None)
            for side, wall in (walls or {}).items():
                cells, sides = groups.pairs[groups.find(side)].T
                if any(value is not None for value in (wall.flux, wall.mu, wall.phi)):
                    self._open[space.leaf_of[cells]] = True
                elif wall.contact_angle not in (None, 90):
                    corners = facets(space.geometry.name)[sides]
                    at = np.take_along_axis(space.nodes.cells[cells], corners, axis=1)
                    self._wetting.append((name, np.column_stack([space.leaf_of[cells], at])))

    def active(self, state: Fields) -> np.ndarray:
        """Return whether each leaf is at such a wall, in some state."""
        active = self._open.copy()
        for name, rows in self._wetting:
            phases, values = self._scales[name], self._space.nodes.with_ghosts(state.arrays[name])
            mixed = np.abs(values[rows[:, 1:]] - phases.middle) < (0.5 - _MIXED) * phases.gap
            active[rows[mixed.any(axis=1), 0]] = True
        return active


class VaryingCoefficient:
    """A source, a velocity, a potential or a mobility that varies in space. Collective.

    Attributes:
        timed: Whether it may vary in time as well.
    """

    def __init__(self, space: Adapted, name: str, field: Any) -> None:
        count = space.geometry.gdim if name == "velocity" else 1
        self._space, self._sample = space, Sampler(space, f"the {name}", field, count)
        self.timed = not self._sample.steady
        self._narrow = self._sample.formulas if count == 1 else []

    def __call__(self, time: float) -> np.ndarray | None:
        """Return the values as [component, node], or None at a time for which it has none."""
        try:
            return self._sample(time)
        except Exception:  # the term itself reports the error, if the run reaches that time
            return None

    def hidden(self, time: float, values: np.ndarray, leaves: np.ndarray | slice) -> np.ndarray:
        """Return by how much it may go beyond its nodal `values` within some leaves."""
        space = self._space
        if not self._narrow:
            return np.zeros(1)
        ends = zip("xyz", space.boxes[:, :, leaves], strict=True)
        low, high = bounds(self._narrow[0], t=(time, time), **{n: (a, b) for n, (a, b) in ends})
        seen = space.nodes.with_ghosts(values[0])[space.leaves[leaves].T]
        return np.maximum(high - seen.max(axis=0), seen.min(axis=0) - low).clip(0)


def varying_coefficients(equation: Equation, space: Adapted) -> Iterator[VaryingCoefficient]:
    """Yield all that a model states as a function of space. Collective."""
    model, typical = equation.model, next(iter(equation.scales.values()))
    stated = [
        (name, getattr(part, key, None))
        for part in _parts(model).values()
        for name, key in _GIVEN.items()
    ]
    for region in (getattr(model, "regions", None) or {}).values():
        stated += region.items()
    for name, field in stated:
        if isinstance(field, Expression):
            field = derivative(field, "phi") if name == "potential" else field
            for other in field.variables - set(SPACE_TIME):  # a field, or being in a region
                value = typical.middle + 0.2 * typical.gap if region_of(other) is None else 0
                field = field.substituted(other, number(value))
        formulas: Any = field if isinstance(field, tuple) else [field]
        if all(isinstance(formula, Expression) for formula in formulas):
            if any(formula.variables - {"t"} for formula in formulas):
                yield VaryingCoefficient(space, name, field)
        elif callable(field):
            yield VaryingCoefficient(space, name, field)


def _parts(model: Any) -> dict[str, Any]:
    """Return what holds conditions, under the name of the field that they are on."""
    fields = dict(getattr(model, "fields", {}))
    return fields | {"" if fields else "phi": model}
