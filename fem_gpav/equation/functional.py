"""Evaluating a term's UFL integrand: by a kernel that is made from it, or by DOLFINx."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import ufl
from ufl.core.expr import Expr

from fem_gpav.equation.symbols import Coefficients, Placeholders, Symbols
from fem_gpav.expression import Expression, derivative
from fem_gpav.expression.calculus import rated, slope_name, sloped
from fem_gpav.expression.from_ufl import Untranslatable, from_ufl
from fem_gpav.model.spec import Spec
from fem_gpav.runtime.compat import fem as compat
from fem_gpav.runtime.errors import InputError
from fem_gpav.space import Discretization
from fem_gpav.space.accelerated.formulas import Arrays, Formulas, WallFormulas, is_place
from fem_gpav.space.patch import Patch

Evaluation = Callable[[Arrays, float], np.ndarray]


class Functional:
    """The integral of a density over the cells or a wall, and its gradient. Collective.

    Args:
        label: What to call it in a message.

    Attributes:
        formula: The density as a formula, unless it needs more than values and gradients.
        rates: The fields whose rate of change it takes.
        live: Whether it holds DOLFINx objects of the user's.
        plain: Whether DOLFINx is to assemble it, even where a kernel could.
    """

    def __init__(
        self,
        space: Discretization,
        spec: Spec,
        density: Callable[[Symbols], Expr],
        wall: Patch | None,
        label: str,
    ) -> None:
        self._space, self._spec, self._density, self._wall = space, spec, density, wall
        self.formula: Expression | None = None
        self.plain, f = False, Placeholders(space, spec)
        try:
            expression = ufl.as_ufl(density(f))
            lives = [name.source for one in f.by_terminal.values() for name in one.live]
            self.live = space.live.watch([expression, *lives], "it")
            self.formula = from_ufl(expression, f.by_terminal)
        except Untranslatable:
            pass
        except Exception as error:  # whatever the user's function, or UFL, makes of a slip
            reason = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            raise InputError(
                f"{label} cannot be used: {str(reason).rstrip('.')}. Its function must return one "
                "scalar UFL expression, with no dx or ds."
            ) from error
        self.uses = {sloped(n) or n for one in f.by_terminal.values() for n in one.variables}
        self.uses = (
            self.uses if self.formula is None else {sloped(n) or n for n in self.formula.variables}
        )
        self.rates = set(filter(None, map(rated, self.uses)))
        self.uses |= self.rates
        if wall is None and any(name.startswith("normal ") for name in self.uses):
            raise InputError(
                f"{label} uses a wall's normal, and acts in the cells. Give its boundary."
            )
        self._gradients: dict[tuple[str, ...], Evaluation] = {}

    def form(self, f: Coefficients) -> ufl.Form:
        """Return the integral in UFL."""
        density = f.with_own_constants(ufl.as_ufl(self._density(f)))
        return (self._wall or self._space.forms).integral(density)

    def value(self, arrays: Arrays, time: float) -> float:
        """Return this rank's share of the integral."""
        return self._value(arrays, time)

    def gradient(self, names: tuple[str, ...], arrays: Arrays, time: float) -> np.ndarray:
        """Return its derivative in each nodal value of some arrays, as [array, node]."""
        if names not in self._gradients:
            self._gradients[names] = (self._kernel if self._accelerated else self._assembled)(names)
        return self._gradients[names](arrays, time)

    @cached_property
    def _accelerated(self) -> bool:
        if self.plain or self.formula is None:
            return False
        placed = (n for n in self.formula.variables if sloped(n) or is_place(n))
        return self._wall is None or set(placed) <= set("xyz")

    @cached_property
    def _value(self) -> Callable[[Arrays, float], float]:
        if self._accelerated:
            assert self.formula is not None
            return self._formulas([self.formula]).integral
        f = Coefficients(self._space, self._spec)
        compiled = compat.compile_form(self._space.nodes.comm, self.form(f))

        def value(arrays: Arrays, time: float) -> float:
            f.take_state(arrays, time)
            return compat.assemble_scalar(compiled)

        return value

    def _kernel(self, names: Sequence[str]) -> Evaluation:
        formula, axes = self.formula, range(self._space.geometry.gdim)
        assert formula is not None
        slopes = [slope_name(name, axis) for name in names for axis in axes]
        slopes = slopes if formula.variables & set(slopes) else []
        values, fluxes = ([derivative(formula, n) for n in some] for some in (names, slopes))
        return self._formulas(values, fluxes).loads

    def _formulas(
        self, values: Sequence[Expression], fluxes: Sequence[Expression] = ()
    ) -> Formulas | WallFormulas:
        if self._wall:
            return WallFormulas(self._space, self._wall, values)
        return Formulas(self._space, values, fluxes)

    def _assembled(self, names: Sequence[str]) -> Evaluation:
        space, f = self._space, Coefficients(self._space, self._spec)
        form, v = self.form(f), ufl.TestFunction(space.space)
        compiled = {
            row: compat.compile_form(space.nodes.comm, ufl.derivative(form, f[name], v))
            for row, name in enumerate(names)
            if name in self.uses
        }

        def gradient(arrays: Arrays, time: float) -> np.ndarray:
            f.take_state(arrays, time)
            rows = np.zeros((len(names), space.nodes.size))
            for row, one in compiled.items():
                rows[row] = space.nodes.collected(compat.assemble_vector(one))
            return rows

        return gradient
