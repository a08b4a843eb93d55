"""The error in space falls at order degree + 1."""

from math import pi, prod

import launch
import numpy as np
import pytest
from cases import shape
from manufactured import at, cos, d, l2_error, orders, sin, source, x, y, z
from mpi4py import MPI

import fem_gpav as fg
from fem_gpav.mesh import MeshData, distribute

AMPLITUDE = 0.4  # the solutions are steady, so the steps add no error of their own
BETA, LAMBDA, MOBILITY = 0.2, 0.1, 0.5
DIMENSION = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}


def slope(phi):
    return phi**3 - phi + LAMBDA * phi


def error(domain, degree, exact, forcing=None, **options):
    if forcing is None:
        axes = "xyz"[: domain.mesh.geometry.dim]
        forcing = source(exact, BETA, slope, lambda phi: MOBILITY, axes=axes)
    model = fg.Model(
        mobility=MOBILITY,
        gradient_coefficient=BETA,
        potential="(phi^2 - 1)^2/4",
        lambda_=LAMBDA,
        source=forcing,
    )
    scheme = fg.Scheme("2A", c0=1e9)
    simulation = fg.Simulation(
        domain, model, at(exact, 0), degree=degree, scheme=scheme, dt=2e-3, **options
    )
    simulation.run(0.02)
    return l2_error(simulation, exact)


def distort(domain, cells):
    """Move every inner vertex by up to a fifth of a cell, with no smoothness between vertices."""
    points = domain.mesh.geometry.x[:, : domain.mesh.geometry.dim]
    shift = np.random.default_rng(1).uniform(-0.2, 0.2, points.shape) / cells
    points += np.where((points > 1e-9) & (points < 1 - 1e-9), shift, 0)
    return domain


def check_order(cell, degree, distorted, **options):
    dimension = DIMENSION[cell]
    exact = AMPLITUDE * prod(cos(pi * axis) for axis in (x, y, z)[:dimension])
    coarse = {1: 16, 2: 16 // degree + 2, 3: {1: 8, 2: 4, 3: 3, 4: 3}[degree]}[dimension]
    errors = []
    for cells in (coarse, 2 * coarse):
        domain = distort(shape(cell, cells), cells) if distorted else shape(cell, cells)
        errors.append(error(domain, degree, exact, **options))
    assert orders(errors)[0] > degree + 0.7, errors


@pytest.mark.parametrize("distorted", [False, True])
@pytest.mark.parametrize(
    "degree",
    [
        1,
        2,
        pytest.param(3, marks=pytest.mark.extended),
        pytest.param(4, marks=pytest.mark.extended),
    ],
)
@pytest.mark.parametrize("cell", DIMENSION)
def test_every_element(cell, degree, distorted):
    check_order(cell, degree, distorted)


@pytest.mark.parametrize(("cell", "degree"), [("triangle", 1), ("quadrilateral", 2)])
def test_exact_quadrature(cell, degree):
    check_order(cell, degree, True, quadrature="exact")


def periodic_order(cell):
    exact = AMPLITUDE * sin(2 * pi * x + 1) * cos(pi * y)
    return orders([error(shape(cell, n, periodic="x"), 2, exact) for n in (12, 24)])[0]


@pytest.mark.parametrize(("cell", "ranks"), [("triangle", 1), ("quadrilateral", 3)])
def test_periodic_box(cell, ranks):
    assert launch.call(periodic_order, cell, ranks=ranks) > 2.8


def curved(corners, triangles, refinements, bend):
    """Return quadratic triangles, made by splitting flat ones and moving every node with `bend`."""
    flat = np.array(corners, float)[np.array(triangles)]
    for _ in range(refinements + 1):
        nodes = np.hstack([flat, (flat[:, [1, 0, 0]] + flat[:, [2, 2, 1]]) / 2])
        flat = nodes[:, [[0, 5, 4], [5, 1, 3], [4, 3, 2], [3, 4, 5]]].reshape(-1, *flat.shape[1:])
    points, cells = np.unique(nodes.reshape(-1, nodes.shape[2]), axis=0, return_inverse=True)
    data = MeshData("triangle", 2, bend(points), cells.reshape(-1, 6))
    return distribute(data, MPI.COMM_WORLD)


def test_curved_disc():
    def bend(points):
        length = np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-300)
        reach = np.abs(points).sum(axis=1, keepdims=True)
        return points * (1 + reach**2 * (reach / length - 1))

    diamond = [(0, 0), (1, 0), (0, 1), (-1, 0), (0, -1)]
    fan = [(0, 1, 2), (0, 2, 3), (0, 3, 4), (0, 4, 1)]
    exact = AMPLITUDE * (1 - x**2 - y**2) ** 4 * (1 + x)
    errors = [error(curved(diamond, fan, level, bend), 2, exact) for level in (4, 5)]
    assert orders(errors)[0] > 2.8, errors


def test_surface_of_a_sphere():
    def laplace_beltrami(field):  # of a function of z alone
        return d((1 - z**2) * d(field, "z"), "z")

    exact = AMPLITUDE * cos(2 * z + 1)
    mu = slope(exact) - BETA * laplace_beltrami(exact)
    forcing = -MOBILITY * laplace_beltrami(mu)
    octahedron = np.vstack([np.eye(3), -np.eye(3)])
    faces = [(i, j, k) for i in (0, 3) for j in (1, 4) for k in (2, 5)]
    errors = []
    for level in (3, 4):
        sphere = curved(octahedron, faces, level, lambda p: p / np.linalg.norm(p, axis=1)[:, None])
        errors.append(error(sphere, 2, exact, forcing))
    assert orders(errors)[0] > 2.8, errors


def test_a_drop_across_a_periodic_seam_evolves_like_one_in_the_middle():
    model = fg.Model(mobility=1e-3, surface_tension=1, thickness=0.03)
    histories = []
    for shift in (0, 0.5):
        drops = fg.Drops([(0.45 + shift, 0.5 - shift), (0.2 + shift, 0.75 - shift)], [0.2, 0.1])
        domain = fg.rectangle((1, 1), (12, 12), periodic=("x", "y"))
        simulation = fg.Simulation(domain, model, drops, degree=4)
        simulation.run(2)
        histories.append(simulation.history["energy"])
    assert histories[0][-1] < 0.9 * histories[0][0]
    assert histories[1] == pytest.approx(histories[0], rel=1e-7)
