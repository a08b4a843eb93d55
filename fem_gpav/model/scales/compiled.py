"""Formulas in several fields, as one C function."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from mpi4py import MPI

from fem_gpav.expression import Expression, derivative
from fem_gpav.expression.operations import OPERATIONS
from fem_gpav.runtime import native

_STEP = 1e-6  # of a field's scale: where the error of a central difference is least


class Compiled:
    """Some formulas in the fields `names`. A state is a column, with a row for each field.

    Attributes:
        count: The number of formulas.
        numbers: The constants, which stay out of the code so that a sweep compiles once.
    """

    def __init__(
        self, formulas: Sequence[Expression], names: Sequence[str], comm: MPI.Comm = MPI.COMM_SELF
    ) -> None:
        self.count, self._comm = len(formulas), comm
        self._code, self.numbers = _c_function(formulas, names)
        self.kernels = self.load()

    def load(self, *more: str) -> native.Library:
        """Return the kernels of several.c, and of `more` files, for these formulas."""
        return native.load(self._comm, "sums", "batches", "several", *more, preamble=self._code)

    def __call__(self, states: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """Return a row for each formula, times the `weights`."""
        states, size = np.ascontiguousarray(states, float), states.shape[1]
        out, weights = np.empty((self.count, size)), np.ones(size) if weights is None else weights
        self.kernels.at_points(size, weights, states, self.numbers, out)
        return out


class Potential:
    """A formula in several fields, with its first and second derivatives."""

    def __init__(
        self, formula: Expression, names: Sequence[str], comm: MPI.Comm = MPI.COMM_SELF
    ) -> None:
        self.formula, self._names, self._comm = formula, names, comm
        self.slopes = Compiled([derivative(formula, name) for name in names], names, comm)

    @cached_property
    def density(self) -> Compiled:
        """The formula itself."""
        return Compiled([self.formula], self._names, self._comm)

    def hessians(self, states: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """Return the second derivatives as [state, field, field], to some nine digits."""
        n, steps = len(states), _STEP * scales
        moves = np.hstack([np.diag(steps), -np.diag(steps)])
        moved = (states[:, None] + moves[:, :, None]).reshape(n, -1)
        slopes = self.slopes(moved).reshape(n, 2, n, -1)
        with np.errstate(all="ignore"):
            found = ((slopes[:, 0] - slopes[:, 1]) / (2 * steps[:, None])).transpose(2, 0, 1)
            return (found + found.swapaxes(1, 2)) / 2


def _c_function(formulas: Sequence[Expression], names: Sequence[str]) -> tuple[str, np.ndarray]:
    """Return C for `formulas` of several.c, and its `p`. Nothing is computed twice."""
    known: dict[str, str] = {}
    numbers: dict[int, tuple[int, float]] = {}

    def visit(node: Expression, *args: str) -> str:
        if node.kind == "number":
            value = f"p[{numbers.setdefault(id(node), (len(numbers), node.value))[0]}]"
            value = repr(node.value) if node.value in (-1, 0, 1, 2) else value
        elif node.kind == "variable":
            value = f"x[{names.index(node.value)} * x_apart]"
        elif node.kind == "^" and node.args[1].value in range(1, 13):
            value = " * ".join([args[0]] * int(node.args[1].value))
        else:
            value = OPERATIONS[node.kind].c.format(*args)
        return known.setdefault(value, f"v{len(known)}")

    results = [formula.fold(visit) for formula in formulas]
    lines = [
        native.defines(IN=len(names), OUT=len(formulas)),
        "static inline __attribute__((always_inline)) void formulas(const double *x, long x_apart,",
        "    double *restrict y, long y_apart, double w, const double *restrict p) {",
        *(f"    const double {name} = {value};" for value, name in known.items()),
        *(f"    y[{k} * y_apart] = w * {name};" for k, name in enumerate(results)),
        "}\n",
    ]
    return "\n".join(lines), np.array([value for _, value in numbers.values()] + [0.0])
