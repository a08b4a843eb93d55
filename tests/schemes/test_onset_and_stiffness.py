"""Small seeds grow at their true rate, and stiff potentials take hundreds of steps."""

import draws
import launch
import numpy as np
import pytest
from cases import shape
from problems import quiet

import fem_gpav as fg

pytestmark = pytest.mark.filterwarnings("error::fem_gpav.SimulationWarning")
THIN = {"mobility": 1e-3, "surface_tension": 1.0, "thickness": 0.025}
BETA = 3 * 0.025 / 8**0.5
LOGS = "phi*log(phi) + (1 - phi)*log(1 - phi) + 3*phi*(1 - phi)"


def e_folds(simulation, seed, where=lambda x: x >= 0):
    x = simulation.phi.function_space.tabulate_dof_coordinates()[:, 0]
    values = simulation.phi.x.array[where(x)]
    return np.log(np.ptp(values) / (2 * seed))


@pytest.mark.parametrize(("mean", "source", "seed"), [(0, None, 1e-13), (0.3, 1e-4, 1e-8)])
def test_a_seed_grows_at_the_rate_of_linear_theory(mean, source, seed):
    model, k2 = fg.Model(**THIN, source=source), (8 * np.pi) ** 2
    simulation = fg.Simulation(fg.interval(1, 48), model, f"{mean} + {seed}*cos(8*pi*x)")
    rate = 1e-3 * k2 * BETA * ((1 - 3 * mean**2) / 0.025**2 - k2)
    assert simulation.run(12 / rate, steady=1e-3) == "finished"
    assert e_folds(simulation, seed) == pytest.approx(12, rel=0.02)


def test_a_seed_bounds_the_step_only_while_it_is_hidden():
    def longest(seed):
        start = f"{seed}*cos(9*pi*x)"
        simulation = fg.Simulation(fg.interval(1, 48), fg.Model(**THIN), start)
        controller, now = simulation._integrator.numerics.controller, simulation._integrator._now
        return controller.onset.longest(now, 2, False)

    rate = 1e-3 * BETA / (4 * 0.025**4)
    assert 0.06 / rate < longest(1e-6) <= longest(1e-2) < 0.08 / rate
    assert longest(0.1) == np.inf


def test_short_steps_gain_accuracy_from_a_smaller_stabiliser():
    def energy(**options):
        start = "0.1*cos(8*pi*x) + 0.1*cos(5*pi*x)"
        simulation = fg.Simulation(fg.interval(1, 48), fg.Model(**THIN), start, **options)
        simulation.run(0.15)
        return simulation.history["energy"][-1]

    exact, constant = energy(dt=2e-4), fg.Scheme(stabiliser=2.001 * BETA / 0.025**2)
    assert abs(energy() - exact) < abs(energy(scheme=constant) - exact) / 1.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wave", "seed"), [(0.05, 1e-9), pytest.param(0.01, 1e-11, marks=pytest.mark.extended)]
)
def test_an_iterative_solve_leaves_no_seeds_of_its_own(wave, seed):
    def onset(solver):
        model, strip = fg.Model(**THIN), fg.rectangle((1, 0.04), (40, 2), cell="triangle")
        start = f"{wave}*cos(pi*x) + {seed}*cos(9*pi*x)"
        simulation = fg.Simulation(strip, model, start, solver=solver)
        while np.ptp(simulation.phi.x.array) < 1:
            simulation.step()
        return simulation.time

    assert onset("amg") == pytest.approx(onset("lu"), rel=0.01)


@pytest.mark.parametrize(
    ("source", "mean", "waves"),
    [
        (0.2, -0.6, 6),
        pytest.param(0.25, -0.6, 6, marks=pytest.mark.extended),
        pytest.param(0.3, -0.62, 7, marks=pytest.mark.extended),
    ],
)
def test_a_mixture_that_a_source_drives_into_the_spinodal_separates_on_time(source, mean, waves):
    def onset(dt):
        model = fg.Model(**THIN, source=source)
        simulation = fg.Simulation(
            fg.interval(1, 48), model, f"{mean} + 1e-4*cos({waves}*pi*x)", dt=dt
        )
        simulation.run(3)
        history = simulation.history
        return history["time"][np.argmax(history["phi_max"] - history["phi_min"] > 1)]

    assert onset(None) == pytest.approx(onset(1e-3), rel=0.03)


@pytest.mark.parametrize("potential", [LOGS, fg.FloryHuggins(3), lambda c: fg.FloryHuggins(3)(c)])
@pytest.mark.parametrize("start", ["x < 0.49", "where(x < 0.49, 0.01, 0.99)"])
def test_components_in_contact_reach_their_binodal(potential, start):
    model = fg.Model(mobility=1, gradient_coefficient=4e-3, potential=potential)
    simulation = fg.Simulation(fg.interval(1, 50), model, start)
    simulation.run(3)
    low = simulation.history["phi_min"][-1]
    assert np.log(low / (1 - low)) == pytest.approx(3 * (2 * low - 1), rel=1e-3)
    assert simulation.steps < 400


def test_an_interface_that_no_mobility_reaches_is_warned_of():
    model = fg.Model(mobility="phi*(1 - phi)", gradient_coefficient=4e-3, potential=LOGS)
    with pytest.warns(fg.SimulationWarning, match="never move"):
        fg.Simulation(fg.interval(1, 50), model, "x < 0.49")
    smooth = fg.Simulation(fg.interval(1, 50), model, "(1 + tanh((0.49 - x)/0.02))/2")
    smooth.run(3)
    assert smooth.history["phi_min"][-1] == pytest.approx(0.07072, rel=1e-2)


def beside_pure_components():
    model = fg.Model(mobility="phi*(1 - phi)", gradient_coefficient=1e-2, potential=LOGS)
    strip = fg.rectangle((1, 0.1), (20, 2), cell="triangle")
    found = []
    for petsc in ({"ksp_max_it": 1}, {"ksp_max_it": 2000}):  # by factorization, and by GMRES
        start = "0.5 + 0.498*tanh((0.49 - x)/0.05)"
        simulation = fg.Simulation(strip, model, start, solver=fg.Solver(petsc=petsc))
        simulation.run(1e-5)
        found.append(simulation.history["energy"][-1] - simulation.history["energy"][0])
    return found


@pytest.mark.parametrize(
    "ranks", [1, *(pytest.param(n, marks=pytest.mark.extended) for n in (2, 3))]
)
def test_the_two_solvers_of_a_stiff_step_agree(ranks):
    found = (
        beside_pure_components() if ranks == 1 else launch.call(beside_pure_components, ranks=ranks)
    )
    assert found[0] == pytest.approx(found[1], rel=1e-4)


def test_a_very_dilute_solute_diffuses_by_ficks_law():
    model = fg.Model(mobility="phi*(1 - phi)", gradient_coefficient=1e-3, potential=LOGS)
    simulation = fg.Simulation(fg.interval(1, 40), model, "1e-6*(1 + 0.5*cos(pi*x))")
    simulation.run(0.1)
    assert e_folds(simulation, 0.5e-6) == pytest.approx(-0.1 * np.pi**2, rel=0.01)


def deep_quench(folder, end, cell, **options):
    model = fg.Model(mobility=1, gradient_coefficient=0.05, potential=fg.FloryHuggins(5))
    start = "0.5 + 0.1*cos(pi*x)*cos(pi*y) + 0.05*cos(2*pi*y)"
    simulation = fg.Simulation(shape(cell, 10), model, start, **options)
    simulation.run(end, quiet(folder, resume=True), progress=False)
    return simulation.steps, simulation.history["energy"][-1]


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_a_deep_quench_matches_short_steps_of_a_constant_stabiliser(cell, tmp_path):
    steps, energy = deep_quench(tmp_path / "a", 0.04, cell)
    assert steps < 300
    assert energy == pytest.approx(deep_quench(tmp_path / "b", 0.04, cell, dt=2e-5)[1], rel=2e-3)


@pytest.mark.extended
def test_it_is_the_same_on_other_ranks_and_after_a_restart(tmp_path):
    launch.call(deep_quench, tmp_path / "parts", 0.01, "triangle", ranks=2)
    launch.call(deep_quench, tmp_path / "parts", 0.02, "triangle", ranks=3)
    parts = fg.Simulation.load(tmp_path / "parts")
    parts.run(0.04)
    whole = deep_quench(tmp_path / "whole", 0.04, "triangle")
    assert (parts.steps, parts.history["energy"][-1]) == pytest.approx(whole, rel=1e-6)


def test_a_run_that_crawls_says_why():
    simulation = fg.Simulation(
        fg.interval(1, 48), fg.Model(**THIN), "x - 0.5", scheme="semi-implicit"
    )
    with pytest.raises(fg.SimulationWarning, match=r"crawling.*Use 2R"):
        simulation.run(1e6)
    assert simulation.steps <= 4000


@pytest.mark.parametrize(
    "number", [*range(4), *(pytest.param(n, marks=pytest.mark.extended) for n in range(4, 24))]
)
def test_a_random_problem_agrees_with_scipy(number):
    verdict, error, steps = draws.judge(number)
    assert verdict in ("right", "sensitive"), error
    assert steps < 2000
