"""The initial state at the nodes."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fem_gpav.equation.fractions import fill
from fem_gpav.equation.sampled_scales import check_model, landscape_of, span_of
from fem_gpav.equation.terms.term import Problem
from fem_gpav.expression import parse
from fem_gpav.model import Drops, Image, Mixture, Model
from fem_gpav.model.heat import TEMPERATURE
from fem_gpav.model.images import is_picture
from fem_gpav.model.initial import NOISES, drops_at
from fem_gpav.model.scales.phases import Phases
from fem_gpav.model.several.field import known
from fem_gpav.model.spec import Spec
from fem_gpav.runtime.errors import InputError, choice, non_negative, whole
from fem_gpav.space.discretization import Discretization
from fem_gpav.space.given.cell_fields import is_cell_field, nodal_values
from fem_gpav.space.given.pixels import from_array, from_image
from fem_gpav.space.given.sampling import Sampler
from fem_gpav.space.patch import wall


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


def starting(
    space: Discretization, model: Model | Mixture, start: Start
) -> tuple[Problem, np.ndarray]:
    """Return the problem, whose scales the initial state helps to find, and that state."""
    check_model(model)
    spec, nodes, now = model.spec, space.nodes, (start.time, start.time)
    seed, given = whole("seed", start.seed, 0), _each(spec, start.phi)
    draw = NOISES[choice("distribution", start.distribution, NOISES)]
    later = [name for name, value in given.items() if _takes_wells(value)]
    values = {n: _nodal(space, spec, n, v, None) for n, v in given.items() if n not in later}
    if later:
        guess = np.full(nodes.size, 1 / len(spec.shown) if spec.rest else 0.5)
        rough = np.concatenate([values.get(name, guess) for name in spec.names])
        span = span_of(space, model, rough) if isinstance(model, Mixture) else None
        span = span or (space.nodes.span(values.get(TEMPERATURE, guess)) if spec.heat else None)
        first = landscape_of(space, model, span, now)
        if getattr(model, "wells", None):  # they count as phases, whatever lies between them
            first = replace(
                first, each={n: replace(p, separate=True) for n, p in first.each.items()}
            )
        values |= {n: _nodal(space, spec, n, given[n], first.each[n]) for n in later}
    values = {name: values[name] for name in given}
    filler = fill(space, spec, values) if spec.rest else None

    for name, noise in _noises(spec, start.noise, filler).items():
        places = (nodes.coordinates - nodes.bounds[0]) / space.length
        ripples = noise * space.noise_shares() * draw(places, seed + 2**40 * spec.shown.index(name))
        values[name] = values[name] + ripples
        values |= {filler: values[filler] - ripples} if filler else {}
    for name, side, value in reversed(list(spec.on_walls("phi"))):
        if not spec.conserved[spec.names.index(name)]:  # any other must draw on its mass
            held, values[name] = wall(space, side, "held phi").nodes, values[name].copy()
            values[name][held] = Sampler(space, f"the held {name}", value, 1, held)(start.time)[0]
    phi = np.concatenate([values[name] for name in spec.names])
    return Problem(space, model, landscape_of(space, model, span_of(space, model, phi), now)), phi


def _each(spec: Spec, given: Any) -> dict[str, Any]:
    """Return the start of each field. Of fractions, one may be left to fill the rest."""
    if isinstance(given, Nodal):
        return dict.fromkeys(spec.names, given)
    if not isinstance(given, Mapping):
        if len(spec.names) == 1:
            return {spec.names[0]: given}
        raise InputError(
            f"several fields need an initial state for each, as in {{{spec.names[0]!r}: 0.3, "
            "...}, or an earlier run that has them all."
        )
    known("the initial state", given, spec.shown)
    missing = [name for name in spec.shown if name not in given]
    if len(missing) > bool(spec.rest):
        remedy = "Only one may be left to fill the rest: give 0 for one that is absent."
        raise InputError(
            f"the initial state of {' and '.join(map(repr, missing))} is missing. "
            + (remedy if spec.rest else "Give one for each field.")
        )
    return dict(given)


def _takes_wells(value: Any) -> bool:
    return isinstance(value, Drops) or (isinstance(value, Image) and not value.range)


def _noises(spec: Spec, noise: Any, filler: str | None) -> dict[str, float]:
    """Return the noise of each field that has any."""
    if not isinstance(noise, Mapping):
        noise = {name: noise for name in (spec.unheated or spec).shown if name != filler}
    known("the noise", noise, spec.shown)
    if filler and noise.get(filler):
        raise InputError(
            f"{filler!r} fills the rest, so the others' noise is its own. Give it none."
        )
    return {name: size for name, size in noise.items() if non_negative("noise", size)}


def _nodal(
    space: Discretization, spec: Spec, name: str, given: Any, phases: Phases | None
) -> np.ndarray:
    """Return one field's values, given its `phases` if they are needed."""
    if isinstance(given, Nodal):
        return given.values(space, name)
    try:
        return _values(space, spec, given, phases)
    except InputError as error:
        if not spec.suffixed:
            raise
        message = str(error).replace("initial phi", "initial state")
        raise InputError(f"{message} This is about {name!r}.") from None


def _values(space: Discretization, spec: Spec, given: Any, phases: Phases | None) -> np.ndarray:
    if is_picture(given):
        raise InputError("to start from a picture or its file, give fem_gpav.Image(picture).")
    if phases and isinstance(given, Drops):
        return _drops(space, phases, given)
    if isinstance(given, Image):
        if phases and not phases.separate:
            raise InputError(
                "black and white stand for the potential's two wells, and none were found. "
                "Give their values of phi as range."
            )
        return from_image(space, given, phases.wells if phases else given.range)
    if isinstance(given, np.ndarray) and given.ndim:
        return from_array(space, given)
    if is_cell_field(space, given):
        return nodal_values(space, given)
    given = parse(given, "xyz", spec.constants) if isinstance(given, str) else given
    return Sampler(space, "the initial phi", given)()[0]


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
