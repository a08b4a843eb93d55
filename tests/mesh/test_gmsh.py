"""Files that Gmsh itself writes, in each of its ways."""

import shutil

import numpy as np
import pytest
from launch import ROOT

import fem_gpav as fg
from fem_gpav.mesh import describe
from fem_gpav.mesh.readers import ordering
from fem_gpav.runtime.compat import mesh as compat


def square(gmsh, size=0.3):
    gmsh.model.occ.addRectangle(0, 0, 0, 2, 1)
    gmsh.model.occ.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)


def saved(gmsh, path, **options):
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.write(str(path))
    return path


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize(
    ("version", "way"),
    [(2.2, way) for way in ("plain", "SaveParametric", "partitioned")]
    + [(4.1, way) for way in ("plain", "SaveParametric", "partitioned", "SaveAll")],
)
def test_every_way_of_saving_keeps_cells_and_groups(gmsh, tmp_path, version, way, binary):
    square(gmsh)
    gmsh.model.addPhysicalGroup(1, [1], 5, "Côté bas")
    gmsh.model.addPhysicalGroup(1, [1, 2], 6)
    gmsh.model.addPhysicalGroup(2, [1], 5, "fluid")
    gmsh.model.addPhysicalGroup(2, [1], 8, "again")
    gmsh.model.mesh.generate(2)
    count = len(gmsh.model.mesh.getElementsByType(2)[0])
    if way == "partitioned":
        gmsh.model.mesh.partition(3)
    options = {way: 1} if way.startswith("Save") else {}
    path = saved(gmsh, tmp_path / "a.msh", MshFileVersion=version, Binary=binary, **options)
    domain = fg.read_mesh(path)
    facts = describe(domain)
    assert (facts["cells"], facts["measure"]) == (count, pytest.approx(2))
    assert facts["boundaries"] == pytest.approx({"Côté bas": 2, "6": 3})
    assert np.array_equal(domain.facets("CÔTÉ BAS"), domain.facets("5"))
    with pytest.raises(fg.InputError, match="group of surfaces"):
        domain.facets("fluid")


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("shape", ["Line", "Triangle", "Quadrangle", "Tetrahedron", "Hexahedron"])
def test_node_order_is_gmshs_own(gmsh, shape, order):
    code = gmsh.model.mesh.getElementType(shape, order)
    _, dimension, _, _, places, _ = gmsh.model.mesh.getElementProperties(code)
    places = places.reshape(-1, dimension)
    if shape not in ("Triangle", "Tetrahedron"):
        places = (places + 1) / 2
    cell = {"Line": "interval", "Quadrangle": "quadrilateral"}.get(shape, shape.lower())
    assert ordering._gmsh_lattice(cell, order) == pytest.approx(places * order)


@pytest.mark.parametrize(
    ("dimension", "options", "extension"),
    [
        (2, {"ElementOrder": 4}, "msh"),
        (2, {"ElementOrder": 3, "RecombineAll": 1}, "msh"),
        (2, {"ElementOrder": 2, "RecombineAll": 1, "SecondOrderIncomplete": 1}, "inp"),
        (2, {"ElementOrder": 2, "RecombineAll": 1, "RecombinationAlgorithm": 0}, "vtk"),
        (3, {"ElementOrder": 3}, "msh"),
        (3, {"ElementOrder": 2}, "med"),
        (3, {"ElementOrder": 2}, "inp"),
        (3, {"ElementOrder": 2, "RecombineAll": 1}, "vtk"),
        (3, {"ElementOrder": 2, "RecombineAll": 1, "SecondOrderIncomplete": 1}, "msh"),
        (3, {"ElementOrder": 2, "RecombineAll": 1, "SecondOrderIncomplete": 1}, "med"),
    ],
)
def test_curved_cells_stay_curved(gmsh, tmp_path, facts, dimension, options, extension):
    disc = [(2, gmsh.model.occ.addDisk(0, 0, 0, 1, 1))]
    if dimension == 3:
        gmsh.model.occ.extrude(disc, 0, 0, 1, [2], recombine="RecombineAll" in options)
    gmsh.model.occ.synchronize()
    for name, value in {"MeshSizeMax": 0.4, **options}.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.model.mesh.generate(dimension)
    path = saved(gmsh, tmp_path / f"a.{extension}")
    coarse, fine = facts(path), facts(path, refine=1, scale=2)
    assert coarse["measure"] == pytest.approx(np.pi, rel=1e-4)  # straight cells are 2.5 % short
    assert not any("Reordered" in repair for repair in coarse["repairs"])
    assert fine["measure"] == pytest.approx(coarse["measure"] * 2**dimension, rel=1e-12)
    assert fine["cells"] == coarse["cells"] * 2**dimension


@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.0, 0), (4.1, 0), (4.1, 1)])
def test_declared_periodicity_is_honoured(gmsh, tmp_path, version, binary):
    square(gmsh)
    gmsh.model.mesh.setPeriodic(1, [2], [4], [1, 0, 0, 2, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1])
    gmsh.model.addPhysicalGroup(1, [2], name="outlet")
    gmsh.model.addPhysicalGroup(1, [1, 2, 3, 4], name="all")
    gmsh.model.addPhysicalGroup(2, [1])
    gmsh.option.setNumber("Mesh.ElementOrder", 2)
    gmsh.model.mesh.generate(2)
    path = saved(gmsh, tmp_path / "a.msh", MshFileVersion=version, Binary=binary)
    domain = fg.read_mesh(path, refine=1)
    assert domain.periodic
    assert describe(domain)["boundaries"] == pytest.approx({"all": 4})
    assert np.array_equal(domain.facets("all"), np.sort(compat.exterior_facets(domain.mesh)))
    with pytest.raises(fg.InputError, match="periodic seam"):
        domain.facets("outlet")


@pytest.mark.parametrize("across", [1, 2])
def test_periodicity_that_cannot_be_honoured_is_told(gmsh, tmp_path, across):
    square(gmsh)
    for curve in (1, 3):
        gmsh.model.mesh.setTransfiniteCurve(curve, across + 1)
    gmsh.model.mesh.setPeriodic(1, [2], [4], [1, 0, 0, 2, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1])
    gmsh.model.mesh.generate(2)
    with pytest.warns(fg.SimulationWarning, match="not honoured"):
        assert not fg.read_mesh(saved(gmsh, tmp_path / "a.msh")).periodic


def test_saving_only_the_boundary_is_told(gmsh, tmp_path):
    square(gmsh)
    gmsh.model.addPhysicalGroup(1, [1, 2, 3, 4])
    gmsh.model.mesh.generate(2)
    with pytest.raises(fg.InputError, match="Physical Surface"):
        fg.read_mesh(saved(gmsh, tmp_path / "a.msh"))
    with pytest.warns(fg.SimulationWarning, match="Physical Surface"):
        fg.read_mesh(saved(gmsh, tmp_path / "b.msh", MshFileVersion=2.2))


@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (4.1, 1)])
def test_views_become_fields(gmsh, tmp_path, version, binary):
    square(gmsh)
    gmsh.model.mesh.generate(2)
    labels, x, _ = gmsh.model.mesh.getNodes()
    view = gmsh.view.add("phi")
    gmsh.view.addHomogeneousModelData(view, 0, "", "NodeData", labels[::-1], x[::3][::-1])
    gmsh.option.setNumber("Mesh.MshFileVersion", version)
    gmsh.option.setNumber("Mesh.Binary", binary)
    gmsh.view.write(view, str(tmp_path / "a.msh"))
    phi = fg.read_mesh(tmp_path / "a.msh").field("phi")
    assert phi.x.array == pytest.approx(phi.function_space.tabulate_dof_coordinates()[:, 0])


def test_a_geometry_script_is_meshed(gmsh, tmp_path, facts):
    (tmp_path / "size.geo").write_text("width = 2;\n")
    script = """// Größe
        SetFactory("OpenCASCADE");
        Include "size.geo";
        Rectangle(1) = {0, 0, 0, width, 1};
        Physical Curve("floor") = {1};"""
    (tmp_path / "a b.GEO").write_text(script, encoding="utf-16")
    found = facts(tmp_path / "a b.GEO")
    assert (found["measure"], found["boundaries"]) == (
        pytest.approx(2),
        pytest.approx({"floor": 2}),
    )
    (tmp_path / "bad.geo").write_text("Line(1) = {1, 2;\n")
    with pytest.raises(fg.InputError, match=r"bad\.geo: Gmsh could not mesh it"):
        facts(tmp_path / "bad.geo")


@pytest.mark.parametrize(
    ("name", "measure", "boundaries"),
    [
        ("pfhub_t", 4000, {"wall": 440}),
        ("disc", np.pi, {"rim": 2 * np.pi}),
        ("sphere", 4 * np.pi, {}),
        ("plate_with_holes", 2 - 3 * np.pi * 0.17**2, {"holes": 6 * np.pi * 0.17, "top": 2}),
        ("porous", 2 - 8 * np.pi * 0.12**2, {"upper_pillars": 8 * np.pi * 0.12, "left": 1}),
        ("block_with_bore", 0.4 * (1 - np.pi * 0.22**2), {"bore": 0.8 * np.pi * 0.22}),
    ],
)
def test_shipped_meshes_have_their_exact_measures(tmp_path, facts, name, measure, boundaries):
    found = facts(shutil.copy(ROOT / "meshes" / f"{name}.msh", tmp_path / "Pièce n° 1.MSH"))
    assert found["measure"] == pytest.approx(measure, rel=1e-4)
    assert {key: found["boundaries"][key] for key in boundaries} == pytest.approx(boundaries, 1e-4)
