"""M and K of a straight simplex of degree 2 or more, written out as C with their numbers in place.

On such a cell M is the reference cell's times the volume. A gradient is a polynomial of one degree
less, so it is known from its values at few points, and K is Dᵀ (N ⊗ G) D. D takes the gradient at
those points, N is their mass matrix, and G is the cell's metric. D is sparse, and N and M have few
distinct entries, which leaves about as many operations as one dense matrix would take.
"""

from collections.abc import Sequence
from itertools import count
from typing import Any

import basix
import numpy as np


def simplex_code(element: Any) -> str:
    """Return the functions `straight_mass` and `straight_stiffness` that cells.c calls."""
    cell, degree, width = element.cell_type, element.degree, element.dim
    points, weights = basix.make_quadrature(cell, 2 * degree)
    values, *slopes = element.tabulate(1, points)[..., 0]
    tdim = len(slopes)
    few = basix.create_lattice(cell, degree - 1, basix.LatticeType.equispaced, True)
    at_few = element.tabulate(1, few)[1:, :, :, 0]
    spread = np.hstack(slopes) @ np.linalg.pinv(np.hstack(at_few))
    inner = spread.T * weights @ spread
    # In units of their least entries, those of low degree are small whole numbers.
    whole = values.T * weights @ values
    mass_unit, inner_unit = (np.abs(m)[np.abs(m) > 1e-12].min() for m in (whole, inner))

    mass = _Body()
    kinds = [[node for part in parts for node in part] for parts in element.entity_dofs]
    volume = mass.let(f"(Real){mass_unit:.17g} * volume")
    loads = mass.product(whole / mass_unit, [f"u[{i}]" for i in range(width)], kinds)
    mass.results([f"{volume} * {load}" for load in loads])

    # Differences from the first node make the product with a constant exactly zero.
    body, derivative = _Body(), np.vstack(at_few)[:, 1:]
    differences = [body.let(f"u[{i}] - u[0]") for i in range(1, width)]
    gradients = np.reshape(body.product(derivative, differences), (tdim, -1))
    gradients = np.array(
        [body.product(inner / inner_unit, row, [range(len(few))]) for row in gradients]
    )
    place = np.zeros((tdim, tdim), int)
    place[np.triu_indices(tdim)] = range(tdim * (tdim + 1) // 2)
    metric = [body.let(f"(Real){inner_unit:.17g} * g[{k}]") for k in range(place.max() + 1)]
    fluxes = [
        body.let(" + ".join(f"{metric[k]} * {part}" for k, part in zip(row, gradient, strict=True)))
        for row in np.maximum(place, place.T)
        for gradient in gradients.T
    ]
    loads = body.product(derivative.T, fluxes)
    body.results([f"-({' + '.join(loads)})", *loads])
    return (
        f"INLINE void straight_mass(Lanes volume, const Lanes *u, Lanes *y) {{\n{mass.text}}}\n"
        "INLINE void straight_stiffness(const Lanes *g, const Lanes *u, Lanes *y) {\n"
        f"{body.text}}}\n"
    )


class _Body:
    """The statements of one function."""

    def __init__(self) -> None:
        self.text, self._serial = "", count()

    def let(self, value: str) -> str:
        """Return the name of a new variable."""
        name = f"t{next(self._serial)}"
        self.text += f"    const Lanes {name} = {value};\n"
        return name

    def results(self, values: Sequence[str]) -> None:
        """Add `values` to y."""
        self.text += "".join(f"    y[{i}] += {value};\n" for i, value in enumerate(values))

    def product(
        self, matrix: np.ndarray, names: Sequence[str], groups: Sequence[Sequence[int]] = ()
    ) -> list[str]:
        """Return `matrix` times some variables.

        Where a row has one value in most columns of a group, it takes that of the group's sum.
        """
        least = 1e-12 * np.abs(matrix).max()
        columns, names = list(matrix.T), list(names)
        for group in (list(group) for group in groups if len(group) > 2):
            block = matrix[:, group]
            repeats = (np.abs(block[:, :, None] - block[:, None]) < least).sum(axis=2)
            common = block[range(len(block)), repeats.argmax(axis=1)] * (repeats.max(axis=1) > 1)
            for column in group:
                columns[column] = columns[column] - common
            columns.append(common)
            names.append(self.let(" + ".join(names[column] for column in group)))
        return [self.let(_combination(row, names, least)) for row in np.transpose(columns)]


def _combination(row: np.ndarray, names: Sequence[str], least: float) -> str:
    """Return a sum of multiples, in which terms with one factor are added before it multiplies."""
    terms: dict[float, str] = {}
    for value, name in zip(row, names, strict=True):
        if abs(value) > least:
            size = round(abs(value)) if abs(value - round(value)) < least else abs(value)
            terms[size] = f"{terms.get(size, '')} {'-' if value < 0 else '+'} {name}"
    ordered = sorted(terms.items(), key=lambda term: term[0] != 1)
    return " + ".join(f"(Real){size:.17g} * ({part})" for size, part in ordered) or "{0}"
