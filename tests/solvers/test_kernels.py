"""The products that go cell by cell are those of the assembled weak form."""

import launch
import numpy as np
import pytest
import ufl

import fem_gpav as fg
from fem_gpav.expression import parse
from fem_gpav.space import Discretization
from fem_gpav.space.accelerated.formulas import Formulas
from fem_gpav.space.accelerated.mobility_matrix import MobilityMatrix
from fem_gpav.space.accelerated.pairs import pairs


def wobbled(domain):
    x = domain.mesh.geometry.x
    x += 0.04 * np.sin(7 * x[:, [1, 2, 0]] + 3 * x) * (np.arange(3) < domain.mesh.geometry.dim)
    return domain


def read(name):
    return fg.read_mesh(launch.ROOT / "meshes" / f"{name}.msh")


SPACES = {
    "curved tetrahedra": (lambda: read("block_with_bore"), 2, "auto"),
    "linear triangles": (lambda: wobbled(fg.rectangle(1, 5, cell="triangle")), 1, "auto"),
    "distorted hexahedra": (lambda: wobbled(fg.box(1, 3)), 2, "auto"),
    "curved linear triangles": (lambda: read("disc"), 1, "auto"),
    "curved triangles": (lambda: read("disc"), 3, "auto"),
    "a surface": (lambda: read("sphere"), 2, "auto"),
    "cubic tetrahedra": (lambda: fg.box(1, 3, cell="tetrahedron", periodic="x"), 3, "auto"),
    "distorted squares": (lambda: wobbled(fg.rectangle(1, 4)), 3, "auto"),
    "rectangles": (lambda: fg.rectangle((1, 2), 4), 4, "auto"),
    "an interval": (lambda: fg.interval(1, 9), 2, "exact"),
}


def differences(name):
    """Return the relative errors of the products in double precision, and of those in single."""
    domain, degree, quadrature = SPACES[name]
    space = Discretization(domain(), degree, quadrature)
    nodes, forms, size = space.nodes, space.forms, space.nodes.size
    x = np.random.default_rng(nodes.comm.rank).uniform(-1, 1, (2, size))
    v, fields = ufl.TestFunction(space.space), [space.function(row, "x") for row in x]
    u = ufl.TrialFunction(space.space)
    matrices = [space.assemble_matrix(form(u, v)) for form in (forms.mass, forms.stiffness)]
    mass, stiffness = (
        np.array([space.assemble_vector(form(field, v)) for field in fields])
        for form in (forms.mass, forms.stiffness)
    )

    def error(found, wanted):
        return nodes.span(np.abs(found - wanted))[1] / nodes.span(np.abs(wanted))[1]

    assert not (space.stiffness @ np.full(size, 0.3)).any()
    double = [
        error(space.mass @ x, mass),
        error(space.mass @ x[1], mass[1]),
        error(space.stiffness @ x, stiffness),
        error(space.mass.diagonal, matrices[0].getDiagonal().array),
        error(space.stiffness.diagonal, matrices[1].getDiagonal().array),
    ]

    room = size + max(space.pencil.ghosts, len(nodes.numbers) - size)
    given, found, linked = pairs(room), pairs(room), pairs(room)
    given[:size] = x[0] + 1j * x[1]
    mix = np.array([[[1, 0.2], [-0.3, 2]], [[1e-3, 2e-3], [-3e-3, 4e-3]]])
    space.pencil.pencil(mix, given, found)
    wanted = mix[0] @ mass + mix[1] @ stiffness
    assert not found[size:].any()

    fluxes, links = space.fluxes, MobilityMatrix(space.fluxes, space.rule, space.stiffness.diagonal)
    mobility = Formulas(space, [parse("3 + phi", ["phi"])]).weighted(lambda _: x[0], 0)[0]
    links.find(fluxes.conductances(mobility), 4.0)
    links.add(4.0, given, linked)
    if forms.nodal:
        flux = space.assemble_vector(
            forms.mass(3 + fields[0], ufl.dot(*map(ufl.grad, (fields[1], v))))
        )
    else:
        density = (3 + fields[0]) * ufl.dot(ufl.grad(fields[1]), ufl.grad(v))
        flux = space.assemble_vector(density * ufl.dx(degree=forms.degree))
    double.append(error(fluxes.diffuse(mobility, x[1]), flux))
    single = [error(found[:size], wanted[0] + 1j * wanted[1]), error(linked[:size], 1j * flux)]
    return max(double), max(single)


def check(names):
    for name in names:
        double, single = differences(name)
        assert double < 1e-10, name
        assert single < 2e-6, name


def test_the_products_are_those_of_the_weak_form():
    check(list(SPACES)[:2])


@pytest.mark.extended
@pytest.mark.parametrize(("ranks", "count"), [(1, len(SPACES)), (2, 4), (3, 4)])
def test_they_are_so_for_every_element_and_on_any_ranks(ranks, count):
    launch.call(check, list(SPACES)[:count], ranks=ranks)
