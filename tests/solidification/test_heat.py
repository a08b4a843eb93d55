"""The temperature: its equation, its walls and its accounts."""

import csv
import math

import launch
import numpy as np
import pytest
from scipy.optimize import brentq

import fem_gpav as fg
from fem_gpav.cli import main

WELL = "(phi^2 - 1)^2/4"
FREEZING = "-phi^2/2 + phi^4/4 + coupling*T*phi*(1 - 2*phi^2/3 + phi^4/5)"


def melt(diffusivity=1.0, field=None, **heat):
    """Karma and Rappel's pure melt, whose interface is in equilibrium."""
    field = {"conserved": False, "mobility": 1, "gradient_coefficient": 1, **(field or {})}
    heat = {"capacity": 1, "conductivity": diffusivity, "source": "d_dt(phi)/2"} | heat
    constants = {"coupling": diffusivity / 0.6267}
    return fg.Mixture({"phi": field}, potential=FREEZING, heat=heat, constants=constants)


def blend(heat, **given):
    given = {"mobility": 1, "gradient_coefficient": 1, "potential": WELL} | given
    return fg.Model(heat=fg.Heat(**heat), **given)


def imbalance(history):
    entered = sum(values for name, values in history.items() if name.startswith("heat_"))
    change = history["heat"] - history["heat"][0]
    return np.abs(change - entered).max() / np.abs(change).max()


@pytest.mark.extended
def test_a_planar_front_follows_neumanns_solution():
    """A wall at T = -0.2 freezes a melt that is at its melting point, as x = 2 λ √t."""
    root = brentq(lambda x: x * math.exp(x**2) * math.erf(x) - 0.2 / math.sqrt(math.pi), 0.01, 2)
    start, first = (20 / (2 * root)) ** 2, 20
    cold = f"min(0, 0.2*(erf(x/{2 * start**0.5})/{math.erf(root)} - 1))"
    initial = {"phi": f"tanh(({first} - x)/sqrt(2))", "T": cold}
    simulation = fg.Simulation(
        fg.interval(100, 100), melt(temperature={"left": -0.2}), initial, start=start, degree=3
    )
    simulation.run(4 * start)
    history = simulation.history
    assert (history["mass_phi"][-1] + 100) / 2 == pytest.approx(2 * first, rel=3e-3)
    assert imbalance(history) < 1e-10
    latent = (history["mass_phi"] - history["mass_phi"][0]) / 2
    assert history["heat_from_source"] == pytest.approx(latent, abs=1e-9)


@pytest.mark.extended
@pytest.mark.parametrize(
    "options",
    [{}, {"scheme": "implicit"}, {"dt": 0.25}, {"solver": "amg"}, {"adapt": True}],
    ids=str,
)
def test_an_insulated_melt_keeps_its_enthalpy(options):
    mesh = fg.rectangle((24, 24), (14, 14), cell="triangle")
    initial = {"phi": "tanh((8 - hypot(x, y))/sqrt(2))", "T": -0.5}
    simulation = fg.Simulation(mesh, melt(2.0), initial, degree=3, **options)
    simulation.run(10)
    history = simulation.history
    enthalpy = history["heat"] - history["mass_phi"] / 2
    assert np.ptp(enthalpy) < 1e-10 * np.ptp(history["heat"])
    assert imbalance(history) < 1e-10
    assert history["mass_phi"][-1] == pytest.approx(-297.6, rel=3e-3)  # by finite differences in r


@pytest.mark.extended
@pytest.mark.parametrize("scheme", ["2R", "implicit"])
def test_a_varying_capacity_and_conductivity_give_a_known_solution(scheme):
    """With c = k = T, the square of T diffuses."""
    heat = {"capacity": "T", "conductivity": "T"}
    initial = {"phi": 1, "T": "sqrt(5 + 4*cos(x))"}
    simulation = fg.Simulation(fg.interval(math.pi, 20), blend(heat), initial, scheme=scheme)
    simulation.run(1)
    x, found = simulation.line([0], [math.pi], field="T")
    assert found == pytest.approx(np.sqrt(5 + 4 * np.cos(x) / math.e), rel=2e-3)
    assert np.abs(simulation.history["energy"]).max() < 1e-10


def test_two_layers_conduct_in_series_in_si_units():
    heat = {"capacity": 4e6, "conductivity": "1/(1.025 - 0.975*phi)"}
    heat |= {"temperature": {"left": 300}, "heat_flux": {"right": "1e6*(400 - T)"}}
    physics = fg.Model(mobility=1e-22, surface_tension=0.05, thickness=1e-8, heat=heat)
    initial = {"phi": "tanh((x - 5e-7)/1.4142e-8)", "T": 300}
    simulation = fg.Simulation(fg.interval(1e-6, 100), physics, initial)
    simulation.run(1e-4)
    history = simulation.history
    rate = np.diff(history["heat_through_right"])[-1] / np.diff(history["time"])[-1]
    assert rate == pytest.approx(100 / (1e-6 + 5e-7 / 20 + 5e-7 / 0.5), rel=1e-3)
    assert imbalance(history) < 1e-10
    assert history["energy"] == pytest.approx(0.05, rel=1e-3)


@pytest.mark.extended
def test_a_flow_carries_heat():
    heat = {"capacity": 2, "conductivity": 0.2, "source": "4*t"}
    mesh = fg.interval(2 * math.pi, 20, periodic=["x"])
    simulation = fg.Simulation(mesh, blend(heat, velocity=[1]), {"phi": 1, "T": "sin(x)"})
    simulation.run(2)
    x, found = simulation.line([0], [6], field="T")
    assert found == pytest.approx(4 + np.sin(x - 2) * math.exp(-0.2), abs=0.01)
    assert imbalance(simulation.history) < 1e-10


@pytest.mark.extended
def test_a_temperature_acts_as_the_same_function_of_time_would():
    """It is cooled through the critical point, and exerts no force but through the potential."""
    potential, mobility = "phi^4/4 + ({0} - 2)*phi^2/2", "exp(1 - 1/{0})"
    ends = []
    for heat, value in [
        ({"capacity": 1, "conductivity": 1, "source": -0.1}, "T"),
        (None, "(3 - t/10)"),
    ]:
        given = {"potential": potential.format(value), "mobility": mobility.format(value)}
        physics = fg.Model(gradient_coefficient=0.2, heat=heat, **given)
        initial = {"phi": "0.5*cos(x/2)", "T": 3} if heat else "0.5*cos(x/2)"
        simulation = fg.Simulation(fg.interval(2 * math.pi, 30), physics, initial)
        simulation.run(25)
        ends.append(simulation.phi.x.array)
    assert np.ptp(ends[1]) > 2
    assert ends[0] == pytest.approx(ends[1], abs=0.02)


@pytest.mark.extended
def test_a_source_may_follow_another_fields_rate():
    fields = {
        "a": fg.Field(conserved=False, mobility=1, gradient_coefficient=1),
        "b": fg.Field(mobility=1, gradient_coefficient=1, source="-d_dt(a^2)"),
    }
    physics = fg.Mixture(fields, potential="a^2/2 + b^2/2")
    simulation = fg.Simulation(fg.interval(1, 4), physics, {"a": 1, "b": 0}, dt=0.01)
    simulation.run(1)
    assert simulation.history["mass_b"][-1] == pytest.approx(1 - math.exp(-2), rel=1e-3)


@pytest.mark.extended
@pytest.mark.parametrize("immiscible", [False, True])
def test_a_drop_swims_up_a_gradient_of_temperature(immiscible):
    """The heat is conducted so fast that T stays x, so a tension in x must give the same flow."""
    heat = {"capacity": 1, "conductivity": 1e4, "temperature": {"left": 0, "right": 24}}
    drop, speeds = "tanh((6 - hypot(x - 12, y))/sqrt(2))", []
    for name, given, initial in [("T", heat, {"phi": drop, "T": "x"}), ("x", None, drop)]:
        flow = fg.Flow(density=[1, 2], viscosity=f"1 + {name}/24", immiscible=immiscible)
        tension = {"surface_tension": f"1 - {name}/100", "thickness": 1}
        physics = fg.Model(mobility=0.3, flow=flow, heat=given, **tension)
        simulation = fg.Simulation(fg.rectangle((24, 12), (20, 10)), physics, initial)
        simulation.run(1)
        speeds.append(simulation.fields["velocity_x"].x.array)
    assert speeds[0] == pytest.approx(speeds[1], abs=0.01 * np.abs(speeds[1]).max())


@pytest.mark.extended
def test_a_flow_that_is_solved_for_carries_heat():
    flow = fg.Flow(density=1, viscosity=1, initial=[1, 0])
    physics = blend({"capacity": 2, "conductivity": 0.2}, flow=flow)
    mesh = fg.rectangle((2 * math.pi, 1), (16, 3), periodic=["x", "y"])
    simulation = fg.Simulation(mesh, physics, {"phi": 1, "T": "sin(x)"})
    simulation.run(2)
    x, found = simulation.line([0, 0.5], [6, 0.5], field="T")
    assert found == pytest.approx(np.sin(x - 2) * math.exp(-0.2), abs=0.01)


@pytest.mark.extended
def test_a_load_states_an_anti_trapping_current():
    """The solute that a current j = φ̇ n carries past a point is the change in φ there."""

    def current(f, v):
        slope = f.phi.dx(0)
        return f.d_dt("phi") * slope / (abs(slope) + 1e-12) * v.dx(0)

    fields = {
        "phi": fg.Field(conserved=False, mobility=1, gradient_coefficient=1),
        "c": fg.Field(mobility=1e-6, gradient_coefficient=1),
    }
    terms = fg.Load(current, field="c")
    physics = fg.Mixture(fields, potential=f"{WELL} - (phi - phi^3/3)/5 + c^2/2", terms=terms)
    initial = {"phi": "tanh((10 - x)/sqrt(2))", "c": 0}
    simulation = fg.Simulation(fg.interval(22, 40), physics, initial, degree=3)
    simulation.run(6)
    x, found = simulation.line([0], [22], field="c")
    front = (simulation.history["mass_phi"][-1] + 22) / 2
    slopes = [np.cosh((place - x) / 2**0.5) ** -2 / 2**0.5 for place in (10, front)]
    assert front == pytest.approx(10 + 6 * 2**0.5 / 5, rel=2e-3)
    assert found == pytest.approx(slopes[0] - slopes[1], abs=0.01)


@pytest.mark.extended
@pytest.mark.parametrize("seed", [0])
def test_random_units_and_zeros_of_temperature_change_nothing(seed):
    def frozen(length, time, energy, kelvin, capacity, melting):
        field = {"mobility": 1 / (time * energy), "gradient_coefficient": energy * length**2}
        potential = FREEZING.replace("coupling*T", f"3*(T - {melting})/{kelvin}")
        heat = {"capacity": capacity, "conductivity": 2 * capacity * length**2 / time}
        physics = fg.Mixture(
            {"phi": fg.Field(conserved=False, **field)},
            potential=f"{energy}*({potential})",
            heat=fg.Heat(source=f"{capacity * kelvin}*d_dt(phi)/2", **heat),
        )
        initial = {"phi": fg.Drops([[0]], 5 * length), "T": melting - kelvin / 2}
        simulation = fg.Simulation(fg.interval(20 * length, 30), physics, initial)
        simulation.run(5 * time)
        history = simulation.history
        return history["mass_phi"][-1] / length, history["energy"][-1] / energy / length

    rng = np.random.default_rng(seed)
    units = (10 ** rng.uniform([-9, -9, -3, -1, 0, 1], [0, 3, 9, 3, 7, 3.3])).tolist()
    assert frozen(*units) == pytest.approx(frozen(1, 1, 1, 1, 1, 0), rel=1e-3)


def cooled(adapt):
    physics = melt(2.0, {"surface_anisotropy": {"strength": 0.1}}, temperature={"left": -0.5})
    initial = {"phi": "tanh((6 - hypot(x, y))/sqrt(2))", "T": -0.5}
    mesh = fg.rectangle((10, 10), (8, 8), cell="triangle")
    simulation = fg.Simulation(mesh, physics, initial, adapt=adapt, dt=0.1)
    simulation.run(0.2 if adapt else 0.1)
    history = simulation.history
    return [imbalance(history), history["mass_phi"][-1], history["heat_through_left"][-1]]


@pytest.mark.extended
@pytest.mark.parametrize(("ranks", "adapt"), [(2, True), (3, False)])
def test_ranks_agree(ranks, adapt):
    left, *found = launch.call(cooled, adapt, ranks=ranks, timeout=100)
    assert left < 1e-10
    assert found == pytest.approx(cooled(adapt)[1:], rel=1e-4)


CASE = """
mesh = { shape = "rectangle", size = [16, 8], cells = [12, 6] }
initial.drops = { centers = [[8, 0]], radius = 5 }
time.end = 4
boundary.left.temperature = 1
boundary.right.heat_flux = "0.1*(3 - T)"
[model]
mobility = "T"
gradient_coefficient = "1 + 0.1*T"
potential = "(phi^2 - 1)^2/4 + 0.1*T*phi"
surface_anisotropy = { strength = 0.02, fold = 6, angle = 10 }
[heat]
capacity = "2 + phi/2"
conductivity = 3
source = "0.1*d_dt(phi)"
initial = "1 + x/16"
"""


@pytest.mark.extended
def test_a_case_runs_resumes_and_loads(tmp_path):
    (case := tmp_path / "case.toml").write_text(CASE)

    def run(name, *options):
        assert main(["run", str(case), "--out", str(tmp_path / name), *options]) == 0
        with open(tmp_path / name / "history.csv") as file:
            return {key: float(value) for key, value in list(csv.DictReader(file))[-1].items()}

    whole = run("whole")
    run("parts", "--set=time.end=1", "--set=output.pictures=false")
    assert run("parts", "--resume", "--set=output.pictures=false") == pytest.approx(whole, 1e-9)
    assert {"mass", "heat", "T_max", "heat_through_left", "heat_through_right"} < set(whole)
    assert set(fg.Results(tmp_path / "whole").field_names) == {"phi", "mu", "T"}
    assert fg.Simulation.load(tmp_path / "whole").history["heat"][-1] == whole["heat"]
    assert main(["run", str(case), "--check"]) == 0


@pytest.mark.parametrize(
    ("heat", "given", "words"),
    [
        ({"capacity": 0}, {}, "capacity"),
        ({"conductivity": "phi"}, {}, "above 0 in every phase"),
        ({"temperature": {"left": 1}, "heat_flux": {"left": 1}}, {}, "both"),
        ({"temperature": {"left": "T"}}, {}, "temperature of 'left'"),
        ({}, {"constants": {"T": 300}}, "Rename"),
        ({}, {"velocity": ["T"]}, "cannot depend on T"),
        ({}, {"thermal_noise": 1}, "thermal_noise"),
    ],
)
def test_bad_heat_is_refused(heat, given, words):
    with pytest.raises(fg.InputError, match=words):
        physics = blend({"capacity": 1, "conductivity": 1} | heat, **given)
        fg.Simulation(fg.interval(4, 8), physics, {"phi": 0.1, "T": 1})
