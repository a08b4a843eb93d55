"""Meshes from segmented images."""

import launch
import numpy as np
import pytest
import ufl
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from problems import MODEL, quiet
from scipy import ndimage

import fem_gpav as fg
from fem_gpav.cli import main
from fem_gpav.mesh import describe
from fem_gpav.runtime.compat.fem import facet_measure
from fem_gpav.space import Discretization
from fem_gpav.space.given.voxel_area import smooth_shares

pytestmark = pytest.mark.filterwarnings("ignore::fem_gpav.SimulationWarning")

# The pore at the top right touches the large one only at a corner.
PORES = 200 * np.array([[1, 0, 0, 1], [1, 1, 1, 0], [1, 0, 0, 0]], np.uint8)


def test_sides_and_walls_are_named_and_closed_pores_reported():
    facts = describe(fg.read_scan(PORES, [8, 3], "value > 128"))
    assert (facts["cell"], facts["cells"], facts["measure"]) == (
        "quadrilateral",
        6,
        pytest.approx(12),
    )
    sides = {"left": 3, "right": 1, "bottom": 2, "top": 4, "walls": 14}
    assert facts["boundaries"] == pytest.approx(sides)
    assert "1 pore is closed off from the largest, with 16.7 %" in facts["repairs"][0]

    open_only = fg.read_scan(PORES, 8, closed_pores="remove", origin=[1, 0], scale=0.5)
    assert describe(open_only)["measure"] == pytest.approx(5)
    assert open_only.mesh.geometry.x.max(axis=0) == pytest.approx([3.5, 3, 0])
    with pytest.raises(fg.InputError, match="no pore reaches that side"):
        open_only.facets("right")


def test_nothing_leaks_through_a_corner():
    simulation = fg.Simulation(
        fg.read_scan(PORES, 4), fg.Model(**MODEL | {"thickness": 1}), "0.6 + x/10"
    )
    simulation.run(1e5)
    assert simulation.at([[3.5, 2.5], [0.5, 0.5]]) == pytest.approx([0.95, 0.71], abs=1e-4)
    assert simulation.drop_sizes() == pytest.approx([5, 1])


@given(st.integers(0, 999))
def test_any_stack_has_the_faces_and_the_pores_of_its_pixels(seed):
    pores = np.random.default_rng(seed).random((3, 4, 5)) < 0.45
    domain = fg.read_scan(pores, [5, 4, 3])
    faces = {"front": pores[0], "back": pores[-1], "top": pores[:, 0], "bottom": pores[:, -1]}
    faces |= {"left": pores[..., 0], "right": pores[..., -1]}
    areas = {name: side.sum() for name, side in faces.items() if side.any()}
    areas["walls"] = sum(np.diff(pores, axis=axis).sum() for axis in range(3))
    assert describe(domain)["boundaries"] == pytest.approx(areas)
    nodes = Discretization(domain, 1, "auto").nodes
    assert len(set(nodes.connect(nodes.cells))) == ndimage.label(pores)[1]


def round_pore(dimension, count=32):
    offsets = np.indices((count,) * dimension) - (count - 1) / 2
    return np.linalg.norm(offsets, axis=0) < 0.4 * count


def wall_areas():
    """Return the smooth walls' areas: of a disc, of a ball in cells that are no cubes, and flat."""
    flat = np.arange(10)[:, None] + np.zeros(10) > 4
    areas = []
    for pores, cells in ((round_pore(2), None), (round_pore(3), [32, 24, 28]), (flat, None)):
        space = Discretization(fg.read_scan(pores, 1, cells=cells), 2, "auto")
        ds = facet_measure(space.domain.mesh, space.domain.facets("walls"))
        stepped = space.assemble_vector(ufl.TestFunction(space.space) * ds)
        areas += space.nodes.sum(stepped @ smooth_shares(space, "walls"))
    return areas


@pytest.mark.extended
def test_steps_count_as_the_smooth_wall_on_any_ranks():
    areas = wall_areas()
    assert areas == pytest.approx([0.8 * np.pi, 0.64 * np.pi, 1], rel=0.03)
    assert launch.call(wall_areas, ranks=3) == pytest.approx(areas, rel=1e-12)


def test_cells_and_refine_resample_the_image():
    for options, across in (({"cells": 16}, 16), ({"refine": 1}, 64)):
        facts = describe(fg.read_scan(round_pore(2), 1, **options))
        assert facts["measure"] == pytest.approx(0.16 * np.pi, rel=0.05)
        assert facts["cells"] == pytest.approx(facts["measure"] * across**2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": "value > 200"}, "values run from 0 to 200"),
        ({"keep": "grey > 1"}, "grey"),
        ({"size": [1, 1, 1]}, "image is 2D"),
        ({"refine": 40}, "limit"),
        ({"closed_pores": "fill"}, "keep, remove"),
    ],
)
def test_a_bad_scan_is_refused(options, message):
    with pytest.raises(fg.InputError, match=message):
        fg.read_scan(PORES, **{"size": 1} | options)


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.extended)])
def test_a_case_runs_in_a_scan_and_resumes(tmp_path, ranks):
    Image.fromarray(np.kron(PORES, np.ones((3, 3), np.uint8))).save(tmp_path / "scan.png")
    (tmp_path / "case.toml").write_text("""
        constants.level = 100
        mesh = { image = "scan.png", size = 1.2, keep = "value > level" }
        model = { mobility = 0.01, surface_tension = 1, thickness = 0.06 }
        boundary.walls.contact_angle = 40
        initial.phi = 0.1
        time.end = 0.01
        output.pictures = false
    """)
    run = ["run", str(tmp_path / "case.toml"), "--out"]
    if ranks == 1:
        assert main([*run, str(tmp_path / "a")]) == 0
    else:
        done = launch.python("-m", "fem_gpav", *run, tmp_path / "a", ranks=ranks)
        assert done.stdout.count("scan.png: 1 pore is closed off") == 1, done.stderr
    assert main([*run, str(tmp_path / "b"), "--set=time.end=0.02"]) == 0
    fg.Simulation.load(tmp_path / "a").run(0.02, quiet(tmp_path / "a"), progress=False)
    resumed, whole = fg.Results(tmp_path / "a"), fg.Results(tmp_path / "b")
    assert resumed.grid() == pytest.approx(whole.grid(), abs=1e-5, nan_ok=True)
    assert (
        whole.at([0.75, 0.3]) > 0.3 > whole.at([0, 0.45])
    )  # the wall draws the phase that wets it


@pytest.mark.extended
def test_a_drop_on_a_slope_of_steps_settles_at_the_angle_that_was_asked():
    rows, columns = np.indices((70, 70))
    domain = fg.read_scan(rows + columns < 70, 1)  # above the diagonal
    model = fg.Model(mobility=1, surface_tension=1, thickness=0.018, contact_angles={"walls": 55})
    simulation = fg.Simulation(domain, model, fg.Drops([[0.5, 0.5]], 0.2))
    simulation.run(1e3, steady=1e-3)
    offsets = np.linspace(0, 0.45, 901)[:, None] / 2**0.5
    middle, along, up = np.array([0.5, 0.5 - 0.5 / 70]), np.array([1, 1]), np.array([-1, 1])

    def reach(start, direction):
        return 0.45 * np.sum(simulation.at(start + offsets * direction) > 0) / 901

    lift = 0.04
    base = middle + lift * up / 2**0.5
    height, half = reach(base, up), (reach(base, along) + reach(base, -along)) / 2
    radius = (half**2 + height**2) / (2 * height)
    assert np.degrees(np.arccos(1 - (height + lift) / radius)) == pytest.approx(55, abs=3)
