"""Stiffnesses, strains and stresses in Voigt's notation, as arrays of formulas.

The order is xx, yy, zz, yz, xz, xy, and a strain's last three entries are twice the tensor's.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fem_gpav.expression import as_expression, number
from fem_gpav.runtime.errors import InputError

PAIRS = ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))
SUFFIXES = tuple("xyz"[i] + "xyz"[j] for i, j in PAIRS)


def zeros(*shape: int) -> np.ndarray:
    """Return an array of formulas that are 0."""
    return np.array([number(0)] * math.prod(shape), object).reshape(shape)


def voigt_matrix(stiffness: Any) -> np.ndarray:
    """Return a checked stiffness as a 6 × 6 matrix."""
    matrix = zeros(6, 6)
    if not isinstance(stiffness, Mapping):
        for i, j in np.ndindex(6, 6):
            matrix[i, j] = stiffness[i][j]
        return matrix
    if "young" in stiffness:
        young, poisson = stiffness["young"], stiffness["poisson"]
        if not poisson.variables and not -1 < poisson.value < 0.5:
            raise InputError(
                f"poisson must lie between -1 and 0.5, not {poisson}, or else the stiffness is "
                "not positive definite."
            )
        c44, c12 = young / (2 + 2 * poisson), young * poisson / ((1 + poisson) * (1 - 2 * poisson))
        c11 = c12 + 2 * c44
    else:
        c11, c12, c44 = stiffness["c11"], stiffness["c12"], stiffness["c44"]
    for i, j in np.ndindex(3, 3):
        matrix[i, j], matrix[3 + i, 3 + i] = c11 if i == j else c12, c44
    return matrix


def voigt_strain(tensor: np.ndarray) -> np.ndarray:
    """Return the six entries of a 3 × 3 strain."""
    return np.array([tensor[i, j] + tensor[j, i] if i != j else tensor[i, i] for i, j in PAIRS])


def turned(stiffness: np.ndarray, misfit: np.ndarray, rotation: Any) -> tuple[np.ndarray, ...]:
    """Return a crystal's stiffness and strain along the mesh's axes, by Bond's matrix."""
    if rotation is None:
        return stiffness, misfit
    if not isinstance(rotation, tuple):
        cos, sin = math.cos(math.radians(rotation)), math.sin(math.radians(rotation))
        rotation = [[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]
    left, _, right = np.linalg.svd(rotation)  # the nearest exact rotation
    q = left @ right
    bond = np.array(
        [[q[i, k] * q[j, m] + (k != m) * q[i, m] * q[j, k] for k, m in PAIRS] for i, j in PAIRS]
    )
    forth, back = (a.round(15).astype(object) for a in (bond, np.linalg.inv(bond).T))
    return forth @ stiffness @ forth.T, back @ misfit


def condensed(stiffness: np.ndarray, relaxed: Iterable[int]) -> np.ndarray:
    """Return the stiffness that is left when some entries of the stress are 0."""
    for k in relaxed:
        stiffness = stiffness - np.outer(stiffness[k], stiffness[k] / stiffness[k, [k]])
        stiffness[k] = stiffness[:, k] = zeros(6)
    return stiffness


def evaluated(formulas: np.ndarray, given: Mapping[str, Any]) -> np.ndarray:
    """Return an array of formulas at some states, which come first."""
    values = np.array([as_expression(entry)(**given).ravel() for entry in formulas.flat])
    return values.T.reshape(-1, *formulas.shape)


def check_definite(what: str, stiffness: np.ndarray, given: Mapping[str, Any]) -> None:
    """Refuse a stiffness under which some strain costs no energy, in any of some states."""
    values = np.linalg.eigvalsh(np.nan_to_num(evaluated(stiffness, given), posinf=0, neginf=0))
    if (bad := np.flatnonzero(values[:, 0] <= 1e-12 * np.abs(values[:, -1]))).size:
        used = sorted(set(given) & {name for entry in stiffness.flat for name in entry.variables})
        where = ", ".join(f"{name} = {given[name][bad[0]]:.4g}" for name in used)
        raise InputError(
            f"{what} is not positive definite{' at ' * bool(where)}{where}: some strain would "
            "cost no energy. It needs young > 0, or c11 > |c12|, c11 + 2 c12 > 0 and c44 > 0. "
            "Give a void a small stiffness, such as 0.001 of the solid's."
        )
