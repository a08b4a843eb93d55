"""Two fluids, against theory."""

import numpy as np
import pytest
from fluids import OUTLET, SLIP, graded, mapped, radius, two_fluids
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline
from scipy.special import iv, kv

import fem_gpav as fg

MIRRORS = {"left": SLIP, "bottom": SLIP}


def wobbling(shape, thickness):
    return f"tanh((0.25*(1 + {shape}) - sqrt(x^2 + y^2))/(sqrt(2)*{thickness}))"


@pytest.mark.parametrize(
    ("density", "cell", "symmetry"),
    [
        ([1, 10], "quadrilateral", None),
        pytest.param(0, "triangle", None, marks=pytest.mark.extended),
        pytest.param([1, 0.1], "quadrilateral", "axial", marks=pytest.mark.extended),
    ],
)
def test_a_drop_at_rest_has_laplaces_pressure(density, cell, symmetry):
    model = two_fluids(density, 1, MIRRORS, thickness=0.01, mobility=1e-4)
    mesh = fg.rectangle([0.35, 0.35], [36, 36], cell=cell)
    run = fg.Simulation(mesh, model, fg.Drops([[0, 0]], 0.25), symmetry=symmetry)
    run.run(5)
    jump = run.at([0.05, 0.05], "pressure") - run.at([0.3, 0.3], "pressure")
    assert jump == pytest.approx((2 if symmetry else 1) / radius(run, 0.6), rel=0.01)
    assert run.history["max_speed"][-1] < 1e-4  # the capillary number, since ν = σ = 1


@pytest.mark.parametrize("density", [0, pytest.param([1, 0.01], marks=pytest.mark.extended), 1])
def test_mass_holds_and_the_total_energy_falls_while_drops_merge(density, tmp_path):
    model = two_fluids(density, [0.02, 0.01], contact_angles={"bottom": 60}, thickness=0.05)
    drops = fg.Drops([[0.31, 0.25], [0.72, 0.3]], [0.2, 0.17])
    run = fg.Simulation(fg.rectangle([1, 0.75], [16, 12]), model, drops)
    run.run(0.2, observers=[fg.Observer(lambda _: None, every=0.003)])
    history = run.history
    total = history["energy"] + history["kinetic_energy"]
    assert np.ptp(history["mass"]) < 1e-13
    assert np.diff(total).max() <= 0 and total[-1] < 0.97 * total[0]


def raindrop(cells):
    interface = {"surface_tension": 0.072, "thickness": 7e-5, "mobility": 2e-8}
    model = two_fluids([1.2, 998], [1.8e-5, 1e-3], {"left": SLIP}, [0, -9.81], **interface)
    mesh = fg.rectangle([2e-3, 4e-3], [cells, 2 * cells])
    run = fg.Simulation(mesh, model, fg.Drops([[0, 2e-3]], 1e-3))
    run.run(3e-3)
    return run


def test_a_raindrop_in_si_units_climbs_to_the_capillary_step():
    """On a barely fine mesh, a velocity that shifted with the step's size would hold it back."""
    run = raindrop(20)
    assert run.steps < 200 and run.summary["rejected"] < 10


def test_a_raindrop_falls_freely():
    falling = 998 * np.pi * 1e-6 / 4 * (9.81 * 3e-3) ** 2
    assert raindrop(30).history["kinetic_energy"][-1] == pytest.approx(falling, rel=0.05)


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore:the mesh is too coarse")  # along the layers, where it may be
def test_two_layers_flow_down_a_channel():
    mesh = mapped(lambda x, y: (x, y + 0.14 * np.sin(2 * np.pi * y)), [1, 30])
    model = two_fluids(
        [2, 1], [4, 1], dict.fromkeys(["left", "right"], OUTLET), [1, 0], thickness=0.004
    )
    run = fg.Simulation(mesh, model, "tanh((y - 0.5)/(sqrt(2)*0.004))", degree=4)
    run.run(1)
    y = (np.arange(4000) + 0.5) / 4000
    load = cumulative_trapezoid(np.where(y < 0.5, 2, 1), y, initial=0)
    fluidity = np.where(y < 0.5, 1 / 4, 1)
    exact = np.cumsum((load @ fluidity / fluidity.sum() - load) * fluidity) / len(y)
    away = np.abs(y - 0.5) > 0.05
    found = run.at(np.column_stack([0.5 + 0 * y, y])[away], "velocity")[:, 0]
    assert found == pytest.approx(exact[away], abs=0.01 * exact.max())


@pytest.mark.extended
def test_a_drop_oscillates_at_the_period_of_linear_theory():
    """Between equal fluids in a plane, s² = −3σ/(ϱR³) (1 − 4 I₂(qR) K₂(qR)), with q² = ϱs/ν."""
    rate = 14j
    for _ in range(30):
        depth = 0.25 * np.sqrt(rate / 0.005)
        rate = 1j * np.sqrt(3 / 0.25**3 * (1 - 4 * iv(2, depth) * kv(2, depth)))
    model = two_fluids(1, 0.005, MIRRORS, thickness=0.007, mobility=1.5e-4)
    start = wobbling("0.03*cos(2*atan2(y, x))", 0.007)
    run, stretch = fg.Simulation(graded(0.36, 1, 22), model, start, degree=4), {}

    def measure(run):
        stretch[run.time] = run.at([0.25, 0]) - run.at([0, 0.25])

    run.run(0.42, observers=[fg.Observer(measure, every=0.005)])
    times = CubicSpline(list(stretch), list(stretch.values())).roots(extrapolate=False)
    assert 2 * (times[1] - times[0]) == pytest.approx(2 * np.pi / rate.imag, rel=0.03)


@pytest.mark.extended
def test_a_spheroid_rounds_off_at_taylors_rate():
    """That is σ/(νR) × 40 (λ + 1)/((2λ + 3)(19λ + 16)), here for a ratio λ of 2."""
    model = two_fluids(0, [1, 2], MIRRORS, thickness=0.012, mobility=6e-5)
    start = wobbling("0.02*(3*y^2/(x^2 + y^2 + 1e-12) - 1)", 0.012)
    run = fg.Simulation(graded(0.4, 3, 16), model, start, symmetry="axial", degree=4)
    stretches = []
    for time in (0.1, 0.6):
        run.run(time)
        stretches.append(radius(run, np.pi / 2) - radius(run, 0))
    assert 2 * np.log(np.divide(*stretches)) == pytest.approx(4 * 120 / 7 / 54, rel=0.03)


@pytest.mark.extended
def test_a_drop_in_shear_deforms_as_taylor_found():
    """In a plane, (L − B)/(L + B) is the capillary number ν γ R/σ at any ratio of viscosities."""
    sides = dict.fromkeys(["left", "right"], fg.Wall(velocity=["0.2*y", 0], phi=-1))
    shear = sides | dict.fromkeys(["bottom", "top"], fg.Wall(velocity=["0.2*y", 0]))
    model = two_fluids(0, [1, 0.5], shear, thickness=0.015, mobility=5e-5)
    mesh = mapped(lambda x, y: [0.45 * u + 5 * u**13 for u in (2 * x - 1, 2 * y - 1)], [28, 28])
    run = fg.Simulation(mesh, model, fg.Drops([[0, 0]], 0.25), degree=4)
    run.run(2.5)
    radii = np.array([radius(run, angle) for angle in np.linspace(0, np.pi, 36)])
    found = np.ptp(radii) / (radii.max() + radii.min())
    assert found == pytest.approx(0.2 * radii.mean(), rel=0.03)


@pytest.mark.extended
def test_a_wetting_liquid_is_drawn_into_a_gap_at_washburns_rate():
    """With equal viscosities the speed is σ cos θ H/(6 ν L) throughout."""
    angles = {"bottom": 60}
    walls = {"left": OUTLET, "right": OUTLET, "top": SLIP}
    model = two_fluids(0, 1, walls, contact_angles=angles, thickness=0.07, mobility=0.01)
    run = fg.Simulation(fg.rectangle([16, 0.5], [80, 3]), model, "tanh((8 - x)/0.1)", degree=4)
    run.run(15)
    speed = run.at([4, 0.5], "velocity")[0] / 1.5
    assert speed == pytest.approx(0.5 / 6 / 16, rel=0.05)


@pytest.mark.extended
def test_a_bubble_rises_as_by_finite_differences(tmp_path):
    """Case 1 of Hysing et al., against an independent solution with the same thick interface."""
    sides, interface = dict.fromkeys(["left", "right"], SLIP), {"thickness": 0.02, "mobility": 2e-5}
    model = two_fluids([1000, 100], [10, 1], sides, [0, -0.98], surface_tension=24.5, **interface)
    run = fg.Simulation(fg.rectangle([0.5, 2], [20, 80]), model, fg.Drops([[0, 0.5]], 0.25))
    run.run(3, fg.Output(tmp_path, diagnostics=["drop"], pictures=False), progress=False)
    history = run.history
    found = history["drop_y"][-1], history["drop_v"].max(), history["drop_roundness"].min() / 2**0.5
    assert found == pytest.approx((1.0913, 0.2434, 0.9197), rel=3e-3)


@pytest.mark.extended
def test_a_small_drop_rises_at_the_speed_of_hadamard_and_rybczynski(tmp_path):
    """That is R²/7 here. A tube of radius 10 R takes about 16 % off it."""
    interface = {"surface_tension": 0.5, "thickness": 0.02, "mobility": 1.8e-4}
    model = two_fluids([1, 0.5], [1, 0.5], {"right": SLIP}, [0, -1], **interface)
    mesh, drop = fg.rectangle([4, 8], [2, 4]), fg.Drops([[0, 4]], 0.4)
    run = fg.Simulation(mesh, model, drop, symmetry="axial", adapt=True)
    run.run(8, fg.Output(tmp_path, diagnostics=["drop"], pictures=False), progress=False)
    radius = np.cbrt(0.75 / np.pi * run.history["drop_volume"][-1])
    assert run.history["drop_v"][-1] == pytest.approx(0.84 * radius**2 / 7, rel=0.04)


@pytest.mark.parametrize(("mobility", "effect"), [(1e-6, "stiffen"), (1, "move by diffusion")])
def test_a_mobility_that_does_not_suit_the_flow_is_warned_of(mobility, effect):
    model = two_fluids(0, [1, 5], thickness=0.1, mobility=mobility)
    with pytest.warns(fg.SimulationWarning, match=f"{effect}.*about 0.001"):
        fg.Simulation(fg.rectangle(1, 8), model, fg.Drops([[0.5, 0.5]], 0.3))


def test_a_drop_that_dissolves_is_warned_of():
    model = two_fluids(0, 1, MIRRORS, thickness=0.04, mobility=8e-4)
    run = fg.Simulation(fg.rectangle(1, 20), model, fg.Drops([[0, 0]], 0.25))
    with pytest.warns(fg.SimulationWarning, match="a drop has lost .* of its volume by diffusion"):
        run.run(3)
    assert radius(run, 0.6) < 0.99 * 0.25
