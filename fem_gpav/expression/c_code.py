"""Formula to C."""

from fem_gpav.expression.operations import OPERATIONS
from fem_gpav.expression.tree import Expression


def c_function(expression: Expression) -> tuple[str, list[float]]:
    """Return C for `double formula(double x, const double *p)`, and the values of `p`.

    The numbers stay out of the text, so that a sweep over coefficients compiles once.
    """
    lines: list[str] = []
    numbers: list[float] = []

    def visit(node: Expression, *args: str) -> str:
        if node.kind == "variable":
            return "x"
        if node.kind == "number":
            numbers.append(node.value)
            return f"p[{len(numbers) - 1}]"
        if node.kind == "^" and node.args[1].value in range(1, 13):
            value = " * ".join([args[0]] * int(node.args[1].value))
        else:
            value = OPERATIONS[node.kind].c.format(*args)
        lines.append(f"    const double v{len(lines)} = {value};\n")
        return f"v{len(lines) - 1}"

    result = expression.fold(visit)
    head = "static inline double formula(double x, const double *restrict p) {\n"
    return f"{head}{''.join(lines)}    return {result};\n}}\n", numbers
