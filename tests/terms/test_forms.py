"""Each term's kernel gives what DOLFINx assembles from its UFL, on every kind of cell."""

import launch
import numpy as np
import pytest
import ufl
from cases import shape

import fem_gpav as fg
from fem_gpav.equation import Equation
from fem_gpav.equation.initial import Start, starting
from fem_gpav.equation.symbols import Coefficients
from fem_gpav.space import Discretization

SLOW = pytest.mark.extended
CELLS = [
    ("triangle", 2),
    pytest.param("interval", 3, marks=SLOW),
    pytest.param("triangle", 1, marks=SLOW),
    pytest.param("quadrilateral", 2, marks=SLOW),
    pytest.param("tetrahedron", 2, marks=SLOW),
    pytest.param("hexahedron", 1, marks=SLOW),
    pytest.param("disc", 2, marks=SLOW),
]


def everything(dimension, wall):
    return fg.Model(
        mobility="1 + phi^2 + x^2",
        gradient_coefficient="0.01*(2 + phi)",
        potential="(phi^2 - 1)^2/4 + x*t*phi",
        source="x*phi - mu",
        velocity=["x*t", "x", 1][:dimension],
        walls={wall: fg.Wall(flux="sin(phi) + mu*x")},
        terms=[
            fg.Energy(lambda f: ufl.exp(f.phi) * f.phi.dx(0) ** 2 / 100),
            fg.Energy(lambda f: f.phi**2 * (2 + f.x[0]), boundary=wall),
            fg.Load(lambda f, v: f.mu * ufl.dot(ufl.grad(f.phi), ufl.grad(v))),
        ],
    )


def wetted(dimension, wall):
    return fg.Model(mobility=1, surface_tension=1, thickness=0.3, contact_angles={wall: "60 + x"})


@pytest.mark.filterwarnings("ignore::fem_gpav.SimulationWarning")
@pytest.mark.parametrize("model", [pytest.param(everything, marks=SLOW), wetted])
@pytest.mark.parametrize(("cell", "degree"), CELLS)
def test_each_kernel_is_its_form(cell, degree, model):
    domain = fg.read_mesh(launch.ROOT / "meshes/disc.msh") if cell == "disc" else shape(cell, 2)
    space = Discretization(domain, degree, "auto")
    model = model(space.geometry.gdim, sorted(domain.boundaries)[0])
    problem, phi = starting(space, model, Start("0.8*sin(3*x + y + 2*z + 0.4) + 0.1", 0, 0, 0.0))
    fast, plain = Equation(problem), Equation(problem, "lu")
    state = fast.fields(phi, np.cos(3 * phi), 0.7)

    def assert_same(found, right):
        assert np.abs(found - right).max() < 1e-10 * np.abs(right).max()

    for one, other in zip(fast.energies, plain.energies, strict=True):
        assert_same(one.energy(state), other.energy(state))
        assert_same(one.force(state), other.force(state))
    for one, other in zip(fast.loads, plain.loads, strict=True):
        assert_same(one.load(state), other.load(state))

    f = Coefficients(space, model.spec)
    form = fast.mobility.form(f, [f.mu], [ufl.TestFunction(space.space)])
    f.take_state(state.__getitem__, state.time)
    losses = fast.rate * state.rows[3] + fast.mobility(state)(fast.rows(state.mu))[0]
    assert_same(losses, space.assemble_vector(form))
