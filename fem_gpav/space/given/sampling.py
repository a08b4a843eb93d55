"""From what a user gives for a field to its values at the nodes."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from dolfinx import fem

from fem_gpav.expression import Expression, is_ufl
from fem_gpav.model.formulas import formula
from fem_gpav.runtime.compat import fem as compat
from fem_gpav.runtime.errors import InputError
from fem_gpav.runtime.parallel import together
from fem_gpav.space.discretization import Discretization

Where = np.ndarray | slice


class Sampler:
    """A field of space, and perhaps time. Calling it is collective.

    Args:
        discretization: Where to evaluate.
        name: What to call the field in a message.
        field: A number, a formula, a tuple of formulas, a Python function or a DOLFINx function.
        components: The number of values at a point.
        where: The owned nodes to evaluate it at, unless it is a DOLFINx function.
    """

    def __init__(
        self,
        discretization: Discretization,
        name: str,
        field: Any,
        components: int = 1,
        where: Where = slice(None),
    ) -> None:
        self._nodes, self._name, self._components = discretization.nodes, name, components
        if is_ufl(field) and not compat.is_function(field):
            field = formula(name, field, (), None)
        self._field, self.where, self.points = field, where, self._nodes.coordinates[where].T
        self._target = None
        if compat.is_function(field):
            self._target = self._interpolation_target(discretization)
        elif isinstance(field, tuple) and len(field) != components:
            raise InputError(
                f"{name} has {len(field)} components, and the mesh has {components} coordinates. "
                "Give one component for each."
            )
        parts = self._field if isinstance(self._field, tuple) else (self._field,)
        self.formulas = [part for part in parts if isinstance(part, Expression)]
        self.timed = self._target is None and not self.formulas  # a Python function
        self.live = [name for part in self.formulas for name in part.live]
        timed = any("t" in part.variables for part in self.formulas)
        self.steady = bool(self.formulas) and not (timed or self.live)
        self._space = discretization

    def __call__(self, *time: float) -> np.ndarray:
        """Return the values as [component, node]."""
        if self._target is not None:
            self._field.x.scatter_forward()
            self._target.interpolate(self._field)
            per_node = self._target.x.array.reshape(-1, self._components)[self._target_cells]
            values = np.array([self._nodes.from_cells(v) for v in np.moveaxis(per_node, -1, 0)])
        fields = {n: self._space.at_nodes(n)[self.where] for n in self.live if not n.uniform}
        with together(self._nodes.comm):
            if self._target is None:
                values = self._shaped(self.points, time, **fields)
            bad = np.flatnonzero(~np.isfinite(values).all(axis=0))
            if bad.size:
                place = ", ".join(f"{x:.6g}" for x in self.points[:, bad[0]])
                when = f" and t = {time[0]:g}" if time else ""
                raise InputError(
                    f"{self._name} is not finite at ({place}){when}. Look for a division by zero, "
                    "or a root or logarithm of a negative number."
                )
        return values

    def at(self, time: float) -> Callable[[np.ndarray], np.ndarray]:
        """Return a formula or a Python function of one component, as a function of any points."""
        return lambda points: self._shaped(points, (time,))[0]

    def _evaluate(self, points: np.ndarray, time: tuple[float, ...], **fields: np.ndarray) -> Any:
        field = self._field
        arguments = dict(zip("xyzt", (*points, *time), strict=False)) | fields
        if isinstance(field, Expression):
            return field(**arguments)
        if isinstance(field, tuple):
            return [part(**arguments) for part in field]
        if isinstance(field, Real):
            return field
        if callable(field):
            return field(points.copy(), *time)
        raise InputError(
            f"{self._name} must be a number, an expression, a Python function or a DOLFINx "
            f"function, not {type(field).__name__}."
        )

    def _shaped(
        self, points: np.ndarray, time: tuple[float, ...], **fields: np.ndarray
    ) -> np.ndarray:
        count, size, values = (
            self._components,
            points.shape[1],
            self._evaluate(points, time, **fields),
        )
        try:
            parts = [np.squeeze(values)] if count == 1 else list(values)
            shaped = np.array([np.broadcast_to(part, size) for part in parts], dtype=float)
            if len(shaped) >= count and not shaped[count:].any():
                return shaped[:count]
        except (TypeError, ValueError):
            pass
        wanted = "one number" if count == 1 else f"{count} rows, each with a number"
        raise InputError(f"{self._name} must return {wanted} for each column of x.")

    def _interpolation_target(self, discretization: Discretization) -> Any:
        mesh, count = discretization.domain.mesh, self._components
        if self._field.function_space.mesh is not mesh:
            raise InputError(
                f"{self._name} is a function on another mesh. "
                "Interpolate it onto the simulation's mesh first."
            )
        if compat.components(self._field) != count:
            raise InputError(
                f"{self._name} has {compat.components(self._field)} components, and needs {count}."
            )
        shape = count if self._field.ufl_shape else None
        space = compat.lagrange_space(mesh, discretization.geometry.degree, shape)
        self._target_cells = compat.cell_dofs(space)[: len(self._nodes.cells)].copy()
        return fem.Function(space)
