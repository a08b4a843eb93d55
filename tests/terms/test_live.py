"""DOLFINx objects in a model are read at every step, and a term that cannot be used is refused."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

import fem_gpav as fg

WAVE, K2, BETA = "1e-4*cos(pi*x)", np.pi**2, 0.01
PLAIN = {"mobility": 1, "gradient_coefficient": BETA, "potential": "phi^2/2"}


def uniform(line, kind, value):
    """Return a constant or a function, and what gives it another value."""
    if kind == "constant":
        constant = fem.Constant(line.mesh, value)
        return constant, lambda new: setattr(constant, "value", new)
    function = fem.Function(fem.functionspace(line.mesh, ("Lagrange", 1)))
    function.x.array[:] = value
    return function, function.x.array.fill


# For each place of a coefficient c: the model's arguments, and the rate at which the wave decays.
PLACES = {
    "mobility": (lambda c: {"mobility": c}, lambda c: c * K2 * (1 + BETA * K2)),
    "gradient": (lambda c: {"gradient_coefficient": c / 50}, lambda c: K2 * (1 + c / 50 * K2)),
    "potential": (
        lambda c: {"potential": lambda phi: c * phi**2 / 2},
        lambda c: K2 * (c + BETA * K2),
    ),
    "term": (
        lambda c: {"terms": [fg.Energy(lambda f: c * f.phi**2 / 2)]},
        lambda c: K2 * (1 + c + BETA * K2),
    ),
}


@pytest.mark.parametrize("kind", ["constant", pytest.param("function", marks=pytest.mark.extended)])
@pytest.mark.parametrize("place", PLACES)
def test_a_change_to_a_coefficient_takes_effect(place, kind):
    line, (arguments, rate) = fg.interval(1, 12), PLACES[place]
    coefficient, assign = uniform(line, kind, 1.0)
    simulation = fg.Simulation(line, fg.Model(**PLAIN | arguments(coefficient)), WAVE)
    simulation.run(0.03)
    assign(3.0)
    simulation.run(0.06)
    decay = np.log(1e-4 / simulation.history["phi_max"][-1])
    assert decay == pytest.approx(0.03 * (rate(1) + rate(3)), rel=5e-3)


def test_a_source_in_ufl():
    line = fg.interval(1, 12)
    strength, assign = uniform(line, "constant", 1.0)
    source = strength * ufl.SpatialCoordinate(line.mesh)[0]
    simulation = fg.Simulation(line, fg.Model(**PLAIN, source=source), 0)
    simulation.run(1)
    assign(-4.0)
    simulation.run(2)
    assert simulation.history["mass"][-1] == pytest.approx(0.5 - 2, rel=2e-3)


def elsewhere():
    return uniform(fg.interval(1, 3), "function", 1.0)[0]


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda: fg.Energy(lambda f: ufl.grad(f.phi)), "scalar"),
        (lambda: fg.Energy(lambda f: f.phi**2 * ufl.dx), "no dx"),
        (lambda: fg.Energy(lambda f: f.psi**2), "f.psi, which is unknown"),
        (lambda: fg.Energy(lambda f: f.mu**2), "only in a Load"),
        (lambda: fg.Energy(lambda f: elsewhere() * f.phi**2), "another mesh"),
        (lambda: fg.Energy(lambda f: f.phi**2, boundary="lid"), "lid"),
        (lambda: fg.Energy(1.0), "takes a function"),
        (lambda: fg.Load(lambda f, v: f.phi * v**2), "linear in v"),
        (lambda: fg.Load(lambda f, v: f.phi), "linear in v"),
        (lambda: fg.Load(lambda f, v: v, field="c"), "none of the unknowns"),
        (lambda: fg.Auxiliary("V", lambda f: f.V**4 - f.phi * f.V), "must be quadratic"),
        (lambda: fg.Auxiliary("V", lambda f: f.phi * f.V), "must be quadratic"),
        (lambda: fg.Auxiliary("phi", lambda f: f.phi**2), "phi"),
    ],
)
def test_a_term_that_cannot_be_used_is_refused_before_the_run(term, message):
    with pytest.raises(fg.InputError, match=message):
        fg.Simulation(fg.rectangle(1, 2), fg.Model(**PLAIN, terms=[term()]), 0)
