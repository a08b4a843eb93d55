"""The `f` that a term is written in: the fields, the place and the time, as UFL."""

from collections.abc import Callable, Mapping
from copy import copy

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms.analysis import extract_type
from ufl.core.expr import Expr

from fem_gpav.expression import Expression, Live, as_expression, variable
from fem_gpav.expression.calculus import rate_name, sloped
from fem_gpav.expression.hoisting import hoisted
from fem_gpav.expression.to_ufl import to_ufl
from fem_gpav.model.heat import GIVEN, TEMPERATURE, as_given
from fem_gpav.model.regions import region_of
from fem_gpav.model.scales.compiled import is_uniform
from fem_gpav.model.spec import Spec
from fem_gpav.model.terms import Auxiliary, components
from fem_gpav.runtime.compat import fem as compat
from fem_gpav.runtime.errors import InputError, suggestion
from fem_gpav.space import Discretization

TEST = "test function"  # the name under which a load's v is differentiated out


class Symbols:
    """`f.a` is the field a. `f[name]` is any nodal array of a state, and `f[formula]` a formula.

    Attributes:
        x: The place.
        t: The time.
    """

    t: Expr
    _of_energy = False

    def __init__(self, space: Discretization, spec: Spec) -> None:
        self._space, self._spec, self.x = space, spec, ufl.SpatialCoordinate(space.domain.mesh)
        self._known: dict[str, Expr] = {}
        self._vectors = {
            term.name: components(term) for term in spec.terms if isinstance(term, Auxiliary)
        }
        if spec.flow:
            self._vectors["velocity"] = [f"velocity_{a}" for a in "xyz"[: space.geometry.gdim]]

    def __getattr__(self, name: str) -> Expr:
        if name.startswith("_"):
            raise AttributeError(name)
        names = [*self._spec.shown, *self._spec.potentials, *self._vectors, "x", "t"]
        if name not in names:
            raise InputError(f"it uses f.{name}, which is unknown. {suggestion(name, names)}")
        return self[name]

    def d_dt(self, name: str) -> Expr:
        """Return the rate of change of the field of this name, for a load."""
        if name not in self._spec.shown:
            advice = suggestion(str(name), self._spec.shown)
            raise InputError(f"f.d_dt takes a field's name in quotes. {advice}")
        return self[variable(rate_name(name))]

    def of_energy(self) -> "Symbols":
        """Return the same symbols, but with a temperature that is not varied with the fields."""
        symbols = copy(self)
        vars(symbols).update(_of_energy=bool(self._spec.heat))
        return symbols

    def __getitem__(self, key: str | Expression) -> Expr:
        if self._of_energy:
            key = (
                as_given(key) if isinstance(key, Expression) else {TEMPERATURE: GIVEN}.get(key, key)
            )
        if isinstance(key, Expression):
            return self._formula(self._spec.reduced(key))
        if key == self._spec.rest:
            return 1 - sum(self[name] for name in self._spec.names)
        if self._vectors.get(key, [key]) != [key]:
            return ufl.as_vector([self[name] for name in self._vectors[key]])
        if key not in self._known:
            self._known[key] = self._array(key)
        return self._known[key]

    def _array(self, name: str) -> Expr:
        raise NotImplementedError

    def _formula(self, formula: Expression) -> Expr:
        raise NotImplementedError


class Placeholders(Symbols):
    """Symbols that hold no values, from which a kernel is made.

    Attributes:
        by_terminal: The formula that each stands for.
    """

    def __init__(self, space: Discretization, spec: Spec) -> None:
        super().__init__(space, spec)
        self.t = ufl.Constant(space.domain.mesh.ufl_domain())
        self.by_terminal: dict[Expr, Expression] = {self.t: variable("t")}

    def _array(self, name: str) -> Expr:
        return self._formula(variable(name))

    def _formula(self, formula: Expression) -> Expr:
        symbol = ufl.Coefficient(self._space.space)
        self.by_terminal[symbol] = formula
        return symbol


class Coefficients(Symbols):
    """DOLFINx functions and constants, for forms that DOLFINx assembles.

    Args:
        unknowns: What stands for some of the names, such as the parts of a mixed function.
    """

    def __init__(
        self, space: Discretization, spec: Spec, unknowns: Mapping[str, Expr] | None = None
    ) -> None:
        super().__init__(space, spec)
        self._known |= unknowns or {}
        self._functions: dict[str, fem.Function] = {}
        self._constants: list[tuple[fem.Constant, list[Expression]]] = []
        self.t = self._formula(variable("t"))

    def take_state(self, arrays: Callable[[str], np.ndarray], time: float) -> None:
        """Take on the nodal arrays of a state, and its time. Collective."""
        for name, function in self._functions.items():
            self._space.nodes.with_ghosts(arrays(name), out=function.x.array)
        for constant, parts in self._constants:
            constant.value = [
                part(t=time) if part.kind != "number" else part.value for part in parts
            ]

    def with_own_constants(self, expression: Expr) -> Expr:
        """Return an expression in which the constants of other meshes are mirrored on this one."""

        def ours(constant: fem.Constant) -> Expr:
            shape = constant.ufl_shape
            parts = [self[as_expression(constant[i] if i else constant)] for i in np.ndindex(shape)]
            return ufl.as_tensor(_nested(parts, shape)) if shape else parts[0]

        domain = self._space.domain.mesh.ufl_domain()
        constants = extract_type(expression, ufl.Constant)
        foreign = {c: ours(c) for c in constants if c.ufl_domain() != domain}
        return ufl.replace(expression, foreign) if foreign else expression

    def _array(self, name: str) -> Expr:
        space = self._space
        if isinstance(name, Live):
            return name.source
        if name in ("x", "y", "z"):
            return self.x["xyz".index(name)] if "xyz".index(name) < len(self.x) else ufl.zero()
        if inner := sloped(name):
            axis = "xyz".index(name[3])
            return self[inner].dx(axis) if axis < len(self.x) else ufl.zero()
        if (region := region_of(name)) is not None:
            return compat.cell_function(space.domain.mesh, space.inside(region))
        function = fem.Function(space.space)
        if name != TEST:
            self._functions[name] = function
        return function

    def _formula(self, formula: Expression) -> Expr:
        """Its numbers and functions of time go into a constant, so that a sweep compiles once."""
        (remaining,), parts = hoisted([formula], lambda name: not is_uniform(name), numbers=True)
        numbers = {}
        if parts:
            values = np.array([part(t=0.0) for part in parts.values()])
            constant = fem.Constant(self._space.domain.mesh, values)
            numbers = {name: constant[i] for i, name in enumerate(parts)}
            if any(part.variables for part in parts.values()):
                self._constants.append((constant, list(parts.values())))
        return to_ufl(remaining, lambda name: numbers[name] if name in numbers else self[name])


def _nested(parts: list[Expr], shape: tuple[int, ...]) -> list:
    step = len(parts) // shape[0]
    rows = (parts[i : i + step] for i in range(0, len(parts), step))
    return [_nested(row, shape[1:]) for row in rows] if shape[1:] else parts
