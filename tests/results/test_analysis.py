"""Structure factors, exponents, drop sizes and contact angles of patterns whose own are known."""

import shutil
from pathlib import Path

import launch
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image
from problems import MODEL, quiet

import fem_gpav as fg
from fem_gpav.analysis.spectrum import power_law

pytestmark = pytest.mark.filterwarnings("ignore::fem_gpav.SimulationWarning")
SHARP = fg.Model(**MODEL | {"thickness": 0.015})


@pytest.mark.parametrize(
    ("periodic", "wave", "length"),
    [("xy", "sin(2*pi*(1.5*x + 4*y))", 1 / np.hypot(1.5, 4)), ("", "cos(3.5*pi*x)", 2 / 3.5)],
)
def test_the_length_of_one_wave_is_its_wavelength(periodic, wave, length):
    domain = fg.rectangle([2, 1], [32, 16], periodic=periodic)
    found = fg.Simulation(domain, SHARP, f"0.3 + {wave}/2", degree=4).structure_factor()
    assert found.length == pytest.approx(length, rel=1e-4)
    assert found.k[found.S.argmax()] == pytest.approx(2 * np.pi / length, abs=np.pi)  # one shell


def test_the_structure_factor_is_that_of_its_definition():
    simulation = fg.Simulation(fg.rectangle(3, 4, periodic="xy"), SHARP, 0.2, noise=0.5)
    values, x = simulation.grid(9), np.arange(9) / 3
    shell = [(a, b) for a in range(-3, 4) for b in range(-3, 4) if round(np.hypot(a, b)) == 2]
    waves = [np.exp(-2j * np.pi / 3 * (a * x[:, None] + b * x)) for a, b in shell]
    direct = np.mean([abs((values * wave).sum() / 9) ** 2 / 9 for wave in waves])
    assert simulation.structure_factor(9).S[1] == pytest.approx(direct, rel=1e-12)


def test_a_power_law_and_its_error_are_those_of_least_squares():
    times = np.geomspace(1, 50, 9)
    lengths = 0.2 * times ** (1 / 3) * np.random.default_rng(0).uniform(0.97, 1.03, 9)
    (slope, offset), covariance = np.polyfit(np.log(times), np.log(lengths), 1, cov=True)
    expected = (slope, covariance[0, 0] ** 0.5, np.exp(offset))
    assert power_law(times, lengths)[:3] == pytest.approx(expected)


def test_an_exponent_needs_frames_with_a_pattern(tmp_path):
    simulation = fg.Simulation(fg.interval(1, 8), fg.Model(**MODEL), 0.3)
    simulation.run(1, quiet(tmp_path, every=0.25), progress=False)
    with pytest.raises(fg.InputError, match="three frames"):
        simulation.coarsening()
    with pytest.raises(fg.InputError, match="uniform"):
        fg.Results(tmp_path).coarsening()


def measured(folder):
    """Return the sizes of drops across seams, and the angle of a cap across one, from both."""
    drops = fg.Drops([[0.0, 0.0], [0.5, 0.5], [0.5, 0.02]], [0.25, 0.15, 0.1])
    simulation = fg.Simulation(fg.rectangle(1, 40, periodic="xy"), SHARP, drops)
    simulation.run(0, quiet(Path(folder, "drops")), progress=False)
    sizes = [one.drop_sizes() for one in (simulation, fg.Results(Path(folder, "drops")))]
    caps = fg.Drops([[0.05, -0.15], [0.6, 0.05]], [0.3, 0.1])
    simulation = fg.Simulation(fg.rectangle([1, 0.5], [40, 20], periodic="x"), SHARP, caps)
    simulation.run(0, quiet(Path(folder, "caps")), progress=False)
    simulation.export(Path(folder, "caps.npz"), 6)
    both = (simulation, fg.Results(Path(folder, "caps")))
    angles = [[one.contact_angle("bottom"), one.contact_angle("Bottom", [0.6, 0])] for one in both]
    return sizes, angles


@pytest.mark.parametrize(
    "ranks", [1, *(pytest.param(n, marks=pytest.mark.extended) for n in (2, 3))]
)
def test_drops_across_seams_and_ranks(tmp_path, ranks):
    sizes, angles = (
        measured(tmp_path) if ranks == 1 else launch.call(measured, tmp_path, ranks=ranks)
    )
    for found in sizes:
        assert found == pytest.approx(np.pi * np.array([0.25, 0.15, 0.1]) ** 2, rel=5e-3)
    assert np.array(angles) == pytest.approx(np.array([[60, 120]] * 2), abs=0.3)
    assert np.load(tmp_path / "caps.npz")["phi"][0] == pytest.approx(
        fg.Results(tmp_path / "caps").grid(6)
    )
    shutil.rmtree(tmp_path / "drops" / "checkpoints")
    with pytest.warns(fg.SimulationWarning, match="counts as two"):
        assert len(fg.Results(tmp_path / "drops").drop_sizes()) == 7


def test_the_angle_of_a_bubble_of_a_cap_in_a_box_and_on_a_round_wall():
    bubble = "tanh((hypot(x - 0.5, y + 0.15) - 0.3)/0.03)"
    simulation = fg.Simulation(fg.rectangle(1, 32), SHARP, bubble)
    assert simulation.contact_angle("bottom") == pytest.approx(120, abs=0.3)
    assert simulation.drop_sizes("negative") == pytest.approx(
        [0.09 * (np.pi / 3 - 0.75**0.5 / 2)], rel=5e-3
    )

    cap = "0.4 - sqrt((x - 0.5)^2 + (y - 0.5)^2 + (z - 0.8)^2)"
    assert fg.Simulation(fg.box(1, 8), SHARP, cap).contact_angle("back") == pytest.approx(
        120, abs=1
    )

    disc = fg.read_mesh(launch.ROOT / "meshes/disc.msh")
    low, high = disc.mesh.geometry.x.min(axis=0), disc.mesh.geometry.x.max(axis=0)
    (x, y, _), r = (low + high) / 2, (high - low).max() / 2
    lens = fg.Simulation(disc, SHARP, f"0.5 - hypot(x - {x + r}, y - {y})/{r}")
    expected = 180 - np.degrees(np.arccos(0.25))  # by the law of cosines
    assert lens.contact_angle(next(iter(disc.boundaries))) == pytest.approx(expected, abs=1)


@pytest.mark.parametrize(
    ("phi", "wall", "message"),
    [
        ("0.3 - max(abs(x - 0.5), y)", "bottom", "not one round cap"),
        ("0.3 - hypot(x - 0.5, y - 0.5)", "bottom", "No interface meets"),
        ("x - 0.5", "botom", "Did you mean 'bottom'"),
    ],
)
def test_no_angle_is_made_up(phi, wall, message):
    with pytest.raises(fg.InputError, match=message):
        fg.Simulation(fg.rectangle(1, 16), SHARP, phi).contact_angle(wall)


@pytest.mark.parametrize("offset", [0.5, 0.513])
def test_a_flat_interface_has_an_angle_too(offset):
    for slope, angle in ((0, 90), (1 / 3**0.5, 120)):
        simulation = fg.Simulation(fg.rectangle([2, 1], 16), SHARP, f"{offset} - x + {slope}*y")
        assert simulation.contact_angle("bottom") == pytest.approx(angle, abs=0.1)


@pytest.mark.parametrize("cell", ["quadrilateral", "triangle"])
def test_the_default_grid_resolves_stretched_cells(cell):
    simulation = fg.Simulation(
        fg.rectangle(1, [80, 2], cell=cell), fg.Model(**MODEL), "cos(40*pi*x)"
    )
    assert simulation.grid().shape == (160, 4)
    assert simulation.structure_factor().length == pytest.approx(0.05, rel=0.02)


@pytest.mark.parametrize("potential", ["(phi^2 - 1)^2", "phi^2"])
def test_a_field_that_is_almost_uniform_has_no_length_and_no_contrast(tmp_path, potential):
    model = fg.Model(mobility=1, gradient_coefficient=1, potential=potential)
    simulation = fg.Simulation(fg.rectangle(1, 8), model, "0.2 + 2e-6*cos(2*pi*x)")
    simulation.run(0, fg.Output(tmp_path, diagnostics=["length"]), progress=False)
    assert simulation.history["length"][0] == np.inf
    for source in (simulation, fg.Results(tmp_path)):
        assert np.isnan(source.structure_factor().length)
        assert np.ptp(source.plot(Figure().add_subplot()).images[0].get_clim()) > 100 * 4e-6
    sheet = np.asarray(Image.open(tmp_path / "snapshots.png"), int)
    assert np.ptp(sheet[100:400, 100:500], axis=(0, 1)).max() < 5


def on_pixels(solid, drop):
    """Return a drop in the pores of a picture of 64 × 64 pixels, where a formula is false."""
    x, y = np.meshgrid(np.arange(64) + 0.5, 63.5 - np.arange(64))
    model = fg.Model(mobility=1, surface_tension=1, thickness=1)
    return fg.Simulation(fg.read_scan(~solid(x, y), 64), model, f"tanh(({drop})/1.414)")


@pytest.mark.parametrize("apart", [15.0, 21.0, 26.0])
def test_the_angle_on_a_round_grain_of_pixels(apart):
    drop = f"13 - hypot(x - {31.3 + 0.28 * apart}, y - {20.6 + 0.96 * apart})"
    simulation = on_pixels(lambda x, y: np.hypot(x - 31.3, y - 20.6) < 17, drop)
    expected = np.degrees(np.arccos((17**2 + 13**2 - apart**2) / (2 * 17 * 13)))
    assert simulation.contact_angle("walls") == pytest.approx(expected, abs=2.5)


@pytest.mark.parametrize("slope", [0, 0.1, 0.5, 1])
def test_the_angle_on_a_slope_of_pixels(slope):
    drop = f"18 - hypot(x - 32, y - {30 - 9 * np.hypot(1, slope)})"
    simulation = on_pixels(lambda x, y: y < 29.99 + slope * (x - 32) + 0.5 * (slope == 1), drop)
    expected = np.degrees(np.arccos(0.5))
    assert simulation.contact_angle("walls") == pytest.approx(expected, abs=2.5)


def test_no_angle_is_made_up_on_a_rough_wall_of_pixels():
    simulation = on_pixels(lambda x, y: y < 20 + 2 * np.sin(x / 2), "16 - hypot(x - 32, y - 20)")
    with pytest.raises(fg.InputError, match="staircase"):
        simulation.contact_angle("walls")
