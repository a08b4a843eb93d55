"""Rectangles and bricks have their own assembly, and full grids their own solver."""

from itertools import product

import launch
import numpy as np
import pytest
import ufl
from cases import UNIT, stepped
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI
from problems import held_inverses

import fem_gpav as fg
from fem_gpav.mesh import MeshData, distribute
from fem_gpav.runtime import native
from fem_gpav.solvers.grid.eigenvectors import Modes
from fem_gpav.solvers.grid.separable import Separable
from fem_gpav.space import Discretization
from fem_gpav.space.grid import Axis, find_axes

pytestmark = pytest.mark.filterwarnings("ignore::fem_gpav.SimulationWarning")


def moved(domain, function):
    x = domain.mesh.geometry.x
    x[:] = function(x.copy())
    return domain


def squares(keep=lambda i, j: True, slit=False, folded=False):
    """Return 8 × 7 rectangles in no order, each turned or flipped at random."""
    data = None
    if MPI.COMM_WORLD.rank == 0:
        rng = np.random.default_rng(1)
        points = [
            (i / 8, j / 7, abs(i - 4) / 9)[: 2 + folded] for i, j in product(range(9), range(8))
        ]
        cells = []
        for i, j in product(range(8), range(7)):
            corners = 8 * i + j + np.array([[0, 8], [1, 9]])
            if slit and (i, j) == (0, 0):
                corners[1, 0], points = len(points), [*points, points[1]]
            corners = np.rot90(corners, rng.integers(4))
            cells += [(corners.T if rng.integers(2) else corners).ravel()] * keep(i, j)
        used, cells = np.unique(rng.permutation(cells), return_inverse=True)
        data = MeshData("quadrilateral", 1, np.array(points)[used], cells.reshape(-1, 4))
    return distribute(data, MPI.COMM_WORLD)


TURN = np.array([[0.8, 0.6, 0], [-0.6, 0.8, 0], [0, 0, 1]])
GRIDS = {
    "odd and even": (lambda: fg.rectangle((1, 0.7), (7, 4), origin=(-3, 5)), 3),
    "one cell high": (lambda: fg.rectangle((1, 0.1), (16, 1)), 1),
    "periodic": (lambda: fg.rectangle((1, 1), (5, 6), periodic="xy"), 3),
    "graded": (lambda: moved(fg.rectangle(1, (6, 7)), lambda x: x ** [1, 2, 1]), 2),
    "graded both ways": (lambda: moved(fg.rectangle(1, (6, 7)), lambda x: x**1.5), 2),
    "shuffled": (squares, 4),
    "box": (lambda: fg.box((0.6, 1, 0.5), (3, 5, 3), periodic="z"), 3),
    "graded box": (lambda: moved(fg.box(1, (6, 3, 4)), lambda x: x ** [1, 1, 1.5]), 2),
}
OTHERS = {
    "turned": (lambda: moved(fg.rectangle(1, (6, 5)), lambda x: x @ TURN), 3),
    "holed": (lambda: squares(lambda i, j: (i, j) != (3, 3)), 1),
    "L": (lambda: squares(lambda i, j: i < 4 or j < 4), 2),
    "folded": (lambda: squares(folded=True), 3),
    "slit": (lambda: squares(slit=True), 1),
}


def differences_from_ufl():
    found = {}
    for name, (domain, degree) in (GRIDS | OTHERS).items():
        space = Discretization(domain(), degree, "auto")
        assert space.forms.bricks
        assert (find_axes(space.rule) is not None) == (name in GRIDS), name
        u, v = ufl.TrialFunction(space.space), ufl.TestFunction(space.space)
        stiffness = space.assemble_matrix(space.forms.stiffness(u, v))
        x, image = stiffness.createVecs()
        x.array[:] = np.random.default_rng(0).random(space.nodes.size)
        stiffness.mult(x, image)
        both, wanted = np.array([x.array, 1 - x.array]), np.array([image.array, -image.array])
        weights = space.assemble_vector(space.forms.mass(1.0, v))
        differences = [
            space.stiffness @ both - wanted,
            space.stiffness @ both[0] - wanted[0],
            space.stiffness.assembled @ both - wanted,
            space.stiffness.diagonal / stiffness.getDiagonal().array - 1,
            space.weights / weights - 1,
        ]
        assert not (space.stiffness @ np.full(space.nodes.size, 0.3)).any()
        found[name] = [space.nodes.span(np.abs(difference))[1] for difference in differences]
    return found


@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.extended)])
def test_the_matrices_are_those_of_the_weak_form(ranks):
    for name, differences in launch.call(differences_from_ufl, ranks=ranks).items():
        assert max(differences) < 1e-11, name


@given(
    stretch=st.sampled_from([[1.0], [1.0, 1.0], [1.0, 2.0], [1.0, 3.0, 1.0], [2.0, 1.0, 1.0, 2.0]]),
    repeats=st.integers(1, 24),
    degree=st.integers(1, 5),
    periodic=st.booleans(),
)
def test_the_modes_of_an_axis_are_its_eigenvectors(stretch, repeats, degree, periodic):
    axis = Axis(np.tile(stretch, repeats), degree, periodic and repeats > 2, np.empty(0))
    modes, room = Modes(axis, 1.0), np.empty((2 * axis.size + 1, 16), np.float32)
    transform = native.load(MPI.COMM_SELF, "modes").transform
    vectors, rows = np.eye(axis.size, dtype=np.float32), np.eye(axis.size, dtype=np.float32)
    transform(modes.record, 1, axis.size, True, vectors, room)
    transform(modes.record, axis.size, 1, False, rows, room)
    assert np.allclose(rows, vectors, atol=1e-6)
    mass, stiffness = axis.matrices()
    assert np.allclose(vectors.T * mass @ vectors, np.eye(axis.size), atol=1e-5)
    largest = modes.values.max()
    assert np.allclose(vectors.T @ stiffness @ vectors, np.diag(modes.values), atol=1e-5 * largest)


def run(domain, degree, method, dt, model=UNIT):
    start = "0.1 + 0.5*cos(3*x + 1)*cos(5*y) + 0.2*sin(4*z)"
    simulation = fg.Simulation(
        domain, fg.Model(**model), start, degree=degree, dt=dt, solver=method
    )
    return stepped(simulation, 6), simulation


def energies_by(method):
    found = {}
    for name, (domain, degree) in GRIDS.items():
        mesh = domain()
        for dt in (1e-4, 1e-2, 1e6):
            history, simulation = run(mesh, degree, fg.Solver(method, tolerance=1e-10), dt)
            ((inverse, accuracy, _),) = held_inverses(simulation)
            assert isinstance(inverse, Separable) == (method == "auto"), name
            assert accuracy.worst < 1e-5, name  # so no iteration makes up for a wrong inverse
            assert np.ptp(history["mass"]) < 1e-14
            found[f"{name} {dt}"] = history["energy"][-1]
    return found


@pytest.fixture(scope="module")
def plain():
    return energies_by("lu")


@pytest.mark.parametrize("ranks", [1, 2, pytest.param(3, marks=pytest.mark.extended)])
def test_the_separable_solver_matches_lu(plain, ranks):
    assert launch.call(energies_by, "auto", ranks=ranks) == pytest.approx(plain, rel=1e-9)


def test_it_preconditions_a_variable_mobility():
    model, domain = UNIT | {"mobility": "1 - 0.8*phi^2"}, fg.rectangle(1, 8)
    energies = [
        run(domain, 3, fg.Solver(method, tolerance=1e-8), 1e-3, model)[0]["energy"]
        for method in ("auto", "lu")
    ]
    assert energies[0] == pytest.approx(energies[1], rel=1e-8)


def test_every_step_size_shares_one_factorization():
    simulation = fg.Simulation(fg.rectangle(1, 8), fg.Model(**UNIT), fg.Drops([(0.3, 0.4)], 0.3))
    simulation.run(10)
    steps = simulation.history["dt"][1:]
    assert steps.max() > 1000 * steps.min()
    assert simulation.summary["factorizations"] == 1


def test_long_steps_are_refined_only_while_they_need_it():
    def history(**options):
        drop, solver = fg.Drops([(0.3, 0.4)], 0.3), fg.Solver(**options)
        model = fg.Model(**UNIT | {"thickness": 0.02})
        simulation = fg.Simulation(
            fg.rectangle(1, 100), model, drop, degree=4, dt=0.01, solver=solver
        )
        stepped(simulation, 20)
        ((_, accuracy, _),) = held_inverses(simulation)
        return simulation.phi.x.array, simulation.summary["iterations"], accuracy

    (phi, iterations, accuracy), (tight, _, _) = history(), history(tolerance=1e-11)
    assert accuracy.least < 1e-5 < accuracy.worst
    assert iterations < 26
    assert np.abs(phi - tight).max() < 1e-6
