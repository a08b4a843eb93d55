"""The matrices of several fields, from the rows that each field states."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from fem_gpav.expression import Expression, apply, number
from fem_gpav.expression.calculus import split_slopes
from fem_gpav.model.anisotropy import directional, split_matrix
from fem_gpav.model.several.field import Field
from fem_gpav.model.spec import Channel, Spec, clipped
from fem_gpav.model.tensors import is_tensor
from fem_gpav.runtime.errors import InputError

Entries = list[list[Expression]]
_SLACK = 1 + 1e-6  # so that a cross term at its limit still shows as too large


def exchanges(count: int) -> np.ndarray:
    """Return the change in all of `count` fractions for a change in each but the last."""
    return np.vstack([np.eye(count - 1), -np.ones(count - 1)])


def typed(fields: Mapping[str, Field], potential: Expression) -> Spec:
    """Return the equations of fields whose matrices and potential the user has written out."""
    names, conserved = tuple(fields), np.array([field.conserved for field in fields.values()])
    squares = (directional(f.gradient_coefficient, f.surface_anisotropy) for f in fields.values())
    directions = {i: square for i, square in enumerate(squares) if square}
    fields = {name: _isotropic(name, field) for name, field in fields.items()}
    slopes, moves = (entries(fields, key) for key in ("gradient_coefficient", "mobility"))
    gradient, mobility = constant_part(slopes), constant_part(moves)
    for i, j in np.argwhere(conserved[:, None] > conserved):
        if moves[i][j].value != 0:
            raise InputError(
                f"the mobility couples {names[i]!r}, which is conserved, with {names[j]!r}, which "
                "is not. Remove that entry: only fields of one kind can share a mobility."
            )
    # A row of zeros counts as varying, since the constant matrix needs an entry above 0 there.
    free = ~gradient.any(axis=1) | _varies(slopes).diagonal()
    _check_others("gradient_coefficient", gradient, names, free)
    _check_others("mobility", mobility, names, _varies(moves).any(axis=1))
    gradients = {i: slopes[i][i] for i in np.flatnonzero(free).tolist()}
    potential, of_slopes = split_slopes(potential)
    spec = Spec(names, None, conserved, gradient, *_channels(moves), potential, gradients)
    return spec._replace(directions=directions, sloped_potential=of_slopes)


def _isotropic(name: str, field: Field) -> Field:
    """Return a field with the least eigenvalue in place of a gradient coefficient's matrix."""
    if not is_tensor(field.gradient_coefficient):
        return field
    least = number(split_matrix(field.gradient_coefficient)[1])
    return replace(field, gradient_coefficient={name: least})


def _channels(moves: Entries) -> tuple[np.ndarray, list[Channel]]:
    """Return the constant part of a mobility matrix, and the rest as a sum of terms m d dᵀ.

    An entry on the diagonal counts as at least 0, and a cross term that varies as at most the
    geometric mean of its two. So a field that strays past its range does not diffuse backwards.
    """
    count, varies, constant = len(moves), _varies(moves), constant_part(moves)
    unit, own = np.eye(count), [clipped(moves[i][i]) for i in range(count)]
    whole = (varies & (unit == 0)).any()
    if not whole:
        return constant, [(unit[i], own[i]) for i in range(count) if varies[i, i]]
    channels, rest = [], list(own)
    for i, j in combinations(range(count), 2):
        if (cross := moves[i][j]).value == 0:
            continue
        if varies[i, j]:
            bound = _SLACK**2 * own[i] * own[j]
            limit = apply("sign", cross) * apply("sqrt", bound + 1e-150)
            cross = apply("where", bound > 0, apply("where", cross**2 <= bound, cross, limit), 0)
        channels.append((unit[i] - unit[j], -cross))
        rest[i], rest[j] = rest[i] + cross, rest[j] + cross
    return 0 * constant, [*zip(unit, rest, strict=True), *channels]


def _varies(rows: Entries) -> np.ndarray:
    return np.array([[bool(entry.variables) for entry in row] for row in rows])


def _check_others(key: str, values: np.ndarray, names: Sequence[str], free: np.ndarray) -> None:
    check_definite(key, values[~free][:, ~free], np.array(names)[~free].tolist())


def constant_part(rows: Entries) -> np.ndarray:
    """Return a matrix of numbers, with 0 for each entry that varies."""
    found = np.array([[0.0 if entry.variables else entry.value for entry in row] for row in rows])
    return (found + found.T) / 2


def entries(fields: Mapping[str, Field], key: str) -> Entries:
    """Return the symmetric matrix whose rows the fields hold."""
    names, found, zero = list(fields), [], number(0)
    for name, field in fields.items():
        row = getattr(field, key) or {}
        if is_tensor(row):
            raise InputError(f"the {key} of {name!r} can be a matrix only with a potential.")
        if name not in row:
            lacks = "its own entry in its" if row else "a"
            raise InputError(f"the field {name!r} lacks {lacks} {key}. Give it one above 0.")
        found.append([row.get(other, zero) for other in names])
    for i, j in combinations(range(len(names)), 2):
        if not _same(found[i][j], found[j][i]):
            raise InputError(
                f"the {key} matrix is not symmetric: the row of {names[i]!r} has {found[i][j]} for "
                f"{names[j]!r}, and that of {names[j]!r} has {found[j][i]} for {names[i]!r}. Give "
                "both rows the same entry."
            )
    return found


def pairwise(fields: Mapping[str, Field], key: str) -> dict[tuple[int, int], Expression]:
    """Return the formula of each pair i < j that has one, which either of the two may give."""
    names, found = list(fields), dict[tuple[int, int], Expression]()
    for i, (name, field) in enumerate(fields.items()):
        for other, entry in (getattr(field, key) or {}).items():
            j = names.index(other)
            if not _same(first := found.setdefault((min(i, j), max(i, j)), entry), entry):
                raise InputError(
                    f"the {key} of {name!r} and {other!r} is given as both {first} and {entry}. "
                    "Give it once."
                )
    return found


def _same(one: Expression, other: Expression) -> bool:
    """Return whether two formulas agree, however they are written, at values of many sizes."""
    if one is other:
        return True
    random, names = np.random.default_rng(0), sorted(one.variables | other.variables)
    values = {n: random.choice([0, 0.3, 1, 1e3], 256) * random.random(256) for n in names}
    first, second = one(**values), other(**values)
    finite = np.isfinite(first) & np.isfinite(second)
    return bool(np.isclose(first[finite], second[finite], rtol=1e-9, atol=0).all())


def definite(values: np.ndarray) -> bool:
    """Return whether a symmetric matrix is positive definite, whatever each row's unit."""
    if not (np.diag(values) > 0).all():
        return False
    roots = np.sqrt(np.diag(values))
    return bool((np.linalg.eigvalsh(values / roots / roots[:, None]) > 1e-10).all())


def check_definite(key: str, values: np.ndarray, names: Sequence[str]) -> None:
    """Refuse a matrix that is not positive definite, and name the fields at fault."""
    for name, entry in zip(names, np.diag(values), strict=True):
        if not entry > 0:
            raise InputError(
                f"the {key} matrix is not positive definite: its entry for {name!r} is {entry:g}. "
                "Make that greater than 0, however little."
            )
    for count in range(2, len(names) + 1):
        if not definite(values[:count, :count]):
            raise InputError(
                f"the {key} matrix is not positive definite: the cross terms among "
                f"{', '.join(map(repr, names[:count]))} outweigh the diagonal. Make them smaller, "
                "or if these fields add up to a constant, leave one of them out."
            )
