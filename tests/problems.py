"""Small problems that the tests of the output share. As a script, one run for others to disturb."""

import json
import sys
from xml.etree import ElementTree

import numpy as np
from mpi4py import MPI

import fem_gpav as fg

MODEL = {"mobility": 1e-2, "surface_tension": 1.0, "thickness": 0.1}
WAVES = "0.1 + 0.5*cos(2*pi*x)*cos(2*pi*y) + 0.2*sin(2*pi*x)"


def waves(domain=None, model=None, **arguments):
    """Return a smooth state that separates, on the unit square unless `domain` is given."""
    domain = fg.rectangle(1, 8) if domain is None else domain
    return fg.Simulation(domain, fg.Model(**MODEL | (model or {})), WAVES, **arguments)


def write_arch(path):
    """Write half of the ring 1 < r < 2 in quadratic triangles, half of them clockwise."""
    import meshio

    r, angle = np.meshgrid(np.linspace(1, 2, 7), np.linspace(0, np.pi, 17), indexing="ij")
    points = np.column_stack(
        [(r * np.cos(angle)).ravel(), (r * np.sin(angle)).ravel(), 0 * r.ravel()]
    )
    origins = np.arange(r.size).reshape(r.shape)[:-1:2, :-1:2].reshape(-1, 1)
    cells = np.vstack(
        [origins + np.array(t) for t in ([0, 34, 36, 17, 35, 18], [0, 2, 36, 1, 19, 18])]
    )
    meshio.write_points_cells(path, points, [("triangle6", cells)])
    return path


def quiet(folder, **arguments):
    """Return an output with no pictures, which take longer than these runs."""
    return fg.Output(folder, pictures=False, **arguments)


def table(folder):
    """Return history.csv, read by NumPy."""
    return np.atleast_1d(np.genfromtxt(folder / "history.csv", delimiter=",", names=True))


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def frames(folder):
    """Return the time and the file of each frame that fields.pvd lists."""
    entries = ElementTree.parse(folder / "fields.pvd").iter("DataSet")
    return [(float(one.get("timestep")), folder / one.get("file")) for one in entries]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def long_run(folder, end="0.3", checkpoint_seconds="600"):
    """Start or resume a run of a few hundred steps, and print why it stopped."""
    output = quiet(folder, every=0.02, checkpoint_seconds=float(checkpoint_seconds), resume=True)
    status = waves(dt=1e-3).run(float(end), output, progress=False)
    if MPI.COMM_WORLD.rank == 0:
        print(status)


if __name__ == "__main__":
    long_run(*sys.argv[1:])


def held_inverses(simulation):
    """Return what the solver of a run with one field keeps for each step size."""
    blocks = simulation._integrator.numerics.system.blocks
    (store,) = blocks._stores.values() or [blocks._whole]
    return list(store._held.values())
