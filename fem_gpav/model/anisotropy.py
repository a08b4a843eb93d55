"""A gradient energy that depends on direction: a matrix for β, or a crystal's surface anisotropy.

Each is a function from a field's gradient to what takes the place of that gradient's square.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce

import numpy as np

from fem_gpav.expression import Expression, apply, number
from fem_gpav.model.tensors import is_tensor, normalised
from fem_gpav.runtime.errors import InputError, choice, finite, whole
from fem_gpav.runtime.values import Table

Vector = Sequence[Expression]
Square = Callable[[Vector], Expression]
_KEYS = ("strength", "fold", "angle", "rotation")
_MOST_FOLDS = 24


def checked_anisotropy(given: object) -> Table | None:
    """Return a `surface_anisotropy` with its defaults filled in."""
    if given is None:
        return None
    if not isinstance(given, Mapping) or given.get("strength") is None:
        raise InputError(
            "surface_anisotropy must be a table with a strength, such as "
            f"{{'strength': 0.05, 'fold': 4}}, not {given!r}."
        )
    table = {
        choice("each key of surface_anisotropy", key, _KEYS): value
        for key, value in given.items()
        if value is not None
    }
    strength = finite("the strength of surface_anisotropy", table["strength"])
    fold = whole("the fold of surface_anisotropy", table.get("fold", 4), 1)
    if abs(strength) >= 1 or fold > _MOST_FOLDS:
        raise InputError(
            "surface_anisotropy needs a strength between -1 and 1, so that the tension stays "
            f"positive, and a fold of at most {_MOST_FOLDS}. It has {strength:g} and {fold}."
        )
    if "rotation" not in table:
        angle = finite("the angle of surface_anisotropy", table.get("angle", 0.0))
        return Table({"strength": strength, "fold": fold, "angle": angle})
    if "angle" in table:
        raise InputError("surface_anisotropy has both an angle and a rotation. Remove one.")
    return Table({"strength": strength, "fold": fold, "rotation": _axes(table["rotation"])})


def split_matrix(coefficient: object) -> tuple[tuple, float]:
    """Return a gradient coefficient that is a matrix in space, and its least eigenvalue."""
    rows = normalised(coefficient, "gradient_coefficient")[0]
    return rows, float(np.linalg.eigvalsh(rows)[0])


def directional(coefficient: object, anisotropy: Mapping | None) -> Square | None:
    """Return the function for one field, unless its gradient energy is isotropic."""
    if not is_tensor(coefficient):
        return partial(_crystal, **anisotropy) if anisotropy and anisotropy["strength"] else None
    if anisotropy:
        raise InputError(
            "surface_anisotropy cannot be combined with a matrix for gradient_coefficient. "
            "Remove one."
        )
    rows, least = split_matrix(coefficient)
    return partial(_quadratic, np.array(rows) / least)


def _quadratic(matrix: np.ndarray, g: Vector) -> Expression:
    if len(matrix) != len(g):
        raise InputError(
            f"the matrix gradient_coefficient has {len(matrix)} rows, and the mesh has {len(g)} "
            "coordinates. Give a row and a column for each."
        )
    return _dot([_dot(row, g) for row in matrix.tolist()], g)


def _crystal(
    g: Vector, strength: float, fold: int, angle: float = 0.0, rotation: tuple | None = None
) -> Expression:
    """Return a² |g|², where a multiplies the tension."""
    if len(g) < 3 and rotation:
        raise InputError("in a plane, surface_anisotropy takes an angle and no rotation.")
    if len(g) < 3:
        return _planar([*g, number(0)][:2], strength, fold, math.radians(angle))
    if fold != 4:
        raise InputError(
            f"in three dimensions surface_anisotropy is cubic, so its fold must be 4, not {fold}. "
            "For another symmetry, write gradient_coefficient in d_dx, d_dy and d_dz."
        )
    cos, sin = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    axes = rotation or ((cos, sin, 0), (-sin, cos, 0), (0, 0, 1))
    squares, square = [_dot(axis, g) ** 2 for axis in axes], _dot(g, g)
    inverse = 1 / square
    return (1 - 3 * strength + 4 * strength * _dot(squares, squares) * inverse**2) ** 2 * square


def _planar(g: Vector, strength: float, fold: int, angle: float) -> Expression:
    """a = 1 + strength · cos(fold · (θ − angle)), but for the directions that a corner skips.

    There a |g| is continued as a linear function of g, which makes it convex (Eggleston, McFadden
    and Voorhees, Physica D 150, 91).
    """
    angle, strength = angle + math.pi / fold * (strength < 0), abs(strength)
    turns = angle + 2 * math.pi / fold * np.arange(fold)
    along = [_dot((math.cos(turn), math.sin(turn)), g) for turn in turns]
    square = _dot(g, g)
    if fold % 2:
        cosine = _chebyshev(fold, along[0] / apply("sqrt", square))
    else:  # which needs no root
        cosine = _chebyshev(fold // 2, 2 * along[0] ** 2 / square - 1)
    smooth = (1 + strength * cosine) ** 2 * square
    if strength * (fold**2 - 1) <= 1:
        return smooth

    from scipy.optimize import brentq  # slow to import, and rarely wanted

    def a(theta: float) -> float:
        return 1 + strength * math.cos(fold * theta)

    edge = brentq(
        lambda t: a(t) - strength * fold * math.sin(fold * t) / math.tan(t), 1e-9, math.pi / fold
    )
    nearest = reduce(partial(apply, "max"), along) ** 2
    skipped = nearest > math.cos(edge) ** 2 * square
    return apply("where", skipped, (a(edge) / math.cos(edge)) ** 2 * nearest, smooth)


def _chebyshev(n: int, cosine: Expression) -> Expression:
    """Return cos nθ, given cos θ."""
    before, now = number(1), cosine
    for _ in range(n - 1):
        before, now = now, 2 * cosine * now - before
    return now


def _dot(a: Sequence[Expression | float], b: Vector) -> Expression:
    return sum((x * y for x, y in zip(b, a, strict=True)), number(0))


def _axes(rotation: object) -> tuple[tuple[float, ...], ...]:
    """Return a crystal's axes with unit lengths."""
    try:
        rows = np.array(rotation, float).reshape(3, 3)
    except (TypeError, ValueError):
        rows = np.zeros((3, 3))
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    rows = rows / np.where(np.isclose(lengths, 1, 0, 1e-12) | (lengths == 0), 1, lengths)
    if not np.allclose(rows @ rows.T, np.eye(3), atol=1e-3):
        raise InputError(
            "the rotation of surface_anisotropy must list the crystal's three axes, at right "
            f"angles, such as [[1, 1, 0], [-1, 1, 0], [0, 0, 1]], not {rotation!r}."
        )
    return tuple(map(tuple, rows.tolist()))
