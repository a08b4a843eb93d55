"""No step passes over what a source or a velocity does."""

import launch
import numpy as np
import pytest
from cases import shape
from problems import quiet

import fem_gpav as fg
from fem_gpav.equation.forcing import _jump
from fem_gpav.expression import parse

pytestmark = pytest.mark.filterwarnings("error::fem_gpav.SimulationWarning")
THIN = {"mobility": 1e-3, "surface_tension": 1.0, "thickness": 0.025}
FRONT = "tanh((x - 0.4)/(sqrt(2)*0.025))"


def gain(source, end=100.0, steady=None, **options):
    simulation = fg.Simulation(
        fg.interval(1, 48), fg.Model(**THIN, source=source), FRONT, **options
    )
    status = simulation.run(end, steady=steady)
    return simulation.history["mass"][-1] - simulation.history["mass"][0], status, simulation


@pytest.mark.parametrize(
    ("source", "mass"),
    [
        ("10*(71 < t < 71.01)", 0.1),
        ("1e-9*(71 < t < 72)", 1e-9),
        ("1e-3 + 1e-3*(71 < t < 72)", 0.101),
        ("exp(-((t - 63)/0.05)^2)", 0.05 * np.pi**0.5),
        ("max(0, 0.3 - abs(t - 40))", 0.09),
        ("0.1*(mod(t, 30) > 29.5)", 0.15),
        ("0.2*(tanh((t - 50)/0.01) - tanh((t - 50.3)/0.01))", 0.12),
        ("0.1*(50 + 3*x < t < 51 + 3*x)", 0.1),
        ("0.01*exp(-t/5)", 0.05),
        (lambda x, t: 0.2 * (71 < t < 71.5), 0.1),
        (lambda x, t: np.exp(-(((t - 63) / 0.1) ** 2)) + 0 * x[0], 0.1 * np.pi**0.5),
    ],
)
def test_a_pulse_adds_its_mass(source, mass):
    found, _, simulation = gain(source)
    assert found == pytest.approx(mass, rel=0.005, abs=0)
    assert simulation.steps < 2500


@pytest.mark.parametrize("scheme", ["1B", "2B", "sav"])
def test_other_schemes_see_it_too(scheme):
    assert gain("0.1*(3 < t < 3.2)", 4, scheme=scheme)[0] == pytest.approx(0.02, rel=0.005)


@pytest.mark.parametrize("speed", [["0.5*(30 < t < 30.4)"], lambda x, t: 0.5 * (30 < t < 30.4)])
def test_a_pulse_of_flow_moves_a_drop(speed):
    ring, model = fg.interval(1, 48, periodic=["x"]), fg.Model(**THIN, velocity=speed)
    simulation = fg.Simulation(ring, model, fg.Drops([[0.3]], 0.15))
    simulation.run(50)
    x = simulation.phi.function_space.tabulate_dof_coordinates()[:, 0]
    assert np.average(x, weights=simulation.phi.x.array + 1) == pytest.approx(0.5, abs=0.003)


@pytest.mark.parametrize(
    ("source", "end"),
    [("0.1*(500 < t < 501)", np.inf), (lambda x, t: 0.1 * (500 < t < 501), 800.0)],
)
def test_a_run_is_not_steady_before_its_forcing_is_over(source, end):
    found, status, simulation = gain(source, end, steady=1e-3)
    assert (found, status) == (pytest.approx(0.1, rel=0.005), "steady")
    assert simulation.time > 501


@pytest.mark.parametrize("source", ["0.02*(t < 0.5)", "0.01*t*exp(-t)"])
def test_once_forcing_has_ended_a_run_comes_to_rest_as_fast_as_without(source):
    def steps(source, mean):
        model = fg.Model(**THIN, source=source)
        simulation = fg.Simulation(fg.interval(1, 48), model, f"{mean} + 0.01*cos(7*pi*x)")
        assert simulation.run(np.inf, steady=1e-3) == "steady"
        return simulation.steps

    assert steps(source, 0.1) < 1.5 * steps(None, 0.11)


def test_a_fixed_step_that_misses_a_pulse_warns():
    with pytest.warns(fg.SimulationWarning, match="within one fixed step"):
        gain("0.0101 < t < 0.0102", 0.02, dt=1e-3)


def narrow_gain(cell, cells):
    dimension = {"interval": 1, "triangle": 2, "hexahedron": 3}[cell]
    radius = [
        "abs(x - 0.51)",
        "hypot(x - 0.51, y - 0.47)",
        "hypot(hypot(x - 0.51, y - 0.47), z - 0.4)",
    ]
    volume = [0.016, np.pi * 0.008**2, 4 / 3 * np.pi * 0.008**3][dimension - 1]
    source = f"(t < 0.5)*({radius[dimension - 1]} < 0.008)/{volume}*1e-3"
    model = fg.Model(mobility=1, surface_tension=1, thickness=0.2, source=source)
    simulation = fg.Simulation(shape(cell, cells), model, -1.0)
    simulation.run(1)
    return simulation.history["mass"][-1] + 1


@pytest.mark.parametrize(("cell", "cells"), [("interval", 8), ("triangle", 8), ("hexahedron", 6)])
def test_a_source_between_the_nodes_keeps_its_integral(cell, cells):
    assert narrow_gain(cell, cells) == pytest.approx(5e-4, rel=0.01)


@pytest.mark.parametrize(
    "source",
    [
        "hypot(x - 0.51 - 1e-3*t, y - 0.47) < 0.01",
        lambda x, t: np.hypot(x[0] - 0.52, x[1] - 0.47) < 0.01,
    ],
)
def test_or_else_it_warns(source):
    model = fg.Model(mobility=1, surface_tension=1, thickness=0.2, source=source)
    with pytest.warns(fg.SimulationWarning, match="too narrow"):
        fg.Simulation(shape("triangle", 8), model, -1.0).run(0.1)


def test_one_short_closed_wall_in_a_long_channel_is_named():
    model = fg.Model(mobility=1, surface_tension=1, thickness=0.2, velocity=["x/50", 0])
    channel = fg.rectangle((50, 0.2), (200, 1))
    with pytest.warns(fg.SimulationWarning, match="crosses the walls 'right',"):
        fg.Simulation(channel, model, 1.0)
    with pytest.warns(fg.SimulationWarning, match="crosses the walls, at up to"):
        fg.Simulation(channel.mesh, model, 1.0)


def pulsed(folder, end):
    source = "0.3*(2 < t < 2.2)*(abs(x - 0.31) < 0.004)"
    model = fg.Model(**THIN, source=source, velocity=["0.1*sin(pi*x)*exp(-((t - 3)/0.1)^2)"])
    simulation = fg.Simulation(fg.interval(1, 48), model, "1e-5*cos(9*pi*x)")
    simulation.run(end, quiet(folder, resume=True), progress=False)
    return [simulation.history[name][-1] for name in ("step", "energy", "mass")]


@pytest.mark.extended
def test_ranks_and_restarts_take_the_same_steps(tmp_path):
    whole = pulsed(tmp_path / "whole", 4)
    assert whole[2] == pytest.approx(0.3 * 0.2 * 0.008, rel=0.005)
    launch.call(pulsed, tmp_path / "parts", 0.2, ranks=2)
    launch.call(pulsed, tmp_path / "parts", 2.1, ranks=3)
    assert pulsed(tmp_path / "parts", 4) == pytest.approx(whole, rel=1e-5)


@pytest.mark.parametrize("clock", ["t/{0}/{1} > 0.3", "cos(t/{0}) < {1}/8", "floor({1}*t/{0})"])
def test_a_jump_is_found_however_its_time_rounds(clock):
    """Bounds on a quotient or a cosine round otherwise than its value does."""
    for scale, rate in np.random.default_rng(0).uniform(1.1, 7, (40, 2)):
        formula = parse(clock.format(scale, rate), "t")
        last = _jump(formula, 0.0, 3 * scale)
        assert formula(t=0.0) == formula(t=last) != formula(t=np.nextafter(last, np.inf))
