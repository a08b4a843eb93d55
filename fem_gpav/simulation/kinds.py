"""What differs between one field and several. The schemes and the loop serve both alike."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fem_gpav.equation import Equation, Problem
from fem_gpav.equation.initial import Start, starting
from fem_gpav.equation.places import phases_at
from fem_gpav.equation.several import Coupled
from fem_gpav.equation.several.start import span_of, start_of
from fem_gpav.model import Mixture, Model
from fem_gpav.model.model import written
from fem_gpav.model.scales.landscape import find_landscape
from fem_gpav.model.scales.phases import Phases
from fem_gpav.model.several import mixture
from fem_gpav.runtime.errors import InputError
from fem_gpav.solvers.coupled import CoupledSystem
from fem_gpav.solvers.open import step_system
from fem_gpav.space import Discretization


class Kind(NamedTuple):
    """How to set up a kind of model. Its unknowns travel as one array, which is called `phi`.

    Attributes:
        starting: Gives the problem and its initial unknowns.
        span: Gives the few numbers about the unknowns from which the scales are found.
        phases: Gives the scales, from those numbers, for at least a span of time.
        joined: Gives the unknowns among a state's named arrays.
        written: Gives the arguments that rebuild a model with its wells, as JSON.
    """

    starting: Callable[[Discretization, Any, Start], tuple[Problem, np.ndarray]]
    span: Callable[[Discretization, Any, np.ndarray], Sequence[float]]
    phases: Callable[[Discretization, Any, Any, Any], Phases]
    joined: Callable[[Any, Mapping[str, np.ndarray]], np.ndarray]
    written: Callable[[Any, Any], dict[str, Any]]
    equation: Callable[[Any], Equation]
    system: Callable[..., Any]


def _written(model: Model, phases: Phases) -> dict[str, Any]:
    lasting = phases.separate and not phases.epoch
    wells = list(phases.wells) if lasting or model.wells else None
    return written(model) | {"wells": wells}


_ONE = Kind(
    starting,
    lambda space, model, phi: space.nodes.span(phi),
    phases_at,
    lambda model, arrays: arrays["phi"],
    _written,
    Equation,
    step_system,
)
_SEVERAL = Kind(
    start_of,
    span_of,
    lambda space, model, span, times: find_landscape(model, span, space.length),
    lambda model, arrays: np.concatenate([arrays[name] for name in model.layout[0]]),
    lambda model, phases: mixture.written(model),
    Coupled,
    CoupledSystem,
)


def kind_of(model: object) -> Kind:
    """Return how to set up a model."""
    if not isinstance(model, Model | Mixture):
        raise InputError(
            f"the model must be a fem_gpav.Model or a Mixture, not {type(model).__name__}."
        )
    return _ONE if isinstance(model, Model) else _SEVERAL
