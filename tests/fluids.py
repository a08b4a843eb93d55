"""What the tests of the flow share."""

import numpy as np
from dolfinx import mesh as meshes
from mpi4py import MPI

import fem_gpav as fg

SLIP, OUTLET = fg.Wall(velocity="slip"), fg.Wall(outflow=True)


def two_fluids(density, viscosity, walls=None, gravity=None, initial=None, **model):
    """Return a model with a flow. A list among the `walls` is that wall's velocity."""
    walls = {k: fg.Wall(velocity=w) if isinstance(w, list) else w for k, w in (walls or {}).items()}
    more = {key: model.pop(key) for key in ("force", "immiscible", "surfactant") if key in model}
    flow = fg.Flow(density=density, viscosity=viscosity, gravity=gravity, initial=initial, **more)
    defaults = {"mobility": 1e-4, "surface_tension": 1.0, "thickness": 0.05}
    return fg.Model(flow=flow, walls=walls, **defaults | model)


def mapped(move, cells, cell="quadrilateral"):
    """Return the unit square with its sides named, after `move(x, y)` has placed its points."""
    kind = getattr(meshes.CellType, cell)
    mesh = meshes.create_unit_square(MPI.COMM_WORLD, *cells, kind)
    sides = {"left": (0, 0), "right": (0, 1), "bottom": (1, 0), "top": (1, 1)}
    domain = fg.Domain(
        mesh, {name: lambda x, a=a, v=v: np.isclose(x[a], v) for name, (a, v) in sides.items()}
    )
    mesh.geometry.x[:, :2] = np.transpose(move(*mesh.geometry.x[:, :2].T))
    return domain


def graded(fine, side, cells):
    """Return a square whose cells are `fine`/`cells` wide near the axes, and grow far from them."""
    return mapped(lambda x, y: [fine * u + (side - fine) * u**24 for u in (x, y)], [cells] * 2)


def radius(run, angle):
    """Return how far from the origin the interface lies in a direction."""
    distances, phi = run.line([0, 0], [0.33 * np.cos(angle), 0.33 * np.sin(angle)], 400)
    near = np.abs(phi) < 0.5
    return np.interp(0, -phi[near], distances[near])
