"""Starting from a picture, an array or an earlier run."""

import struct
import zlib

import launch
import numpy as np
import pytest
from PIL import Image, ImageOps
from problems import MODEL, quiet, waves

import fem_gpav as fg
from fem_gpav.cli import main
from fem_gpav.model.images import read_pixels
from fem_gpav.model.images.stack import MAX_PIXELS

pytestmark = pytest.mark.filterwarnings("ignore:the mesh is too coarse")

# A white F with a grey dot, which no turn or mirror takes into itself.
LETTER = np.array([[3, 3, 3, 0], [3, 0, 0, 0], [3, 3, 0, 0], [3, 0, 0, 1], [3, 0, 0, 0]], np.uint8)
GREY = np.kron(85 * LETTER, np.ones((8, 8), np.uint8))
DEEP = 257 * GREY.astype(np.uint16)


def start(initial, domain=None, **arguments):
    domain = domain or fg.rectangle([4, 5], [8, 10])
    return fg.Simulation(domain, fg.Model(**MODEL), initial, **arguments)


def mean(simulation):
    return simulation.history["mass"][0] / simulation.summary["measure"]


def palette(path):
    image = Image.fromarray(3 - GREY // 85)  # the indices run against the brightness
    image.putpalette([255] * 3 + [170] * 3 + [85] * 3 + [0] * 3)
    image.save(path)


def on_its_side(path, **options):
    tags = Image.Exif()
    tags[274] = 6  # as a camera that was held upright says
    Image.fromarray(np.rot90(GREY)).save(path, exif=tags, **options)


def by_tifffile(array, **options):
    return lambda path: pytest.importorskip("tifffile").imwrite(path, array, **options)


def by_pillow(array, mode=None, **options):
    return lambda path: Image.fromarray(array).convert(mode).save(path, **options)


SAVERS = {
    "grey.png": by_pillow(GREY),
    "colour.png": by_pillow(GREY, "RGB"),
    "clear.png": by_pillow(np.dstack([0 * GREY] * 3 + [255 - GREY])),
    "palette.png": palette,
    "deep.png": by_pillow(DEEP),
    "grey.jpg": by_pillow(GREY, quality=100),
    "colour.jpg": by_pillow(GREY, "RGB", quality=100),
    "print.jpg": by_pillow(GREY, "CMYK", quality=100),
    "turned.jpg": lambda path: on_its_side(path, quality=100),
    "turned.png": on_its_side,
    "turned.tif": on_its_side,
    "lzw.tif": by_pillow(GREY, compression="tiff_lzw"),
    "colour.tif": by_pillow(GREY, "RGB"),
    "palette.tif": palette,
    "deep.tif": by_tifffile(DEEP),
    "big-endian.tif": by_tifffile(DEEP, byteorder=">"),
    "deep-colour.tif": by_tifffile(np.dstack([DEEP] * 3), photometric="rgb"),
    "negative.tif": by_tifffile(~GREY, photometric="miniswhite"),
    "deep-negative.tif": by_tifffile(~DEEP, photometric="miniswhite"),
    "big-endian-negative.tif": by_tifffile(~DEEP, photometric="miniswhite", byteorder=">"),
    "single.tif": by_tifffile(np.float32(GREY / 255)),
    "double.tif": by_tifffile(GREY / 255),
    "array.npy": lambda path: np.save(path, GREY),
}


@pytest.fixture(scope="module")
def letter():
    return start(fg.Image(GREY))


def test_a_picture_is_the_right_way_up_with_its_mean(letter):
    centres = [[[x + 0.5, 4.5 - y] for x in range(4)] for y in range(5)]
    assert letter.at(centres) == pytest.approx(LETTER / 1.5 - 1, abs=0.02)
    assert mean(letter) == pytest.approx(LETTER.mean() / 1.5 - 1, abs=1e-13)
    assert np.abs(letter.phi.x.array).max() <= 1 + 1e-15


@pytest.mark.parametrize("name", SAVERS)
def test_it_is_the_same_start_however_it_was_saved(letter, tmp_path, name):
    SAVERS[name](tmp_path / name)
    found = start(fg.Image(tmp_path / name), letter.domain).phi.x.array
    assert found == pytest.approx(letter.phi.x.array, abs=1e-7 if "single" in name else 1e-13)


def test_and_from_memory(letter):
    pictures = [GREY / 255, DEEP, np.dstack([GREY] * 3), Image.fromarray(GREY)]
    negative = fg.Image(ImageOps.invert(Image.fromarray(GREY)), range=(1, -1))
    for initial in (*map(fg.Image, pictures), negative, GREY[::-1].T / 127.5 - 1):
        assert start(initial, letter.domain).phi.x.array == pytest.approx(
            letter.phi.x.array, abs=1e-13
        )


def test_a_stack_runs_along_z_from_a_file_or_a_folder(tmp_path):
    pages = [Image.fromarray(GREY // 85 * np.uint8(7 * z)) for z in range(12)]
    pages[0].save(tmp_path / "stack.tif", save_all=True, append_images=pages[1:])
    (tmp_path / "pages").mkdir()
    for z, page in enumerate(pages):
        page.save(tmp_path / "pages" / f"page{z}.png")
    for name in ("stack.tif", "pages"):
        values = read_pixels(tmp_path / name).values
        assert values.shape == (32, 40, 12) and values[20, 39].tolist() == list(range(0, 252, 21))
    box = fg.box([4, 5, 1], [4, 5, 3])
    simulation = start(fg.Image(tmp_path / "pages", range=(0, 255)), box)
    assert mean(simulation) == pytest.approx(np.mean([*map(np.asarray, pages)]))
    assert simulation.at([2.5, 4.5, 0.5]) == pytest.approx(21 * 5.5, rel=0.03)
    assert np.ptp(start(fg.Image(GREY), box).grid(), axis=2).max() < 1e-12
    with pytest.raises(fg.InputError, match="mesh is 2D"):
        start(fg.Image(tmp_path / "stack.tif"))


def test_a_mesh_with_holes_keeps_the_mean_of_what_it_covers():
    random = np.random.default_rng(0)
    picture, pores = random.random((12, 12)) ** 3, random.random((12, 12)) < 0.8
    found = mean(start(fg.Image(picture, range=(0, 1)), fg.read_scan(pores, 1)))
    assert found == pytest.approx(picture[pores].mean(), abs=1e-13)
    disc = fg.read_mesh(launch.ROOT / "meshes/disc.msh")
    band = np.array([[0.0, 1, 1, 0]])  # the middle half of its width
    assert mean(start(fg.Image(band, range=(0, 1)), disc)) == pytest.approx(
        1 / 3 + 0.75**0.5 / np.pi, abs=1e-3
    )


def test_detail_finer_than_the_mesh_is_averaged():
    stripes = np.tile([1.0, -1, -1], (320, 107)).T[:320]
    assert np.ptp(start(stripes, fg.rectangle(1, 4, periodic="y")).phi.x.array) < 0.15


def test_a_grid_with_holes_starts_its_own_mesh():
    domain = fg.read_scan(GREY, 4, "value < 100", cells=16)
    first = start("(x - y)/8", domain)
    assert start(first.grid(), domain).phi.x.array == pytest.approx(first.phi.x.array, abs=0.02)
    with pytest.raises(fg.InputError, match="not finite within the mesh"):
        start(first.grid())


@pytest.mark.parametrize("side", [12_000, 2_000_000])
def test_a_picture_past_the_limit_is_refused_from_its_header(tmp_path, side):
    Image.fromarray(GREY).save(path := tmp_path / "huge.png")
    content = path.read_bytes()
    header = b"IHDR" + struct.pack(">II", side, side) + content[24:29]
    path.write_bytes(content[:12] + header + struct.pack(">I", zlib.crc32(header)) + content[33:])
    with pytest.raises(fg.InputError, match=f"limit .* {MAX_PIXELS:,}"):
        start(fg.Image(path))


def test_bad_pictures_are_named(tmp_path):
    Image.fromarray(GREY).save(tmp_path / "whole.png")
    (tmp_path / "cut.png").write_bytes((tmp_path / "whole.png").read_bytes()[:60])
    (tmp_path / "text.png").write_text("no picture")
    for name, message in {"cut": "damaged", "text": "not a PNG", "none": "No such file"}.items():
        with pytest.raises(fg.InputError, match=f"{name}.png.*{message}"):
            start(fg.Image(tmp_path / f"{name}.png"))
    with pytest.warns(fg.SimulationWarning, match="almost black"):
        start(fg.Image(LETTER))
    with pytest.raises(fg.InputError, match=r"Image\(picture\)"):
        start("whole.png")
    with pytest.raises(fg.InputError, match="along 2 axes"):
        start(np.zeros(357))
    by_tifffile(np.zeros((5, 2, 8, 8), np.uint8), imagej=True)(tmp_path / "channels.tif")
    with pytest.raises(fg.InputError, match="one channel"):
        start(fg.Image(tmp_path / "channels.tif"))


def handed_over(folder):
    """Return the mean and a profile of a run, of two starts from it, and of a picture's start."""
    earlier = waves(fg.rectangle(1, 8, periodic="x"))
    earlier.run(0.1, quiet(folder), progress=False)
    other = fg.rectangle(1, 23, cell="triangle")
    later = [start(source, other, degree=1) for source in (fg.Results(folder), earlier)]
    runs = [earlier, *later, start(fg.Image(GREY), fg.rectangle(1, 7, periodic="y"))]
    return [[mean(run), *run.line([0, 0.1], [1, 0.8], 20)[1]] for run in runs]


def test_a_run_starts_another_on_any_mesh_with_its_mean(tmp_path):
    earlier, from_folder, from_memory, _ = handed_over(tmp_path)
    assert from_folder == pytest.approx(from_memory, abs=1e-13)
    assert from_folder[0] == pytest.approx(earlier[0], abs=1e-13)
    assert from_folder == pytest.approx(earlier, abs=0.05)

    results = fg.Results(tmp_path)
    assert start(results, fg.rectangle(1, 16)).grid(9) == pytest.approx(results.grid(9), abs=1e-12)
    part = start(results.frame(0), fg.box([0.5, 1, 3], [4, 8, 1]))
    assert part.at([0.3, 0.3, 2]) == pytest.approx(results.frame(0).at([0.3, 0.3]), abs=1e-12)
    with pytest.warns(fg.SimulationWarning, match="outside the earlier run"):
        assert start(results, fg.rectangle([2, 1], 8)).at([2, 0.5]) == pytest.approx(
            results.at([1, 0.5])
        )
    with pytest.raises(fg.InputError, match="units"):
        start(results, fg.rectangle(1000, 4))


@pytest.mark.extended
@pytest.mark.parametrize("ranks", [2, 3])
def test_starts_are_the_same_on_any_ranks(tmp_path, ranks):
    together = launch.call(handed_over, tmp_path / "many", ranks=ranks)
    assert np.array(together) == pytest.approx(np.array(handed_over(tmp_path / "one")), abs=1e-6)


def test_a_case_file_names_them_beside_itself(tmp_path, capsys):
    Image.fromarray(GREY).save(tmp_path / "letter.png")
    (tmp_path / "case.toml").write_text("""
        mesh = { shape = "rectangle", size = [4, 5], cells = [8, 10] }
        model = { mobility = 1, surface_tension = 1, thickness = 0.3 }
        initial = { image = "letter.png", range = [-0.5, 1] }
        time.end = 0.01
        output = { pictures = false, times = [0.005] }
    """)
    case, first = str(tmp_path / "case.toml"), tmp_path / "first"
    assert main(["run", case, "--out", str(first)]) == 0
    assert fg.Results(first).history["mass"][0] == pytest.approx(20 * (LETTER.mean() / 2 - 0.5))
    again = [
        "run",
        case,
        "--out",
        str(tmp_path / "next"),
        "--unset=initial",
        "--set=initial.run=first",
    ]
    assert main([*again, "--set=initial.time=0.006"]) == 2
    assert "initial.run: There is no frame at t = 0.006" in capsys.readouterr().err
    assert main([*again, "--set=initial.time=0.005"]) == main([*again, "--resume"]) == 0
    began = fg.Results(tmp_path / "next").frame(0).grid()
    assert began == pytest.approx(fg.Results(first).frame(0.005).grid(), abs=1e-12)
