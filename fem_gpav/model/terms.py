"""Terms of the user's own, in UFL.

Each takes a function of `f`, which gives every field and auxiliary field by its name, the chemical
potentials (`f.mu`, or `f.mu_a` among several), the place `f.x` and the time `f.t`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

from fem_gpav.model.formulas import Constants
from fem_gpav.model.solids import Control, Elasticity, Electric, checked_recipes
from fem_gpav.runtime.errors import InputError, finite, non_negative, whole
from fem_gpav.runtime.values import Table, settle, unchanging

if TYPE_CHECKING:
    from ufl.core.expr import Expr


@unchanging
@dataclass(frozen=True, eq=False)
class Energy:
    """A part of the free energy. Its variation joins the chemical potentials.

    Args:
        density: Takes `f` to the energy per volume. It may use the fields' gradients.
        boundary: A wall's name or number. The density is then per area of that wall.
        stabiliser: A bound on its second derivative in the fields. By default it is found.
        gradient_stabiliser: Likewise one on its second derivative in their gradients.
        floor: Likewise a lower bound of the density.
    """

    density: Callable[[Any], "Expr"]
    _: KW_ONLY
    boundary: str | int | None = None
    stabiliser: float | None = None
    gradient_stabiliser: float | None = None
    floor: float | None = None

    def __post_init__(self) -> None:
        _check_function("an Energy", self.density, "f")
        for name in ("stabiliser", "gradient_stabiliser"):
            if getattr(self, name) is not None:
                non_negative(name, getattr(self, name))
        if self.floor is not None:
            finite("floor", self.floor)


@unchanging
@dataclass(frozen=True, eq=False)
class Load:
    """A part of one field's rate of change, in the weak form (∂φ/∂t, v) = … + ∫ integrand.

    Args:
        integrand: Takes `f` and the test function `v` to an expression that is linear in `v`.
        field: The field's name, which a model of one field need not give.
        boundary: A wall's name or number, to integrate over that wall and not over the cells.
    """

    integrand: Callable[[Any, "Expr"], "Expr"]
    _: KW_ONLY
    field: str | None = None
    boundary: str | int | None = None

    def __post_init__(self) -> None:
        _check_function("a Load", self.integrand, "f, v")


@unchanging
@dataclass(frozen=True, eq=False)
class Auxiliary:
    """A field with no memory, which makes an energy stationary at every instant.

    That energy counts in the total. Where nothing holds the field, its null space is removed.

    Args:
        name: What `f`, the frames and `Simulation.fields` call it.
        density: Takes `f` to the energy per volume, which must be quadratic in this field.
        shape: () for a number at each point, or (n,) for a vector.
        held: Dirichlet conditions: for some walls, a number or an expression in x, y, z and t.
            A vector takes one for each component, or "free".
    """

    name: str
    density: Callable[[Any], "Expr"]
    _: KW_ONLY
    shape: Sequence[int] = ()
    held: Mapping[str | int, Any] | None = None

    def __post_init__(self) -> None:
        _check_function("an Auxiliary", self.density, "f")
        if not isinstance(self.shape, tuple | list) or len(self.shape) > 1:
            raise InputError(f"shape must be () or (n,), not {self.shape!r}.")
        if not isinstance(self.held, Mapping | None):
            raise InputError(
                f"held must map walls to values, as in {{'left': 0}}, not {self.held!r}."
            )
        shape = tuple(whole("the length in shape", n, 1) for n in self.shape)
        settle(self, shape=shape, held=Table(self.held or {}))


UserTerm = Energy | Load | Auxiliary | Elasticity | Electric | Control


def components(auxiliary: Auxiliary) -> list[str]:
    """Return the names of an auxiliary field's nodal arrays."""
    if not auxiliary.shape:
        return [auxiliary.name]
    count = auxiliary.shape[0]
    return [f"{auxiliary.name}_{'xyz'[i] if count <= 3 else i}" for i in range(count)]


def checked_terms(
    terms: object, unknowns: Sequence[str], shown: Sequence[str], constants: Constants
) -> tuple[UserTerm, ...]:
    """Return one term or several as a tuple, with formulas for any texts in them."""
    listed = checked_recipes(terms, unknowns, shown, constants)
    for term in listed:
        if not isinstance(term, UserTerm):
            raise InputError(
                "each of terms must be a fem_gpav.Energy, a Load, an Auxiliary, an Elasticity, an "
                f"Electric or a Control, not {term!r}."
            )
        if isinstance(term, Load) and term.field not in [*unknowns, *[None] * (len(unknowns) == 1)]:
            raise InputError(
                f"a Load acts on the field {term.field!r}, which is none of the unknowns. Give it "
                f"one of {', '.join(map(repr, unknowns))} as its field."
            )
    return tuple(term for term in listed if isinstance(term, UserTerm))


def _check_function(what: str, function: object, arguments: str) -> None:
    if not callable(function) or hasattr(function, "ufl_shape") or hasattr(function, "integrals"):
        raise InputError(
            f"{what} takes a function, as in `lambda {arguments}: ...`, not "
            f"{type(function).__name__}. It is called anew for each mesh."
        )
