"""Whether the nodes are close enough together for the interfaces that a state has, or will have."""

import math
from typing import NamedTuple

import basix
import numpy as np

from fem_gpav.expression import derivative
from fem_gpav.model.scales.phases import Phases
from fem_gpav.space import Discretization
from fem_gpav.space.adapted import Adapted
from fem_gpav.space.discretization import MAX_DEGREE
from fem_gpav.space.given.adaptive_quadrature import FineRule

# For each degree, the node spacing in thicknesses at which a drop's lifetime is 5 % wrong.
# benchmarks/resolution.py measures them.
_NODAL = {1: 1.15, 2: 0.72, 3: 0.78, 4: 0.85, 6: 0.92, 8: 1.05}
_GAUSS = {1: 1.3, 2: 0.95, 3: 0.97, 4: 1.05}
# In a pattern of many small domains, curvature drives the interfaces across a coarser mesh. Up to
# this spacing the energy of PFHub's benchmark 1b is within about 1 %.
_CROWDED_LIMIT = 1.2
_SMALL_DOMAIN = 18  # thicknesses across, at most
_FIRST_DOMAIN = 8  # thicknesses across, as they emerge from an unstable mixture
_MANY = 5  # domains along each axis
_ADVISED = 0.8  # of that limit
_SAMPLE = 2000  # the most cells whose spacing is measured


class Resolution(NamedTuple):
    """How finely the interfaces are resolved.

    Attributes:
        spacing: The distance between nodes that a quarter of the interfaces meet or exceed.
        thickness: η of the potential.
        observed: η of the interfaces as they are, which forcing may have made thinner.
        limit: The widest spacing that will do, in thicknesses.
    """

    spacing: float
    thickness: float
    observed: float
    limit: float

    @property
    def coarse(self) -> bool:
        """Whether the interfaces would stick to the mesh."""
        return self.spacing > self.limit * self.thickness


def spacing_limit(space: Discretization, degree: int) -> float:
    """Return the widest spacing that will do, in thicknesses, for these cells at some degree."""
    nodal = space.forms.nodal and (
        degree == 1 or space.geometry.tdim == 1 or not space.geometry.simplex
    )
    table = _NODAL if nodal else _GAUSS
    return float(np.interp(degree, list(table), list(table.values())))


def judged_spacing(space: Discretization, phases: Phases, phi: np.ndarray) -> Resolution | None:
    """Return the resolution at the interfaces, or else where they may form. Collective.

    Args:
        space: The mesh and its elements.
        phases: The potential's scales.
        phi: The state.

    Returns:
        None if there is no interface, and none is about to form.
    """
    if not phases.separate:
        return None
    nodes = space.nodes
    low, high = space.nodes.span(phi)
    local, bend = nodes.with_ghosts(phi), derivative(derivative(phases.potential, "phi"), "phi")
    formed = high - low > phases.gap / 2 and low < phases.middle < high
    marked = (local > phases.middle if formed else bend(phi=local) < 0)[nodes.cells]
    cells = np.flatnonzero(marked.any(axis=1) & ~(marked.all(axis=1) & formed))
    (count,) = nodes.sum(len(cells))
    if not count:
        return None
    cells = cells[:: int(count) // _SAMPLE + 1]
    spacings = np.sort(np.concatenate(nodes.comm.allgather(space.geometry.spacings(cells))))
    shares = np.cumsum(spacings ** (space.geometry.tdim - formed))
    spacing = spacings[np.searchsorted(shares, 0.75 * shares[-1])]
    if isinstance(space, Adapted):  # whose cells are larger only where no interface can be
        spacing = min(spacing, space.closest)
    measurable = formed and between_wells(phases, high - low)
    observed = _observed(space, phases, local, cells) if measurable else math.inf
    limit = spacing_limit(space, space.geometry.degree)
    if _crowded(space, phases, phi if formed else None):
        limit = max(limit, _CROWDED_LIMIT)
    return Resolution(spacing, phases.thickness, observed, limit)


def between_wells(phases: Phases, extent: float) -> bool:
    """Return whether a field with this range goes from one phase to another, and not far beyond.

    A surfactant differs a little between the phases, and far more within their interface.
    """
    return phases.separate and extent < 2 * phases.gap


def remedy(space: Discretization, found: Resolution) -> str:
    """Return a sentence that names a mesh, and a degree, that would do."""
    limit = spacing_limit(space, space.geometry.degree)  # which also holds once the domains grow
    factor = found.spacing / (_ADVISED * limit * found.thickness)
    if isinstance(space, Adapted):
        return f"Give adapt a spacing {factor:.2g} times smaller than it has."
    degree, refine = space.geometry.degree, math.ceil(math.log2(factor))
    text = f"Use cells {factor:.2g} times smaller there (refine = {refine} more would do)"
    for higher in range(degree + 1, MAX_DEGREE + 1):
        if factor * limit * degree / higher <= spacing_limit(space, higher):
            return f"{text}, or degree {higher}."
    return f"{text}."


def _crowded(space: Discretization, phases: Phases, phi: np.ndarray | None) -> bool:
    """Return whether a state, or else an unstable mixture, has many small domains."""
    dimension, eta = space.geometry.tdim, phases.thickness
    if dimension == 1 or space.symmetry:
        return False
    width = _FIRST_DOMAIN * eta
    area = space.volume / width
    if phi is not None:
        mean = space.survey(phi)[0] / space.volume
        variance, square = space.nodes.sum(
            space.mean_square(phi, np.full_like(phi, mean)), phi @ (space.stiffness @ phi)
        )
        area = 3 * math.sqrt(2) * eta * square / phases.gap**2
        width = 4 * variance / phases.gap**2 * space.volume / area  # of a stripe, or a disc
    return width < _SMALL_DOMAIN * eta and area > _MANY**dimension * width ** (dimension - 1)


def _observed(space: Discretization, phases: Phases, local: np.ndarray, cells: np.ndarray) -> float:
    """Return η of the tanh profile that is as steep as the middle half of these interfaces."""
    geometry = space.geometry
    points, weights = basix.make_quadrature(geometry.cell, 2 * geometry.degree)
    cells = cells[:: len(cells) * len(points) // 100_000 + 1]
    scaled = (local[space.nodes.cells[cells]] - phases.middle) * (2 / phases.gap)
    values, *slopes = scaled @ geometry.element.tabulate(1, points)[..., 0].swapaxes(1, 2)
    metric, reference = FineRule(space).metric(cells, points[None]), np.stack(slopes, axis=-1)
    square = np.einsum("cpi,cpij,cpj->cp", reference, np.linalg.inv(metric), reference)
    weights = np.abs(weights) * np.sqrt(np.linalg.det(metric)) * (np.abs(values) < 0.5)
    first, second = space.nodes.sum(np.vdot(weights, np.sqrt(square)), np.vdot(weights, square))
    return 11 / 12 / math.sqrt(2) * first / second if second else math.inf
