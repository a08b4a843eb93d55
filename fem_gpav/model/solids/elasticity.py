"""Small strains in a solid whose lattice changes with its fields."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_gpav.expression import Expression, apply
from fem_gpav.model.regions import inside
from fem_gpav.model.solids.moduli import (
    PAIRS,
    check_definite,
    turned,
    voigt_matrix,
    voigt_strain,
    zeros,
)
from fem_gpav.model.solids.recipe import Names, Recipe, by_name, own_keys
from fem_gpav.runtime.errors import InputError, choice, finite
from fem_gpav.runtime.values import Table, unchanging

Parser = Callable[[str, Any], Expression]
MATERIAL = ("stiffness", "misfit", "rotation")
_FORMS = ({"young", "poisson"}, {"c11", "c12", "c44"})


@unchanging
@dataclass(frozen=True, kw_only=True, eq=False)
class Elasticity(Recipe):
    """The energy ∫ ½ e : C : e, with e = sym ∇u − ε₀, at the displacement u of equilibrium.

    Args:
        stiffness: C, as a mapping of `young` and `poisson` or of `c11`, `c12` and `c44`, or as a
            6 × 6 matrix in the order xx, yy, zz, yz, xz, xy. Each entry is a number or an
            expression in the fields, x, y, z and t.
        misfit: ε₀, of such entries: one for all three axes, one for each, or a 3 × 3 matrix.
        rotation: How the crystal, with C and ε₀, is turned: degrees about z, or a 3 × 3 matrix
            whose columns are its axes.
        plane: "strain" or "stress": which of the two is 0 along the axes that the mesh lacks.
        mean_strain: That across periodic sides: one value for all periodic axes, one for each
            axis, or a matrix. Each is a number or an expression in t.
        mean_stress: Likewise, in its place. It is 0 by default.
        displacement: For some walls, a number, an expression in x, y, z and t or "free" for each
            coordinate.
        traction: Likewise the force on each unit of their area. It is 0 by default.
        regions: For each group of cells that has its own, a stiffness, misfit or rotation.
    """

    stiffness: Any
    misfit: Any = 0.0
    rotation: Any = None
    plane: str = "strain"
    mean_strain: Any = None
    mean_stress: Any = None
    displacement: Mapping[str | int, Any] | None = None
    traction: Mapping[str | int, Any] | None = None
    regions: Mapping[str | int, Mapping[str, Any]] | None = None

    def checked(self, names: Names) -> "Elasticity":
        """Return it with formulas for its values, as a model does for itself."""
        names.reserve("elasticity", "displacement", "stress", "mean_strain")
        means = {
            k: v for k in ("mean_strain", "mean_stress") if (v := getattr(self, k)) is not None
        }
        if len(means) > 1:
            raise InputError("elasticity takes a mean_strain or a mean_stress. Remove one.")

        def vector(key: str, side: str | int, given: Any) -> Any:
            def entry(value: Any) -> Any:
                free = key == "displacement" and isinstance(value, str) and value == "free"
                return value if free else names.of_place(f"the {key} of {side!r}", value)

            return tuple(map(entry, given)) if _is_list(given) else entry(given)

        return Elasticity(
            **_material({k: v for k in MATERIAL if (v := getattr(self, k)) is not None}, names),
            **{key: _tensor(key, given, names.of_time, (1, 2, 3)) for key, given in means.items()},
            plane=choice("plane", self.plane, ["strain", "stress"]),
            displacement=by_name(
                "displacement", self.displacement, lambda k, v: vector("displacement", k, v)
            ),
            traction=by_name("traction", self.traction, lambda k, v: vector("traction", k, v)),
            regions=by_name(
                "regions",
                self.regions,
                lambda k, v: _material(own_keys(k, v, MATERIAL), names, f" of {k!r}"),
            ),
        )

    def material(self) -> tuple[np.ndarray, ...]:
        """Return C and ε₀ in Voigt's notation, along the mesh's axes and in every region."""

        def of(own: Mapping[str, Any]) -> tuple[np.ndarray, ...]:
            stiffness, misfit, rotation = (own.get(key, getattr(self, key)) for key in MATERIAL)
            return turned(voigt_matrix(stiffness), voigt_strain(full_tensor(misfit)), rotation)

        found = of({})
        for region, own in reversed(list((self.regions or {}).items())):
            for whole, part in zip(found, of(own), strict=True):
                for k, (default, entry) in enumerate(zip(whole.flat, part.flat, strict=True)):
                    if str(default) != str(entry):
                        whole.flat[k] = apply("where", inside(region), entry, default)
        return found

    def relaxed(self, dimension: int, symmetry: str | None) -> list[int]:
        """Return the entries of the stress that are 0, on a mesh of some dimension."""
        if self.plane == "strain":
            return []
        lacking = set(range(dimension, 3)) - {None: set(), "axial": {2}}.get(symmetry, {1, 2})
        if not lacking:
            raise InputError(
                'plane = "stress" is for a thin plate or a rod, and this mesh stands for a whole '
                "body. Remove it."
            )
        return [k for k, pair in enumerate(PAIRS) if lacking & set(pair)]


def full_tensor(given: Any) -> np.ndarray:
    """Return a checked strain or stress as a 3 × 3 array of formulas."""
    tensor = zeros(3, 3)
    for i, row in enumerate(given if isinstance(given, tuple) else [given] * 3):
        for j, entry in enumerate(row) if isinstance(row, tuple) else [(i, row)]:
            tensor[i, j] = entry
    return tensor


def _material(given: Mapping[str, Any], names: Names, where: str = "") -> Table:
    found: dict[str, Any] = {}
    if "stiffness" in given:
        found["stiffness"] = _stiffness(f"the stiffness{where}", given["stiffness"], names)
    if "misfit" in given:
        found["misfit"] = _tensor(f"the misfit{where}", given["misfit"], names.of_fields, (3,))
    if "rotation" in given:
        found["rotation"] = _rotation(f"the rotation{where}", given["rotation"])
    return Table(found)


def _stiffness(what: str, given: Any, names: Names) -> Any:
    found: Any
    if isinstance(given, Mapping) and {str(key).lower() for key in given} in _FORMS:
        found = Table({k.lower(): names.of_fields(f"{k} in {what}", v) for k, v in given.items()})
    elif _is_list(given) and len(given) == 6:
        found = _symmetric(what, given, names.of_fields)
    else:
        raise InputError(
            f"{what} must be a table of young and poisson, a table of c11, c12 and c44, or a "
            f"6 × 6 matrix, not {given!r}."
        )
    matrix = voigt_matrix(found)
    if not any(entry.variables for entry in matrix.flat):
        check_definite(what, matrix, {})
    return found


def _tensor(what: str, given: Any, parse: Parser, sizes: tuple[int, ...]) -> Any:
    if not _is_list(given):
        return parse(what, given)
    if len(given) not in sizes:
        raise InputError(
            f"{what} must be one value, three values for x, y and z, or a 3 × 3 matrix, not "
            f"{given!r}."
        )
    if any(map(_is_list, given)):
        return _symmetric(what, given, parse)
    return tuple(parse(what, entry) for entry in given)


def _symmetric(what: str, rows: Any, parse: Parser) -> tuple[tuple[Expression, ...], ...]:
    if not all(_is_list(row) and len(row) == len(rows) for row in rows):
        raise InputError(f"{what} must be a square matrix, and its rows have other lengths.")
    found = tuple(tuple(parse(what, entry) for entry in row) for row in rows)
    largest = max((abs(a.value) for row in found for a in row if not a.variables), default=0)
    for i, j in zip(*np.triu_indices(len(found), 1), strict=True):
        a, b = found[i][j], found[j][i]
        varies = a.variables or b.variables
        if str(a) != str(b) if varies else abs(a.value - b.value) > 1e-9 * largest:
            raise InputError(f"{what} must be symmetric, and has {a} opposite {b}.")
    return found


def _rotation(what: str, given: Any) -> Any:
    if not _is_list(given):
        return finite(what, given)
    if len(given) == 3 and all(_is_list(row) and len(row) == 3 for row in given):
        rows = tuple(tuple(finite(what, entry) for entry in row) for row in given)
        if np.allclose(np.array(rows) @ np.transpose(rows), np.eye(3), atol=2e-3):
            return rows
    raise InputError(
        f"{what} must be an angle in degrees, or a 3 × 3 matrix whose columns have the length 1 "
        f"and are at right angles, not {given!r}."
    )


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)
