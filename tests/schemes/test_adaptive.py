"""Steps that choose their own size."""

import launch
import numpy as np
import pytest
from cases import PAPER, PFHUB, PFHUB_START, UNIT, energies_at, quarter_of_drops, shape

import fem_gpav as fg
from fem_gpav.schemes.adaptive import AdaptiveSteps

# A quarter of the energy of 4 × 4 drops, from an independent cosine-spectral code.
TIMES = [0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 1, 2]
SPECTRAL = np.array([1248.509, 1214.391, 1157.568, 1124.458, 1097.294, 1067.075, 1028.849, 979.91])


def assert_dissipative(history, measure):
    assert (np.diff(history["R"]) <= 0).all()
    assert np.diff(history["energy"]).max() <= 1e-13 * abs(history["energy"][0])
    assert np.ptp(history["mass"]) < 1e-12 * measure


def test_the_papers_step_matches_a_spectral_code():
    simulation = quarter_of_drops(scheme=fg.Scheme("2A", c0=1), dt=1e-3)
    assert energies_at(simulation, TIMES[:-1]) == pytest.approx(SPECTRAL[:-1] / 4, rel=1e-3)


def test_default_steps_match_it_too_and_land_on_the_times():
    simulation = quarter_of_drops()
    assert energies_at(simulation, TIMES) == pytest.approx(SPECTRAL / 4, rel=5e-3)
    assert set(TIMES) <= set(simulation.history["time"])
    assert simulation.steps < 200
    assert simulation.summary["factorizations"] < 16
    assert_dissipative(simulation.history, 0.25)


def test_pfhub_1b_matches_a_resolved_solution():
    domain = fg.rectangle((200, 200), (32, 32))
    simulation = fg.Simulation(domain, fg.Model(**PFHUB), PFHUB_START, degree=4)
    found = energies_at(simulation, [1, 5, 10, 20, 50, 100, 200])
    assert found == pytest.approx(
        [318.84, 317.02, 304.13, 209.42, 166.68, 129.88, 111.45], rel=0.01
    )


def test_the_error_falls_with_the_tolerance():
    exact = np.array(energies_at(quarter_of_drops(scheme="2A", dt=2e-4), TIMES[:5]))
    errors = [
        np.abs(energies_at(quarter_of_drops(dt=fg.Adaptive(tolerance)), TIMES[:5]) - exact).max()
        for tolerance in (2e-2, 5e-3, 1.25e-3, 3e-4)
    ]
    assert (np.divide(errors[:-1], errors[1:]) > 2).all(), errors


def test_energy_falls_all_the_way_to_equilibrium_at_every_reported_time():
    simulation = fg.Simulation(shape("triangle", 14), fg.Model(**UNIT), 0.2, noise=0.05)
    simulation.run(1e6, observers=[fg.Observer(lambda _: None, per_decade=60)])
    assert_dissipative(simulation.history, 1)
    assert simulation.steps < 800


@pytest.mark.parametrize(
    ("length", "time", "energy", "amount"),
    [(1e9, 1e6, 1e21, 1), (1e-8, 1e-3, 1e-19, 1), (1e-6, 1e4, 3e-12, 5e27)],
)
def test_units_do_not_matter(length, time, energy, amount):
    def scaled_run(length, time, energy, amount):
        density = energy / length**2
        model = fg.Model(
            mobility=5 * length**2 * amount**2 / (time * density),
            gradient_coefficient=2 * density * length**2 / amount**2,
            potential=lambda c: density * 5 * (c / amount - 0.3) ** 2 * (0.7 - c / amount) ** 2,
        )
        domain = shape("quadrilateral", 8, 40 * length)
        simulation = fg.Simulation(domain, model, 0.48 * amount, degree=4, noise=0.02 * amount)
        return np.divide(energies_at(simulation, [30 * time, 300 * time]), energy), simulation.steps

    plain, plain_steps = scaled_run(1, 1, 1, 1)
    scaled, steps = scaled_run(length, time, energy, amount)
    assert scaled == pytest.approx(plain, rel=1e-6)
    assert steps == plain_steps


def test_empty_bulk_does_not_loosen_the_error():
    def steps(size):
        model = fg.Model(**PAPER)
        start = "tanh((0.1 - x)/0.005)"
        simulation = fg.Simulation(fg.interval(size, round(200 * size)), model, start, degree=3)
        simulation.run(0.05)
        return simulation.history["time"]

    assert steps(20) == pytest.approx(steps(0.5), rel=1e-9)


@pytest.mark.parametrize("start", [1, 0.2, "tanh((x - 0.5)/(0.03*sqrt(2)))"])
def test_a_state_at_rest_takes_a_few_dozen_steps(start):
    model = fg.Model(mobility=1, surface_tension=1, thickness=0.03)
    simulation = fg.Simulation(shape("quadrilateral", 12), model, start, degree=4)
    simulation.run(1e9)
    assert simulation.steps <= 48
    assert simulation.history["energy"][-1] == pytest.approx(
        simulation.history["energy"][0], rel=1e-4, abs=1e-12
    )


def test_two_drops_of_nearly_one_size_ripen_on_time():
    def lifetime(dt):
        model = fg.Model(mobility=1e-3, surface_tension=1, thickness=0.025)
        drops = fg.Drops([(0.28, 0), (0.72, 0)], [0.16, 0.15])
        half = fg.rectangle((1, 0.3), (18, 6))
        simulation = fg.Simulation(half, model, drops, degree=4, dt=dt)
        right = simulation.phi.function_space.tabulate_dof_coordinates()[:, 0] > 0.65
        while simulation.phi.x.array[right].max() > 0:
            simulation.step()
        return simulation.time

    assert lifetime(None) == pytest.approx(lifetime(fg.Adaptive(1e-4)), rel=0.05)


def test_a_run_can_stop_at_a_steady_state():
    simulation = fg.Simulation(fg.interval(1, 20), fg.Model(**UNIT), "0.1*cos(pi*x)", degree=3)
    assert simulation.run(1e12, steady=1e-6) == "steady"
    assert simulation.time < 1e3
    assert simulation.history["energy"][-1] == pytest.approx(1, rel=1e-3)  # σ, for one interface


def test_noise_separates_and_agrees_with_much_smaller_steps():
    def run(**options):
        domain = shape("quadrilateral", 10, 0.3)
        simulation = fg.Simulation(domain, fg.Model(**PAPER), 0.0, degree=4, noise=0.1, **options)
        return energies_at(simulation, [0.1, 0.2, 0.5]), simulation.history

    energies, history = run()
    assert history["phi_min"][-1] < -0.95 < 0.95 < history["phi_max"][-1]
    assert history["xi"] == pytest.approx(1, abs=0.01)
    assert energies == pytest.approx(run(dt=fg.Adaptive(3e-5))[0], rel=0.02)


def test_a_step_that_is_rejected_and_redone_changes_nothing(monkeypatch):
    undisturbed = quarter_of_drops(cells=14)
    undisturbed.run(0.3)
    attempt, calls = AdaptiveSteps._attempt, iter(range(10**6))

    def sometimes_too_large(self, stepper, step):
        level, error = attempt(self, stepper, step)
        return level, 100.0 if next(calls) % 3 == 0 else error

    monkeypatch.setattr(AdaptiveSteps, "_attempt", sometimes_too_large)
    monkeypatch.setattr(AdaptiveSteps, "_descend", lambda *_: None)
    disturbed = quarter_of_drops(cells=14)
    disturbed.run(0.3)
    assert disturbed.summary["rejected"] > 20
    for name, column in undisturbed.history.items():
        assert np.array_equal(disturbed.history[name], column), name


def test_a_sudden_source_is_followed_from_its_start():
    model = fg.Model(**UNIT, source="where(t > 1, cos(pi*x), 0)*1e3")
    simulation = fg.Simulation(fg.interval(1, 20), model, 1.0, dt=fg.Adaptive(dt_max=0.3))
    simulation.run(1 + 2e-4)
    fine = fg.Simulation(fg.interval(1, 20), model, 1.0, start=1 + 1e-12, dt=1e-7)
    fine.run(1 + 2e-4)
    assert np.diff(simulation.history["time"])[-1] < 1e-4
    assert simulation.phi.x.array == pytest.approx(fine.phi.x.array, abs=1e-3)


def test_a_large_stabiliser_does_not_hold_back_a_deep_quench():
    model = fg.Model(mobility=1, gradient_coefficient=1e-3, potential=fg.FloryHuggins(9))
    simulation = fg.Simulation(fg.interval(1, 60), model, "0.5 + 1e-5*cos(10*pi*x)", degree=3)
    k2 = (10 * np.pi) ** 2
    simulation.run(3 / (k2 * (14 - 1e-3 * k2)))
    assert simulation.summary["case"]["time"]["stabiliser"] > 5000
    assert simulation.summary["rejected"] < 10
    assert np.log(np.ptp(simulation.phi.x.array) / 2e-5) == pytest.approx(3, rel=0.01)


def test_xi_stays_near_one_where_only_the_energy_is_hard_to_predict():
    simulation = fg.Simulation(fg.interval(1, 20), fg.Model(**UNIT, source=1), -1)
    simulation.run(2)
    assert simulation.history["xi"] == pytest.approx(1, abs=0.01)


def test_bounds_on_the_step_hold():
    simulation = quarter_of_drops(dt=fg.Adaptive(dt_min=3e-3, dt_max=1e-2))
    with pytest.warns(fg.SimulationWarning, match="Lower dt_min"):
        simulation.run(1)
    steps = simulation.history["dt"][1:]
    assert steps.min() == pytest.approx(3e-3)
    assert steps.max() == pytest.approx(1e-2)


@pytest.mark.parametrize("name", ["1A", "1B", "2A", "2B", "sav", "semi-implicit"])
def test_every_scheme_adapts(name):
    simulation = quarter_of_drops(scheme=name, dt=fg.Adaptive(1e-4 if name[0] == "1" else 1e-3))
    assert energies_at(simulation, TIMES[:4]) == pytest.approx(SPECTRAL[:4] / 4, rel=5e-3)


def adaptive_history():
    simulation = quarter_of_drops(cell="triangle", cells=24, degree=2, noise=0.01, seed=3)
    simulation.run(1)
    return {name: simulation.history[name] for name in ("time", "energy")}


@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.extended)])
def test_ranks_take_the_same_steps_from_the_same_noise(ranks):
    alone, shared = adaptive_history(), launch.call(adaptive_history, ranks=ranks)
    assert shared["time"] == pytest.approx(alone["time"], rel=1e-12)
    assert shared["energy"] == pytest.approx(alone["energy"], rel=1e-7)
