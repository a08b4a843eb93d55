"""Formulas to C."""

from collections.abc import Sequence

from fem_gpav.expression.operations import OPERATIONS
from fem_gpav.expression.tree import Expression

_HEAD = """#define IN {}
#define OUT {}
static inline __attribute__((always_inline)) void formulas(const double *const *x, long i,
    double *restrict y, long apart, double w, const double *restrict p) {{
"""


def c_function(
    formulas: Sequence[Expression], inputs: Sequence[str]
) -> tuple[str, list[Expression]]:
    """Return C for the function `formulas` of formulas.c, and what each entry of its `p` is.

    Those are the numbers and the variables other than `inputs`. They stay out of the text, so that
    a sweep over coefficients compiles once. Nothing is computed twice.
    """
    known: dict[str, str] = {}
    places = {name: j for j, name in enumerate(inputs)}
    parameters: dict[object, tuple[int, Expression]] = {}

    def visit(node: Expression, *args: str) -> str:
        if node.kind == "number" and node.value in (-1, 0, 1, 2):
            value = repr(node.value)
        elif node.kind == "variable" and node.value in places:
            value = f"x[{places[node.value]}][i]"
        elif not args:
            key = id(node) if node.kind == "number" else node.value
            value = f"p[{parameters.setdefault(key, (len(parameters), node))[0]}]"
        elif node.kind == "^" and node.args[1].value in range(1, 13):
            value = " * ".join([args[0]] * int(node.args[1].value))
        else:
            value = OPERATIONS[node.kind].c.format(*args)
        return known.setdefault(value, f"v{len(known)}")

    results = [formula.fold(visit) for formula in formulas]
    lines = [
        *(f"    const double {name} = {value};\n" for value, name in known.items()),
        *(f"    y[{k} * apart] = w * {name};\n" for k, name in enumerate(results)),
    ]
    text = _HEAD.format(len(inputs), len(formulas)) + "".join(lines) + "}\n"
    return text, [node for _, node in parameters.values()]
