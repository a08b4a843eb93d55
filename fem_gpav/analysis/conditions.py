"""What a model's own conditions ask of the cells, before any field shows it."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from fem_gpav.analysis.watched import Watched
from fem_gpav.equation import Equation, Fields
from fem_gpav.equation.sampled_scales import check_model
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
_VECTORS = ("velocity", "gravity")
_GIVEN = {"source": "source", "velocity": "velocity", "potential": "H", "mobility": "m"}


def check_adapts(model: Any) -> None:
    """Refuse a model that cannot go from one mesh to the next."""
    if getattr(model, "thermal_noise", None):
        raise InputError(
            "thermal noise stirs every wavelength everywhere, so no cell could be large. Use a "
            "uniform mesh, without adapt."
        )
    check_model(model)
    spec = model.spec
    velocity = spec.velocity if isinstance(spec.velocity, tuple) else [spec.velocity]
    stated = {"source": spec.sources.values(), "velocity": velocity, "model": spec.coefficients()}
    for key, parts in stated.items():
        lives = (name for one in parts if isinstance(one, Expression) for name in one.live)
        if any(map(is_function, parts)) or not all(name.uniform for name in lives):
            raise InputError(
                f"the {key} is a DOLFINx function or holds one, which cannot follow a mesh that "
                "changes. Give it as an expression or a Python function, or do without adapt."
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
    """A source, a velocity, a force, a potential or a mobility that varies in space. Collective.

    Attributes:
        timed: Whether it may vary in time as well.
        leaves: Whether it acts in each leaf.
        sampled: Whether its thin peaks get cells of their own. A source is integrated by a rule
            that finds them, and a velocity that changes in time is left to the fields it carries.
    """

    def __init__(
        self, space: Adapted, name: str, field: Any, wall: str | int | None = None
    ) -> None:
        count = space.geometry.gdim if name in _VECTORS else 1
        self._space, self._name = space, name
        self._sample = Sampler(space, f"the {name}", field, count)
        self.timed = not self._sample.steady
        self._quick = self.timed and name == "velocity" and wall is None  # judged in every step
        self.sampled = name != "source" and not self._quick
        self.leaves = np.full(len(space.leaves), wall is None)
        if wall is not None:
            groups = space.domain.boundaries
            self.leaves[space.leaf_of[groups.pairs[groups.find(wall)][:, 0]]] = True

    def __call__(self, time: float) -> Watched | None:
        """Return the values at the nodes, or None at a time for which it has none."""
        try:
            values = self._sample(time)
        except Exception:  # the term itself reports the error, if the run reaches that time
            return None
        ends = np.array([self._space.nodes.span(row) for row in values])
        unit = max(1e-2 * np.abs(ends).max(), np.ptp(ends, axis=1).max(), 1e-300)
        return Watched(self._name, list(values), unit, averaged=True)

    def hidden(self, seen: Watched, time: float) -> np.ndarray:
        """Return how far it may go beyond its nodal values in each leaf, over its size."""
        space, found = self._space, np.zeros(len(self.leaves))
        if self._quick:  # bounding it would cost as much as a step
            return found
        axes = {name: tuple(ends) for name, ends in zip("xyz", space.boxes, strict=True)}
        size = max(*space.nodes.largest(*np.abs(seen.rows)), 1e-100)
        for formula, values in zip(self._sample.formulas, seen.rows, strict=False):
            if formula.variables - {"t"} and not formula.live:
                with np.errstate(all="ignore"):
                    low, high = bounds(formula, t=(time, time), **axes)
                nodal = space.nodes.with_ghosts(values)[space.leaves.T]
                beyond = np.maximum(high - nodal.max(axis=0), nodal.min(axis=0) - low)
                found = np.fmax(found, beyond.clip(0, 1e100) / size)
        return found * self.leaves


def varying_coefficients(
    equation: Equation, space: Adapted, starting: bool
) -> Iterator[VaryingCoefficient]:
    """Yield all that a model states as a function of space. Collective.

    Args:
        starting: Whether to include the initial velocity.
    """
    model, typical = equation.model, next(iter(equation.scales.values()))
    stated = [
        (name, getattr(part, key, None))
        for part in _parts(model).values()
        for name, key in _GIVEN.items()
    ]
    for region in (getattr(model, "regions", None) or {}).values():
        stated += region.items()
    if flow := getattr(model, "flow", None):
        stated += [("gravity", flow.gravity), ("velocity", flow.initial if starting else None)]
        for side, wall in model.spec.flow_walls.items():
            if isinstance(wall.velocity, tuple) and _varies(wall.velocity):
                yield VaryingCoefficient(space, "velocity", wall.velocity, side)
    for name, field in stated:
        if isinstance(field, Expression):
            field = derivative(field, "phi") if name == "potential" else field
            for other in field.variables - {*SPACE_TIME, *field.live}:  # a field, or a region
                value = typical.middle + 0.2 * typical.gap if region_of(other) is None else 0
                field = field.substituted(other, number(value))
        formulas: Any = field if isinstance(field, tuple) else [field]
        if all(isinstance(formula, Expression) for formula in formulas):
            if _varies(formulas):
                yield VaryingCoefficient(space, name, field)
        elif callable(field):
            yield VaryingCoefficient(space, name, field)


def _varies(formulas: Iterable[Expression]) -> bool:
    return any(formula.variables - {"t", *formula.live} for formula in formulas)


def _parts(model: Any) -> dict[str, Any]:
    """Return what holds conditions, under the name of the field that they are on."""
    fields = dict(getattr(model, "fields", {}))
    return fields | {"" if fields else "phi": model}
