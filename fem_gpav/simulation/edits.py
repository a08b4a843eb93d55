"""The DOLFINx functions that a user's program holds, and its edits to them."""

from collections.abc import Mapping, Sequence

import numpy as np
from dolfinx.fem import Function

from fem_gpav.runtime.errors import InputError
from fem_gpav.space import Discretization


class Functions:
    """A function for each of a state's nodal arrays. Its methods are collective."""

    def __init__(self, space: Discretization, arrays: Mapping[str, np.ndarray]) -> None:
        self._nodes, self._shown = space.nodes, arrays
        self.functions = {name: space.function(values, name) for name, values in arrays.items()}

    def on(self, space: Discretization, arrays: Mapping[str, np.ndarray]) -> "Functions":
        """Return functions that hold these arrays: these very ones, unless the mesh has changed."""
        if space.nodes is self._nodes:
            self.show(arrays)
            return self
        for function in self.functions.values():  # so that stale values cannot pass for current
            function.x.array[:] = np.nan
        return Functions(space, arrays)

    def named(self, name: str) -> Function:
        """Return the function of a name that only a model of one field has."""
        if name not in self.functions:
            first = next(iter(self.functions))
            raise AttributeError(f"this mixture has no {name}. Use fields[{first!r}] and so on.")
        return self.functions[name]

    def show(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Make the functions hold these arrays."""
        self._shown = arrays
        for name, function in self.functions.items():
            self._nodes.with_ghosts(arrays[name], out=function.x.array)

    def edited(self, free: Sequence[str]) -> np.ndarray | None:
        """Return the `free` fields, end to end, if the user has written to any since it was shown.

        Raises:
            InputError: If the edit cannot take effect. It is then undone.
        """
        nodes = self._nodes
        held = {name: function.x.array[: nodes.size] for name, function in self.functions.items()}
        differ = nodes.sum(*((values != self._shown[name]).any() for name, values in held.items()))
        changed = [name for name, count in zip(held, differ, strict=True) if count]
        if not changed:
            return None
        phi, names = np.concatenate([held[name] for name in free]), " and ".join(free)
        if bound := [name for name in changed if name not in free]:
            self.show(self._shown)
            raise InputError(
                f"{bound[-1]} follows from {names}, and cannot be set. Edit only {names}."
            )
        if nodes.sum(not np.isfinite(phi).all())[0]:
            self.show(self._shown)
            raise InputError(f"{changed[0]} was given values that are not finite. That is undone.")
        return phi
