"""The matrices of several fields, from the rows that each field states."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fem_gpav.expression import Expression, number
from fem_gpav.expression.calculus import split_slopes
from fem_gpav.model.anisotropy import directional, split_matrix
from fem_gpav.model.several.field import Field
from fem_gpav.model.spec import Spec, clipped
from fem_gpav.model.tensors import is_tensor
from fem_gpav.runtime.errors import InputError


def exchanges(count: int) -> np.ndarray:
    """Return the change in all of `count` fractions for a change in each but the last."""
    return np.vstack([np.eye(count - 1), -np.ones(count - 1)])


def typed(fields: Mapping[str, Field], potential: Expression) -> Spec:
    """Return the equations of fields whose matrices and potential the user has written out."""
    names, conserved = tuple(fields), np.array([field.conserved for field in fields.values()])
    squares = (directional(f.gradient_coefficient, f.surface_anisotropy) for f in fields.values())
    directions = {i: square for i, square in enumerate(squares) if square}
    fields = {name: _isotropic(name, field) for name, field in fields.items()}
    gradient, mobility = (matrix(fields, key) for key in ("gradient_coefficient", "mobility"))
    for i, j in np.argwhere(mobility * (conserved[:, None] > conserved)):
        raise InputError(
            f"the mobility couples {names[i]!r}, which is conserved, with {names[j]!r}, which is "
            "not. Remove that entry: only fields of one kind can share a mobility."
        )
    gradients = _varying_diagonal(fields, "gradient_coefficient", gradient)
    mobilities = _varying_diagonal(fields, "mobility", mobility)
    channels = [(np.eye(len(names))[i], clipped(entry)) for i, entry in mobilities.items()]
    potential, of_slopes = split_slopes(potential)
    spec = Spec(names, None, conserved, gradient, mobility, channels, potential, gradients)
    return spec._replace(directions=directions, sloped_potential=of_slopes)


def _isotropic(name: str, field: Field) -> Field:
    """Return a field with the least eigenvalue in place of a gradient coefficient's matrix."""
    if not is_tensor(field.gradient_coefficient):
        return field
    least = number(split_matrix(field.gradient_coefficient)[1])
    return replace(field, gradient_coefficient={name: least})


def _varying_diagonal(
    fields: Mapping[str, Field], key: str, constant: np.ndarray
) -> dict[int, Expression]:
    """Return the diagonal entries that vary, if the rest of the matrix is positive definite."""
    diagonal = [getattr(field, key)[name] for name, field in fields.items()]
    varies = np.array([bool(entry.variables) for entry in diagonal])
    check_definite(key, constant[~varies][:, ~varies], np.array(list(fields))[~varies].tolist())
    return {i: entry for i, entry in enumerate(diagonal) if varies[i]}


def matrix(fields: Mapping[str, Field], key: str) -> np.ndarray:
    """Return the symmetric matrix whose rows the fields hold, with 0 for an entry that varies."""
    names, found = list(fields), np.zeros((len(fields), len(fields)))
    for row, (name, field) in zip(found, fields.items(), strict=True):
        entries = getattr(field, key) or {}
        if is_tensor(entries):
            raise InputError(f"the {key} of {name!r} can be a matrix only with a potential.")
        if name not in entries:
            lacks = "its own entry in its" if entries else "a"
            raise InputError(f"the field {name!r} lacks {lacks} {key}. Give it one above 0.")
        for other, entry in entries.items():
            row[names.index(other)] = 0.0 if entry.variables else entry.value
    for i, j in np.argwhere(~np.isclose(found, found.T, rtol=1e-12, atol=0)):
        raise InputError(
            f"the {key} matrix is not symmetric: the row of {names[i]!r} has {found[i, j]:g} for "
            f"{names[j]!r}, and that of {names[j]!r} has {found[j, i]:g} for {names[i]!r}. Give "
            "both rows the same number."
        )
    return (found + found.T) / 2


def pairwise(fields: Mapping[str, Field], key: str) -> np.ndarray:
    """Return a number for each pair, which either of the two may give, or else NaN."""
    names, found = list(fields), np.full((len(fields), len(fields)), np.nan)
    np.fill_diagonal(found, 0)
    for i, (name, field) in enumerate(fields.items()):
        for other, entry in (getattr(field, key) or {}).items():
            j = names.index(other)
            if not np.isnan(found[i, j]) and found[i, j] != entry.value:
                raise InputError(
                    f"the {key} of {name!r} and {other!r} is given as both {found[i, j]:g} and "
                    f"{entry.value:g}. Give it once."
                )
            found[i, j] = found[j, i] = entry.value
    return found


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
