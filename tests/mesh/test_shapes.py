"""Built-in shapes, and domains around a user's own mesh."""

import dolfinx
import numpy as np
import pytest
from mpi4py import MPI

import fem_gpav as fg
from fem_gpav.mesh import describe
from fem_gpav.mesh.parallel import partition
from fem_gpav.mesh.shapes import boxes as shapes
from fem_gpav.runtime import memory
from fem_gpav.runtime.compat import mesh as compat


@pytest.mark.parametrize(("cell", "count"), [("hexahedron", 192), ("tetrahedron", 1152)])
def test_a_box_has_its_size_and_sides(cell, count):
    domain = fg.box((1, 2, 3), (2, 3, 4), cell=cell, origin=(1, 0, -1), scale=2, refine=1)
    facts = describe(domain)
    assert (facts["cell"], facts["cells"], facts["nodes"]) == (cell, count, 5 * 7 * 9)
    assert facts["measure"] == pytest.approx(48)
    areas = {"left": 24, "right": 24, "bottom": 12, "top": 12, "front": 8, "back": 8}
    assert facts["boundaries"] == pytest.approx(areas)
    for name, axis, level in [("left", 0, 2), ("top", 1, 4), ("front", 2, -2), ("back", 2, 4)]:
        expected = dolfinx.mesh.locate_entities_boundary(
            domain.mesh, 2, lambda x, axis=axis, level=level: np.isclose(x[axis], level)
        )
        assert np.array_equal(domain.facets(name.upper()), np.sort(expected))


def test_facets_are_not_made_until_a_group_is_used():
    domain = fg.rectangle(1, 3)
    assert "left" in domain.boundaries
    assert len(describe(domain)["boundaries"]) == 4
    with pytest.raises((RuntimeError, AttributeError)):
        domain.mesh.topology.connectivity(2, 1).array  # noqa: B018
    assert len(domain.boundaries["left"]) == 3


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fg.rectangle((1, -1), 4), "size must be greater"),
        (lambda: fg.rectangle((1, 1, 1), 4), "each of 2 directions"),
        (lambda: fg.rectangle(1, 2.5), "cells must be a whole"),
        (lambda: fg.rectangle(1, 4, cell="tetrahedron"), "cell must be one of"),
        (lambda: fg.rectangle(1, 4, periodic="z"), "periodic must be one of x, y"),
        (lambda: fg.rectangle(1, 4, periodic=True), "must list directions"),
        (lambda: fg.rectangle(1, (4, 2), periodic="y"), "at least 3 cells"),
        (lambda: fg.interval(1, 4, origin=1e20), "Double precision"),
        (lambda: fg.box(1, 10**4), "GB of memory"),
        (lambda: fg.box(1, 2, refine=10**9), "does not fit in memory"),
        (lambda: fg.rectangle(1, 4).facets("botom"), "Did you mean 'bottom'"),
        (lambda: fg.rectangle(1, 4, periodic="x").facets("left"), "periodic in x"),
        (lambda: fg.rectangle(1, 4).field("phi"), "no scalar fields"),
        (lambda: fg.Domain("part.msh"), "use read_mesh"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(fg.InputError, match=message):
        make()


def test_a_users_mesh_takes_tags_markers_and_indices():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 4, 4)
    left = np.sort(dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: x[0] < 1e-9))
    values = np.zeros(mesh.topology.index_map(1).size_local, np.int32)
    values[left] = 7
    values[np.setdiff1d(np.arange(len(values)), compat.exterior_facets(mesh))[0]] = 9
    tags = dolfinx.mesh.meshtags(mesh, 1, np.arange(len(values), dtype=np.int32), values)
    tagged = fg.Domain(mesh, tags)
    assert describe(tagged)["boundaries"] == pytest.approx({"0": 3, "7": 1})
    assert np.array_equal(tagged.facets(7), left)
    with pytest.raises(fg.InputError, match="inside the mesh"):
        tagged.facets("9")
    named = fg.Domain(mesh, {"a": left, "A": lambda x: x[0] < 1e-9})
    assert np.array_equal(named.facets("a"), named.facets("A"))
    assert not named.periodic
    for wrong, message in [(lambda x: x[0] > 5, "selects no facet"), ([10**6], "facet numbers")]:
        with pytest.raises(fg.InputError, match=message):
            fg.Domain(mesh, {"wall": wrong})


def test_bisection_is_even_and_cuts_a_box_flat():
    ticks = [np.linspace(0, 1, 9), np.linspace(0, 50, 5), np.linspace(0, 1, 5)]
    share = shapes._grid("tetrahedron", ticks, set())
    halves = partition.bisect(share, 2, MPI.COMM_SELF)
    assert len(np.intersect1d(*(share.data.cells[halves == half] for half in (0, 1)))) == 5 * 5
    sizes = np.bincount(partition.bisect(share, 7, MPI.COMM_SELF))
    assert len(sizes) == 7
    assert np.ptp(sizes) <= 1


def test_a_parent_control_group_limits_memory(tmp_path):
    (tmp_path / "job" / "step").mkdir(parents=True)
    files = {
        "self": "0::/job/step",
        "job/memory.max": "1000",
        "job/memory.current": "700",
        "job/memory.stat": "anon 500\ninactive_file 200",
        "job/step/memory.max": "max",
        "job/step/memory.current": "600",
    }
    for name, content in files.items():
        (tmp_path / name).write_text(content + "\n")
    assert memory._cgroup_room(f"{tmp_path}/self", str(tmp_path)) == [500]
    assert memory.available_bytes() > 0


def test_no_free_memory_is_not_taken_for_no_figure(monkeypatch):
    files = {"/proc/meminfo": "MemTotal: 8000 kB\nMemAvailable: 0 kB"}
    monkeypatch.setattr(memory, "_content", lambda file: files.get(file, ""))
    assert memory.available_bytes() == 0
    files.clear()
    assert memory.available_bytes() > 0
