"""Formulas compiled to be evaluated at many points at once."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from mpi4py import MPI

from fem_gpav.expression import Expression, Live, derivative
from fem_gpav.expression.c_code import c_function
from fem_gpav.runtime import native

Rows = np.ndarray | Sequence[np.ndarray]  # contiguous, and of one length
_STEP = 1e-6  # of a field's scale: where the error of a central difference is least


def is_uniform(name: str) -> bool:
    """Return whether a variable has one value in the whole domain."""
    return name == "t" or (isinstance(name, Live) and name.uniform)


def varying(formulas: Sequence[Expression]) -> list[str]:
    """Return the variables that differ from point to point, in the order in which they appear."""
    names = (node.value for f in formulas for node in f.nodes if node.kind == "variable")
    return [name for name in dict.fromkeys(names) if not is_uniform(name)]


def addresses(rows: Rows) -> np.ndarray:
    """Return the C array of pointers to some rows, which the caller keeps alive."""
    if isinstance(rows, np.ndarray):
        return rows.ctypes.data + rows.strides[0] * np.arange(len(rows) + 1)
    return native.record([*rows, 0])


class Compiled:
    """Some formulas as one C function.

    Attributes:
        inputs: The variables that take a row of values each: `names`, and then any others.
    """

    def __init__(
        self, formulas: Sequence[Expression], names: Sequence[str], comm: MPI.Comm = MPI.COMM_SELF
    ) -> None:
        self.count, self._comm = len(formulas), comm
        self.inputs = list(dict.fromkeys([*names, *varying(formulas)]))
        self._code, parameters = c_function(formulas, self.inputs)
        self._numbers = np.array([p.value if p.kind == "number" else 0 for p in parameters] + [0.0])
        self._uniform = [(k, p.value) for k, p in enumerate(parameters) if p.kind == "variable"]

    def load(self, *files: str, preamble: str = "") -> native.Library:
        """Return the kernels of some C files for these formulas. Collective."""
        return native.load(self._comm, "sums", *files, preamble=preamble + self._code)

    def numbers(self, time: float) -> np.ndarray:
        """Return the function's parameters: the constants, the time, and the live constants."""
        for k, name in self._uniform:
            self._numbers[k] = name.read() if isinstance(name, Live) else time
        return self._numbers

    def __call__(
        self, rows: Rows, weights: np.ndarray | None = None, time: float = 0.0
    ) -> np.ndarray:
        """Return a row for each formula, times the `weights`."""
        rows = np.ascontiguousarray(rows, float) if isinstance(rows, np.ndarray) else rows
        weights = np.ones(len(rows[0])) if weights is None else weights
        out = np.empty((self.count, len(weights)))
        self._kernels.at_points(len(weights), weights, addresses(rows), self.numbers(time), out)
        return out

    def total(self, rows: Rows, weights: np.ndarray, time: float) -> float:
        """Return the sum of the first formula times the `weights`."""
        return self._kernels.over_points(len(weights), weights, addresses(rows), self.numbers(time))

    @cached_property
    def _kernels(self) -> native.Library:
        return self.load("formulas")


class Potential:
    """A formula in the fields `names`, with its first and second derivatives in them.

    A state is a column, with a row for each of `inputs`. The fields come first.
    """

    def __init__(
        self, formula: Expression, names: Sequence[str], comm: MPI.Comm = MPI.COMM_SELF
    ) -> None:
        self.formula, self._comm = formula, comm
        self.inputs = list(dict.fromkeys([*names, *varying([formula])]))
        self.slopes = Compiled([derivative(formula, name) for name in names], self.inputs, comm)

    @cached_property
    def density(self) -> Compiled:
        """The formula itself."""
        return Compiled([self.formula], self.inputs, self._comm)

    def hessians(self, states: np.ndarray, scales: np.ndarray, time: float = 0.0) -> np.ndarray:
        """Return the second derivatives as [state, field, field], to some nine digits."""
        n, steps = len(scales), _STEP * scales
        moves = np.zeros((len(states), 2 * n))
        moves[:n] = np.hstack([np.diag(steps), -np.diag(steps)])
        moved = (states[:, None] + moves[:, :, None]).reshape(len(states), -1)
        slopes = self.slopes(moved, time=time).reshape(n, 2, n, -1)
        with np.errstate(all="ignore"):
            found = ((slopes[:, 0] - slopes[:, 1]) / (2 * steps[:, None])).transpose(2, 0, 1)
            return (found + found.swapaxes(1, 2)) / 2
