"""Taking out of formulas the parts that need not be worked out at every point, or every time."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from fem_gpav.expression.tree import Expression, apply, variable


class Hoisted(NamedTuple):
    """Formulas in which the variables named in `parts` stand for those parts."""

    formulas: list[Expression]
    parts: dict[str, Expression]


def hoisted(
    formulas: Sequence[Expression], stays: Callable[[str], bool], numbers: bool = False
) -> Hoisted:
    """Return formulas less their largest parts in which no variable `stays`.

    A plain number is taken out only if `numbers` is true, and never from an exponent.
    """
    found: dict[object, tuple[Expression, Expression]] = {}

    def named(part: Expression, kept: bool, exponent: bool = False) -> Expression:
        if kept or (part.kind == "number" and (exponent or not numbers)):
            return part
        key = id(part) if numbers else str(part)  # equal numbers stay apart, as a sweep parts them
        return found.setdefault(key, (variable(f"part {len(found)}"), part))[0]

    def visit(node: Expression, *args: tuple[Expression, bool]) -> tuple[Expression, bool]:
        if not any(kept for _, kept in args):
            return node, node.kind == "variable" and stays(node.value)
        parts = (named(*arg, node.kind == "^" and i == 1) for i, arg in enumerate(args))
        return apply(node.kind, *parts), True

    remaining = [named(*formula.fold(visit)) for formula in formulas]
    return Hoisted(remaining, {name.value: part for name, part in found.values()})
