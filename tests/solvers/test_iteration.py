"""Conjugate gradients solve the step's system, and `auto` knows when to use them."""

import launch
import numpy as np
import pytest
from cases import UNIT, stepped

import fem_gpav as fg
from fem_gpav.solvers.inverse import Coefficients
from fem_gpav.solvers.iterative.conjugate import Conjugate
from fem_gpav.space import Discretization

pytestmark = pytest.mark.filterwarnings("ignore::fem_gpav.SimulationWarning")
START = "0.1 + 0.5*cos(pi*x)*cos(2*pi*y)"


def solved(space, damping, beta=0.05, c=40.0):
    """Return the relative error in φ of a solve to 1e-3 for a known answer, and its iterations."""
    a, points = (2 * damping / c) ** 2 * beta, space.nodes.coordinates
    phi = np.tanh(4 * np.sin(points @ [3, 9, 5]))
    mu = c * np.cos(points @ [5, 11, 2]) / max(1, damping) ** 2
    r = space.mass @ phi + a * (space.stiffness @ mu)
    g = space.mass @ (mu - c * phi) - beta * (space.stiffness @ phi)
    found, iterations = Conjugate(space).solve(Coefficients(a, beta, c), np.array([r, g]), 1e-3)
    return np.linalg.norm(found[0] - phi) / np.linalg.norm(phi), iterations


@pytest.mark.parametrize("damping", [0.01, 0.5, 1, 1.2, 5, 1e4])  # from complex roots to real ones
def test_every_kind_of_root_is_solved_to_the_tolerance(damping):
    space = Discretization(fg.rectangle(1, 32, cell="triangle"), 2, "auto")
    error, iterations = solved(space, damping)
    assert error < 3e-3
    assert iterations < 25


def test_a_solve_that_fails_does_not_spoil_the_next():
    space = Discretization(fg.rectangle(1, 7, cell="triangle"), 2, "auto")
    conjugate, coefficients = Conjugate(space), Coefficients(1e-4, 0.05, 40.0)
    residual = np.array([np.cos(5 * space.nodes.coordinates[:, 0]) * space.mass.diagonal] * 2)
    before, _ = conjugate.solve(coefficients, residual.copy(), 1e-3)
    with pytest.raises(fg.SimulationError):
        conjugate.solve(coefficients, residual * np.nan, 1e-3)
    assert np.array_equal(conjugate.solve(coefficients, residual, 1e-3)[0], before)


def test_a_double_root_is_solved_on_cells_stretched_a_thousandfold():
    domain = fg.rectangle(1, 32, cell="triangle")
    domain.mesh.geometry.x[:] **= 3
    assert solved(Discretization(domain, 2, "auto"), 1)[0] < 2e-2


def energy(solver, mobility, cell="triangle", degree=2):
    domain = fg.rectangle(1, 12, cell=cell)
    model = fg.Model(**UNIT | {"mobility": mobility})
    simulation = fg.Simulation(domain, model, START, degree=degree, dt=2e-3, solver=solver)
    return stepped(simulation, 10)["energy"][-1]


def energies_at_a_variable_mobility():
    return [
        [
            energy(fg.Solver(method, tolerance=1e-8), "0.01*(1 - phi^2)", *element)
            for element in [("triangle", 2), ("quadrilateral", 3)]
        ]
        for method in ("lu", "amg")
    ]


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.extended)])
def test_a_variable_mobility_is_solved_as_lu_solves_it(ranks):
    run = energies_at_a_variable_mobility
    plain, iterated = run() if ranks == 1 else launch.call(run, ranks=ranks)
    assert iterated == pytest.approx(plain, rel=1e-8)


def test_the_default_tolerance_keeps_the_second_order():
    def phi(steps, solver):
        domain, model = fg.rectangle(1, 16, cell="triangle"), fg.Model(**UNIT)
        simulation = fg.Simulation(domain, model, START, dt=0.02 / steps, solver=solver)
        simulation.run(0.02)
        return simulation.phi.x.array

    exact = phi(320, "direct")
    for steps in (20, 80):
        factored = phi(steps, "direct")
        left = np.linalg.norm(phi(steps, "amg") - factored)
        assert 0 < left < 0.2 * np.linalg.norm(factored - exact)


def test_auto_iterates_on_tetrahedra_and_a_resumed_run_equals_a_whole_one(tmp_path):
    def simulation():
        drop = fg.Drops([(0.4, 0.5, 0.5)], 0.35)
        return fg.Simulation(fg.box(1, 10, cell="tetrahedron"), fg.Model(**UNIT), drop)

    whole = simulation()
    whole.run(0.01)
    assert whole.summary["factorizations"] == 0
    simulation().run(0.004, fg.Output(tmp_path, pictures=False))
    resumed = simulation()
    resumed.run(0.01, fg.Output(tmp_path, pictures=False, resume=True))
    assert np.array_equal(resumed.phi.x.array, whole.phi.x.array)


@pytest.mark.extended
def test_auto_factorizes_where_stretched_cells_slow_the_iteration():
    def factorizations(cells):
        domain = fg.rectangle(1, cells, cell="triangle")
        simulation = fg.Simulation(domain, fg.Model(**UNIT), START)
        simulation.run(0.002)
        return simulation.summary["factorizations"]

    assert factorizations((16, 1600)) > 2 * factorizations((160, 160)) + 2
