"""Models unlike a mixture in a closed vessel are right at default settings."""

import across
import launch
import numpy as np
import pytest
from problems import quiet
from scipy.integrate import solve_ivp

import fem_gpav as fg


def solute(**arguments):
    return fg.Field(mobility=1e-3, gradient_coefficient=1e-8, **arguments)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e6])
def test_a_field_that_starts_at_zero_is_measured_by_itself(unit):
    fields = {"a": solute(source="-a"), "b": solute(source=f"{unit}*a - 3*b")}
    model = fg.Mixture(fields, potential="(a^2 + b^2)/2")
    simulation = fg.Simulation(fg.interval(1, 4), model, {"a": 1, "b": 0})
    simulation.run(2)
    right = unit * (np.exp(-2) - np.exp(-6)) / 2
    assert simulation.history["mass_b"][-1] == pytest.approx(right, rel=5e-3)


def test_an_oscillating_reaction_keeps_its_phase_in_few_steps():
    fields = {"u": solute(source="1 - 4*u + u^2*v"), "v": solute(source="3*u - u^2*v")}
    model = fg.Mixture(fields, potential="(u^2 + v^2)/2")
    simulation = fg.Simulation(fg.interval(1, 4), model, {"u": 1.5, "v": 3})
    simulation.run(10)

    def rates(_, y):
        return [1 - 4 * y[0] + y[0] ** 2 * y[1], 3 * y[0] - y[0] ** 2 * y[1]]

    right = solve_ivp(rates, (0, 10), [1.5, 3], rtol=1e-9, atol=1e-12).y[:, -1]
    assert [simulation.history[f"mass_{n}"][-1] for n in "uv"] == pytest.approx(right, rel=0.01)
    assert simulation.steps < 600


@pytest.mark.parametrize("scheme", ["2R", "implicit"])
def test_a_solution_that_the_steps_follow_exactly_is_right_between_them_too(scheme):
    model = fg.Model(mobility=1, gradient_coefficient=1e-2, potential="phi^2/2", source="t")
    simulation = fg.Simulation(fg.interval(1, 4), model, 0, scheme=scheme)
    for end in (1e-6, 0.3, 7):
        simulation.run(end)
        assert simulation.history["mass"][-1] == pytest.approx(end**2 / 2, rel=3e-3)


@pytest.mark.parametrize("dt", [None, 2e-3])
def test_an_energy_that_falls_far_does_not_stop_the_run(dt):
    model = fg.Model(
        mobility=1, gradient_coefficient=1e-3, potential="phi^2/2 - 1e3*t^4*phi", source=1
    )
    simulation = fg.Simulation(fg.interval(1, 4), model, 0, dt=dt)
    simulation.run(2)
    assert simulation.history["energy"][-1] == pytest.approx(2 - 32e3, rel=2e-3)


@pytest.mark.extended
def test_a_ripple_decays_by_surface_diffusion_as_under_the_implicit_scheme():
    def decay(**options):
        model = fg.Model(mobility="(1 - phi^2)^2 + 1e-4", surface_tension=1, thickness=0.08)
        start = "tanh((y - 0.6 - 0.05*cos(pi*x))/0.113)"
        simulation = fg.Simulation(fg.rectangle((1, 1.2), (12, 20)), model, start, **options)
        simulation.run(0.3)
        return np.log(np.ptp(np.arctanh(simulation.at([[0, 0.6], [1, 0.6]]))) * 1.13)

    right = decay(scheme="implicit", dt=fg.Adaptive(tolerance=3e-4))
    assert right < -0.5
    assert decay() == pytest.approx(right, rel=0.01)


def held(scheme, method):
    """Two fields between walls that hold other values than they start with."""
    walls = {"left": fg.Wall(phi=0.9), "right": fg.Wall(flux="0.5 - a")}
    fields = {
        "a": fg.Field(mobility="0.1 + a^2", gradient_coefficient=5e-3, walls=walls),
        "b": fg.Field(mobility=1, gradient_coefficient=5e-3, walls={"top": fg.Wall(mu=0.1)}),
    }
    model = fg.Mixture(fields, potential="a^2*(1 - a)^2 + (b - a/4)^2")
    square, start = fg.rectangle(1, 10, cell="triangle"), {"a": "0.1 + 0.1*x*y", "b": 0}
    simulation = fg.Simulation(square, model, start, scheme=scheme, solver=method)
    simulation.run(0.05)
    return [simulation.history[name][-1] for name in ("energy", "mass_a", "mass_b")]


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore::fem_gpav.SimulationWarning")
@pytest.mark.parametrize(
    ("scheme", "method", "ranks"), [("implicit", "auto", 3), ("2R", "amg", 2), ("2R", "lu", 1)]
)
def test_held_walls_agree_between_schemes_solvers_and_ranks(scheme, method, ranks):
    found = launch.call(held, scheme, method, ranks=ranks)
    assert found == pytest.approx(held("2R", "direct"), rel=2e-3)


def test_a_flux_that_is_narrower_than_a_cell_brings_its_mass():
    walls = {"top": fg.Wall(flux="exp(-((x - 0.53)/0.004)^2)")}
    model = fg.Model(mobility=1, gradient_coefficient=1e-3, potential="phi^2/2", walls=walls)
    simulation = fg.Simulation(fg.rectangle(1, 4), model, 0)
    simulation.run(0.1)
    assert simulation.history["mass"][-1] == pytest.approx(4e-4 * np.pi**0.5, rel=2e-3)


def test_steps_land_on_the_frames_under_noise(tmp_path):
    model = fg.Model(mobility=1, gradient_coefficient=1e-2, potential="phi^2/2", thermal_noise=1e-4)
    simulation = fg.Simulation(fg.interval(1, 20), model, 0)
    simulation.run(0.5, quiet(tmp_path, every=0.013))
    assert np.diff(simulation.history["step"]).min() == 1  # so no row is an interpolation


@pytest.mark.extended
@pytest.mark.parametrize("number", [0, 1, 5, 19, 23, 25])
def test_a_draw_across_the_features(number):
    assert across.judge(number).word == "right"


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore::fem_gpav.SimulationWarning")
@pytest.mark.parametrize("number", [5010, 5059], ids=["held mu", "held phi"])
def test_a_run_gets_past_the_jump_at_a_held_wall(number):
    simulation, end = across.simulation(across.draw(number))
    for _ in range(130):
        simulation.step()
    assert simulation.time > end / 100
    assert simulation.summary["rejected"] < 10
