"""The nodal arrays that an adaptive mesh follows, each with the range by which it is judged."""

import math
from collections.abc import Container, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fem_gpav.analysis.resolution import between_wells
from fem_gpav.equation import Equation, Fields
from fem_gpav.equation.flow.adsorption import AMOUNT, CONCENTRATION
from fem_gpav.model.fluids import in_phases
from fem_gpav.space.nodes import Nodes

_FADED = 1e-3  # of the largest range that an array has had, which is the least that counts
_SEED = 1e-7  # of the gap between the wells, likewise
_ABSENT = 0.05  # of the range of the most developed phase field, for the other phase fields
# What round-off and the linear solvers may leave in an array that is uniform, as shares of:
_OF_SIZE = 1e-6  # its size
_OF_DRIFT = 0.1  # its change in a step
_OF_SPEED = 1e-2  # the speed of a flow
_OF_DRIVEN = 1e-3  # the speed that the pressure would cause, if nothing balanced it
_CAPILLARY = 10  # times σ/η: the stresses within an interface, which leave the largest errors
_PURE = 0.03  # of the gap: how far from its well a phase may be


class Watched(NamedTuple):
    """A scalar, or the components of a vector.

    Attributes:
        unit: The range that counts for it.
        gap: The distance between its wells, if it has interfaces.
        averaged: Whether only its mean error matters, and not that at a corner or along a jump.
        skipped: The owned nodes in whose cells it is not judged.
    """

    name: str
    rows: Sequence[np.ndarray]
    unit: float
    gap: float | None = None
    averaged: bool = False
    skipped: np.ndarray | None = None


def grouped(
    arrays: Mapping[str, np.ndarray], fields: Container[str]
) -> dict[str, list[np.ndarray]]:
    """Return the arrays of a state that are results, with a vector's components under one name.

    Chemical potentials, loads, the pressure and the amount of a surfactant follow from those.
    """
    groups: dict[str, list[np.ndarray]] = {}
    for name, values in arrays.items():
        stem, _, tail = name.partition("_")
        derived = name in ("mu", "load", "pressure") or (stem in ("mu", "load") and tail in fields)
        derived |= name == AMOUNT
        derived |= stem == "stress" and "displacement_x" in arrays
        if name in fields or (stem and not derived):
            vector = name not in fields and name[-2:] in ("_x", "_y", "_z")
            groups.setdefault(name[:-2] if vector else name, []).append(values)
    return groups


def watched(
    equation: Equation, state: Fields, earlier: Fields, peaks: dict[str, float]
) -> Iterator[Watched]:
    """Yield what the mesh follows in a state, which comes after the `earlier` one. Collective.

    Args:
        peaks: The largest range that each array has had. It is brought up to date.
    """
    nodes, scales = equation.discretization.nodes, equation.scales
    shares = {}
    for name, own in scales.items():
        if own.separate and between_wells(own, extent := np.ptp(nodes.span(state.arrays[name]))):
            shares[name] = max(extent, _FADED * np.ptp(own.span)) / own.gap
    developed = max(shares.values(), default=0.0)
    for name, share in shares.items():
        gap = scales[name].gap
        yield Watched(name, [state.arrays[name]], max(share, _ABSENT * developed, _SEED) * gap, gap)

    for name, rows in grouped(state.arrays, scales).items():
        if name in shares or (name in scales and name not in equation.model.layout[0]):
            continue  # the second is the component that makes up the rest
        ends = _ends(nodes, rows)
        extent, size = np.ptp(ends, axis=1).max(), np.abs(ends).max()
        peaks[name] = max(peaks.get(name, 0.0), float(extent))
        flowing = name == "velocity" and name not in scales
        dissolved = name == CONCENTRATION and AMOUNT in state.others
        if dissolved:  # the tension goes as its logarithm
            least = size
        elif flowing:
            least = max(_OF_SPEED * size, still_speed(equation, state.arrays))
        else:
            before = _ends(nodes, grouped(earlier.arrays, scales).get(name, rows))
            drift = np.abs((ends - before).mean(axis=1)).max()
            least = max(_OF_SIZE * size, _OF_DRIFT * drift)
            least = max(least, equation.heat.least_range if equation.heat and name == "T" else 0)
        if unit := max(extent, least, _FADED * peaks[name]):
            # An interface has the cells that it needs, and its spurious currents ask for no more.
            skipped = _mixed(equation, state) if (flowing or dissolved) and shares else None
            yield Watched(name, rows, unit, None, len(rows) > 1 or flowing or dissolved, skipped)


def still_speed(equation: Equation, arrays: Mapping[str, np.ndarray]) -> float:
    """Return the speed that the errors in a balance of forces may cause. Collective.

    A drop at rest, and a liquid under its own weight, keep currents of about this size.
    """
    flow, nodes = equation.model.flow, equation.discretization.nodes
    name, phases = min(equation.scales.items(), key=lambda s: (not s[1].separate, s[1].thickness))
    pressure = np.ptp(nodes.span(arrays["pressure"])) if "pressure" in arrays else 0.0
    share = np.ptp(nodes.span(arrays[name])) / phases.gap
    pressure += max(_CAPILLARY * share**2, _OF_SIZE) * phases.surface_tension / phases.thickness
    states = dict(
        zip(equation.spec.shown, equation.spec.completed(equation.phases.phases), strict=True)
    )
    density, viscosity = (
        in_phases(one, states, equation.phases.where).max()
        for one in (flow.density, flow.viscosity)
    )
    inertial = math.sqrt(pressure / density) if density > 0 else math.inf
    return _OF_DRIVEN * min(pressure * phases.thickness / viscosity, inertial)


def _mixed(equation: Equation, state: Fields) -> np.ndarray:
    """Return at which nodes some field is well between its two phases."""
    found = np.zeros(equation.discretization.nodes.size, bool)
    for name, own in equation.scales.items():
        low, high = equation.discretization.nodes.span(values := state.arrays[name])
        if own.separate and high - low > own.gap / 2:
            found |= np.abs(values - own.middle) < (0.5 - _PURE) * own.gap
    return found


def _ends(nodes: Nodes, rows: Sequence[np.ndarray]) -> np.ndarray:
    return np.array([nodes.span(row) for row in rows])
