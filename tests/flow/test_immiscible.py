"""Drops that keep their volumes, Marangoni's stress and a surfactant, against theory."""

import launch
import numpy as np
import pytest
from fluids import OUTLET, SLIP, graded, radius, two_fluids
from scipy.optimize import brentq

import fem_gpav as fg

MIRRORS = {"left": SLIP, "bottom": SLIP}
SOAP = {"saturation": 0.1, "langmuir_constant": 4, "thermal_energy": 3, "diffusivity": 0.05}


def immiscible(density, viscosity, walls, thickness, **more):
    given = {"thickness": thickness, "mobility": None, "immiscible": True}
    return two_fluids(density, viscosity, walls, **given | more)


def followed(run, end, folder):
    run.run(end, fg.Output(folder, diagnostics=["drop"], pictures=False), progress=False)
    return run.history


@pytest.mark.filterwarnings("error")
def test_two_unequal_drops_do_not_ripen():
    """Without the key, the smaller one is gone by then."""
    drops = fg.Drops([[0, 0], [0.9, 0]], [0.2, 0.35])
    model = immiscible(0, 1, MIRRORS | {"right": SLIP}, 0.025)
    run = fg.Simulation(fg.rectangle([0.9, 0.5], [32, 18]), model, drops)
    run.run(10)
    assert radius(run, 0.6) == pytest.approx(0.2, rel=2e-3)
    assert run.at([[0.02, 0.02], [0.4, 0.45]]) == pytest.approx([1, -1], abs=1e-3)


@pytest.mark.extended
def test_a_drop_of_a_tilted_potential_keeps_its_volume():
    flow = fg.Flow(density=0, viscosity=1, immiscible=True)
    potential = "300*phi^2*(1 - phi)^2 + 7*phi"
    model = fg.Model(gradient_coefficient=0.06, potential=potential, flow=flow, walls=MIRRORS)
    run = fg.Simulation(fg.rectangle(0.35, 44), model, fg.Drops([[0, 0]], 0.15))
    run.run(2)
    assert run.at([0.15 * 0.995, 0]) > 0.5 > run.at([0.15 * 1.005, 0])
    assert run.at([0.3, 0.3]) == pytest.approx(0, abs=1e-4)


@pytest.mark.extended
def test_a_liquid_rises_to_jurins_height(tmp_path):
    """That is 2σ cos θ/(Δϱ g r) = 1 above the level of 0.4 at which the pressure would hold it."""
    walls = {
        "bottom": fg.Wall(pressure=0.4 + 0.1 * 2, phi=1),
        "top": OUTLET,
        "right": fg.Wall(contact_angle=60, slip_length=0.05),
    }
    model = immiscible([0.1, 1.1], [0.05, 0.2], walls, 0.08, gravity=[0, -1])
    run = fg.Simulation(fg.rectangle([1, 2], [11, 22]), model, "tanh(9*(1 - y))", symmetry="axial")
    assert followed(run, 20, tmp_path)["drop_volume"][-1] / np.pi == pytest.approx(1.4, abs=0.02)


@pytest.mark.extended
@pytest.mark.parametrize(
    "energy",
    [
        {"surface_tension": "1 - 0.1*y"},
        {  # the tension goes as the root of the potential
            "potential": "3/sqrt(8)/0.08*(1 - 0.2*y)*(phi^2 - 1)^2",
            "gradient_coefficient": 0.02 * 3 / 8**0.5,
            "surface_tension": None,
            "thickness": None,
        },
    ],
)
def test_a_drop_migrates_at_the_speed_of_young_goldstein_and_block(energy, tmp_path):
    """That is 2R |∇σ|/(3 (2ν + 3ν′))."""
    model = immiscible(0, [1, 2], {"right": SLIP}, **{"thickness": 0.02} | energy)
    mesh, drop = fg.rectangle([3, 6], [3, 6], origin=[0, -3]), fg.Drops([[0, 0]], 0.4)
    run = fg.Simulation(mesh, model, drop, symmetry="axial", adapt=True, degree=4)
    history = followed(run, 1.5, tmp_path)
    early, late = np.interp([0.5, 1.5], history["time"], history["drop_y"])
    assert late - early == pytest.approx(2 * 0.4 * 0.1 / 24, rel=0.05)


@pytest.mark.extended
def test_a_potential_that_is_linear_in_phi_still_pulls_as_a_weight_does():
    quartic = {
        "surface_tension": None,
        "thickness": None,
        "gradient_coefficient": 0.05 * 3 / 8**0.5,
    }
    potential = "3/sqrt(8)/0.2*(phi^2 - 1)^2 + 0.5*y*phi"
    by_field = immiscible(1, 1, {}, **quartic, potential=potential)
    by_force = immiscible(1, 1, {}, 0.05, force=[0, "-0.5*phi"])
    speeds = []
    for model in (by_field, by_force):
        run = fg.Simulation(fg.rectangle(1, 20), model, fg.Drops([[0.5, 0.5]], 0.25))
        run.run(0.3)
        speeds.append(run.at([0.5, 0.5], "velocity")[1])
    assert speeds[0] == pytest.approx(speeds[1], rel=0.01) and speeds[0] < -1e-3


@pytest.mark.extended
def test_a_dielectric_drop_deforms_as_okonski_and_thacher_found():
    """(L − B)/(L + B) = 9/16 ε E² R/σ ((S − 1)/(S + 2))², where the drop has S times the ε."""
    field = fg.Electric(
        permittivity="2 + phi*(3 - phi^2)/2", voltage={"bottom": 0, "top": "y", "right": "y"}
    )
    model = immiscible(0, 1, MIRRORS, 0.008, terms=[field])
    run = fg.Simulation(
        graded(0.33, 2, 20), model, fg.Drops([[0, 0]], 0.25), symmetry="axial", degree=4
    )
    run.run(2.5)
    long, broad = radius(run, np.pi / 2), radius(run, 0)
    assert (long - broad) / (long + broad) == pytest.approx(9 / 16 * 0.25 * 0.16, rel=0.05)


def soapy_drop(folder=None, end=4.0):
    soap = SOAP | {"initial": "40*x^4", "solubility": [1, 0.5]}
    model = immiscible(0, 1, {"bottom": SLIP}, 0.02, surfactant=soap)
    run = fg.Simulation(fg.rectangle(0.45, 20), model, fg.Drops([[0, 0]], 0.25), symmetry="axial")
    run.run(end, folder and fg.Output(folder, resume=True, pictures=False), progress=False)
    jump = run.at([0.05, 0.05], "pressure") - run.at([0.4, 0.4], "pressure")
    return jump, run.at([0.25, 0], "concentration"), run.history["surfactant_amount"]


def test_a_surfactant_lowers_the_pressure_as_langmuirs_equation_says():
    jump, concentration, amounts = soapy_drop()
    volume, area = np.pi * (0.45**3 - 0.25**3 / 3), 2 * np.pi * 0.25**2
    c = brentq(lambda c: volume * c + area * 0.4 * c / (1 + 4 * c) - amounts[0], 0, 9)
    assert concentration == pytest.approx(c, rel=5e-3)
    assert jump == pytest.approx(2 * (1 - 0.3 * np.log(1 + 4 * c)) / 0.25, rel=0.01)
    assert np.ptp(amounts) < 1e-12


@pytest.mark.extended
def test_a_surfactant_resumes_on_other_ranks(tmp_path):
    soapy_drop(tmp_path, 0.1)
    jump, concentration, _ = launch.call(soapy_drop, tmp_path, 0.3, ranks=3, timeout=100)
    assert (jump, concentration) == pytest.approx(soapy_drop(None, 0.3)[:2], rel=2e-3)


@pytest.mark.extended
def test_a_gradient_of_surfactant_drives_a_drop(tmp_path):
    """So little is adsorbed that the concentration, and with it σ = 1 − 0.05 (y + 3), stays."""
    soap = {"saturation": 1e-4, "langmuir_constant": 1, "thermal_energy": 5e3, "diffusivity": 3e-3}
    soap["initial"] = "exp(0.1*(y + 3)) - 1"
    model = immiscible(0, 1, {"right": SLIP}, 0.02, surfactant=soap)
    mesh, drop = fg.rectangle([3, 6], [3, 6], origin=[0, -3]), fg.Drops([[0, 0]], 0.4)
    run = fg.Simulation(mesh, model, drop, symmetry="axial", adapt=True)
    assert followed(run, 0.1, tmp_path)["drop_v"][-1] == pytest.approx(0.04 / 15, rel=0.05)


def test_an_inlet_brings_its_surfactant():
    walls = {"left": fg.Wall(velocity=[1, 0], phi=-1), "right": OUTLET, "top": SLIP, "bottom": SLIP}
    model = two_fluids(0, 1, walls, surfactant=SOAP | {"initial": "exp(-30*x^2)"})
    run = fg.Simulation(fg.rectangle([1, 0.2], [10, 2]), model, -1)
    run.run(4)
    assert run.at([0.9, 0.1], "concentration") == pytest.approx(1, abs=2e-3)


@pytest.mark.extended
def test_verify_can_halve_the_thickness():
    """A drop that dissolves does so the faster, the thicker its interface."""
    errors = {}
    for keeps in (False, True):
        model = immiscible(0, 1, MIRRORS, 0.04, immiscible=keeps)
        run = fg.Simulation(fg.rectangle(0.7, 15), model, fg.Drops([[0, 0]], 0.3))
        errors[keeps] = run.verify(2, thickness=True)["phi"]
    assert errors[False]["thickness"] > 10 * errors[False]["space"]
    assert errors[True]["thickness"] < errors[False]["thickness"] / 10


@pytest.mark.extended
def test_an_interface_on_a_wall_has_its_angle_where_the_tension_varies():
    model = fg.Model(
        mobility=1e-2, surface_tension="2 - 2*y^2", thickness=0.02, contact_angles={"bottom": 60}
    )
    run = fg.Simulation(fg.rectangle(0.7, 30), model, "tanh((0.35 - x - 0.577*y)/0.028)")
    run.run(0.02)
    slope = (run.at([0.35, 0.002]) - run.at([0.35, 0])) / (run.at([0.352, 0]) - run.at([0.35, 0]))
    assert np.degrees(np.arctan(1 / slope)) == pytest.approx(60, abs=2)
