"""One volume gives the same voxels however it was saved, or a message that names the cause."""

import io

import launch
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import fem_gpav as fg
from fem_gpav.cli import main
from fem_gpav.mesh import describe
from fem_gpav.model.images import read_pixels

pytestmark = pytest.mark.filterwarnings("error::fem_gpav.SimulationWarning")

PORES = np.random.default_rng(1).random((5, 6, 8)) < 0.3
GREY = PORES * np.uint8(255)
TYPES = ["?", "u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8"]


def pages(source, **choice):
    """Return what is read, indexed as an array of pages is."""
    pixels = read_pixels(source, **choice)
    assert not pixels.warnings
    return pixels.values.T[..., ::-1, :]


def volume(source, *arguments, **options):
    return describe(fg.read_scan(source, 8, *arguments, **options))["measure"]


def of_type(name):
    return np.where(PORES, 100, -100 if name[0] in "if" else 0).astype(name)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("images") / "volume.tif"


@settings(max_examples=150)
@given(st.data())
def test_tifffile_saves_the_same_volume_in_any_way(path, data):
    def one_of(*options):
        return data.draw(st.sampled_from(options))

    flavour = one_of("shaped", "bare", "pages", "imagej", "ome")
    types = {"imagej": ["u1", "u2", "i2", "f4"], "ome": [*TYPES[:7], "f4", "f8"]}
    stored = of_type(one_of(*types.get(flavour, TYPES)))
    layouts = {"imagej": ["ZYX", "ZCYX", "TZYX", "TZCYX"], "ome": ["ZYX", "CZYX", "ZTCYX"]}
    axes = one_of(*(layouts | {"shaped": ["ZYX", "XYZ", "ZYXC", "TZYX"]}).get(flavour, ["ZYX"]))
    choice = {word: 2 for word in ("channel", "time") if word[0].upper() in axes}
    array = stored
    for _ in choice:
        array = np.stack([np.zeros_like(array), array])
    order = [letter for letter in "TCZYX" if letter in axes]
    array = array.transpose([order.index(letter) for letter in axes])

    options = {"compression": one_of(None, "zlib", "lzw", "packbits", "zstd", "lzma")}
    if options["compression"] in ("zlib", "lzw") and stored.dtype.str[1:] in ("u1", "i2", "f4"):
        options["predictor"] = one_of(False, True)
    if flavour != "imagej" and stored.dtype != bool:
        options["tile"] = one_of(None, (16, 16))
    kinds = {"imagej": flavour == "imagej", "ome": flavour == "ome"}
    big = flavour != "imagej" and one_of(False, True)
    with tifffile.TiffWriter(path, byteorder=one_of("<", ">"), bigtiff=big, **kinds) as file:
        for part in array if flavour == "pages" else [array]:
            file.write(
                part,
                metadata=None if flavour == "bare" else {"axes": axes[-part.ndim :]},
                **options,
            )

    assert np.array_equal(pages(path, **choice), GREY if stored.dtype == bool else stored)
    for word in choice:
        with pytest.raises(fg.InputError, match=f"with 2 {word}s.*give {word}"):
            pages(path, **choice | {word: None})


@settings(max_examples=60)
@given(
    st.sampled_from(["1", "L", "LA", "P", "RGB", "RGBA", "CMYK", "I;16", "I", "F"]),
    st.sampled_from([None, "tiff_lzw", "tiff_adobe_deflate", "packbits", "group4"]),
    st.sampled_from(["path", "image", "bytes"]),
)
def test_pillow_saves_the_same_volume_in_any_way(path, mode, compression, source):
    first, *others = (Image.fromarray(page).convert(mode) for page in GREY)
    compression = None if compression == "group4" and mode != "1" else compression
    first.save(path, save_all=True, append_images=others, compression=compression)
    with Image.open(io.BytesIO(path.read_bytes()) if source == "bytes" else path) as image:
        assert np.array_equal(pages(path if source == "path" else image), GREY)
        image.seek(2)
        assert np.array_equal(pages(image), GREY[2])


@pytest.mark.parametrize("turn", range(1, 9))
def test_a_tiff_is_turned_as_pillow_turns_a_png(tmp_path, turn):
    tags = Image.Exif()
    tags[274] = turn
    for name in ("turned.png", "turned.tif"):
        Image.fromarray(GREY[0]).save(tmp_path / name, exif=tags, dpi=(254, 127))
    png, tiff = read_pixels(tmp_path / "turned.png"), read_pixels(tmp_path / "turned.tif")
    assert np.array_equal(png.values, tiff.values)
    assert png.voxel[1] / png.voxel[0] == pytest.approx(tiff.voxel[1] / tiff.voxel[0])


@pytest.mark.parametrize("planar", [False, True])
def test_samples_are_colour_and_alpha(path, planar):
    deep, full = 257 * GREY[0].astype("u2"), np.full((6, 8), 65535, "u2")
    for samples, photometric, extra, expected in [
        ([deep, full], "minisblack", ["unassalpha"], deep),
        ([0 * deep, ~deep], "minisblack", ["assocalpha"], deep),
        ([deep] * 3, "rgb", [], GREY[0]),
        ([0 * deep] * 3 + [~deep], "rgb", ["unassalpha"], GREY[0]),
    ]:
        array, layout = np.stack(samples, 0 if planar else 2), "separate" if planar else "contig"
        tifffile.imwrite(
            path,
            array,
            photometric=photometric,
            extrasamples=extra,
            planarconfig=layout,
            metadata=None,
        )
        assert np.array_equal(pages(path), expected)
    assert np.array_equal(pages(np.dstack(GREY[:3]), channel="green"), GREY[1])


def test_axes_say_what_the_file_does_not(path):
    tifffile.imwrite(path, GREY, imagej=True)  # which calls the pages channels
    with pytest.raises(fg.InputError, match=r'5 channels.*axes = "ZYX"'):
        pages(path)
    assert np.array_equal(pages(path, axes="ZYX"), GREY)
    with pytest.raises(fg.InputError, match="from 1 to 5, not 0"):
        pages(path, channel=0)
    with pytest.raises(fg.InputError, match="does not fit"):
        pages(path, axes="YX")
    tifffile.imwrite(path, [GREY, ~GREY])
    with pytest.raises(fg.InputError, match="which is z"):
        pages(path)
    assert np.array_equal(pages(path, axes="TZYX", time=2), ~GREY)
    tifffile.imwrite(path, GREY[:3], photometric="rgb", planarconfig="separate")
    with pytest.warns(fg.SimulationWarning, match="stack of 3 or 4 pages"):
        volume(path)
    assert np.array_equal(pages(path, axes="ZYX"), GREY[:3])


def test_one_size_goes_by_the_voxels_of_the_file(path):
    def save(**metadata):
        flavour = {"imagej": True, "resolution": (2, 1)} if "unit" in metadata else {"ome": True}
        tifffile.imwrite(path, GREY, metadata={"axes": "ZYX"} | metadata, **flavour)

    save(unit="um", spacing=2)
    assert volume(path) == pytest.approx(2 * 4 * PORES.sum())
    assert describe(fg.read_scan(path, [8, 6, 5]))["measure"] == pytest.approx(PORES.sum())
    save(PhysicalSizeX=0.5, PhysicalSizeY=0.5, PhysicalSizeZ=1500, PhysicalSizeZUnit="nm")
    assert volume(path) == pytest.approx(3 * PORES.sum())
    save(unit="um")
    with pytest.warns(fg.SimulationWarning, match="distance between its pages"):
        assert volume(path) == pytest.approx(2 * PORES.sum())


@pytest.mark.parametrize("name", ["labels.png", "labels.tif", "negative.tif"])
def test_labels_are_chosen_by_their_numbers(tmp_path, name):
    image = Image.fromarray(2 * PORES[0].view(np.uint8))
    if name == "negative.tif":
        tifffile.imwrite(tmp_path / name, np.asarray(image), photometric="miniswhite")
    else:
        image.putpalette([0, 0, 255, 0, 255, 0, 255, 0, 0])
        image.save(tmp_path / name)
    with pytest.warns(fg.SimulationWarning, match='"label > 0"'):
        assert volume(tmp_path / name, "value > 0") == pytest.approx(48)
    assert volume(tmp_path / name, "label == 2") == pytest.approx(PORES[0].sum())


def test_a_case_chooses_a_channel_a_time_and_a_label(tmp_path):
    array = np.zeros((2, 2, 6, 8), np.uint8)
    array[1, 0], array[0, 1, :, :2] = 9, 3
    names = {"axes": "TCYX", "Channel": {"Name": ["pore", "oil"]}}
    tifffile.imwrite(tmp_path / "both.ome.tif", array, metadata=names)
    (tmp_path / "case.toml").write_text("""
        mesh = { image = "both.ome.tif", size = 8, channel = "pore", time = 2, keep = "label > 0" }
        model = { mobility = 1, surface_tension = 1, thickness = 1 }
        initial = { image = "both.ome.tif", channel = 2, time = 1, label = 3 }
        time.end = 0.01
        output.pictures = false
    """)
    assert main(["run", str(tmp_path / "case.toml"), "--out", str(tmp_path / "out")]) == 0
    assert fg.Results(tmp_path / "out").history["mass"][0] == pytest.approx(12 - 36)


def folder(tmp_path, names):
    for name, page in zip(names.split(), [*GREY, *GREY], strict=False):
        Image.fromarray(page).save(tmp_path / f"{name}.png")
    return tmp_path


@pytest.mark.parametrize(
    "names",
    [
        "z_0.0um z_0.25um z_0.5um z_0.75um z_1.0um",
        "z-2 z-1 z0 z+1 z2",
        "z_-5 z_-4 z_-3 z_-2 z_-1",
        "-0,2 -0,1 0 0,1 0,2",
        "slice-8 slice-9 slice-10 slice-11 slice-12",
        "slice--2 slice--1 slice-0 slice-1 slice-2",
        "run1.8 run1.9 run1.10 run1.11 run1.12",
        "s2_t77_8 s2_t31_9 s2_t95_10 s2_t12_11 s2_t40_12",
        "z5e-07 z1e-06 z1.5e-06 z2e-06 z2.5e-06",
    ],
)
def test_slices_are_ordered_by_their_numbers(tmp_path, names):
    assert np.array_equal(pages(folder(tmp_path, names)), GREY)


def test_strays_gaps_and_second_series_are_reported(tmp_path):
    pixels = read_pixels(folder(tmp_path, "rec0 rec1 rec2 rec4 rec5 rec_preview"))
    assert np.array_equal(pixels.values, read_pixels(GREY).values)
    stray, gap = pixels.warnings
    assert "rec_preview.png" in stray and "between rec2.png and rec4.png" in gap
    with pytest.raises(fg.InputError, match="one series"):
        read_pixels(folder(tmp_path, "mask0 mask1 mask2 mask4 mask5"))


def test_only_a_damaged_file_is_called_so(path):
    tifffile.imwrite(path, of_type("i8"), compression="lzw", metadata=None)
    script = (
        "import sys; sys.modules['imagecodecs'] = None; "
        f"from fem_gpav.model.images import read_pixels; read_pixels({str(path)!r})"
    )
    assert launch.python("-c", script).stderr.strip().endswith("pip install imagecodecs")
    with tifffile.TiffFile(path) as file:
        fourth = file.pages[3].offset
    path.write_bytes(path.read_bytes()[:fourth])
    with pytest.raises(fg.InputError, match="damaged"):
        read_pixels(path)
