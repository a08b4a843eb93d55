"""A coefficient that differs by direction."""

from typing import Any

import numpy as np

from fem_gpav.runtime.errors import InputError


def is_tensor(value: Any) -> bool:
    """Return whether a coefficient was given as rows of numbers."""
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def normalised(value: Any, name: str = "mobility") -> tuple[Any, float, np.ndarray]:
    """Return a matrix as tuples, its largest eigenvalue, and itself over that."""
    try:
        matrix = np.array(value, float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape not in ((1, 1), (2, 2), (3, 3)) or not np.isfinite(matrix).all():
        raise InputError(
            f"a tensor {name} must be a square of numbers, with a row for each coordinate, such "
            f"as [[1, 0], [0, 0.1]], not {value!r}."
        )
    values = np.linalg.eigvalsh(matrix)
    if np.abs(matrix - matrix.T).max() > 1e-9 * np.abs(matrix).max() or values[0] <= 0:
        raise InputError(
            f"the tensor {name} {matrix.tolist()} must be symmetric and positive definite. "
            "Give a direction that should pass nothing a small value, such as 1e-6 of the largest."
        )
    return tuple(map(tuple, matrix.tolist())), float(values[-1]), matrix / values[-1]
