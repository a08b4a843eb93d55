"""Pictures show what the frames hold."""

import meshio
import numpy as np
import pytest
from launch import ROOT, call, python
from mpi4py import MPI
from PIL import Image
from problems import MODEL, quiet, waves
from scipy import ndimage

import fem_gpav as fg
from fem_gpav.pictures import plot_run
from fem_gpav.pictures.chart import Axis
from fem_gpav.pictures.painter import Painter, Scale
from fem_gpav.pictures.raster import outer_faces, rasterize

pytestmark = pytest.mark.filterwarnings("ignore::fem_gpav.SimulationWarning")


def red_patches(path):
    """Return the pixel count, row and column of each large red patch, from left to right."""
    pixels = np.asarray(Image.open(path).convert("RGB"), int)
    red = ndimage.binary_opening(pixels[..., 0] > pixels[..., 2] + 15, np.ones((21, 21)))
    labels, count = ndimage.label(red)  # the colour bar is too narrow to be left
    patches = [labels == number for number in range(1, count + 1)]
    return sorted(((p.sum(), *ndimage.center_of_mass(p)) for p in patches), key=lambda p: p[2])


def two_drops(folder, dimension):
    centers = np.array([[0.8, 0.8, 0.8], [2.2, 2.2, 0.8]])[:, :dimension]
    domain = fg.rectangle(3, 24, cell="triangle") if dimension == 2 else fg.box([3, 3, 1.6], 10)
    simulation = fg.Simulation(domain, fg.Model(**MODEL), fg.Drops(centers, [0.3, 0.6]))
    simulation.run(0, f"{folder}/{dimension}", progress=False)


def both(folder):
    two_drops(folder, 2)
    two_drops(folder, 3)


def test_drops_are_red_and_in_place_on_any_ranks(tmp_path):
    call(both, tmp_path, ranks=2)
    for folder in (tmp_path / "2", tmp_path / "3"):
        assert (folder / "history.png").exists()
        small, large = red_patches(folder / "snapshots.png")
        assert large[0] / small[0] == pytest.approx(4, rel=0.2)
        assert large[1] < small[1]  # higher up
        together = np.asarray(Image.open(folder / "snapshots.png"), int)
        plot_run(folder, animation=False)
        assert np.abs(np.asarray(Image.open(folder / "snapshots.png")) - together).mean() < 0.01


def test_a_surface_hides_its_far_side(tmp_path):
    sphere = fg.read_mesh(ROOT / "meshes/sphere.msh")
    radius = np.linalg.norm(sphere.mesh.geometry.x[0])
    for side, patches in [(1, 1), (-1, 0)]:
        cap = f"tanh(9*({side}*z/{radius} - 0.9))"
        fg.Simulation(sphere, fg.Model(**MODEL), cap).run(0, tmp_path / str(side), progress=False)
        assert len(red_patches(tmp_path / str(side) / "snapshots.png")) == patches


def test_a_curve_is_drawn_in_its_plane(tmp_path):
    angle = np.linspace(0, np.pi, 41)
    points = np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])
    lines = np.arange(40)[:, None] + [0, 1]
    meshio.write_points_cells(tmp_path / "arc.vtu", points, [("line", lines)])
    simulation = fg.Simulation(fg.read_mesh(tmp_path / "arc.vtu"), fg.Model(**MODEL), "tanh(9*x)")
    simulation.run(0, tmp_path, progress=False)
    pixels = np.asarray(Image.open(tmp_path / "snapshots.png"), int)[
        :, :-100
    ]  # less the colour bar
    redness = pixels[..., 0] - pixels[..., 2]
    (_, red), (_, blue) = np.nonzero(redness > 60), np.nonzero(redness < -60)
    assert blue.max() < red.min()
    assert len(red) == pytest.approx(len(blue), rel=0.1)


def test_a_fine_line_is_thinned_to_its_pixels_and_keeps_its_extremes(tmp_path):
    spike = "0.9*exp(-1e8*(x - 0.3)^2) - 0.5*x"
    fg.Simulation(fg.interval(1, 20_000), fg.Model(**MODEL), spike).run(0, quiet(tmp_path))
    frame = tmp_path / "frames/frame-000000.vtu"
    ends = Painter(frame, MPI.COMM_SELF, Scale(-1, 1, 1), 480).paint(frame)
    assert len(ends) < 2000
    assert (ends[..., 3].min(), ends[..., 3].max()) == pytest.approx((-0.5, 0.75))


def test_a_run_in_progress_is_drawn_and_animated(tmp_path):
    def draw(_):
        with (tmp_path / "history.csv").open("r+") as file:
            whole = len(file.read())
            file.write("6,0.06,0.0")  # a row that is half written
            file.flush()
            drawn.extend(plot_run(tmp_path))
            file.truncate(whole)

    drawn, output = (
        [],
        quiet(tmp_path, every=0.01, checkpoint_seconds=1e-9, diagnostics=["regions"]),
    )
    waves(fg.interval(1, 16), dt=0.01).run(0.06, output, observers=fg.Observer(draw, times=[0.05]))
    assert [path.name for path in drawn] == ["history.png", "snapshots.png", "animation.gif"]
    with Image.open(drawn[2]) as animation:
        assert animation.n_frames == 5


def test_a_folder_with_no_run_or_a_damaged_one_is_bad_input(tmp_path):
    with pytest.raises(fg.InputError, match="has no history"):
        plot_run(tmp_path)
    waves().run(0, quiet(tmp_path))
    (tmp_path / "frames/frame-000000.vtu").write_text("<VTKFile")
    with pytest.raises(fg.InputError, match="not as fem-gpav wrote it"):
        plot_run(tmp_path)


def test_rasterizing_agrees_with_a_delaunay_search():
    from scipy.spatial import Delaunay

    points = np.random.default_rng(1).uniform(-5, 45, (60, 3))
    mesh = Delaunay(points[:, :2])
    fragments = rasterize(points, mesh.simplices, (30, 40))
    rows, columns = np.divmod(np.arange(30 * 40), 40)
    expected = mesh.find_simplex(np.column_stack([columns, rows]))
    assert sorted(fragments.pixel) == list(np.flatnonzero(expected >= 0))
    assert (fragments.triangle == expected[fragments.pixel]).all()


def test_outer_faces_are_those_of_the_convex_hull():
    from scipy.spatial import Delaunay

    mesh = Delaunay(np.random.default_rng(2).normal(size=(200, 3)))
    faces, _ = outer_faces(mesh.simplices, [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]])
    assert sorted(np.sort(faces).tolist()) == sorted(np.sort(mesh.convex_hull).tolist())


def shell(folder, cell):
    """Write a ball of the phase of smaller φ, which fills most of a box but touches no wall."""
    core = "tanh(20*((x^4 + y^4 + z^4)^0.25 - 0.93))"
    domain = fg.box(2, 8, origin=-1, cell=cell)
    fg.Simulation(domain, fg.Model(**MODEL), core).run(0, folder, progress=False)


@pytest.mark.parametrize(
    ("cell", "ranks"),
    [("hexahedron", 1), pytest.param("tetrahedron", 2, marks=pytest.mark.extended)],
)
def test_a_solid_whose_pattern_lies_inside_is_cut_open(tmp_path, cell, ranks):
    call(shell, tmp_path, cell, ranks=ranks)
    frame = min((tmp_path / "frames").glob("frame-000000.*vtu"))
    painter = Painter(frame, MPI.COMM_SELF, Scale(-1, 1, 1), 480)
    closed = painter.paint(frame)
    assert painter.open_up([frame], [closed], always=False) and abs(painter.cut) < 0.2
    opened = painter.paint(frame)
    assert np.mean(closed[..., 3] == 128) == 0 and np.mean(opened[..., 3] == 128) > 0.25
    sheet = np.asarray(Image.open(tmp_path / "snapshots.png"), int)
    shown = sheet[40 : 40 + len(opened), 76 : 76 + opened.shape[1]]
    assert np.abs(shown - opened[::-1, :, :3]).mean() < 3


def test_round_off_has_no_shape_in_a_solid(tmp_path):
    start = "2e-6*cos(9*x)*cos(9*y)*cos(9*z)"
    fg.Simulation(fg.box(1, 4), fg.Model(**MODEL), start).run(0, tmp_path, progress=False)
    assert red_patches(tmp_path / "snapshots.png") == []


@pytest.mark.parametrize(
    ("axis", "labels", "offset"),
    [
        (Axis(-0.31, 0.5, 5), "−0.2 0 0.2 0.4", ""),
        (Axis(1e3, 1e3 + 2e-4, 2.5), "0 0.0001 0.0002", "+1000"),
        (Axis(3e-6, 200, 4, log=True), "0.0001 0.01 1 100", ""),
        (Axis.around(np.array([np.nan, 0, np.inf])), "−0.04 −0.02 0 0.02 0.04", ""),
    ],
)
def test_ticks_are_round_numbers_at_their_values(axis, labels, offset):
    assert (" ".join(axis.ticks.values()), axis.offset) == (labels, offset)
    read = [float(label.replace("−", "-")) + float(offset or 0) for label in labels.split()]
    assert list(axis.ticks) == pytest.approx(read, rel=1e-12)


def test_a_run_on_a_grid_loads_neither_matplotlib_nor_scipy(tmp_path):
    script = (
        "import sys, fem_gpav as fg; "
        f"fg.Simulation(fg.rectangle(1, 16), fg.Model(**{MODEL}), 'x - 0.5', degree=4)"
        f".run(1e-3, {str(tmp_path)!r}, progress=False); "
        "print({'matplotlib', 'scipy.sparse', 'scipy.linalg', 'h5py'} & {*sys.modules})"
    )
    assert python("-c", script).stdout.strip() == "set()"
    assert (tmp_path / "snapshots.png").exists()
