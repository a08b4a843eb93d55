"""Ordinary defects are mended and told; the others are refused."""

import dolfinx
import numpy as np
import pytest
import ufl
from mpi4py import MPI

import fem_gpav as fg
from fem_gpav.mesh import MeshData, describe, distribute, reference
from fem_gpav.mesh.numbering import close_pairs, representatives, set_keys
from fem_gpav.mesh.refinement import refined
from fem_gpav.mesh.shapes import boxes as shapes
from fem_gpav.runtime.compat import mesh as compat

pytestmark = pytest.mark.filterwarnings("error::fem_gpav.SimulationWarning")


def test_every_ordinary_defect_at_once_and_fields_survive(write, plate):
    points, triangles, _ = plate
    triangles[::3] = triangles[::3, ::-1]
    triangles = np.vstack([triangles, triangles[:2, [1, 2, 0]]])
    soup = np.vstack([points[triangles].reshape(-1, 3), [9, 9, 9]])
    soup[:-1, :2] += 1e-7 * np.random.default_rng(0).random((78, 2))
    path = write(
        "a.vtk",
        soup.astype(np.float32),
        {"triangle": np.arange(78).reshape(-1, 3)},
        point_data={"Phi": soup[:, 0] - 2 * soup[:, 1], "hole": np.full(79, np.nan)},
        cell_data={"side": [np.sign(points[triangles, 0].mean(axis=1) - 1)]},
    )
    domain = fg.read_mesh(path, refine=1)
    facts = describe(domain)
    assert (facts["cells"], facts["nodes"], domain.mesh.geometry.dim) == (96, 63, 2)
    assert facts["measure"] == pytest.approx(2, rel=1e-6)
    told = " ".join(domain.repairs)
    for words in ("single-precision", "1 node that no", "z coordinate", "Welded 58", "2 cells"):
        assert words in told
    phi, side = domain.field("phi"), domain.field("side")
    x = phi.function_space.tabulate_dof_coordinates()
    assert phi.x.array == pytest.approx(x[:, 0] - 2 * x[:, 1], abs=1e-6)
    x = side.function_space.tabulate_dof_coordinates()
    assert np.array_equal(side.x.array, np.sign(x[:, 0] - 1))
    for name, message in [("fi", "no scalar field 'fi'"), ("hole", "non-finite")]:
        with pytest.raises(fg.InputError, match=message):
            domain.field(name)


def test_mixed_solids_become_conforming_tetrahedra(write):
    cube = [(x, y, z) for z in (0, 1) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]]
    points = np.array([*cube, (0.5, 0.5, 2), (2, 0, 0), (2, 0, 1)], float)
    cells = {"hexahedron": [range(8)], "pyramid": [range(4, 9)], "wedge": [[1, 9, 2, 5, 10, 6]]}
    cells["quad"] = [[0, 1, 2, 3]]
    for seed in range(5):
        new = np.random.default_rng(seed).permutation(len(points))
        blocks = {kind: new[np.array(rows)] for kind, rows in cells.items()}
        tags = {"tag": [np.array([1])] * 4}
        domain = fg.read_mesh(write("a.vtu", points[np.argsort(new)], blocks, cell_data=tags))
        facts = describe(domain)
        assert facts["measure"] == pytest.approx(1 + 1 / 3 + 1 / 2)
        assert facts["boundaries"] == pytest.approx({"1": 1})
        assert len(compat.exterior_facets(domain.mesh)) == 8 + 4 + 6


def test_collapsed_cells(write, facts):
    points = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (2, 0, 0)], float)
    found = facts(write("a.vtu", points, {"quad": [[0, 1, 2, 3], [1, 4, 2, 2]]}))
    assert (found["cells"], found["measure"]) == (3, pytest.approx(1.5))
    points[3, 2] = 1
    found = facts(write("b.vtu", points, {"triangle": [[0, 1, 2], [0, 2, 3], [2, 3, 3]]}))
    assert found["cells"] == 2


SQUARE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]


@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        (SQUARE, {"quad": [[0, 1, 3, 2]]}, r"tangled.*\(0.5, 0.5\)"),
        (SQUARE, {"quad": [[0, 1, 3, 2]], "triangle": [[0, 1, 2]]}, "tangled"),
        ([*SQUARE[:2], (0.3, 0.3, 0), SQUARE[3]], {"quad": [range(4)]}, "tangled"),
        ([*SQUARE, (2, 0, 0)], {"triangle": [[0, 1, 2], [0, 1, 4]]}, "tangled or flat"),
        (SQUARE, {"triangle": [[0, 1, 2], [0, 3, 3]]}, "tangled or flat"),
        (SQUARE, {"tetra": [range(4)]}, "tangled or flat"),
        (
            [*SQUARE[:2], SQUARE[3], (0.5, 0.4, 0), (0.5, 0.5, 0), (0, 0.5, 0)],
            {"triangle6": [range(6)]},
            "tangled",
        ),
        ([*SQUARE[:2], (np.nan, 1, 0)], {"triangle": [range(3)]}, "node 3 of 3.*not finite"),
        (SQUARE, {"triangle": [[0, 1, 7]]}, "node that the file does not have"),
        (SQUARE, {"vertex": [[0]]}, "no cells"),
        ([*SQUARE, *SQUARE], {"triangle": [range(3)], "triangle6": [range(6)]}, "different orders"),
    ],
)
def test_what_cannot_be_mended_is_refused(write, points, cells, message):
    with pytest.raises(fg.InputError, match=rf"a\.vtu: .*{message}"):
        fg.read_mesh(write("a.vtu", np.array(points, float), cells))


def test_folds_and_hanging_nodes_are_told(write, plate):
    points, triangles, _ = plate
    points[6, 0] = 1.2
    with pytest.warns(fg.SimulationWarning, match="fold over"):
        fg.read_mesh(write("a.vtu", points, {"triangle": triangles}))
    points = np.array([*SQUARE, (0.5, 0.5, 0)])
    with pytest.warns(fg.SimulationWarning, match=r"hanging nodes.*\(0.5, 0.5\)"):
        fg.read_mesh(write("b.vtu", points, {"triangle": [[0, 1, 2], [0, 4, 3], [4, 2, 3]]}))


def test_a_refinement_too_large_is_refused(write, plate):
    with pytest.raises(fg.InputError, match=r"a\.vtu: .*memory.*Lower refine"):
        fg.read_mesh(write("a.vtu", plate[0], {"triangle": plate[1]}), refine=15)


@pytest.mark.parametrize("wrapped", [set(), {0}])
@pytest.mark.parametrize("cell", list(reference.DIMENSION))
def test_refining_a_grid_gives_the_finer_grid(cell, wrapped):
    def grid(count):
        ticks = [np.linspace(0, 3, count + 1)] * reference.DIMENSION[cell]
        return shapes._grid(cell, ticks, wrapped).data

    def centres(data, pairs=None):
        x = data.points[data.cells]
        if pairs is not None:
            x = x[pairs[:, :1], reference.facets(cell)[pairs[:, 1]]]
        return sorted(x.mean(axis=1).round(9).tolist())

    made, expected = refined(refined(grid(3))), grid(12)
    assert centres(made) == centres(expected)
    assert len(made.points) == len(expected.points)
    assert len(np.unique(made.topology)) == len(np.unique(expected.topology))
    for name, pairs in expected.boundaries.items():
        assert centres(made, made.boundaries[name]) == centres(expected, pairs)


@pytest.mark.parametrize("cell", ["triangle", "tetrahedron", "hexahedron"])
def test_a_cubic_field_on_cubic_cells_survives_refinement(cell):
    points = reference.nodes(cell, 3)
    points[:, 0] += 0.2 * points[:, 1] ** 3
    fields = {"x": points[:, 0]}
    data = MeshData(cell, 3, points, np.arange(len(points))[None], point_fields=fields)
    function = distribute(refined(data), MPI.COMM_SELF).field("x")
    x = function.function_space.tabulate_dof_coordinates()
    assert function.x.array == pytest.approx(x[:, 0])
    assert len(x) == len(reference.nodes(cell, 6))


def test_each_piece_of_a_mesh_keeps_its_mass(write, plate):
    points, triangles, _ = plate
    points = np.vstack([points, points + np.array([2.01, 0, 0])])
    domain = fg.read_mesh(
        write("a.vtu", points, {"triangle": np.vstack([triangles, triangles + 20])})
    )
    model = fg.Model(mobility=0.1, surface_tension=1, thickness=0.4)
    simulation = fg.Simulation(domain, model, "0.2*x - 0.3", degree=2, dt=1e-3)
    phi, x = simulation.phi, ufl.SpatialCoordinate(domain.mesh)
    start = phi.x.array.copy()
    for _ in range(10):
        simulation.step()
    left = simulation.phi * ufl.conditional(x[0] < 2.005, 1, 0) * ufl.dx
    assert np.abs(simulation.phi.x.array - start).max() > 1e-3
    assert dolfinx.fem.assemble_scalar(dolfinx.fem.form(left)) == pytest.approx(-0.2, abs=1e-11)
    assert simulation.history["mass"][-1] == pytest.approx(-0.2 + 0.604, abs=1e-11)


def test_keys_do_not_overflow():
    rows = np.random.default_rng(0).integers(2**31, size=(50, 8))
    keys = set_keys(np.vstack([rows, rows[:, ::-1]]))
    assert np.array_equal(keys[:50], keys[50:])
    assert len(set(keys)) == 50


@pytest.mark.parametrize("count", [20, 2000])
def test_close_points_are_found_and_no_others(count):
    points = np.random.default_rng(0).random((count, 3))
    cloud = np.vstack([points, points, points + 1e-9])
    found = representatives(len(cloud), close_pairs(cloud, 1e-8))
    assert np.array_equal(found, np.tile(np.arange(count), 3))
