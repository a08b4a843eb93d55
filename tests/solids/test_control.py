"""A given current, against an independent solve."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fem_gpav as fg

pytestmark = pytest.mark.filterwarnings("ignore::fem_gpav.SimulationWarning")
KT = 0.0257  # volts
RATE = "0.4*(t < 4) - 0.4*(t >= 6)"


def particle(rate=RATE, flux=f"0.1*sinh(((3.4 - V)/{KT} - mu)/2)", dt=None, **more):
    model = fg.Model(
        mobility=0.02,
        gradient_coefficient=0.01,
        potential="phi^2 + phi^4",
        walls={"right": fg.Wall(flux=flux)},
        terms=fg.Control("V", rate, **more),
    )
    steps = {"dt": dt} if dt else {}
    return fg.Simulation(fg.interval(1, 8), model, 0.1, degree=4, symmetry="spherical", **steps)


def finite_volumes(count=200):
    """Return the voltage at the end of the charge, the rest and the discharge."""
    edges, phi, voltages = np.linspace(0, 1, count + 1), np.full(count, 0.1), []
    volumes = np.diff(edges**3) / 3

    def divergence(values, outer):
        return np.diff(edges**2 * np.r_[0, np.diff(values) * count, outer]) / volumes

    def mu(phi):
        return 2 * phi + 4 * phi**3 - 0.01 * divergence(phi, 0)

    band = np.abs(np.subtract.outer(range(count), range(count))) <= 2
    for rate, span in ((0.4, 4), (0, 2), (-0.4, 3)):
        flux = rate / (4 * np.pi)
        speed = lambda _, phi, flux=flux: 0.02 * divergence(mu(phi), flux / 0.02)  # noqa: E731
        phi = solve_ivp(speed, (0, span), phi, "BDF", rtol=1e-7, jac_sparsity=band).y[:, -1]
        surface = mu(phi)[-1] + flux / 0.02 / count / 2
        voltages.append(3.4 - KT * (surface + 2 * np.arcsinh(flux / 0.1)))
    return voltages


def test_a_particle_is_charged_rested_and_discharged():
    run = particle()
    run.run(9)
    time, mass, voltage = (run.history[name] for name in ("time", "mass", "V"))
    ends = [voltage[time < end][-1] for end in (4, 6, 10)]
    assert ends == pytest.approx(finite_volumes(), abs=2e-4)
    charge = 0.4 * (time.clip(max=4) - (time - 6).clip(0))
    assert mass - mass[0] == pytest.approx(charge, abs=1e-8)
    assert run.history["mass_through_right"] == pytest.approx(charge, abs=1e-8)


@pytest.mark.extended
def test_fixed_steps_hold_the_current_too():
    run = particle(0.4, dt=0.01)
    run.run(4)
    assert np.diff(run.history["mass"]) == pytest.approx(0.004, rel=1e-9)
    assert run.history["V"][-1] == pytest.approx(finite_volumes()[0], abs=2e-4)


@pytest.mark.extended
def test_a_run_stops_at_the_cutoff_and_can_turn_round():
    run = particle(0.4, cutoff=[3.33, 3.45])
    assert run.run(9) == "cutoff"
    assert run.history["V"][-1] < 3.33 < run.history["V"][-2]
    run.model = replace(run.model, terms=fg.Control("V", -0.4, cutoff=[3.33, 3.45]))
    assert run.run(50) == "cutoff"
    assert run.history["V"][-2] < 3.45 < run.history["V"][-1]


@pytest.mark.extended
def test_an_allen_cahn_drop_keeps_its_volume():
    field = fg.Field(mobility=1, gradient_coefficient=1, conserved=False, source="p")
    model = fg.Mixture({"a": field}, potential="(a^2 - 1)^2/4", terms=fg.Control("p", 0))
    start = {"a": "tanh((20 - x)/sqrt(2))"}
    run = fg.Simulation(fg.interval(32, 20), model, start, degree=4, symmetry="axial")
    run.run(300)
    assert run.history["mass_a"] == pytest.approx(run.history["mass_a"][0], rel=1e-11)
    assert run.history["p"][-1] == pytest.approx(8**0.5 / 3 / (2 * 20), rel=0.03)  # Laplace's


@pytest.mark.extended
def test_a_rate_out_of_reach_is_named():
    with pytest.raises(fg.SimulationError, match="no value of the control V"):
        particle("t", "0.1*tanh(V - mu)").run(3)


@pytest.mark.parametrize(
    ("given", "message"),
    [({"flux": "mu"}, "must appear in a flux"), ({"cutoff": [1]}, "a low and")],
)
def test_a_control_that_cannot_work_is_refused(given, message):
    with pytest.raises(fg.InputError, match=message):
        particle(**given)
