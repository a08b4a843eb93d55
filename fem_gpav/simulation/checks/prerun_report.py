"""What a run is about to be like: the model's scales, the mesh's resolution, and the memory."""

import math
import resource
from collections.abc import Mapping

import numpy as np

from fem_gpav.analysis.resolution import judged_spacing, spacing_limit
from fem_gpav.display.cards import worded
from fem_gpav.model import Mixture
from fem_gpav.model.scales.landscape import phase_facts
from fem_gpav.model.scales.phases import Phases
from fem_gpav.model.scales.summary import facts, scales_of
from fem_gpav.model.scales.varying import typical
from fem_gpav.model.solids.coherency import coherency_of
from fem_gpav.runtime.memory import available_bytes
from fem_gpav.simulation.integrator import Integrator
from fem_gpav.solvers.costs import estimate
from fem_gpav.space import Discretization

# What a run takes beyond its set-up, in bytes. benchmarks/outlook.py holds these against real runs.
_PER_RANK, _PER_NODE, _PER_SMALL_CELL = 70e6, 250, 300


def prerun_report(integrator: Integrator, arrays: Mapping[str, np.ndarray]) -> str:
    """Return a line for each fact about a run from a state's nodal arrays. Collective."""
    space, landscape = integrator.discretization, integrator.phases
    phases: Phases = landscape
    if isinstance(integrator.model, Mixture):
        told, each = phase_facts(landscape), landscape.each
        name = min(each, key=lambda n: (not each[n].separate, each[n].thickness))
        phases, phi = each[name], arrays[name]
    else:
        told = _scales(integrator, phi := arrays["phi"])
    told |= {"nodes": space.nodes.total, "node spacing": _spacing(space, phases, phi)}
    told["memory"] = _memory(space, len(integrator.model.layout[0]))
    return "\n".join(f"{name:20}{worded(value)}" for name, value in told.items())


def _scales(integrator: Integrator, phi: np.ndarray) -> dict[str, object]:
    space, phases = integrator.discretization, integrator.phases
    mean = space.survey(phi)[0] / space.volume
    ripples = math.sqrt(*space.nodes.sum(space.mean_square(phi, np.full_like(phi, mean))))
    small = 1e-12 * phases.gap < ripples < phases.gap / 4
    ripples = ripples if small else phases.gap / 200
    coherency = coherency_of(integrator.model.terms, space.geometry.gdim, space.symmetry)
    model = typical(integrator.model, phases, phases.gradient[0, 0])
    told = facts(scales := scales_of(model, mean, ripples, coherency))
    if coherency and scales.spinodal and not scales.coherent_spinodal:
        told["coherent spinodal"] = "none: the stress keeps every mixture from separating"
    if scales.separation_time is not None:
        told["time to separate"] = f"{scales.separation_time:.4g}, from ripples of {ripples:.2g}"
    return told


def _spacing(space: Discretization, phases: Phases, phi: np.ndarray) -> str:
    found = judged_spacing(space, phases, phi)
    if found:
        spacing = found.spacing
    else:  # there is no interface to judge it at
        cells = np.arange(0, space.geometry.count, space.geometry.count // 20_000 + 1)
        spacing = space.nodes.span(space.geometry.spacings(cells))[1]
    if not phases.separate:
        return f"{spacing:.4g}"
    limit = spacing_limit(space, space.geometry.degree)
    return (
        f"{spacing:.4g}, or {spacing / phases.thickness:.2g} thicknesses; "
        f"these elements need {limit:.2g} or less"
    )


def _memory(space: Discretization, fields: int) -> str:
    """Estimate the peak on all ranks: what the set-up took, and what steps and output add."""
    nodes, geometry = space.nodes, space.geometry
    taken = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    small_cells = geometry.count * geometry.degree**geometry.tdim
    more = _PER_RANK + _PER_NODE * fields * nodes.size + _PER_SMALL_CELL * small_cells
    (least,) = nodes.sum(taken + more)
    factor = (8 * estimate(space).fill + 400) * nodes.total
    free = min(nodes.comm.allgather(available_bytes()))
    most = least + min(16 * factor, max(750e6, 3 * factor))  # as many as the solver would keep
    return (
        f"about {least / 1e9:,.2f} GB on all ranks together, or up to {most / 1e9:,.1f} GB if "
        f"there is room; {free / 1e9:,.1f} GB is free here"
    )
