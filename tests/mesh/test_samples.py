"""Formats that no library here writes, and telling formats apart."""

import bz2
import fcntl
import gzip
import lzma
import warnings

import h5py
import meshio
import numpy as np
import pytest
from mesh.samples import SAMPLES, written

import fem_gpav as fg


@pytest.fixture
def files(tmp_path):
    return written(tmp_path)


def edited(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))
    return path


def expected(name):
    return {"measure": 2} | dict.fromkeys(SAMPLES[name][1], [1, 2, 0.5])  # noqa: RUF024


@pytest.mark.parametrize("name", SAMPLES)
def test_a_sample_is_read_however_it_is_named_packed_or_encoded(files, survey, name):
    path = files[name]
    assert survey(path) == expected(name)
    data, content = path.read_bytes(), SAMPLES[name][0]
    if isinstance(content, str):
        path.write_text(content, encoding="utf-16", newline="\r\n")
        assert survey(path) == expected(name)
    path.unlink()
    names = {f"{name}.gz": gzip.compress(data)}
    if not name.endswith(".ele"):  # whose name leads to its other files
        names |= {"x.vtu": data, "x": bz2.compress(data), "x.geo.xz": lzma.compress(data, preset=0)}
    for other, packed in names.items():
        path.with_name(other).write_bytes(packed)
        assert survey(path.with_name(other)) == expected(name)


@pytest.mark.extended
@pytest.mark.parametrize("name", SAMPLES)
def test_no_cut_changes_the_mesh_in_silence(files, facts, name):
    """A file may end before a whole optional section, but then only names are lost."""
    path = files[name]
    whole, right = path.read_bytes(), facts(path)
    for length in range(len(whole)):
        path.write_bytes(whole[:length])
        with warnings.catch_warnings():
            warnings.simplefilter("error", fg.SimulationWarning)
            try:
                found = facts(path)
            except (fg.InputError, fg.SimulationWarning):
                continue
        assert found["measure"] == right["measure"], length
        if name not in ("a.unv", "a.inp"):
            assert found["boundaries"] == right["boundaries"], length


@pytest.mark.parametrize("name", ["ucd.inp", "a.unv", "a.ply", "little.ply", "big.ply"])
def test_point_fields(files, sampled, name):
    phi, x = sampled(files[name], "phi")
    assert phi == pytest.approx(x[0])


@pytest.mark.parametrize(
    ("name", "field", "line"),
    [("a.ply", "c", (1, -1)), ("big.ply", "c", (1, -1)), ("a.1.ele", "attribute1", (-0.5, 0))],
)
def test_cell_fields(files, sampled, name, field, line):
    values, x = sampled(files[name], field)
    above = np.sign(line[0]) * x[1] > line[0] * x[0] + line[1]
    assert values == pytest.approx(np.where(above, 0.5, 0.25))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'(0 "GAMBIT to Fluent File")\n(2 2)\n', "Fluent"),
        (b"MFEM mesh v1.0\n", "MFEM"),
        (b"*KEYWORD\n*NODE\n1, 0, 0, 0\n", "LS-DYNA"),
        (b"/PREP7\nNBLOCK,6,SOLID\n", "ANSYS"),
        (b"ISO-10303-21;\nHEADER;\n", "STEP"),
        (b"<!DOCTYPE html>\n<html>", "web page"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"1\ndata\nstep1\n4 1\n", "several steps"),
        (b"$MeshFormat\n3 0 8\n$EndMeshFormat\n", "format 3 is not read"),
        (b"time,energy\n0,1\n", "not in that format"),
    ],
)
def test_what_is_not_read_is_named_and_not_called_damaged(tmp_path, content, message):
    (tmp_path / "a.inp").write_bytes(content)
    with pytest.raises(fg.InputError, match=message) as raised:
        fg.read_mesh(tmp_path / "a.inp")
    assert "damaged" not in str(raised.value).removeprefix(str(tmp_path))


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("a.bdf", "GRID,30,1", "GRID,30,9", "coordinate system 9"),
        ("a.bdf", "CTRIA3,2,1,20,30,60", "CTRIA6,2,1,20,30,60,,10", "only some of its edges"),
        ("a.bdf", "CTRIA3,2,1", "CHEXA1,2,1", "CHEXA1 is not read"),
        ("a.mphtxt", "4 Mesh", "5 Geom2", "class Geom2"),
        ("a.su2", "outlet", "SEND_RECEIVE", "halo cells"),
        ("a.mesh", "Corners", "TrianglesP3", "trianglesp3 is not read"),
        ("a.inp", "*Node\n1, 9.", "*Ngen\n1, 9.", "NGEN is not read"),
        ("a.xdmf", "@Name='east'", "@Name='north'", "leads to nothing"),
    ],
)
def test_a_feature_that_is_not_read_is_named(files, name, old, new, message):
    with pytest.raises(fg.InputError, match=message):
        fg.read_mesh(edited(files[name], old, new))


def test_a_packed_file_that_is_cut_is_refused(files):
    files["a.su2"].write_bytes(gzip.compress(files["a.su2"].read_bytes())[:-4])
    with pytest.raises(fg.InputError, match="cannot be unpacked"):
        fg.read_mesh(files["a.su2"])


def test_a_zone_is_chosen(files, survey):
    zone = SAMPLES["a.su2"][0]
    files["a.su2"].write_text(f"NZONE= 2\nIZONE= 1\n{zone}IZONE= 2\n{zone.replace('outlet', 'b')}")
    with pytest.raises(fg.InputError, match="several meshes: '1', '2'"):
        survey(files["a.su2"])
    assert survey(files["a.su2"], part="2") == {"measure": 2, "b": [1, 2, 0.5]}
    with pytest.raises(fg.InputError, match="no parts to choose from"):
        survey(files["a.off"], part="2")


@pytest.mark.parametrize("kind", [2, 3])
def test_only_netgens_periodic_identifications_join(tmp_path, kind):
    points = "".join(f"{x} {y} 0\n" for y in (0, 1) for x in range(4))
    cells = "".join(f"2 1 0 0 4 {n} {n + 1} {n + 5} {n + 4}\n" for n in (1, 2, 3))
    (tmp_path / "a.vol").write_text(
        f"mesh3d\ndimension\n2\nsurfaceelements\n3\n{cells}points\n8\n{points}"
        f"identifications\n2\n1 4 1\n5 8 1\nidentificationtypes\n1\n {kind}\nendmesh\n"
    )
    assert fg.read_mesh(tmp_path / "a.vol").periodic == (kind == 2)


@pytest.mark.parametrize("numbering", ["sorted", "as met"])
def test_dolfins_facet_markers_beside_the_mesh(tmp_path, plate, survey, numbering):
    points, triangles = plate[0], np.sort(plate[1], axis=1).tolist()
    vertices = (f'<vertex index="{n}" x="{x}" y="{y}"/>' for n, (x, y, _) in enumerate(points))
    cells = (
        f'<triangle index="{n}" v0="{a}" v1="{b}" v2="{c}"/>'
        for n, (a, b, c) in enumerate(triangles)
    )
    (tmp_path / "a.xml").write_text(
        f'<dolfin><mesh celltype="triangle" dim="2"><vertices size="20">{"".join(vertices)}'
        f'</vertices><cells size="24">{"".join(cells)}</cells></mesh></dolfin>'
    )
    edges = list(dict.fromkeys(e for a, b, c in triangles for e in ((b, c), (a, c), (a, b))))
    edges = sorted(edges) if numbering == "sorted" else edges
    marks = (
        f'<entity index="{n}" value="{9 * all(points[list(edge), 0] == 2)}"/>'
        for n, edge in enumerate(edges)
    )
    (tmp_path / "a_facet_region.xml").write_text(
        f'<dolfin><mesh_function type="uint" dim="1" size="{len(edges)}">{"".join(marks)}'
        "</mesh_function></dolfin>"
    )
    assert survey(tmp_path / "a.xml") == {"measure": 2, "9": [1, 2, 0.5], "0": [5, 0.8, 0.5]}


def test_tetgens_quadratic_cells_and_faces(tmp_path, survey):
    corners = np.array([(0, 0, 0), (1, 0, 0), (0, 2, 0), (0, 0, 3)], float)
    middles = corners[[(2, 3), (0, 3), (0, 1), (1, 2), (1, 3), (0, 2)],].mean(axis=1)
    rows = (f"{n} {x} {y} {z}\n" for n, (x, y, z) in enumerate([*corners, *middles]))
    (tmp_path / "a.node").write_text("10 3 0 0\n" + "".join(rows))
    (tmp_path / "a.ele").write_text("1 10 0\n0 0 1 2 3 4 5 6 7 8 9\n")
    (tmp_path / "a.face").write_text("1 1\n0 0 1 2 7 9 6 -3\n")
    assert survey(tmp_path / "a.node") == {"measure": 1, "-3": [1, 1 / 3, 2 / 3, 0]}
    assert fg.read_mesh(tmp_path / "a.ele").repairs == ()


FLAT = """*Node
1, 0., 0.\n2, 1., 0.\n3, 2., 0.\n4, 0., 1.\n5, 1., 1.\n6, 2., 1.
*Element, type=CPE4, elset=West
1, 1, 2, 5, 4
*Element, input=east.txt, type=CPE4, elset=East
*Surface, name=Skin
,
*Surface, name=Mixed
1, S1
East,
*Surface, name=Floor
1, S1
2, S1
*Surface, name=Rest, combine=DIFFERENCE
Mixed, Floor
*Nset, nset=Around, elset=West
*Surface, name=ByNode, type=NODE
1, 1.
4, 1.
"""


def test_abaqus_surfaces_in_each_form(tmp_path, survey):
    (tmp_path / "east.txt").write_text("2, 2, 3, 6, 5\n")
    (tmp_path / "a.inp").write_text(FLAT)
    assert survey(tmp_path / "a.inp") == {
        "measure": 2,
        "Skin": [6, 1, 0.5],
        "Mixed": [4, 1.375, 0.375],
        "Floor": [2, 1, 0],
        "Rest": [2, 1.75, 0.75],
        "Around": [3, 1 / 3, 0.5],
        "ByNode": [1, 0, 0.5],
    }
    assert (
        'symmetry = "axial"' in fg.read_mesh(edited(tmp_path / "a.inp", "CPE4", "CAX4R")).repairs[0]
    )
    with pytest.warns(fg.SimulationWarning, match="EQUATION is not honoured"):
        fg.read_mesh(
            edited(tmp_path / "a.inp", "*Nset", "*Equation\n2\n1, 1, 1., 3, 1, -1.\n*Nset")
        )


def test_abaqus_instances_are_placed_or_chosen(files, facts, survey):
    second = "*Instance, name=H-2, part=Half\n2., 0., 0.\n*End Instance\n*Node\n1, 9."
    path = edited(files["a.inp"], "*Node\n1, 9.", second)
    with pytest.warns(fg.SimulationWarning, match="joined only where"):
        assert facts(path)["measure"] == pytest.approx(4)
    assert survey(path, part="h-1") == expected("a.inp")
    assert survey(path, part="H-2") == {"measure": 2}


def test_cells_missing_from_a_file_without_counts_are_told(write, plate):
    path = write("a.obj", plate[0], {"triangle": np.delete(plate[1], [5, 6], axis=0)})
    with pytest.warns(fg.SimulationWarning, match="may be missing"):
        fg.read_mesh(path)


def test_a_collapsed_quadratic_cell_keeps_its_curved_edge(write, facts):
    points = [(0, 0, 0), (2, 0, 0), (0, 2, 0), (1, 0, 0), (1, 1, 0), (-0.3, 1, 0)]
    for turn in range(4):
        nodes = np.append(np.roll([0, 1, 2, 2], turn), np.roll([3, 4, 2, 5], turn))
        found = facts(write("a.vtu", points, {"quad8": [nodes]}))
        assert found["measure"] == pytest.approx(2 + 2 / 3 * 2 * 0.3)


def test_nastrans_axisymmetric_section_lies_in_x_and_y(tmp_path):
    (tmp_path / "a.bdf").write_text(
        "GRID,1,,1.,0.,0.\nGRID,2,,3.,0.,0.\nGRID,3,,1.,0.,5.\nCTRIAX6,1,1,1,,2,,3\nENDDATA\n"
    )
    domain = fg.read_mesh(tmp_path / "a.bdf")
    assert domain.mesh.geometry.x.max(axis=0) == pytest.approx([3, 5, 0])
    assert 'symmetry = "axial"' in domain.repairs[0]


def test_xdmf_polylines_and_the_names_that_meshio_keeps(files, survey):
    names = (
        """<Information><![CDATA[<main><map key="wall" dim="1">5</map></main>]]></Information>"""
    )
    edited(files["a.xdmf"], "</Domain>", names + "</Domain>")
    edited(files["a.xdmf"], ' NodesPerElement="2"', "")
    path = edited(files["a.xdmf"], '"1 2" NumberType="Int">1 3', '"1 3" NumberType="Int">0 1 3')
    assert survey(path)["wall"] == [2, 1.75, 0.25]


def test_binary_gmsh_4_0(tmp_path, plate, survey):
    mesh = meshio.Mesh(plate[0], {"triangle": plate[1].astype("i4")})
    meshio.gmsh.write(tmp_path / "a.msh", mesh, "4.0", binary=True)
    assert survey(tmp_path / "a.msh") == {"measure": 2}


def test_a_warped_quadrilateral_is_split_beside_a_triangle(tmp_path, facts):
    corners = "0 0 0\n1 0 1\n1 1 0\n0 1 1\n0.5 -1 0.5\n"
    (tmp_path / "saddle.off").write_text(f"OFF\n5 2 0\n{corners}4 0 1 2 3\n3 1 0 4\n")
    assert facts(tmp_path / "saddle.off")["measure"] == pytest.approx(3**0.5 + 0.5**0.5)


def test_nastran_needs_only_the_files_of_its_bulk_data(tmp_path, facts):
    bulk = "BEGIN BULK\nGRID,1,,0.,0.\nGRID,2,,3.,0.\nGRID,3,,0.,1.\nCTRIA3,1,1,1,2,3\nENDDATA\n"
    (path := tmp_path / "job.bdf").write_text(f"INCLUDE 'a.dmap'\nCEND\nINCLUDE 'b.dat'\n{bulk}")
    assert facts(path)["measure"] == pytest.approx(1.5)
    with pytest.raises(fg.InputError, match=r"c\.bdf, which does not exist"):
        facts(edited(path, "ENDDATA", "INCLUDE 'c.bdf'\nENDDATA"))


def test_a_colour_is_no_region(tmp_path, facts):
    header = "ply\nformat binary_little_endian 1.0\nelement vertex 3\nproperty float x\n"
    header += "property float y\nelement face 1\nproperty list uchar uchar vertex_indices\n"
    header += "property uchar red\nproperty uchar diffuse_blue\nproperty uchar part\nend_header\n"
    body = np.array([0, 0, 1, 0, 0, 1], "<f4").tobytes() + bytes([3, 0, 1, 2, 255, 9, 7])
    (tmp_path / "painted.ply").write_bytes(header.encode() + body)
    assert list(facts(tmp_path / "painted.ply")["regions"]) == ["7"]


@pytest.mark.parametrize(
    ("name", "tail"), [("a.vol.bin", b""), ("a.bin", b"netgen::OCCGeometry\nCASCADE Topology")]
)
def test_netgens_binary_mesh_is_named(tmp_path, facts, name, tail):
    (tmp_path / name).write_bytes(b"\3\0\0\0\x12\0\0\0" + tail)
    with pytest.raises(fg.InputError, match=r"Netgen's binary.*\.vol"):
        facts(tmp_path / name)


def test_hdf5_that_is_open_elsewhere_or_needs_a_filter_is_not_damaged(write, plate, facts):
    path = write("plate.xdmf", plate[0], [("triangle", plate[1])])
    with path.with_suffix(".h5").open("rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)  # as a program that is writing it does
        assert facts(path)["measure"] == pytest.approx(2)
    with h5py.File(path.with_suffix(".h5"), "r+") as file:
        del file["data0"]
        options = {"chunks": (20, 3), "compression": 305, "allow_unknown_filter": True}
        points = file.create_dataset("data0", (20, 3), float, **options)
        points.id.write_direct_chunk((0, 0), b"packed")
    with pytest.raises(fg.InputError, match="HDF5 filter that is missing"):
        facts(path)
