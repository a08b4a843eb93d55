"""The coherent spinodal: where a mixture is unstable although its ripples strain it."""

from collections.abc import Callable, Iterable

import numpy as np

from fem_gpav.expression import Expression, derivative
from fem_gpav.model.solids.elasticity import Elasticity
from fem_gpav.model.solids.moduli import PAIRS, condensed, evaluated

Coherency = Callable[[float], float]


def coherency_of(
    terms: Iterable[object], dimension: int | None = None, symmetry: str | None = None
) -> Coherency | None:
    """Return B(φ), if there is elasticity. A ripple δφ costs B δφ²/2, in its softest direction.

    The body is otherwise free of stress. By default it is a solid, or under plane stress a plate.
    """
    stated = next((term for term in terms if isinstance(term, Elasticity)), None)
    if stated is None:
        return None
    count = dimension or (2 if stated.plane == "stress" else 3)
    stiffness, misfit = stated.material()
    stiffness = condensed(stiffness, stated.relaxed(count, symmetry))
    slopes = np.array([derivative(entry, "phi") for entry in misfit])
    names = {name for entry in [*stiffness.flat, *slopes] for name in entry.variables}
    live = {name for entry in [*stiffness.flat, *slopes] for name in entry.live}
    strains = _wave_strains(count)

    def coherency(phi: float) -> float:
        given = dict.fromkeys(names - live, 0.0) | {"phi": phi}
        moduli, strain = (evaluated(part, given)[0] for part in (stiffness, slopes))
        stress = moduli @ strain
        forces, acoustic = stress @ strains, strains.swapaxes(1, 2) @ moduli @ strains
        relaxed = (forces * np.linalg.solve(acoustic, forces[..., None])[..., 0]).sum(axis=1)
        return max(float(strain @ stress - relaxed.max()), 0.0)

    return coherency


def coherent_spinodal(
    curvature: Expression, coherency: Coherency, low: float, high: float
) -> tuple[float, float] | None:
    """Return the outermost values of φ between which F″ + B < 0."""
    few, phi = np.linspace(low, high, 21), np.linspace(low, high, 100_001)
    bends = curvature(phi=phi) + np.interp(phi, few, [*map(coherency, few)])
    unstable = phi[bends < 0]
    return (float(unstable[0]), float(unstable[-1])) if len(unstable) else None


def _wave_strains(dimension: int) -> np.ndarray:
    """Return the strain of each component of a plane wave, as [direction, entry, component]."""
    around = np.radians(np.arange(0, 180, 2.5) if dimension > 1 else [0.0])
    down = np.radians(np.arange(0, 180, 2.5) if dimension > 2 else [90.0])[:, None]
    parts = np.sin(down) * np.cos(around), np.sin(down) * np.sin(around), np.cos(down) + 0 * around
    normals = np.reshape(parts, (3, -1))
    strains = np.zeros((normals.shape[1], 6, 3))
    for k, (i, j) in enumerate(PAIRS):
        strains[:, k, i], strains[:, k, j] = normals[j], normals[i]
    return strains[..., :dimension]
