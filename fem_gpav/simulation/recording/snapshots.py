"""A simulation's present fields, in the form that a frame of its folder has."""

from collections.abc import Mapping

from dolfinx.fem import Function

from fem_gpav.analysis.elements import Elements
from fem_gpav.analysis.grid import Grid
from fem_gpav.analysis.snapshot import Snapshot
from fem_gpav.mesh import storage
from fem_gpav.simulation.integrator import Integrator
from fem_gpav.space import Discretization
from fem_gpav.space.adapted import Adapted
from fem_gpav.storage.vtk import with_vectors


class Snapshots:
    """Takes snapshots, and keeps what they share for as long as the mesh stays. Collective."""

    def __init__(self) -> None:
        self._space: Discretization | None = None

    def take(
        self, integrator: Integrator, time: float, functions: Mapping[str, Function]
    ) -> Snapshot:
        """Return a copy of what the DOLFINx `functions` hold."""
        space = integrator.discretization
        if space is not self._space:
            grid, geometry = Grid(space), space.geometry
            points = grid.points[:, : geometry.gdim]
            degrees = geometry.degree, geometry.shape_degree
            self._elements = Elements(points, grid.cells, grid.name, *degrees)
            self._space, self._grid = space, grid
        size = space.nodes.size
        fields = {name: self._grid.values(f.x.array[:size]) for name, f in functions.items()}
        return Snapshot(
            time,
            [(self._elements, with_vectors(fields))],
            integrator.phases.middle,
            lambda: [storage.to_arrays(space.domain)],
            space.nodes.comm.allgather,
            space.symmetry,
            isinstance(space, Adapted),
            integrator.numerics.equation.legend.get("phases", ()),
            integrator.phases.contrast,
        )
