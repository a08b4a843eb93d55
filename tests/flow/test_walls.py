"""One fluid between walls of each kind, against exact solutions."""

import launch
import numpy as np
import pytest
from fluids import OUTLET, SLIP, mapped, two_fluids

import fem_gpav as fg

ACROSS = np.linspace(0.02, 0.98, 13)


def inlet(*velocity):
    return fg.Wall(velocity=velocity, phi=-1)


@pytest.mark.parametrize(
    ("cell", "degree", "solver", "error"),
    [
        ("quadrilateral", 2, "auto", 2e-4),
        ("triangle", 2, "auto", 2e-4),
        ("triangle", 2, "amg", 2e-4),
        pytest.param("quadrilateral", 1, "auto", 2e-2, marks=pytest.mark.extended),
        pytest.param("triangle", 3, "direct", 2e-4, marks=pytest.mark.extended),
    ],
)
def test_creeping_flow_keeps_its_parabola_up_to_the_outlet(cell, degree, solver, error):
    model = two_fluids(0, [3, 1], {"left": inlet("6*y*(1-y)", 0), "right": OUTLET})
    mesh = fg.rectangle([20, 1], [40, 16 if degree == 1 else 4], cell=cell)
    run = fg.Simulation(mesh, model, -1, degree=degree, solver=solver)
    for x in (1, 10, 20):
        points = np.column_stack([x + 0 * ACROSS, ACROSS])
        exact = np.outer(6 * ACROSS * (1 - ACROSS), [1, 0, 0])
        assert run.at(points, "velocity") == pytest.approx(exact, abs=1.5 * error)
        assert run.at(points, "pressure") == pytest.approx(36 * (20 - x), abs=720 * error)


def test_a_plug_passes_its_whole_flow_between_walls_at_rest():
    model = two_fluids(0, 1, {"left": inlet(1, 0), "right": OUTLET})
    run = fg.Simulation(fg.rectangle([4, 1], [16, 4]), model, -1)
    assert run.at([3, 0.5], "velocity")[0] == pytest.approx(1.5, rel=2e-3)


def test_a_pipe_under_axial_symmetry():
    model = two_fluids(0, 2, {"bottom": inlet(0, "1 - x^2"), "top": OUTLET})
    run = fg.Simulation(fg.rectangle([1, 5], [4, 8]), model, -1, symmetry="axial")
    points = np.column_stack([ACROSS, 3 + 0 * ACROSS])
    assert run.at(points, "velocity")[:, 1] == pytest.approx(1 - ACROSS**2, abs=2e-4)
    assert run.at(points, "pressure") == pytest.approx(8 * 2, rel=1e-3)


def test_radial_flow_between_discs_has_no_viscous_pressure():
    """u = 1/r has a Laplacian that only the hoop stress cancels."""
    walls = {"left": inlet(1, 0), "top": SLIP, "bottom": SLIP}
    walls["right"] = fg.Wall(velocity=[0.5, 0], outflow=True)
    mesh = fg.rectangle([1, 0.5], [8, 2], origin=[1, 0])
    run = fg.Simulation(mesh, two_fluids(0, 1, walls), -1, symmetry="axial", degree=3)
    points = np.column_stack([1 + ACROSS, 0.2 + 0 * ACROSS])
    assert run.at(points, "velocity")[:, 0] == pytest.approx(1 / (1 + ACROSS), rel=1e-4)
    assert np.abs(run.at(points, "pressure")).max() < 5e-3


@pytest.mark.parametrize("density", [0, 1])
def test_a_slanted_channel_with_slip_has_no_drag(density):
    cos, sin = np.cos(0.5), np.sin(0.5)
    mesh = mapped(lambda x, y: (4 * x * cos - y * sin, 4 * x * sin + y * cos), [12, 4], "triangle")
    walls = {"left": inlet(cos, sin), "right": OUTLET, "top": SLIP, "bottom": SLIP}
    run = fg.Simulation(mesh, two_fluids(density, 1, walls), -1)
    run.run(0.2)
    points = np.outer(ACROSS, [4 * cos - sin, 4 * sin + cos])
    assert run.at(points, "velocity") == pytest.approx(np.tile([cos, sin, 0], (13, 1)), abs=1e-3)
    assert np.abs(run.at(points, "pressure")).max() < 1e-2


def test_a_fluid_spins_on_in_a_round_vessel_with_slip():
    disc = fg.read_mesh(launch.ROOT / "meshes" / "disc.msh")
    model = two_fluids(2, 0.5, dict.fromkeys(disc.boundaries, SLIP), initial=["-y", "x"])
    run = fg.Simulation(disc, model, -1)
    jump = run.at([0.8, 0], "pressure") - run.at([0, 0], "pressure")
    assert jump == pytest.approx(0.8**2, rel=1e-2)  # the true pressure, before any step
    run.run(0.5)
    energy = run.history["kinetic_energy"]
    assert energy[-1] == pytest.approx(energy[0], rel=2e-3)  # with no slip, a hundredth is left


def test_a_vortex_between_walls_with_slip_decays_at_its_rate():
    walls = dict.fromkeys(["left", "right", "top", "bottom"], SLIP)
    vortex = ["sin(pi*x)*cos(pi*y)", "-cos(pi*x)*sin(pi*y)"]
    model = two_fluids(2, 0.1, walls, initial=vortex)
    run = fg.Simulation(fg.rectangle([1, 1], [6, 6]), model, -1, degree=3)
    run.run(1)
    assert run.history["kinetic_energy"][-1] == pytest.approx(np.exp(-0.2 * np.pi**2) / 2, rel=5e-3)


@pytest.mark.extended
def test_a_cavity_too_coarse_for_its_corners_settles_near_ghias_flow():
    """At a Reynolds number of 1,000, Ghia, Ghia and Shin (1982) have u = −0.383 at this point."""
    run = fg.Simulation(fg.rectangle([1, 1], [24, 24]), two_fluids(1, 1e-3, {"top": [1, 0]}), -1)
    run.run(30)
    assert run.at([0.5, 0.1719], "velocity")[0] == pytest.approx(-0.383, rel=0.08)
    assert run.summary["rejected"] < 10 and run.history["max_speed"][-1] < 1.1


def test_a_shaken_plate_drags_a_layer_along():
    """Stokes's second problem, from its periodic state."""
    layer = ["exp(-10*y)*cos(t - 10*y)", 0]
    model = two_fluids(1, 0.005, {"bottom": layer}, initial=layer)
    run = fg.Simulation(fg.rectangle([1, 1], [3, 12], periodic=["x"]), model, -1, degree=3)
    run.run(5)
    found = run.at(np.column_stack([ACROSS, ACROSS]), "velocity")[:, 0]
    assert found == pytest.approx(np.exp(-10 * ACROSS) * np.cos(5 - 10 * ACROSS), abs=2e-3)


def test_a_short_push_is_not_stepped_over():
    model = two_fluids(1, 1, gravity=["where(abs(t - 3) < 0.005, 10, 0)", 0])
    run = fg.Simulation(fg.rectangle([1, 1], [3, 3], periodic=["x", "y"]), model, -1)
    run.run(6)
    assert run.history["max_speed"][-1] == pytest.approx(0.1, rel=1e-3)


def test_layers_at_rest_stay_so_beside_an_outlet():
    model = two_fluids([3, 1], 0.1, {"right": OUTLET}, gravity=[0, -1], thickness=0.06)
    run = fg.Simulation(fg.rectangle([1, 1], [12, 24]), model, "tanh((y - 0.5)/(sqrt(2)*0.06))")
    run.run(0.5)
    assert run.history["max_speed"].max() < 2e-3  # with no pressure in the outlet it would be 1
    assert np.ptp(run.at([[0.5, 0], [0.5, 1]], "pressure")) == pytest.approx(2, rel=1e-2)


@pytest.mark.parametrize(
    "cell", ["hexahedron", pytest.param("tetrahedron", marks=pytest.mark.extended)]
)
def test_a_square_duct_has_its_drag(cell):
    model = two_fluids(0, 1, {"left": inlet("36*y*(1-y)*z*(1-z)", 0, 0), "right": OUTLET})
    run = fg.Simulation(fg.box([4, 1, 1], [10, 4, 4], cell=cell), model, -1)
    slope = run.at([2, 0.5, 0.5], "pressure") - run.at([3, 0.5, 0.5], "pressure")
    assert slope == pytest.approx(28.454, rel=1e-2)  # by the Fourier series
    assert run.at([3, 0.5, 0.5], "velocity") == pytest.approx([2.0963, 0, 0], abs=2e-2)


@pytest.mark.parametrize(
    ("density", "cell", "symmetry"),
    [(0, "quadrilateral", None), (2, "triangle", None), (0, "quadrilateral", "axial")],
)
def test_a_channel_with_a_slip_length_flows_under_given_pressures(density, cell, symmetry):
    """With G the pressure's slope over ν, u = G (1 − x² + 2b)/2 in a plane, and half in a pipe."""
    walls = {
        "bottom": fg.Wall(pressure=13, phi=-1),
        "top": fg.Wall(pressure=1, outflow=True),
        "right": fg.Wall(slip_length=0.2),
    } | ({} if symmetry else {"left": SLIP})
    mesh = fg.rectangle([1, 3], [4, 6], cell=cell)
    run = fg.Simulation(mesh, two_fluids(density, [2, 7], walls), -1, symmetry=symmetry)
    run.run(6 if density else 0.1)
    exact = (1.4 - ACROSS**2) / (2 if symmetry else 1)
    for y in (0, 1.2, 3):
        points = np.column_stack([ACROSS, y + 0 * ACROSS])
        assert run.at(points, "velocity")[:, 1] == pytest.approx(exact, rel=2e-3)
        assert run.at(points, "pressure") == pytest.approx(13 - 4 * y, abs=0.01)


def test_a_moving_wall_with_a_slip_length_drags_less():
    walls = {"top": fg.Wall(velocity=[3, 0], slip_length=0.5), "bottom": fg.Wall(slip_length=1.5)}
    run = fg.Simulation(fg.rectangle(1, 4, periodic=["x"]), two_fluids(0, 2, walls), -1)
    found = run.at(np.column_stack([ACROSS, ACROSS]), "velocity")[:, 0]
    assert found == pytest.approx(ACROSS + 1.5, rel=1e-3)


def test_a_short_pulse_of_pressure_is_not_stepped_over():
    push = fg.Wall(pressure="where(abs(t - 3) < 0.005, 10, 0)", phi=-1)
    walls = {"left": push, "right": OUTLET, "top": SLIP, "bottom": SLIP}
    run = fg.Simulation(fg.rectangle(1, 3), two_fluids(1, 1, walls), -1)
    run.run(6)
    assert run.history["max_speed"][-1] == pytest.approx(0.1, rel=1e-3)


def test_a_force_of_the_users_own_drives_a_creeping_flow():
    model = two_fluids(0, 2, force=["-4*phi", 0])
    run = fg.Simulation(fg.rectangle(1, 4, periodic=["x"]), model, -1)
    found = run.at(np.column_stack([ACROSS, ACROSS]), "velocity")[:, 0]
    assert found == pytest.approx(ACROSS * (1 - ACROSS), rel=1e-3)
