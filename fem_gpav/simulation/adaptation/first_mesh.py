"""The mesh for an initial state, which is evaluated anew on each trial until the two agree."""

import math
from collections.abc import Callable, Mapping
from copy import copy
from typing import Any

import numpy as np

from fem_gpav.analysis.sizing import SHRUNK
from fem_gpav.equation import Equation
from fem_gpav.equation.initial import Nodal, Start, starting
from fem_gpav.mesh.adaptation.forest import Forest
from fem_gpav.mesh.adaptation.roots import Roots
from fem_gpav.runtime.compat.fem import cell_dofs, components, is_function
from fem_gpav.runtime.compat.mesh import owned_cells
from fem_gpav.runtime.errors import InputError
from fem_gpav.simulation.adaptation.mesher import Mesher
from fem_gpav.simulation.adaptation.survey import glance, survey
from fem_gpav.space.adapted import Adapted

_FREE_TRIALS = 6  # after which cells only get smaller, so that the trials must end


def first_space(mesher: Mesher, model: Any, start: Start) -> Adapted:
    """Return a space that resolves the initial state, with few cells to spare. Collective."""
    lenient = copy(mesher)
    lenient.most = 3 * mesher.most + 1e4  # a trial has more nodes than turn out to be needed
    space, trial = lenient.space(glance(lenient, model, start), math.inf), 0
    while better := _improved(lenient, space, model, start, trial):
        space, trial = lenient.space(better, space.finest), trial + 1
    return mesher.checked(space)


def steps_at(start: Start) -> int:
    """Return the steps by which to judge an initial state. Noise is rough in cells of any size."""
    noises = start.noise.values() if isinstance(start.noise, Mapping) else [start.noise]
    return -1 if any(noises) else 0


def on_any_forest(roots: Roots, start: Start) -> Start:
    """Return a start in which the functions on the user's mesh can be evaluated on finer ones."""

    def freed(given: Any) -> Any:
        ours = is_function(given) and given.function_space.mesh is roots.domain.mesh
        return Nodal(_evaluator(roots, given)) if ours and components(given) == 1 else given

    if isinstance(start.phi, Mapping):
        return start._replace(phi={name: freed(given) for name, given in start.phi.items()})
    return start._replace(phi=freed(start.phi))


def _evaluator(roots: Roots, function: Any) -> Callable[..., np.ndarray]:
    function.x.scatter_forward()
    element = function.function_space.element.basix_element
    dofs = cell_dofs(function.function_space)
    known = roots.gathered(function.x.array[dofs[: owned_cells(roots.domain.mesh)]])[roots.parents]
    if not np.isfinite(known).all():
        raise InputError("the initial function is not finite everywhere. Give each cell a value.")

    def values(space: Adapted, *_: str) -> np.ndarray:
        points, root = space.forest.in_roots(space.geometry.element.points), space.forest.root
        corners = roots.places[root]
        points = corners[:, :1] + points @ (corners[:, 1:] - corners[:, :1])
        basis = element.tabulate(0, points.reshape(-1, roots.dimension))[0, :, :, 0]
        return space.around((basis.reshape(*points.shape[:2], -1) * known[root, None]).sum(axis=2))

    return values


def _improved(
    mesher: Mesher, space: Adapted, model: Any, start: Start, trial: int
) -> Forest | None:
    """Return a forest that suits the initial state better than that of `space`, if any does."""
    present = space.forest
    problem, phi = starting(space, model, start)
    equation = Equation(problem)
    size_field, state = (
        mesher.size_field(equation, {}, True),
        equation.fields(phi, 0 * phi, start.time),
    )
    if not trial and not (forest := survey(mesher, size_field, start)).same(present):
        return forest
    steps = steps_at(start)
    sizes = size_field.sizes(state, state, steps)
    forest = mesher.grown(
        present, *(sizes.keeping(present.sizes) if trial > _FREE_TRIALS else sizes)
    )
    fits = forest.total > SHRUNK * present.total and not size_field.outgrown(state, state, steps)
    return None if fits or forest.same(present) else forest
