"""The lengths and times that a model implies, before any run."""

import math
from dataclasses import dataclass

import numpy as np

from fem_gpav.expression import Expression, derivative
from fem_gpav.model.model import Model
from fem_gpav.model.scales.phases import bulk_energy, find_phases
from fem_gpav.model.scales.varying import frozen
from fem_gpav.model.solids.coherency import Coherency, coherency_of, coherent_spinodal
from fem_gpav.runtime.errors import finite, positive


@dataclass(frozen=True)
class Scales:
    """What the bulk energy F = H + λφ²/2 implies. What does not exist is None.

    Attributes:
        binodal: The two values of φ that coexist.
        spinodal: The outermost values between which F″ < 0, so that a mixture is unstable.
        coherent_spinodal: With elasticity, those between which F″ + B < 0. B δφ²/2 is the elastic
            energy of a ripple δφ in its softest direction. The growth below has F″ + B for F″.
        thickness: η of the double well that has the same barrier. Nodes should be closer than it.
        interface_width: The distance between the phases' values, over the steepest slope of φ in a
            flat interface. It is 2√2 η.
        surface_tension: The energy per area of a flat interface.
        phi: The mean of the mixture that the rest are for.
        fastest_wavelength: 2π √(2β/|F″|), that of the ripple that grows fastest.
        growth_rate: m F″²/(4β). That ripple grows as exp(rate × time).
        separation_time: The time in which it grows from the noise to half the phases' distance.
    """

    phi: float
    binodal: tuple[float, float] | None = None
    spinodal: tuple[float, float] | None = None
    thickness: float | None = None
    interface_width: float | None = None
    surface_tension: float | None = None
    fastest_wavelength: float | None = None
    growth_rate: float | None = None
    separation_time: float | None = None
    coherent_spinodal: tuple[float, float] | None = None


def scales_of(
    model: Model, phi: float | None, noise: float | None, coherency: Coherency | None = None
) -> Scales:
    """Return a model's scales. `Model.scales` describes the arguments."""
    coherency, model = coherency or coherency_of(model.terms), frozen(model, {})
    phi = None if phi is None else finite("phi", phi)
    phases = find_phases(model, None if phi is None else (phi, phi), 1.0)
    phi = phases.middle if phi is None else phi
    noise = phases.gap / 200 if noise is None else positive("noise", noise)
    if not phases.separate:
        return Scales(phi)
    curvature = derivative(derivative(bulk_energy(model, model.H), "phi"), "phi")
    bend, mobility = float(curvature(phi=phi)), float(model.m(phi=phi))
    wavelength = rate = time = coherent = None
    if coherency:
        bend += coherency(phi)
        coherent = coherent_spinodal(curvature, coherency, *phases.wells)
    if bend < 0 < mobility:
        wavelength = 2 * math.pi * math.sqrt(-2 * model.beta / bend)
        rate = mobility * bend**2 / (4 * model.beta)
        time = max(math.log(phases.gap / 2 / noise), 0) / rate
    interface = phases.thickness, 2 * math.sqrt(2) * phases.thickness, phases.surface_tension
    spinodal = _spinodal(curvature, *phases.wells)
    return Scales(phi, phases.wells, spinodal, *interface, wavelength, rate, time, coherent)


def facts(scales: Scales) -> dict[str, object]:
    """Return the scales under the names that a reader sees."""
    if scales.binodal is None:
        return {"phases": "one: the potential has no two wells, so nothing separates"}
    growth: dict[str, object] = {
        "fastest wavelength": scales.fastest_wavelength,
        "time to separate": scales.separation_time,
    }
    if scales.growth_rate is None:
        growth = dict.fromkeys(growth, "none: small ripples do not grow at this mean")
    return {
        "binodal": scales.binodal,
        "spinodal": scales.spinodal,
        **({"coherent spinodal": scales.coherent_spinodal} if scales.coherent_spinodal else {}),
        "thickness": scales.thickness,
        "interface width": scales.interface_width,
        "surface tension": scales.surface_tension,
        "mean phi": round(scales.phi, 9 - math.floor(math.log10(np.ptp(scales.binodal)))) + 0.0,
    } | growth


def _spinodal(curvature: Expression, low: float, high: float) -> tuple[float, float] | None:
    from scipy.optimize import brentq  # slow to import

    phi = np.linspace(low, high, 4001)
    unstable = np.flatnonzero(np.broadcast_to(curvature(phi=phi) < 0, phi.shape))
    if not len(unstable):
        return None

    def edge(inside: int, outside: int) -> float:
        if not 0 <= outside < len(phi) or not np.isfinite(curvature(phi=phi[outside])):
            return float(phi[inside])
        ends, close = phi[[inside, outside]], 1e-14 * (high - low)
        return brentq(lambda value: curvature(phi=value), *ends, xtol=close)

    return edge(unstable[0], unstable[0] - 1), edge(unstable[-1], unstable[-1] + 1)
