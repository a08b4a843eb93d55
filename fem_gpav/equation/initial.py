"""The initial φ at the nodes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fem_gpav.equation.places import phases_at
from fem_gpav.equation.terms.term import Problem
from fem_gpav.expression import parse
from fem_gpav.model import Drops, Image, Model
from fem_gpav.model.images import is_picture
from fem_gpav.model.initial import NOISES, drops_at
from fem_gpav.model.scales.phases import Phases
from fem_gpav.runtime.errors import InputError, choice, non_negative, whole
from fem_gpav.space.discretization import Discretization
from fem_gpav.space.given.cell_fields import is_cell_field, nodal_values
from fem_gpav.space.given.pixels import from_array, from_image
from fem_gpav.space.given.sampling import Sampler


class Start(NamedTuple):
    """The initial φ, the noise on it, and its time."""

    phi: Any
    noise: Any
    seed: int
    time: float
    distribution: str = "uniform"


class Nodal(NamedTuple):
    """An initial φ that finds its own values at the nodes of a space, collectively.

    Attributes:
        landmarks: Returns points in its interfaces, given about how far apart they may be.
        velocity: Returns the nodal arrays of any velocity that goes with it, by name.
    """

    values: Callable[..., np.ndarray]
    landmarks: Callable[[float], np.ndarray] | None = None
    velocity: Callable[[Discretization], dict[str, np.ndarray]] | None = None


def starting(space: Discretization, model: Model, start: Start) -> tuple[Problem, np.ndarray]:
    """Return the problem, whose scales the initial state helps to find, and that state."""
    noise, seed = non_negative("noise", start.noise), whole("seed", start.seed, 0)
    nodes, given, phases = space.nodes, start.phi, None
    now = (start.time, start.time)
    if is_picture(given):
        raise InputError("to start from a picture or its file, give fem_gpav.Image(picture).")
    if isinstance(given, Drops):
        phases = phases_at(space, model, None, now)
        phi = _drops(space, phases, given)
    elif isinstance(given, Image):
        phases = None if given.range else _two_phases(space, model, now)
        phi = from_image(space, given, phases.wells if phases else given.range)
    elif isinstance(given, np.ndarray) and given.ndim:
        phi = from_array(space, given)
    elif isinstance(given, Nodal):
        phi = given.values(space)
    elif is_cell_field(space, given):
        phi = nodal_values(space, given)
    else:
        given = parse(given, "xyz", model.constants) if isinstance(given, str) else given
        phi = Sampler(space, "the initial phi", given)()[0]
    draw = NOISES[choice("distribution", start.distribution, NOISES)]
    if noise:
        places = (nodes.coordinates - nodes.bounds[0]) / space.length
        phi = phi + noise * space.noise_shares() * draw(places, seed)
    phases = phases or phases_at(space, model, nodes.span(phi), now)
    return Problem(space, model, phases), np.ascontiguousarray(phi)


def _two_phases(space: Discretization, model: Model, now: tuple[float, float]) -> Phases:
    phases = phases_at(space, model, None, now)
    if not (phases.separate or model.wells):
        raise InputError(
            "black and white stand for the potential's two wells, and none were found. "
            "Give their values of phi as range."
        )
    return phases


def _drops(discretization: Discretization, phases: Phases, drops: Drops) -> np.ndarray:
    nodes, needed = discretization.nodes, discretization.geometry.gdim
    if drops.centers.shape[1] != needed:
        raise InputError(
            f"each drop center has {drops.centers.shape[1]} coordinates, and the mesh has "
            f"{needed}. Give as many as the mesh has."
        )
    if not phases.separate:
        raise InputError(
            "drops need a potential with two wells, and none were found. "
            "Check the potential, or give the initial phi as an expression."
        )
    phi = drops_at(drops, nodes.coordinates, phases, nodes.periods)
    if nodes.span(phi)[1] < phases.wells[0] + 1e-6 * phases.gap:
        raise InputError("no drop touches a node of the mesh. Check their centers and units.")
    return phi
