"""What is handed to NumPy, NetCDF, xarray, PyVista, Matplotlib and ffmpeg."""

import base64
import io
import re
import shutil
import subprocess
import sys

import h5py
import launch
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image
from problems import MODEL, quiet

import fem_gpav as fg
from fem_gpav.cli import main
from fem_gpav.pictures.choice import visible

pytestmark = pytest.mark.filterwarnings("ignore::fem_gpav.SimulationWarning")
RELEASED = launch.TESTS / "release" / "run"


@pytest.fixture(scope="module")
def corner(tmp_path_factory):
    """Return the folder of a run in an L, which starts from x/4 − y/8."""
    folder = tmp_path_factory.mktemp("corner")
    domain = fg.read_scan(np.kron([[1, 0], [1, 1]], np.ones((3, 3))), [2, 1])
    simulation = fg.Simulation(domain, fg.Model(**MODEL), "x/4 - y/8")
    simulation.run(0.002, quiet(folder, every=0.001), progress=False)
    return folder


def assert_is_the_corner(data):
    time, x, y, phi = (np.asarray(data[name]) for name in ("time", "x", "y", "phi"))
    assert time == pytest.approx([0, 0.001, 0.002]) and data["mu"].shape == phi.shape == (3, 4, 2)
    assert (x, y) == (pytest.approx([0.25, 0.75, 1.25, 1.75]), pytest.approx([0.25, 0.75]))
    expected = np.where((x[:, None] > 1) & (y > 0.5), np.nan, x[:, None] / 4 - y / 8)
    assert phi[0] == pytest.approx(expected, nan_ok=True)
    assert np.nanmax(np.abs(phi[2] - phi[0])) > 1e-4


@pytest.mark.parametrize(("name", "reader"), [("a.npz", np.load), ("a.nc", h5py.File)])
def test_the_command_writes_each_field_at_each_time(corner, tmp_path, name, reader):
    assert main(["export", str(corner), str(tmp_path / name), "--grid", "4", "2"]) == 0
    with reader(tmp_path / name) as data:
        assert_is_the_corner(data)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_a_third_count_of_one_gives_a_plane_run_a_z(corner, tmp_path, capsys):
    assert main(["export", str(corner), str(tmp_path / "a.npz"), "--grid", "4", "2", "1"]) == 0
    with np.load(tmp_path / "a.npz") as data:
        assert (data["phi"].shape, data["z"].tolist()) == ((3, 4, 2, 1), [0])
    assert main(["export", str(corner), str(tmp_path / "a.npz" / "b.npz")]) == 2
    assert "Cannot write" in capsys.readouterr().err


@pytest.mark.extended
def test_xarray_has_coordinates_and_reads_the_file(corner, tmp_path):
    xarray = pytest.importorskip("xarray")
    data = fg.Results(corner).to_xarray((4, 2))
    assert_is_the_corner(data)
    fg.Results(corner).export(tmp_path / "a.nc", (4, 2))
    with xarray.open_dataset(tmp_path / "a.nc") as stored:
        assert stored.equals(data) and stored.phi.dims == ("time", "x", "y")


@pytest.mark.extended
def test_pyvista_gets_one_mesh_with_no_seams():
    pytest.importorskip("pyvista")
    results = fg.Results(RELEASED)
    grid = results.to_pyvista()
    assert (grid.n_points, grid.area) == (17 * 17, pytest.approx(1))
    assert grid["mu"] == pytest.approx(results.at(grid.points, "mu"), abs=1e-12)
    for domain in (
        fg.interval(2, 3),
        fg.box([2, 1, 1], 2),
        fg.box([2, 1, 1], 2, cell="tetrahedron"),
    ):
        sizes = fg.Simulation(domain, fg.Model(**MODEL), "x").to_pyvista().compute_cell_sizes()
        assert sizes["Length"].sum() + sizes["Volume"].sum() == pytest.approx(2)


@pytest.mark.parametrize("name", ["xarray", "pyvista"])
def test_a_missing_library_names_its_install_command(corner, monkeypatch, name):
    monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(fg.InputError, match=f"pip install {name}"):
        getattr(fg.Results(corner), f"to_{name}")()


def test_a_plot_goes_on_the_given_axes_the_right_way_up(corner):
    ax = Figure().add_subplot()
    assert fg.Results(corner).frame(0).plot(ax, cmap="gray") is ax
    (image,) = ax.images
    assert (image.origin, image.get_cmap().name, list(image.get_extent())) == (
        "lower",
        "gray",
        [0, 2, 0, 1],
    )
    pixels = image.get_array()
    assert (pixels[0, -1], pixels[-1, 0]) == pytest.approx((0.5, -0.125), abs=1e-3)
    assert pixels.mask[-1, -1]


def test_a_graph_a_slice_and_a_surface():
    model = fg.Model(**MODEL)
    (line,) = fg.Simulation(fg.interval(1, 4), model, "x*x").plot(Figure().add_subplot()).lines
    assert line.get_ydata() == pytest.approx(line.get_xdata() ** 2)
    solid = fg.Simulation(fg.box(1, 2), model, "z")
    assert solid.plot(Figure().add_subplot(), z=0.3).images[0].get_array().mean() == pytest.approx(
        0.3
    )
    sphere = fg.Simulation(fg.read_mesh(launch.ROOT / "meshes/sphere.msh"), model, "tanh(z)")
    colours = sphere.plot(Figure().add_subplot()).collections[0].get_facecolor()
    assert colours[-1, 0] > colours[-1, 2] and colours[0, 0] < colours[0, 2]  # red is nearest
    with pytest.raises(fg.InputError, match="surface"):
        sphere.grid()


@pytest.mark.extended
def test_things_show_themselves_in_a_notebook(corner):
    model, results = fg.Model(**MODEL, contact_angles={"<b>": 40}), fg.Results(corner)
    shown = {"angle on &lt;b&gt;": model, "finished": results, "0.001": results.frame(0.001)}
    for words, thing in (shown | {"steps": fg.Simulation.load(corner)}).items():
        html = thing._repr_html_()
        picture = Image.open(io.BytesIO(base64.b64decode(re.search('base64,(.*?)"', html)[1])))
        assert words in html and np.asarray(picture.convert("L")).std() > 10


@pytest.mark.extended
def test_an_mp4_joins_the_gif_where_there_is_ffmpeg(corner, tmp_path, monkeypatch):
    if not shutil.which("ffmpeg"):
        pytest.skip("needs ffmpeg")
    folder = shutil.copytree(corner, tmp_path / "-a: b")
    assert main(["plot", str(folder)]) == 0
    last = [
        "ffmpeg",
        "-v",
        "error",
        "-sseof",
        "-0.2",
        "-i",
        folder / "animation.mp4",
        "-update",
        "1",
    ]
    subprocess.run([*last, tmp_path / "last.png"], check=True, timeout=60)
    with Image.open(folder / "animation.gif") as gif:
        gif.seek(gif.n_frames - 1)
        shown = np.asarray(Image.open(tmp_path / "last.png").crop((0, 0, *gif.size)), float)
        assert np.abs(shown - np.asarray(gif.convert("RGB"))).mean() < 4
    monkeypatch.setenv("PATH", "")
    assert main(["plot", str(folder)]) == 0 and not (folder / "animation.mp4").exists()


def test_blank_frames_are_not_worth_a_place_unless_last_or_alone():
    frames, ranges = list(enumerate("abcde")), np.array([0.05, 0.01, 0.5, 1, 0])
    history = {"time": np.arange(5), "phi_min": -ranges, "phi_max": ranges}
    assert [name for _, name in visible(frames, history, 2)] == ["c", "d", "e"]
    assert visible(frames, history, 100) == frames


def test_a_domain_is_drawn_with_its_boundaries_in_their_colours():
    ax = Figure().add_subplot()
    assert fg.rectangle([2, 1], [4, 3]).plot(ax) is ax
    cells, sides = ax.collections
    legend = ax.get_legend()
    colours = {
        t.get_text(): p.get_facecolor()
        for t, p in zip(legend.texts, legend.get_patches(), strict=True)
    }
    drawn = zip(sides.get_paths(), sides.get_edgecolor(), strict=True)
    top = [path.vertices[:2, 1] for path, colour in drawn if tuple(colour) == colours["top"]]
    assert (len(cells.get_paths()), np.array(top).tolist()) == (12, [[1, 1]] * 4)
    assert len(fg.box(1, 2).plot(Figure().add_subplot()).collections[0].get_paths()) == 24
    assert "left, right" in fg.interval(1, 3)._repr_html_()


@pytest.mark.parametrize("size", [[2, 1], [2, 1, 3]])
def test_vtk_reads_a_cf_file_with_its_bounds_and_times(tmp_path, size):
    netcdf = pytest.importorskip("vtkmodules.vtkIONetCDF")
    from vtkmodules.util.numpy_support import vtk_to_numpy

    domain = (fg.rectangle if len(size) == 2 else fg.box)(size, 2)
    simulation = fg.Simulation(domain, fg.Model(**MODEL), "x/4 - y/8 + z/16")
    simulation.run(0.002, quiet(tmp_path, every=0.001), progress=False)
    counts = [str(4 * side) for side in size]
    assert main(["export", str(tmp_path), str(tmp_path / "a.nc"), "--cf", "--grid", *counts]) == 0

    reader = netcdf.vtkNetCDFCFReader()
    reader.SetFileName(str(tmp_path / "a.nc"))
    reader.UpdateInformation()
    times = reader.GetOutputInformation(0).Get(reader.GetExecutive().TIME_STEPS())
    assert times == pytest.approx([0, 0.001, 0.002])
    for time in (0, 0.002):
        reader.UpdateTimeStep(time)
        grid = reader.GetOutputDataObject(0)
        centres = [[1 / 8, side - 1 / 8] for side in size] + [[0, 0]] * (3 - len(size))
        assert grid.GetBounds() == pytest.approx(np.ravel(centres))
        points = [grid.GetPoint(k) for k in range(grid.GetNumberOfPoints())]
        values = vtk_to_numpy(grid.GetPointData().GetArray("phi"))
        assert values == pytest.approx(fg.Results(tmp_path).frame(time).at(points))


def test_cf_gives_each_component_of_the_velocity_an_array(tmp_path):
    flow = fg.Flow(density=1, viscosity=1)
    simulation = fg.Simulation(fg.rectangle([2, 1], 4), fg.Model(**MODEL, flow=flow), "x*y/2")
    simulation.run(1e-4, progress=False)
    simulation.export(tmp_path / "a.npz", (4, 2), cf=True)
    with np.load(tmp_path / "a.npz") as data:
        assert data["velocity_y"][0] == pytest.approx(simulation.grid((4, 2), "velocity")[..., 1].T)


def test_a_field_may_have_the_name_of_an_argument_of_numpy(tmp_path):
    field = fg.Field(mobility=1, gradient_coefficient=1)
    mixture = fg.Mixture(
        {"file": field, "allow_pickle": field}, potential="file^2 + allow_pickle^2"
    )
    simulation = fg.Simulation(fg.interval(1, 4), mixture, {"file": 0.25, "allow_pickle": 0.5})
    simulation.export(tmp_path / "a.npz", 1)
    with np.load(tmp_path / "a.npz") as data:
        assert [data["file"].item(), data["allow_pickle"].item()] == pytest.approx([0.25, 0.5])


def named_ends(folder, left, right):
    """Return an interval whose two ends have these names."""
    (folder / "ends.msh").write_text(
        f'$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n2\n0 1 "{left}"\n0 2 "{right}"\n'
        "$EndPhysicalNames\n$Nodes\n2\n1 0 0 0\n2 1 0 0\n$EndNodes\n"
        "$Elements\n3\n1 15 2 1 1 1\n2 15 2 2 2 2\n3 1 2 3 1 1 2\n$EndElements\n"
    )
    return fg.read_mesh(folder / "ends.msh", refine=3)


def test_walls_that_would_share_a_column_are_refused(tmp_path):
    model = fg.Model(**MODEL, walls={"a b": {"flux": 1}, 2: {"flux": 2}})
    with pytest.raises(fg.InputError, match=r"'a b' and 'a-b' would share.*mass_through_a_b"):
        fg.Simulation(named_ends(tmp_path, "a b", "a-b"), model, 0.0)


def test_a_name_with_dollar_signs_is_drawn_as_it_is(tmp_path):
    figure = Figure()
    named_ends(tmp_path, "$a_$", "$5 to $6").plot(figure.add_subplot())
    figure.savefig(io.BytesIO())
    assert figure.axes[0].get_legend().texts[0].get_text() == r"\$a_\$"
