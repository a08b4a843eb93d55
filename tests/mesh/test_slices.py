"""XDMF is read in slices, converted or not, and gives the mesh that one rank would read."""

import json
import warnings
from pathlib import Path
from unittest import mock

import dolfinx
import h5py
import meshio
import numpy as np
import pytest
from launch import ROOT, call
from mpi4py import MPI

import fem_gpav as fg
from fem_gpav.cli import main
from fem_gpav.mesh import converted, describe, loading, reference
from fem_gpav.mesh.refinement import refined
from fem_gpav.mesh.shapes import boxes as shapes
from fem_gpav.runtime.compat import mesh as compat

WORLD = MPI.COMM_WORLD


def facts(path, comm, refine=0):
    """What a reading gives, with sums that depend on where each numbered cell lies."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fg.SimulationWarning)
        try:
            domain = fg.read_mesh(path, refine=refine, comm=comm)
        except fg.InputError as error:
            return {"error": str(error)}
    found = describe(domain)
    points, cells = compat.equispaced_geometry(domain.mesh)
    marks = np.sqrt(1 + compat.original_rows(domain.mesh))
    place = np.sin(1 + points[cells].reshape(len(cells), -1)) @ np.arange(
        1, points[cells[0]].size + 1
    )
    found["cells' places"] = comm.allreduce(marks @ place)
    for name, measure in found.pop("boundaries").items():
        cell, facet = domain.boundaries.pairs[name].T
        found[f"boundary {name}"] = measure + comm.allreduce(marks[cell] @ (1 + facet))
    for name, measure in found.pop("regions").items():
        found[f"region {name}"] = measure + comm.allreduce(marks[domain.cells(name)].sum())
    for dimension in range(domain.mesh.topology.dim):
        compat.cell_entities(domain.mesh, dimension)
        found[f"entities {dimension}"] = domain.mesh.topology.index_map(dimension).size_global
    if "plain" in path.stem:
        field = domain.field("height")
        assert field.x.array == pytest.approx(field.function_space.tabulate_dof_coordinates()[:, 1])
    told = [str(one.message) for one in caught if one.category is fg.SimulationWarning]
    words = [found.pop("repairs"), comm.bcast(told), domain.boundaries.absent, domain.periodic]
    return found | {"words": str([*words, domain.boundaries.numbers, domain.regions.numbers])}


def compare(folder):
    """Return which files no rank had to read whole."""
    sliced = []
    for path in sorted(Path(folder).glob("*.xdmf")):
        for refine in (0, 1) if "converted" in path.stem else (0,):
            with mock.patch.object(loading, "_whole", wraps=loading._whole) as whole:
                shared = facts(path, WORLD, refine)
            assert shared == pytest.approx(facts(path, MPI.COMM_SELF, refine), abs=1e-9), path
        if not whole.called:
            sliced.append(path.stem)
    single = Path(folder, "single", "cell.xdmf")  # which leaves ranks empty until it is refined
    assert facts(single, WORLD, 2) == pytest.approx(facts(single, MPI.COMM_SELF, 2), abs=1e-9)
    assert describe(fg.box(1, 1, cell="tetrahedron"))["nodes"] == 8
    return sliced


def tagged_by_dolfinx(path):
    """A cube with tags on all facets, the inner ones too, and on some cells."""
    mesh = dolfinx.mesh.create_unit_cube(MPI.COMM_SELF, 6, 4, 3)
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, path, "w") as file:
        file.write_mesh(mesh)
        for dimension, name in ((2, "facet_tags"), (3, "cell_tags")):
            mesh.topology.create_connectivity(dimension, 3)
            entities = np.arange(mesh.topology.index_map(dimension).size_local, dtype=np.int32)
            x, y, _ = dolfinx.mesh.compute_midpoints(mesh, dimension, entities).T
            values = np.select([x < 1e-9, abs(x - 0.5) < 1e-9, x + y > 1.6], [1, 2, 3], 4)
            kept = (values < 4) | (dimension == 2) | (x < 0.5)
            tags = dolfinx.mesh.meshtags(mesh, dimension, entities[kept], values[kept].astype("i4"))
            tags.name = name
            file.write_meshtags(tags, *[mesh.geometry][: not dolfinx.__version__.startswith("0.5")])


def write_files(folder):
    def save(name, points, cells, kind="triangle", **data):
        meshio.write_points_cells(folder / f"{name}.xdmf", points, {kind: cells}, **data)

    data = shapes._grid("triangle", [np.linspace(0, 2, 13), np.linspace(0, 1, 7)], set()).data
    random = np.random.default_rng(0)
    order, cells = random.permutation(len(data.points)), random.permutation(data.cells)
    points, cells = np.pad(data.points[order], ((0, 1), (0, 1))), np.argsort(order)[cells]
    x = points[cells].mean(axis=1)[:, 0]
    tags = {"ramp": [np.maximum(x - 1.8, 0)], "material": [1 + (x > 1.8)]}
    save("plain", points, cells, point_data={"height": points[:, 1]}, cell_data=tags)
    save("bent", points + np.maximum(points[:, :1] - 1.6, 0) * [0, 0, 1], cells)
    save("unwelded", np.vstack([points, points + 1e-8]), cells + (x[:, None] > 1) * len(points))
    save("repeated", points, np.vstack([cells, cells[:1]]))
    save("damaged", points[:-5], cells)
    moved = points.copy()
    moved[np.abs(points - [1, 0.5, 0]).sum(axis=1).argmin(), 0] += 0.2
    save("folded", moved, cells)
    tagged_by_dolfinx(folder / "tagged.xdmf")

    ticks = [np.linspace(0, 1, 4)] * 3
    ring = shapes._grid("hexahedron", ticks, {0, 2}).data
    converted.write(folder / "converted-ring.xdmf", ring, ["a warning"])
    line = shapes._grid("interval", [np.linspace(0, 1, 3)], set()).data
    converted.write(folder / "converted-line.xdmf", refined(line), [])
    nodes = reference.nodes("triangle", 3)
    one = type(data)("triangle", 3, nodes + 0.1 * nodes[:, ::-1] ** 2, np.arange(10)[None])
    converted.write(folder / "converted-cubic.xdmf", refined(one), [])
    converted.write(folder / "single" / "cell.xdmf", one, [])
    for name in ("plain", "tagged"):
        out = folder / f"converted-{name}.xdmf"
        loading.convert(folder / f"{name}.xdmf", out, None, MPI.COMM_SELF)


@pytest.mark.parametrize("ranks", [pytest.param(2, marks=pytest.mark.extended), 3])
def test_slices_give_the_mesh_that_one_rank_reads(tmp_path, ranks):
    write_files(tmp_path)
    sliced = [name for name in call(compare, tmp_path, ranks=ranks) if "converted" not in name]
    assert sliced == ["bent", "plain", "tagged"]


@pytest.mark.parametrize("name", ["block_with_bore", "porous"])
def test_a_converted_mesh_is_the_same_to_us_and_to_dolfinx(tmp_path, capsys, name):
    source, out = ROOT / "meshes" / f"{name}.msh", tmp_path / "new" / "part.xdmf"
    for _ in range(2):
        capsys.readouterr()
        assert main(["mesh", str(source), "--out", str(out), "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    before, after = facts(source, WORLD), facts(out, WORLD)
    assert before.pop("words").endswith(after.pop("words").removeprefix("[[]"))
    assert before == after
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, out, "r") as file:
        mesh = file.read_mesh(name="mesh")
        mesh.topology.create_connectivity(mesh.topology.dim - 1, mesh.topology.dim)
        theirs = fg.Domain(
            mesh, *(file.read_meshtags(mesh, f"{n}_tags") for n in ("facet", "cell"))
        )
    seen = describe(theirs)
    for key in ("boundaries", "regions"):
        assert sorted(seen[key].values()) == pytest.approx(sorted(printed[key].values()))


def test_converting_replaces_nothing_else_and_damage_is_named(tmp_path, capsys):
    source, out = str(ROOT / "meshes/pfhub_t.msh"), tmp_path / "t.xdmf"
    out.with_suffix(".h5").write_text("results")
    for target, words in [(out, "is no converted mesh"), (tmp_path / "t.vtu", "ends in .xdmf")]:
        assert main(["mesh", source, "--out", str(target)]) == 2
        assert words in capsys.readouterr().err
    assert out.with_suffix(".h5").read_text() == "results"
    out.with_suffix(".h5").unlink()
    assert main(["mesh", source, "--out", str(out)]) == 0
    with h5py.File(out.with_suffix(".h5"), "r+") as file:
        file["cells"][0, 0] = 10**6
    with pytest.raises(fg.InputError, match="truncated or damaged"):
        fg.read_mesh(out)
    out.with_suffix(".h5").unlink()
    with pytest.raises(fg.InputError, match="Keep the two together"):
        fg.read_mesh(out)
