"""Forests are conforming meshes of the user's shape, and fields pass between them unharmed."""

import numpy as np
import pytest
from launch import ROOT, call
from mpi4py import MPI
from numpy.testing import assert_allclose

import fem_gpav as fg
from fem_gpav.mesh import MeshData, distribute
from fem_gpav.mesh.adaptation.forest import Forest
from fem_gpav.mesh.adaptation.roots import Roots
from fem_gpav.space import Discretization
from fem_gpav.space.adapted import Adapted
from fem_gpav.space.walls import wall_areas, wall_normals

DOMAINS = {
    "interval": lambda: fg.interval(2, 3),
    "stretched": lambda: fg.rectangle((3, 0.5), (2, 2), periodic=()),
    "ring": lambda: fg.rectangle((1, 0.7), 3, periodic="x"),
    "box": lambda: fg.box((1, 0.8, 0.9), (3, 2, 2), periodic="x"),
    "disc": lambda: fg.read_mesh(ROOT / "meshes" / "disc.msh"),
    "bore": lambda: fg.read_mesh(ROOT / "meshes" / "block_with_bore.msh"),
    "sphere": lambda: fg.read_mesh(ROOT / "meshes" / "sphere.msh"),
}
QUICK = ["interval", "stretched", "ring", "box"]
EVERY = [pytest.param(name, marks=[pytest.mark.extended] * (name not in QUICK)) for name in DOMAINS]


def towards(forest, corner, times):
    """Return a forest whose cells at one corner are `times` smaller than any root."""
    roots = forest.roots
    points = roots.corners.reshape(-1, roots.corners.shape[2])
    point, least = points[np.argmax(corner * points.sum(axis=1))], roots.records["square"].max(1)
    for _ in range(2):
        distances = np.linalg.norm(forest.placed()[:, : roots.dimension + 1] - point, axis=2)
        forest = forest.grown(0.7 * distances, least.min() ** 0.5 / times, 1e6)
    return forest


def spaces(name, degree=2):
    domain = DOMAINS[name]()
    first = towards(Forest(Roots(domain, MPI.COMM_WORLD)), 1, 6)
    both = (
        Adapted(f, 0.0, degree=degree, quadrature="auto") for f in (first, towards(first, -1, 5))
    )
    return Discretization(domain, degree, "auto"), *both


@pytest.mark.parametrize("name", EVERY)
def test_a_forest_has_the_shape_and_the_walls_of_its_roots(name):
    given, first, second = spaces(name)
    assert not first.forest.same(second.forest)
    for space in (first, second):
        assert space.forest.total > 1.05 * len(space.forest.roots)
        assert space.volume == pytest.approx(given.volume, rel=1e-6 if name == "sphere" else 1e-12)
        assert list(space.domain.boundaries) == list(given.domain.boundaries)
        for wall in given.domain.boundaries:
            assert wall_areas(space, wall).sum() == pytest.approx(
                wall_areas(given, wall).sum(), 1e-4
            )
        if name in QUICK:  # a node that hung would make walls inside
            outer = fg.Domain(space.domain.mesh, {"all": lambda x: x[0] < 1e9}).boundaries["all"]
            assert len(outer) == sum(map(len, space.domain.boundaries.values()))
        if name != "sphere":
            last = space.nodes.coordinates[:, space.geometry.gdim - 1]
            assert wall_normals(space)[-1] @ last == pytest.approx(given.volume, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "degree"), [("interval", 4), ("stretched", 3), ("stretched", 1), ("box", 2)]
)
def test_a_polynomial_of_the_elements_degree_passes_exactly(name, degree):
    _, first, second = spaces(name, degree)

    def polynomial(space):
        x, y, z = space.nodes.coordinates.T
        return (0.3 + x * (name != "box") - 2 * y + z) ** degree

    found = second.taken_from(first, {"u": polynomial(first)}, ["u"])["u"]
    assert_allclose(found, polynomial(second), atol=1e-12)


def there_and_back(name):
    """Return the cells of two meshes, and what a rough field's mass and norm become."""
    _, first, second = spaces(name)
    rough = np.cos(40 * first.nodes.coordinates @ [1, 1.3, 0.7])
    there = second.taken_from(first, {"u": rough}, ["u"])["u"]
    masses = [space.survey(u)[0] / space.volume for space, u in ((first, rough), (second, there))]
    norm = second.nodes.sum(there @ (second.mass @ there))[0]
    held = second.nodes.comm.allgather(len(second.leaves))
    return (
        [first.forest.total, second.forest.total, second.nodes.total],
        np.diff(masses),
        norm,
        held,
    )


@pytest.mark.parametrize("name", EVERY)
def test_any_field_keeps_its_mass(name):
    assert abs(there_and_back(name)[1][0]) < 1e-15


def all_there_and_back(names):
    return [there_and_back(name) for name in names]


@pytest.mark.extended
@pytest.mark.parametrize("ranks", [2, 3])
def test_the_cells_do_not_depend_on_the_ranks_and_are_shared_evenly(ranks):
    names = [*QUICK, "disc"]
    for name, (cells, lost, norm, held) in zip(
        names, call(all_there_and_back, names, ranks=ranks), strict=True
    ):
        alone = there_and_back(name)
        assert cells == alone[0] and abs(lost[0]) < 1e-15 and np.ptp(held) <= 1
        assert norm == pytest.approx(alone[2], rel=1e-9)


def test_groups_of_cells_and_a_note_on_the_split_carry_over():
    mesh = fg.rectangle((2, 1), (4, 2)).mesh
    domain = fg.Domain(mesh, regions={"near": lambda x: x[0] < 0.6})
    space = Adapted(
        towards(Forest(Roots(domain, mesh.comm)), -1, 4), 0.0, degree=1, quadrature="auto"
    )
    near = space.geometry.centres()[:, 0] < 0.5
    assert space.domain.regions["near"].tolist() == np.flatnonzero(near).tolist()
    assert "split into triangles" in space.domain.repairs[0]


def test_each_separate_piece_keeps_its_own_mass():
    points, cells = np.array([[0.0], [1], [2], [3]]), np.array([[0, 1], [2, 3]], np.int32)
    roots = Roots(
        distribute(MeshData("interval", 1, points, cells), MPI.COMM_WORLD), MPI.COMM_WORLD
    )
    shells = {"degree": 2, "quadrature": "auto", "symmetry": "spherical"}
    fine, coarse = (
        Adapted(Forest(roots).grown(np.zeros(2), size, 1e3), 0.0, **shells) for size in (0.05, 0.5)
    )
    rough = np.cos(9 * fine.nodes.coordinates[:, 0])
    carried = coarse.taken_from(fine, {"u": rough}, ["u"])["u"]
    for side in (1, -1):
        before, after = (
            space.weights @ (u * (side * (space.nodes.coordinates[:, 0] - 1.5) > 0))
            for space, u in ((fine, rough), (coarse, carried))
        )
        assert after == pytest.approx(before, abs=1e-13)
