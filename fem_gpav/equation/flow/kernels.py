"""The flow's integrals by the kernels of momentum.c, which accelerate the forms."""

from functools import cached_property
from itertools import starmap

import numpy as np

from fem_gpav.equation.flow.forms import Given, Parameters
from fem_gpav.runtime import native
from fem_gpav.space.discretization import Discretization
from fem_gpav.space.quadrature import LANES

_MOST_TERMS = 2500  # of a product that is written out. Beyond them it takes too long to compile.


class FlowKernels:
    """Has the methods of a `FlowAssembler`, and its results. The constructor is collective."""

    def __init__(self, space: Discretization) -> None:
        self._rule = rule = space.rule
        self._dimension = dimension = space.geometry.gdim
        values, *slopes = space.geometry.element.tabulate(1, rule.points)[..., 0]
        mass, gradients = values.T * rule.weights @ values, np.stack(slopes, 1)
        tables = {"values": values, "slopes": gradients.reshape(-1, len(mass))}
        tables |= {f"{name}_t": matrix.T for name, matrix in tables.items()}
        tables["to_nodes"] = np.linalg.solve(mass, values.T * rule.weights)
        code = native.defines(DIM=dimension, WIDTH=len(mass), POINTS=len(values))
        code += native.defines(NODAL=rule.nodal, AXIAL=bool(space.symmetry))
        code += native.source("widest") + "".join(starmap(_product, tables.items()))
        self._kernels = native.load(space.nodes.comm, "batches", "momentum", preamble=code)
        radius = space.nodes.with_ghosts(space.nodes.coordinates[:, 0])
        self._fields = [rule.cells, rule.inverses, radius, len(radius)]
        self._mesh = native.record(self._fields)

    def momentum(
        self, parameters: Parameters, x: np.ndarray, given: Given, out: np.ndarray
    ) -> None:
        arrays = (0 if rows is None else rows for rows in given)
        self._kernels.momentum(
            self._mesh, np.array(parameters), x, len(given.phi), *arrays, out, self._kept
        )

    def continuity(self, rows: np.ndarray, out: np.ndarray) -> None:
        kept = self._kept if len(rows) > self._dimension else 0
        self._kernels.continuity(self._mesh, rows, kept, out)

    def gradient(
        self, values: np.ndarray | None, batches: np.ndarray | None, out: np.ndarray
    ) -> None:
        pointers = (0 if array is None else array for array in (batches, values))
        self._kernels.gradient(self._mesh, *pointers, out)

    def transport(self, velocity: np.ndarray, phi: np.ndarray, out: np.ndarray) -> None:
        self._kernels.transport(self._mesh, velocity, phi, out)

    def correction(
        self, fractions: np.ndarray, strengths: np.ndarray, flat: float, out: np.ndarray
    ) -> None:
        self._kernels.correction(self._mesh, len(fractions), fractions, strengths, flat, out)

    def kinetic(self, velocity: np.ndarray, density: np.ndarray, least: float) -> float:
        return self._kernels.kinetic(self._mesh, least, velocity, density)

    @cached_property
    def _kept(self) -> np.ndarray:
        """The drive and the weight δ at each quadrature point, from the last `momentum`."""
        return np.empty(
            (self._rule.geometry.count + LANES, self._dimension + 1, len(self._rule.points))
        )


def _product(name: str, matrix: np.ndarray) -> str:
    """Return the C function that multiplies vectors by a small matrix, and skips its zeros."""
    rows, columns = np.nonzero(np.abs(matrix) > 1e-12 * np.abs(matrix).max())
    entries = [*zip(rows.tolist(), columns.tolist(), matrix[rows, columns].tolist(), strict=True)]
    if len(entries) <= _MOST_TERMS:
        sums = (
            "".join(f" + {value!r} * x[{j}]" for i, j, value in entries if i == row)
            for row in range(len(matrix))
        )
        body = "".join(f"y[{row}] = {terms or '(Vec){0}'};\n" for row, terms in enumerate(sums))
    else:
        listed = ",".join(f"{{{i},{j},{value!r}}}" for i, j, value in entries)
        body = f"""static const struct {{ int i, j; double a; }} e[] = {{{listed}}};
            for (int i = 0; i < {len(matrix)}; i++) y[i] = (Vec){{0}};
            for (int k = 0; k < {len(entries)}; k++) y[e[k].i] += e[k].a * x[e[k].j];"""
    signature = f"static void {name}(const Vec *restrict x, Vec *restrict y)"
    return f"__attribute__((noinline)) {signature} {{\n{body}}}\n"
