"""Continuing a potential past the ends of its domain, as at the 0 and 1 of its logarithms."""

import math

import numpy as np

from fem_gpav.expression import Expression, apply, derivative, number
from fem_gpav.model.potentials import PHI

_CUTOFF = 1e-4  # of the domain's width, as in `FloryHuggins`
_DILUTE = 1e-3  # of the distance from an end to the farthest initial φ, if that is less


def continued(
    potential: Expression, span: tuple[float, float], gap: float, typical: Expression | None = None
) -> Expression:
    """Return a potential that goes on as a parabola from just within each end of its domain.

    An extrapolated φ may step outside, and so may the elements between two nodes.

    Args:
        potential: H.
        span: The range of the initial φ. It may overhang an end by a little, as noise does.
        gap: The scale of φ, for a domain that has only one end.
        typical: If H varies in place or time, H at one of them, which has the same domain.
    """
    typical, inside = potential if typical is None else typical, np.linspace(*span, 65)
    inside = inside[np.isfinite(typical(phi=inside))]
    if not inside.size:
        return potential
    ends = [_end(typical, inside[inside.size // 2], side, gap) for side in (-1, 1)]
    width = ends[1] - ends[0] if np.isfinite(ends).all() else gap
    if max(ends[0] - span[0], span[1] - ends[1]) > 0.05 * width:
        return potential
    slope = derivative(potential, "phi")
    clipped, beyond = PHI, []
    for end, side, far in zip(ends, (-1, 1), span[::-1], strict=True):
        if math.isfinite(end):
            cut = end - side * min(_CUTOFF * width, _DILUTE * abs(far - end) or math.inf)
            formulas = potential, slope, derivative(slope, "phi")
            terms = [formula.substituted("phi", number(cut)) for formula in formulas]
            if 0 < derivative(derivative(typical, "phi"), "phi")(phi=cut) < math.inf:
                clipped = apply("max" if side < 0 else "min", clipped, cut)
                parabola = terms[0] + (PHI - cut) * (terms[1] + terms[2] / 2 * (PHI - cut))
                beyond.append((cut > PHI if side < 0 else cut < PHI, parabola))
    result = potential.substituted("phi", clipped) if beyond else potential
    for outside, parabola in beyond:
        result = apply("where", outside, parabola, result)
    return result


def _end(potential: Expression, inside: float, side: int, scale: float) -> float:
    """Return where the potential first stops being defined on one side, or ±∞."""
    points = inside + side * np.append(0, np.geomspace(1e-12 * scale, 1e3 * scale, 400))
    for _ in range(8):
        defined = ~np.isnan(potential(phi=points))
        if defined.all():
            return side * math.inf
        first = int(defined.argmin())
        points = np.linspace(points[first - 1], points[first], 257)
    return float(points[-1])
