"""The voltage of a charge, against Fourier series and closed forms."""

import numpy as np
import pytest

import fem_gpav as fg

START = "0.2*cos(3*w*x)*cos(2*w*y) + 0.15*sin(w*(2*x + 3*y)) + 0.1*cos(w*(x - 3*y) + 1)"
QUARTIC = {"mobility": 1, "gradient_coefficient": 1, "potential": "(phi^2 - 1)^2/4"}


def small_case(term, column):
    """Return the energy and one of its parts at t = 0, 5, 10, 20 and 50."""
    model = fg.Model(**QUARTIC, terms=[term])
    domain = fg.rectangle((32, 32), (12, 12), periodic=["x", "y"])
    simulation = fg.Simulation(domain, model, START.replace("w", "pi/16"), degree=4)
    found = [[simulation.history[name][0] for name in ("energy", column)]]
    for time in (5, 10, 20, 50):
        simulation.run(time)
        found.append([simulation.history[name][-1] for name in ("energy", column)])
    assert np.diff(simulation.history["energy"]).max() <= 0
    return np.transpose(found)


@pytest.mark.extended
def test_a_charged_mixture_follows_a_spectral_solution():
    energy, part = small_case(fg.Electric(permittivity=4, charge="0.5*phi"), "electric_energy")
    assert energy == pytest.approx([251.2235, 242.33187, 236.58758, 233.2103, 228.08272], rel=3e-3)
    assert part == pytest.approx([1.77178, 6.22689, 11.41085, 15.81136, 23.11302], rel=3e-3)


@pytest.mark.extended
def test_a_strained_mixture_follows_a_spectral_solution():
    cubic = {"c11": 250, "c12": 150, "c44": 100}
    term = fg.Elasticity(stiffness=cubic, misfit=["0.04*phi", "0.04*phi", 0], mean_strain=0)
    energy, part = small_case(term, "elastic_energy")
    assert energy == pytest.approx([254.44275, 253.39938, 251.48917, 243.72646, 238.505], rel=3e-3)
    assert part == pytest.approx([4.99103, 6.97074, 9.64821, 19.1422, 33.07112], rel=3e-3)


def test_a_charge_between_two_plates_has_a_parabola_for_its_voltage():
    term = fg.Electric(permittivity=2, charge="3*phi", voltage={"left": 0, "right": 5})
    simulation = fg.Simulation(fg.interval(4, 8), fg.Model(**QUARTIC, terms=term), 1.0, degree=2)
    x = np.linspace(0, 4, 7)
    assert simulation.frame().at(x[:, None], "voltage") == pytest.approx(
        0.75 * x * (4 - x) + 1.25 * x
    )
    own, applied = 3 * 0.75 * 4**3 / 6, 3 * 5 * 4 / 2  # ∫ ρV of the two parts of V
    assert simulation.history["electric_energy"][0] == pytest.approx(own / 2 + applied)
    assert simulation.history["charge_energy"][0] == pytest.approx((own + applied) / 2)


@pytest.mark.parametrize("permittivity", [0, "phi"])
def test_a_permittivity_must_be_positive(permittivity):
    with pytest.raises(fg.InputError, match="permittivity must be"):
        model = fg.Model(**QUARTIC, terms=fg.Electric(permittivity=permittivity, charge="phi"))
        fg.Simulation(fg.interval(4, 8), model, 1.0, degree=2)
