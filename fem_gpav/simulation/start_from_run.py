"""Starting from an earlier run, on any mesh."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from fem_gpav.analysis.snapshot import Snapshot
from fem_gpav.equation.flow.adsorption import AMOUNT, CONCENTRATION
from fem_gpav.equation.flow.momentum import VELOCITY
from fem_gpav.equation.initial import Nodal
from fem_gpav.results.queries import Queries
from fem_gpav.runtime.errors import InputError
from fem_gpav.runtime.parallel import together, warn
from fem_gpav.space import Discretization
from fem_gpav.space.given.pixels import with_mean

_ALIKE = 0.02  # the relative difference in size up to which two meshes are of the same body
_BESIDE = 3  # how far outside the earlier mesh a node may lie with no warning, in node spacings


def as_initial(initial: Any) -> Any:
    """Return an initial state as it was given, or, for an earlier run, what transfers it."""
    if isinstance(initial, Mapping):
        return {name: as_initial(one) for name, one in initial.items()}
    if not isinstance(initial, Queries):
        return initial
    return Nodal(
        partial(_transferred, initial), partial(_landmarks, initial), partial(_velocity, initial)
    )


def _velocity(run: Queries, space: Discretization) -> dict[str, np.ndarray]:
    """Return any velocity and surfactant of a run, which are 0 outside its mesh. Collective."""
    earlier = run.frame().snapshot
    if "velocity" not in earlier.names:
        return {}
    points = space.nodes.coordinates[:, : earlier.bounds.shape[1]]
    values = np.nan_to_num(_sampled(earlier, "velocity", points))
    arrays = dict(zip(VELOCITY[: space.geometry.gdim], values.T.copy(), strict=False))
    if {CONCENTRATION, AMOUNT} <= set(earlier.names):
        arrays[CONCENTRATION] = np.nan_to_num(_sampled(earlier, CONCENTRATION, points))
    return arrays


def _sampled(earlier: Snapshot, name: str, points: np.ndarray) -> np.ndarray:
    for (theirs,) in earlier.share([points]):  # sampling a live run is collective
        values = earlier.sample(name, theirs.T)
        if np.array_equal(theirs, points):
            mine = values
    return mine


def _landmarks(run: Queries, apart: float) -> np.ndarray:
    """Return points between a run's phases, by which an adaptive mesh finds them. Collective."""
    earlier, found = run.frame().snapshot, []
    names = [name for name in earlier.names if not name.startswith(("mu", "velocity", "pressure"))]
    for cells, fields in earlier.pieces:
        for name in names:
            steep = np.ptp(fields[name][cells.small], axis=1)
            found.append(cells.points[cells.small[steep > 0.25 * steep.max(initial=0), 0]])
    bins = earlier.share([np.unique(np.rint(np.vstack(found) / apart), axis=0)])
    return apart * np.vstack([some for (some,) in bins])


def _transferred(run: Queries, space: Discretization, field: str | None = None) -> np.ndarray:
    """Return a field of the run at the nodes. A plane run is repeated along z. Collective."""
    nodes, comm = space.nodes, space.nodes.comm
    with together(comm):
        earlier = run.frame().snapshot
    alone = earlier.names[:2] == ("phi", "mu")  # then it serves for a field of any name
    name, dimension = earlier.named(None if alone else field), earlier.bounds.shape[1]
    if dimension > space.geometry.gdim:
        raise InputError(
            f"the earlier run is in {dimension}D, and this mesh in {space.geometry.gdim}D. "
            "Start from a slice of its grid() instead."
        )
    points = nodes.coordinates[:, :dimension]
    phi, old = _sampled(earlier, name, points), earlier.whole(name)
    outside, far = np.isnan(phi), 0
    if outside.any():
        from scipy.spatial import KDTree  # slow to import

        distances, nearest = KDTree(old.points).query(points[outside])
        phi[outside] = old.fields[name][nearest]
        far = int(np.sum(distances > _BESIDE * earlier.spacing))
    missed, beyond = (count / nodes.total for count in nodes.sum(outside.sum(), far))
    if missed > 0.9 and beyond > 0.5:
        low, high = (", ".join(f"{x:g}" for x in corner) for corner in earlier.bounds)
        raise InputError(
            f"the earlier run reaches from ({low}) to ({high}), and {missed:.0%} of this mesh's "
            "nodes are outside it. Check the units and the origin."
        )
    if beyond:
        warn(
            comm,
            f"{100 * missed:.2g} % of the nodes lie outside the earlier run's mesh. "
            "Each starts with the value of the nearest node of it.",
        )
    if earlier.symmetry or space.symmetry or not _same_body(earlier, space):
        return phi
    ends = (old.fields[name].min(), old.fields[name].max())
    return with_mean(space, phi, earlier.mean(name), ends)


def _same_body(earlier: Snapshot, space: Discretization) -> bool:
    low, high = space.nodes.bounds
    bounds = np.array([low, np.where(space.nodes.periods, low + space.nodes.periods, high)])
    dimension = earlier.bounds.shape[1]
    depth = (bounds[1] - bounds[0])[dimension : space.geometry.gdim].prod()
    moved = np.abs(bounds[:, :dimension] - earlier.bounds) / np.ptp(earlier.bounds, axis=0).max()
    return moved.max() < _ALIKE and abs(earlier.measure * depth / space.volume - 1) < _ALIKE
