"""A formula as a graph of operations, which Python's operators and NumPy's functions extend."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fem_gpav.expression.operations import OPERATIONS, OPERATORS

if TYPE_CHECKING:
    from ufl.core.expr import Expr

_BY_NUMPY = {operation.numpy: name for name, operation in OPERATIONS.items()}
_REWRITES: dict[Any, Callable[..., "Expression"]] = {
    np.negative: lambda x: -x,
    np.square: lambda x: x**2,
    np.fabs: abs,
    np.clip: lambda x, low, high: apply("min", apply("max", x, low), high),
}


def _operator(name: str, reflected: bool = False) -> Callable[[Any, Any], "Expression"]:
    return lambda self, other: apply(name, other, self) if reflected else apply(name, self, other)


class Live(str):
    """The name of a variable that stands for a UFL expression in the user's DOLFINx objects.

    Attributes:
        source: That scalar expression.
        uniform: Whether it has one value in the whole domain, as a `Constant` has.
        read: Returns that value. For any other it returns the mean, once that has been taken.
    """

    source: "Expr"
    uniform: bool
    read: Callable[[], float]


class Expression:
    """A number, a variable, or an operation on other expressions. It never changes."""

    def __init__(self, kind: str, args: tuple["Expression", ...] = (), value: Any = None) -> None:
        self.kind = kind
        self.args = args
        self.value = value

    @cached_property
    def nodes(self) -> list["Expression"]:
        """Every subexpression once, each after its arguments. A long sum needs no recursion."""
        ordered: dict[int, Expression] = {}
        pending = [self]
        while pending:
            missing = [arg for arg in pending[-1].args if id(arg) not in ordered]
            if missing:
                pending.extend(missing)
            else:
                node = pending.pop()
                ordered[id(node)] = node
        return list(ordered.values())

    @property
    def variables(self) -> set[str]:
        """The names that the value depends on."""
        return {node.value for node in self.nodes if node.kind == "variable"}

    @property
    def live(self) -> list[Live]:
        """Those of the `variables` that stand for DOLFINx objects."""
        return list(dict.fromkeys(n.value for n in self.nodes if isinstance(n.value, Live)))

    @cached_property
    def _program(self) -> list[tuple["Expression", list[int], list[int]]]:
        """Each of `nodes`, where its arguments stand among them, and those it uses last."""
        place = {id(node): i for i, node in enumerate(self.nodes)}
        arguments = [[place[id(arg)] for arg in node.args] for node in self.nodes]
        last_use = {arg: i for i, args in enumerate(arguments) for arg in args}
        return [
            (node, args, [arg for arg in args if last_use[arg] == i])
            for i, (node, args) in enumerate(zip(self.nodes, arguments, strict=True))
        ]

    def fold(self, visit: Callable[..., Any]) -> Any:
        """Return `visit(node, *results for its arguments)`, worked out from the leaves up."""
        results: list[Any] = []
        for node, args, spent in self._program:
            results.append(visit(node, *map(results.__getitem__, args)))
            for arg in spent:
                results[arg] = None  # a result may be a whole field
        return results[-1]

    def substituted(self, name: str, other: "Expression") -> "Expression":
        """Return the formula with `other` in the place of the variable `name`."""
        return self.replaced({name: other})

    def replaced(self, others: Mapping[str, "Expression | float"]) -> "Expression":
        """Return the formula with other formulas or numbers in the place of some variables."""

        def visit(node: Expression, *args: Expression) -> Expression:
            if args:
                return apply(node.kind, *args)
            return as_expression(others.get(node.value, node)) if node.kind == "variable" else node

        return self.fold(visit)

    def __call__(self, **values: ArrayLike) -> NDArray[np.float64]:
        """Evaluate on arrays. Where the formula is undefined the result is not finite.

        A `Live` variable that is not among the `values` is read.
        """

        def visit(node: Expression, *args: Any) -> Any:
            if node.args:
                return np.asarray(OPERATIONS[node.kind].numpy(*args), float)
            if isinstance(node.value, Live) and node.value not in values:
                return node.value.read()
            return node.value if node.kind == "number" else values[node.value]

        with np.errstate(all="ignore"):
            return self.fold(visit) + np.zeros(np.broadcast(0, *values.values()).shape)

    def __str__(self) -> str:
        """Return a text that parses back to the same formula."""

        def visit(node: Expression, *args: tuple[str, int]) -> tuple[str, int]:
            if not args:
                text = node.value if node.kind == "variable" else repr(node.value)
                return text.removesuffix(".0"), 0 if text.startswith("-") else 9
            if node.kind not in OPERATORS:
                return f"{node.kind}({', '.join(text for text, _ in args)})", 9
            rank = {"+": 2, "-": 2, "*": 3, "/": 3, "^": 4}.get(node.kind, 1)
            (left, left_rank), (right, right_rank) = args
            if left_rank < rank or (left_rank == rank and rank not in (2, 3)):
                left = f"({left})"
            if right_rank <= rank:
                right = f"({right})"
            return f"{left}{node.kind if rank > 2 else f' {node.kind} '}{right}", rank

        return self.fold(visit)[0]

    def __repr__(self) -> str:
        return f"Expression({str(self)!r})"

    __add__, __radd__ = _operator("+"), _operator("+", reflected=True)
    __sub__, __rsub__ = _operator("-"), _operator("-", reflected=True)
    __mul__, __rmul__ = _operator("*"), _operator("*", reflected=True)
    __truediv__, __rtruediv__ = _operator("/"), _operator("/", reflected=True)
    __pow__, __rpow__ = _operator("^"), _operator("^", reflected=True)
    __lt__, __le__, __gt__, __ge__ = map(_operator, ("<", "<=", ">", ">="))
    __and__, __or__ = _operator("and"), _operator("or")

    def __neg__(self) -> "Expression":
        return apply("*", -1, self)

    def __pos__(self) -> "Expression":
        return self

    def __abs__(self) -> "Expression":
        return apply("abs", self)

    def __bool__(self) -> bool:
        raise TypeError("its value is not known yet, so `if`, `min` and `max` cannot test it")

    def __array_ufunc__(self, function: Any, method: str, *args: Any, **options: Any) -> Any:
        return self.__array_function__(function, (), args, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if options or (function not in _REWRITES and function not in _BY_NUMPY):
            raise TypeError(f"{function.__name__} is not among the supported functions")
        if function in _REWRITES:
            return _REWRITES[function](*args)
        return apply(_BY_NUMPY[function], *args)


def number(value: float) -> Expression:
    """Return the expression that is always `value`."""
    return Expression("number", value=float(value))


def variable(name: str) -> Expression:
    """Return the expression whose value is given under `name`."""
    return Expression("variable", value=name)


def is_ufl(value: object) -> bool:
    """Return whether a value is a UFL expression, such as a DOLFINx function or constant."""
    return hasattr(value, "ufl_shape")


def as_expression(value: "Expression | Expr | float") -> Expression:
    """Return a number or a scalar UFL expression as a formula."""
    if isinstance(value, Expression):
        return value
    if is_ufl(value):
        from fem_gpav.expression.from_ufl import from_ufl  # which imports this module, and UFL

        return from_ufl(value)
    return number(value)


def apply(name: str, *arguments: Expression | float) -> Expression:
    """Return the operation `name` on `arguments`, with constants and identities worked out."""
    args = tuple(map(as_expression, arguments))
    known = [arg.value if arg.kind == "number" else None for arg in args]
    if None not in known:
        with np.errstate(all="ignore"):
            return number(OPERATIONS[name].numpy(*known))
    if name in ("+", "-", "*", "/", "^") and known[1] == (0 if name in "+-" else 1):
        return args[0]
    if (name, known[0]) in (("+", 0), ("*", 1)):
        return args[1]
    if (name == "*" and 0 in known) or (name == "/" and known[0] == 0):
        return number(0)
    return Expression(name, args)
