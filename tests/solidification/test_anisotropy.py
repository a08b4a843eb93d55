"""Gradient energies that depend on the fields or on direction."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

import fem_gpav as fg

WELL = "(phi^2 - 1)^2/4"
FOURFOLD = {"strength": 0.05}
THETA = "atan2(d_dy(phi), d_dx(phi))"
SQUARE = "(d_dx(phi)^2 + d_dy(phi)^2 + d_dz(phi)^2)"


def model(**given):
    return fg.Model(**{"mobility": 1, "gradient_coefficient": 1, "potential": WELL} | given)


def relaxing(**given):
    given = {"mobility": 1, "gradient_coefficient": 1} | given
    return fg.Mixture({"phi": fg.Field(conserved=False, **given)}, potential=WELL)


def drop(physics, size, radius, cells, cell="quadrilateral", **options):
    """A quarter of a drop, in the corner of a square."""
    mesh = fg.rectangle((size, size), (cells, cells), cell=cell)
    return fg.Simulation(mesh, physics, f"tanh(({radius} - hypot(x, y))/sqrt(2))", **options)


def reach(simulation, direction, far):
    unit = np.array(direction) / np.linalg.norm(direction)
    return brentq(lambda r: np.ravel(simulation.at([r * unit], field="phi"))[0], 1, far, xtol=1e-5)


def measured(simulation):
    energy = 4 * simulation.history["energy"][-1]
    return energy, reach(simulation, (1, 0), 15), reach(simulation, (1, 1), 15)


# The values of the next two tests are those of an independent Fourier solution.
@pytest.mark.parametrize(
    "cell", ["quadrilateral", pytest.param("triangle", marks=pytest.mark.extended)]
)
def test_a_conserved_drop_takes_wulffs_shape(cell):
    simulation = drop(model(surface_anisotropy=FOURFOLD), 16, 7, 20, cell, degree=3)
    simulation.run(5)
    assert measured(simulation) == pytest.approx((40.7765, 7.139, 6.721), rel=3e-3)
    simulation.run(100)
    _, along, across = found = measured(simulation)
    assert found == pytest.approx((40.0596, 7.029, 6.361), rel=3e-3)
    assert along / across == pytest.approx(1.05 / 0.95, rel=5e-3)


@pytest.mark.extended
def test_a_drop_that_is_not_conserved_shrinks_at_the_right_rate():
    simulation = drop(relaxing(surface_anisotropy=FOURFOLD), 20, 10, 24, degree=3)
    simulation.run(30)
    assert measured(simulation) == pytest.approx((37.3442, 6.746, 6.104), rel=3e-3)


@pytest.mark.extended
def test_a_strong_anisotropy_gives_the_corners_of_wulffs_shape():
    simulation = drop(model(surface_anisotropy={"strength": 0.15}), 16, 8, 24, degree=3)
    simulation.run(400)
    _, along, across = measured(simulation)
    theta = np.linspace(0, 1, 10001)
    corner = ((1 + 0.15 * np.cos(4 * theta)) / np.cos(theta)).min()
    assert along / across == pytest.approx(corner / 0.85, rel=0.02)


@pytest.mark.extended
def test_a_particle_takes_its_cubic_shape():
    mesh, start = fg.box((11,) * 3, (8,) * 3), "tanh((8 - sqrt(x^2 + y^2 + z^2))/sqrt(2))"
    simulation = fg.Simulation(mesh, model(surface_anisotropy={"strength": 0.04}), start, degree=3)
    simulation.run(150)
    axis, edge, corner = (reach(simulation, d, 10.9) for d in [(1, 0, 0), (1, 1, 0), (1, 1, 1)])
    assert (edge / axis, corner / axis) == pytest.approx((0.96 / 1.04, (1 - 0.2 / 3) / 1.04), 0.01)


@pytest.mark.extended
@pytest.mark.parametrize(("fold", "strength"), [(3, 0.1), (6, -0.02), (2, 0.2)])
def test_a_plane_wave_has_the_energy_of_its_direction(fold, strength):
    given = {"strength": strength, "fold": fold, "angle": 20}
    physics = model(potential="phi^2*1e-12", surface_anisotropy=given)
    simulation = fg.Simulation(fg.rectangle((1, 1), (2, 2)), physics, "3*x + 4*y")
    a = 1 + strength * math.cos(fold * (math.atan2(4, 3) - math.radians(20)))
    assert simulation.history["energy"][0] == pytest.approx(12.5 * a**2)


@pytest.mark.extended
@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({"surface_anisotropy": FOURFOLD}, {"gradient_coefficient": f"(1 + cos(4*{THETA})/20)^2"}),
        ({"gradient_coefficient": "1 + phi^2"}, {"potential": f"{WELL} + phi^2*{SQUARE}/2"}),
        (
            {"gradient_coefficient": [[2, 0.5], [0.5, 1]]},
            {"potential": f"{WELL} + d_dx(phi)*(d_dx(phi) + d_dy(phi))/2"},
        ),
    ],
)
def test_two_ways_to_state_an_energy_agree(one, other):
    runs = [drop(model(**given), 10, 5, 10) for given in (one, other)]
    for simulation in runs:
        simulation.run(3)
    assert runs[0].phi.x.array == pytest.approx(runs[1].phi.x.array, abs=3e-3)
    assert runs[0].history["energy"][-1] == pytest.approx(runs[1].history["energy"][-1], 2e-4)


@pytest.mark.extended
@pytest.mark.parametrize("scheme", ["2R", "implicit"])
@pytest.mark.parametrize("make", [model, relaxing])
def test_a_mobility_may_depend_on_direction(make, scheme):
    """A wave along x meets the mobility of that direction alone."""
    ends = []
    for mobility in (f"1 + 2*d_dx(phi)^2/{SQUARE}", 3):
        mesh, physics = fg.rectangle((6, 1), (9, 1)), make(mobility=mobility)
        simulation = fg.Simulation(mesh, physics, "0.1*x - 0.3", scheme=scheme, quadrature="exact")
        simulation.run(1)
        ends.append(simulation.fields["phi"].x.array)
    assert ends[0] == pytest.approx(ends[1], abs=3e-3)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"gradient_coefficient": f"(1 + 0.08*cos(4*{THETA}))^2"}, "ill posed"),
        ({"gradient_coefficient": "1 - 2*phi^2"}, "ill posed"),
        ({"potential": f"{WELL} - d_dy(phi)^2"}, "ill posed"),
        ({"potential": "d_dx(d_dx(phi))"}, "another derivative"),
        ({"potential": "d_dt(phi)"}, "only in a source"),
        ({"gradient_coefficient": np.eye(3)}, "3 rows"),
        ({"gradient_coefficient": [[1, 2], [2, 1]]}, "positive definite"),
        ({"surface_anisotropy": 0.05}, "a table with a strength"),
        ({"surface_anisotropy": {"strength": 1}}, "between -1 and 1"),
        ({"surface_anisotropy": {"strength": 0.1, "folds": 4}}, "fold"),
        ({"surface_anisotropy": {"strength": 0.1, "rotation": np.eye(3)}}, "takes an angle"),
    ],
)
def test_what_cannot_be_solved_is_refused(given, words):
    with pytest.raises(fg.InputError, match=words):
        drop(model(**given), 10, 5, 10)
