"""What a potential implies: its wells, and the scales of its interface.

Every default that has units derives from these, so nothing depends on the user's units.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fem_gpav.expression import Expression, derivative
from fem_gpav.model.model import Model
from fem_gpav.model.potentials import PHI
from fem_gpav.model.scales.continuation import continued
from fem_gpav.runtime.errors import InputError

Array = NDArray[np.float64]

_FRACTIONS = np.linspace(0, 1, 513)


class Epoch(NamedTuple):
    """The time for which the scales of varying coefficients hold.

    Attributes:
        potential: H at every place and time, continued.
        mobility: m as a formula in phi alone, where it is largest.
        spread: The largest m over the least, from place to place, up to a thousand.
    """

    first: float
    last: float
    potential: Expression
    mobility: Expression
    spread: float


@dataclass(frozen=True)
class Phases:
    """The scales of the bulk energy H + λφ²/2.

    Attributes:
        separate: Whether there are two phases. If not, `wells` just spans the values of interest.
        wells: The values of φ that coexist, by the common tangent.
        surface_tension: The energy per area of a flat interface.
        thickness: η of the quartic double well that has the same barrier.
        stabiliser: The largest H″ from one well to the other.
        mobility: The largest mobility from one well to the other.
        floor: A lower bound of H, near the wells.
        span: The range of φ that guided the analysis.
        potential: H, continued past the ends of its domain. If it varies, it is a typical one.
        epoch: Where the potential or the mobility varies, how.
    """

    separate: bool
    wells: tuple[float, float]
    surface_tension: float
    thickness: float
    stabiliser: float
    mobility: float
    floor: float
    span: tuple[float, float]
    potential: Expression
    epoch: Epoch | None = None

    @property
    def true_potential(self) -> Expression:
        """H, continued, in whatever variables it has."""
        return self.epoch.potential if self.epoch else self.potential

    @property
    def middle(self) -> float:
        """The value halfway between the wells."""
        return (self.wells[0] + self.wells[1]) / 2

    @property
    def gap(self) -> float:
        """The distance between the wells."""
        return self.wells[1] - self.wells[0]

    @property
    def contrast(self) -> float:
        """That distance, or where there is only one phase, the size of the initial φ."""
        return self.gap if self.separate else max(map(abs, self.span))


def bulk_energy(model: Model, potential: Expression) -> Expression:
    """Return H + λφ²/2."""
    return potential + model.lambda_ / 2 * PHI**2


def find_phases(model: Model, span: tuple[float, float] | None, length: float) -> Phases:
    """Analyse a model's potential, which like its mobility must depend on phi alone.

    Args:
        model: The model.
        span: The least and greatest initial φ, which say where to look. None if it is to lie
            between the wells.
        length: The domain's size, the only scale left when the potential has none.
    """
    wells = model.wells or _common_tangent(bulk_energy(model, model.H), span or (0, 1))
    low, high = wells or _widened(span or (0, 1))
    span = span or (low, high)
    gap = high - low
    potential = continued(model.H, span, gap)
    bulk = bulk_energy(model, potential)
    between = np.linspace(low, high, 4001)
    values = bulk(phi=between)
    if not np.isfinite(values[1:-1]).all():
        raise InputError(
            f"the potential is not finite everywhere from phi = {low:g} to {high:g}. Check its "
            "formula, and that the initial state and the wells lie where it is defined."
        )
    excess = np.fmax(values - np.linspace(values[0], values[-1], between.size), 0)
    curvature = derivative(derivative(potential, "phi"), "phi")(phi=between)
    stabiliser = max(_finite(curvature).max(initial=0.0), 0.0)
    if (size := max(stabiliser, np.abs(_finite(values)).max())) > 1e100:
        raise InputError(
            f"the potential or its curvature reaches {size:.1e} between phi = {low:g} and "
            f"{high:g}, which is too large to compute with. Check its formula and its units."
        )
    separate = wells is not None and excess.max() > 0
    if separate:
        thickness = gap / 4 * math.sqrt(model.beta / excess.max())
        tension = np.sqrt(2 * model.beta * excess).sum() * gap / (between.size - 1)
    else:
        stiffness = stabiliser + model.lambda_
        thickness = min(math.sqrt(2 * model.beta / stiffness) if stiffness else math.inf, length)
        tension = model.beta * gap**2 / (4 * thickness)

    mobility = model.m(phi=np.append(between, span))
    if not (np.isfinite(mobility).all() and 0 < mobility.max() < 1e100):
        raise InputError(
            f"the mobility {model.m} must be finite, and somewhere above 0, from phi = "
            f"{min(low, span[0]):g} to {max(high, span[1]):g}. Check its formula."
        )
    near = np.append(between, np.linspace(min(low, span[0]) - gap, max(high, span[1]) + gap, 2001))
    floor = _finite(potential(phi=near)).min()
    scales = float(tension), float(thickness), float(stabiliser), float(mobility.max())
    return Phases(bool(separate), (float(low), float(high)), *scales, float(floor), span, potential)


def _finite(values: Array) -> Array:
    return values[np.isfinite(values)]


def _widened(span: tuple[float, float]) -> tuple[float, float]:
    low, high = span
    half = abs(low) / 100 if abs(low) > 1e-35 else 1.0
    return span if high - low > max(1e-9 * abs(low), 1e-35) else (low - half, low + half)


@np.errstate(all="ignore")  # far out, a steep potential overflows
def _common_tangent(bulk: Expression, span: tuple[float, float]) -> tuple[float, float] | None:
    """Return the two values of φ that share a tangent below `bulk`, or None if it is convex."""
    slope = derivative(bulk, "phi")
    centre = (span[0] + span[1]) / 2
    offsets = np.geomspace(max(1e-9 * abs(centre), 1e-35), 1e40, 12_000)  # whatever φ's unit
    grid = np.concatenate([centre - offsets[::-1], centre + offsets])
    grid = grid[np.isfinite(bulk(phi=grid))]
    concave = grid[derivative(slope, "phi")(phi=grid) < 0]
    if concave.size < 2:
        return None
    inner = concave[[0, -1]]
    reach = (inner[1] - inner[0]) * np.append(0, np.geomspace(1e-3, 1e4, 2000))
    sides = [(points, bulk(phi=points)) for points in (inner[0] - reach, inner[1] + reach)]
    wells = inner
    for _ in range(12):  # Newton's method on the tangent's slope
        tilt = float(np.diff(bulk(phi=wells))[0] / (wells[1] - wells[0]))
        found = np.array([_lowest(slope, tilt, *side) for side in sides])
        settled = np.abs(found - wells).max() < 1e-8 * (found[1] - found[0])  # so now exact
        wells = found
        if settled or not np.isfinite(wells).all():
            break
    if not np.isfinite(wells).all() or np.abs(inner - centre).max() > 1e39:
        raise InputError(
            "the potential has no pair of outermost wells: it must curve upwards for large and "
            "small phi. Check its signs, or give the two phases' values as `wells`."
        )
    digits = 12 - math.floor(math.log10(wells[1] - wells[0]))
    return round(float(wells[0]), digits), round(float(wells[1]), digits)


def _lowest(slope: Expression, tilt: float, points: Array, heights: Array) -> float:
    """Return where `heights` − `tilt` φ is least along the outward `points`, or NaN if nowhere."""
    values = heights - tilt * points
    best = int(np.argmin(np.where(np.isfinite(values), values, np.inf)))
    if best == points.size - 1:
        return math.nan
    inside, outside = points[max(best - 1, 0)], points[best + 1]
    for _ in range(6):  # close in on the slope's change of sign, or on the end of the domain
        finer = inside + (outside - inside) * _FRACTIONS
        falling = (slope(phi=finer) - tilt) * (points[-1] - points[0]) < 0
        last = len(finer) - 2 if falling.all() else int(falling.argmin()) - 1
        inside, outside = finer[max(last, 0)], finer[last + 1]
    return float(inside)
