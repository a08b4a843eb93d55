"""Meshes that the tests make for themselves."""

import numpy as np
import pytest
from mpi4py import MPI

import fem_gpav as fg


@pytest.fixture
def gmsh():
    """Gmsh with an empty model, or a skip where it is not installed."""
    try:
        import gmsh
    except (ImportError, OSError):
        pytest.skip("gmsh is not installed")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield gmsh
    gmsh.finalize()


@pytest.fixture
def write(tmp_path):
    """A function that writes a `meshio.Mesh`, given as its arguments, and returns the path."""
    import meshio

    def write(name, points, cells, options=None, **data):
        path = tmp_path / name
        meshio.Mesh(np.asarray(points), cells, **data).write(path, **(options or {}))
        return path

    return write


@pytest.fixture
def plate():
    """The points, triangles and bottom edges of [0, 2] × [0, 1], with a flat z column."""
    x, y = np.meshgrid(np.linspace(0, 2, 5), np.linspace(0, 1, 4))
    points = np.column_stack([x.ravel(), y.ravel(), 0 * x.ravel()])
    low = np.arange(20).reshape(4, 5)[:-1, :-1].reshape(-1, 1)
    triangles = np.vstack([low + np.array([0, 1, 6]), low + np.array([0, 6, 5])])
    return points, triangles, np.column_stack([np.arange(4), np.arange(1, 5)])


@pytest.fixture
def facts():
    """A function that reads a file and describes it."""
    from fem_gpav.mesh import describe

    return lambda path, **options: describe(fg.read_mesh(path, comm=MPI.COMM_SELF, **options))
