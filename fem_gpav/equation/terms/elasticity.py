"""The displacement u, which makes ∫ ½ e·C e − ∫ t·u ds least, where e = sym ∇u + ε̄ − ε₀.

t is the traction on the walls. ε̄ is the mean strain across periodic sides. It is given, or else it
is a further unknown, and the energy then has the part −σ̄·ε̄ of the mean stress σ̄.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fem_gpav.equation.state import State
from fem_gpav.equation.terms.auxiliary import AuxiliaryField
from fem_gpav.equation.terms.term import Problem, Term
from fem_gpav.expression import Expression, number, variable
from fem_gpav.expression.calculus import slope_name
from fem_gpav.model import Auxiliary, Elasticity
from fem_gpav.model.solids.elasticity import full_tensor
from fem_gpav.model.solids.moduli import PAIRS, SUFFIXES, check_definite, condensed, voigt_strain
from fem_gpav.runtime.errors import InputError
from fem_gpav.space import Discretization
from fem_gpav.space.accelerated.formulas import Formulas, WallFormulas
from fem_gpav.space.patch import wall

_UNBALANCED = 2e-3  # the share of the tractions that a curved wall's facets may leave unbalanced


class Displacement(AuxiliaryField):
    """An `Elasticity`. Under a symmetry x is the radius, and z goes round the axis."""

    derived = tuple(f"stress_{suffix}" for suffix in SUFFIXES)

    @classmethod
    def made(cls, problem: Problem, earlier: Sequence[Term]) -> Sequence[Term]:
        stated = (term for term in problem.model.spec.terms if isinstance(term, Elasticity))
        return [term for one in stated for term in cls(problem, one).with_watch(problem)]

    def __init__(self, problem: Problem, stated: Elasticity) -> None:
        space, spec, count = problem.space, problem.model.spec, problem.space.geometry.gdim
        if space.geometry.tdim < count:
            raise InputError(
                "elasticity needs a solid or a flat mesh, and this is a curved surface or a line "
                "in space. Remove [elasticity], or mesh the body itself."
            )
        held = {
            k: _vector("displacement", k, v, count) for k, v in (stated.displacement or {}).items()
        }
        loads = {k: _vector("traction", k, v, count) for k, v in (stated.traction or {}).items()}
        _check_walls(held, loads)
        whole, misfit = stated.material()
        stiffness = condensed(whole, stated.relaxed(count, space.symmetry))
        mean, work, self.uniform = _mean_strain(space, stated, held)
        strain = _strain(space) + mean - misfit
        self._stress = stiffness @ strain
        density = strain @ self._stress / 2 - work
        tractions = [part for load in loads.values() for part in load]
        means = [part for part in [*mean, work] if not part.variables & set(self.uniform)]
        stresses = full_tensor(number(0) if stated.mean_stress is None else stated.mean_stress)

        field = Auxiliary("displacement", lambda f: f[density], shape=(count,), held=held)
        super().__init__(problem, field, [*tractions, *means, *stresses.flat])
        self.label = "the displacement"
        whole = np.array([spec.reduced(entry) for entry in whole.flat]).reshape(6, 6)
        check_definite("the stiffness", whole, self._trials(whole.sum(), {}))
        if space.symmetry:
            radii = space.nodes.coordinates[:, 0]
            self.hold(0, np.flatnonzero(radii < 1e-12 * space.length), "the axis", number(0))
        self._tractions = [
            WallFormulas(space, wall(space, side, "traction"), load) for side, load in loads.items()
        ]
        self._steady = not any(part.live or "t" in part.variables for part in tractions)
        self._load: np.ndarray | None = None
        if any("t" in part.variables for part in tractions):
            self.functional.uses.add("t")

    def wall_load(self, time: float) -> np.ndarray | None:
        if not self._tractions or (self._steady and self._load is not None):
            return self._load
        self._load = np.sum([one.loads(self.space.at_nodes, time) for one in self._tractions], 0)
        return self._load

    def check_load(self, share: float, time: float) -> None:
        if share > _UNBALANCED:
            raise InputError(
                f"the tractions do not balance at t = {time:g}: their net force or moment would "
                "move the body, and no wall holds it that way. Balance them, or give a wall a "
                "displacement."
            )

    def energy(self, state: State) -> float:
        load = self.wall_load(state.time)
        work = 0 if load is None else np.vdot(load, [state[name] for name in self.names])
        return super().energy(state) - float(work)

    def columns(self, state: State) -> dict[str, float]:
        (energy,) = self.space.nodes.sum(self.energy(state))
        return {"elastic_energy": energy} | super().columns(state)

    def derive(self, state: State) -> np.ndarray:
        """Return the stress, as its projection onto the elements."""
        loads = self._stresses.loads(state.__getitem__, state.time)
        return np.array([self.space.solve_mass(load, 1e-6) for load in loads])

    @cached_property
    def _stresses(self) -> Formulas:
        return Formulas(self.space, [self.spec.reduced(part) for part in self._stress])


def _strain(space: Discretization) -> np.ndarray:
    """Return sym ∇u."""
    count, gradient = space.geometry.gdim, full_tensor(number(0))
    for i, j in np.ndindex(count, count):
        gradient[i, j] = variable(slope_name(f"displacement_{'xyz'[i]}", j))
    for k in {None: [], "axial": [2], "spherical": [1, 2]}[space.symmetry]:
        gradient[k, k] = variable("displacement_x") / variable("x")
    return voigt_strain(gradient)


def _mean_strain(
    space: Discretization, stated: Elasticity, held: dict[str | int, tuple]
) -> tuple[np.ndarray, Expression, tuple[str, ...]]:
    """Return ε̄, σ̄·ε̄, and the names of the entries of ε̄ that are unknown."""
    key = "mean_stress" if stated.mean_strain is None else "mean_strain"
    given, periodic = getattr(stated, key), space.nodes.periods > 0
    tensor = full_tensor(number(0) if given is None else given)
    strain, work, unknown = full_tensor(number(0)), number(0), []
    fixed = {i for parts in held.values() for i, part in enumerate(parts) if part != "free"}
    for (i, j), suffix in zip(PAIRS, SUFFIXES, strict=True):
        entry, across = tensor[i, j], periodic[i] and periodic[j]
        if entry.value != 0 and not across and (isinstance(given, tuple) or not periodic.any()):
            raise InputError(
                f"{key} has an entry {suffix}, and the mesh is not periodic that way. Make it "
                "periodic, or give the walls a displacement or a traction."
            )
        if across and key == "mean_strain":
            strain[i, j] = strain[j, i] = entry
        elif across and not fixed & {i, j}:
            unknown.append(f"mean_strain_{suffix}")
            strain[i, j] = strain[j, i] = variable(unknown[-1])
            work += (1 + (i != j)) * entry * strain[i, j]
        elif across and entry.value != 0:
            raise InputError(
                f"mean_stress has an entry {suffix}, but a wall's displacement keeps the body from "
                'stretching that way. Give a mean_strain, or make that component "free".'
            )
    return voigt_strain(strain), work, tuple(unknown)


def _vector(key: str, side: str | int, given: object, count: int) -> tuple:
    """Return a wall's entry for each coordinate. A single 0 serves for all."""
    alone = count == 1 or given == "free" or getattr(given, "value", None) == 0
    parts = given if isinstance(given, tuple) else (given,) * (count if alone else 1)
    if len(parts) != count:
        raise InputError(
            f"the {key} of {side!r} needs an entry for each of the mesh's {count} coordinates, "
            f"and has {len(parts)}."
        )
    return parts


def _check_walls(held: dict[str | int, tuple], loads: dict[str | int, tuple]) -> None:
    for side in held.keys() & loads.keys():
        for axis, part, load in zip("xyz", held[side], loads[side], strict=False):
            if part != "free" and load.value != 0:
                raise InputError(
                    f"{side!r} has both a displacement and a traction along {axis}. Make the first "
                    '"free", or the second 0.'
                )
