"""A constant mobility matrix that bounds one that varies."""

from collections.abc import Mapping

import numpy as np

from fem_gpav.model.scales.varying import Places, at
from fem_gpav.model.several.matrices import definite
from fem_gpav.model.spec import Spec
from fem_gpav.runtime.errors import InputError

_LATER = np.geomspace(1e-12, 1e12, 49)  # times at which to look for a mobility that begins as 0
_SAMPLES = 4000


def typical_mobility(spec: Spec, conductances: np.ndarray) -> np.ndarray:
    """Return the mobility matrix, with these values for the channels that vary."""
    parts = zip(spec.channels, conductances, strict=True)
    return sum((value * np.outer(d, d) for (d, _), value in parts), spec.mobility)


def largest_conductances(
    spec: Spec, states: np.ndarray, where: Mapping[str, float], places: Places
) -> np.ndarray:
    """Return values for the channels under which the matrix is at least that of any of `states`.

    Raises:
        InputError: If the matrix is not positive definite in them.
    """
    used = set().union(*(m.variables for _, m in spec.channels))
    count = len(places["x"]) if used & set(places) else 1
    states = states[:, :: 1 + states.shape[1] * count // _SAMPLES] if count > 1 else states
    values = {name: np.repeat(v, states.shape[1]) for name, v in places.items() if count > 1}
    states = np.tile(states, count)
    values |= dict(zip(spec.names, states, strict=True))
    for time in [where["t"], *(where["t"] + _LATER if "t" in used else ())]:
        found = [at(m, {**where, "t": time}, values)(**values) for _, m in spec.channels]
        table = np.reshape(found, (-1, states.shape[1]))
        largest = _bound(spec, table)
        if definite(typical_mobility(spec, largest)):
            break
    else:
        raise InputError(
            "the mobility matrix must be finite, and somewhere positive definite, in the phases "
            "and the initial state. Check the formulas of the mobilities, and their cross terms."
        )
    least = _relative(spec, table, typical_mobility(spec, largest))[:, 0]
    if least.min() < -1e-9:
        state = zip(spec.names, states[:, least.argmin()], strict=True)
        raise InputError(
            "the mobility matrix is not positive definite where "
            f"{', '.join(f'{n} = {v:.4g}' for n, v in state)}: its cross terms outweigh the "
            "diagonal there. Make them smaller, or give the diagonal a floor."
        )
    return largest


def _bound(spec: Spec, table: np.ndarray) -> np.ndarray:
    if not np.isfinite(table).all():
        return np.full(len(table), np.nan)
    largest = table.max(axis=1)
    if spec.rest:  # a component that is absent at the start may have no mobility yet
        return np.maximum(largest, 1e-6 * largest.max(initial=0))
    if (table >= 0).all():
        return largest
    # Channels of both signs cancel, so their largest values could make up a far larger matrix.
    mean = table.mean(axis=1)
    if not definite(matrix := typical_mobility(spec, mean)):
        return mean
    return mean * _relative(spec, table, matrix).max()


def _relative(spec: Spec, table: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Return the eigenvalues of the mobility in each state, in units of a constant `matrix`."""
    inverse = np.linalg.inv(np.linalg.cholesky(matrix))
    directions = np.reshape([inverse @ d for d, _ in spec.channels], (-1, len(matrix)))
    table = table if len(table) else table[:, :1]
    varying = np.einsum("cp,ci,cj->pij", table, directions, directions)
    return np.linalg.eigvalsh(varying + inverse @ spec.mobility @ inverse.T)
