"""Wetting, Flory-Huggins, variable mobility and flow."""

from math import cos as cosine
from math import pi, radians, sqrt

import launch
import numpy as np
import pytest
import ufl
from cases import UNIT, shape
from dolfinx import fem
from manufactured import at, cos, d, l2_error, log, orders, sin, source, t, x, y
from scipy.optimize import brentq, fsolve
from sessile import settled_angle

import fem_gpav as fg
from fem_gpav.expression import parse
from fem_gpav.runtime.compat.fem import lagrange_space
from fem_gpav.space import Discretization
from fem_gpav.space.accelerated.fluxes import Fluxes
from fem_gpav.space.accelerated.formulas import Formulas

FEATURES = ["wetting", "flory-huggins", "mobility", "flow"]


def binodal(chi):
    return brentq(lambda phi: np.log(phi / (1 - phi)) + chi * (1 - 2 * phi), 1e-12, 0.45)


def manufactured(features):
    """Return a model on the unit square, and a φ that solves it and meets its wall conditions."""
    beta, options = 0.05, {}
    if "flory-huggins" in features:
        potential, low = fg.FloryHuggins(2.5), binodal(2.5)
        high = 1 - low
        grid = np.linspace(low, high, 100_001)
        bulk = grid * np.log(grid) + (1 - grid) * np.log(1 - grid) + 2.5 * grid * (1 - grid)
        tension = np.sqrt(2 * beta * np.abs(bulk - bulk[0])).mean() * (high - low)

        def slope(phi):
            return log(phi) - log(1 - phi) + 2.5 * (1 - 2 * phi)
    else:
        potential, low, high, tension = "phi^2*(1 - phi)^2", 0, 1, sqrt(2 * beta) / 6

        def slope(phi):
            return 2 * phi * (1 - phi) * (1 - 2 * phi)

    def mobility(phi):
        return 0.4 * phi * (1 - phi) if "mobility" in features else 0.1

    exact = 0.5 + 0.15 * cos(pi * x) * sin(2 * t + 0.5)
    if "wetting" in features:
        options["contact_angles"] = {"bottom": 60}
        psi = (2 * exact - low - high) / (high - low)
        rise = -tension * cosine(radians(60)) * 1.5 * (1 - psi**2) / (high - low) / beta  # ∂φ/∂y
        bend = rise * second_derivative(features, exact) / beta - d(rise, "x", "x")  # ∂μ/∂y = 0
        exact += rise * (y - y**4 / 2 + y**5 / 5) + bend * (y**3 / 6 - 5 * y**4 / 24 + y**5 / 15)
    velocity = ()
    if "flow" in features:
        stream = 0.1 * sin(pi * x) * sin(pi * y) * cos(t)
        velocity = options["velocity"] = (d(stream, "y"), -d(stream, "x"))
    forcing = source(exact, beta, slope, mobility, velocity, axes="xy")
    model = fg.Model(
        mobility=mobility, gradient_coefficient=beta, potential=potential, source=forcing, **options
    )
    return model, exact


def second_derivative(features, phi):
    if "flory-huggins" in features:
        return 1 / phi + 1 / (1 - phi) - 5
    return 2 - 12 * phi * (1 - phi)


def time_orders(combinations):
    domain, found = shape("quadrilateral", 8), []
    for features, scheme in combinations:
        model, exact = manufactured(features)
        errors = []
        for dt in (0.025, 0.0125):
            simulation = fg.Simulation(domain, model, at(exact, 0), degree=4, scheme=scheme, dt=dt)
            simulation.run(0.5)
            errors.append(l2_error(simulation, exact))
        found.append(orders(errors)[0])
    return found


@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.extended)])
def test_second_order_alone_and_all_together(ranks):
    combinations = [([feature], "2R") for feature in FEATURES] + [(FEATURES, "2R")]
    assert launch.call(time_orders, combinations, ranks=ranks) == pytest.approx([2] * 5, abs=0.15)


@pytest.mark.extended
def test_every_scheme_takes_every_feature():
    names = ["1A", "1B", "2A", "2B", "sav", "semi-implicit"]
    found = time_orders([(FEATURES, name) for name in names])
    assert found == pytest.approx([1, 1, 2, 2, 2, 2], abs=0.15)


@pytest.mark.parametrize(
    ("options", "mean", "mobility", "curvature"),
    [
        ({"mobility": 2, "potential": "(phi^2 - 1)^2/4"}, 0.2, 2, -0.88),
        ({"mobility": "1 - phi^2", "potential": "(phi^2 - 1)^2/4"}, 0.3, 0.91, -0.73),
        ({"mobility": "phi*(1 - phi)", "potential": fg.FloryHuggins(3)}, 0.4, 0.24, 1 / 0.24 - 6),
    ],
)
@pytest.mark.parametrize("dt", [None, "fixed"])
def test_small_perturbations_grow_at_the_linear_rate(options, mean, mobility, curvature, dt):
    k, beta = 2 * pi, 0.01
    rate = -mobility * k**2 * (curvature + beta * k**2)
    model = fg.Model(gradient_coefficient=beta, **options)
    start = f"{mean} + 1e-5*cos({k}*x)"
    simulation = fg.Simulation(fg.interval(1, 16), model, start, degree=3, dt=dt and 0.01 / rate)
    simulation.run(3 / rate)
    assert np.log(np.ptp(simulation.phi.x.array) / 2e-5) == pytest.approx(3, rel=0.01)


@pytest.mark.parametrize(("cell", "angle"), [("quadrilateral", 45), ("triangle", 120)])
def test_a_sessile_drop_settles_at_its_angle(cell, angle):
    found, simulation = settled_angle(shape(cell, 26, 0.65), angle, 0.02, degree=2)
    assert found == pytest.approx(angle, abs=3)
    assert np.diff(simulation.history["energy"]).max() < 1e-13
    assert (np.diff(simulation.history["R"]) <= 0).all()


def test_a_wall_obeys_youngs_law_for_any_wells():
    model = fg.Model(
        mobility=1,
        gradient_coefficient=2,
        potential="5*(phi - 0.3)^2*(0.7 - phi)^2",
        contact_angles={"left": 60},
    )
    under = [
        fg.Simulation(fg.interval(9, 9), model, well).history["energy"][0] for well in (0.3, 0.7)
    ]
    tension = sqrt(2 * 2 * 5) * 0.4**3 / 6
    assert under[0] - under[1] == pytest.approx(tension * cosine(radians(60)), rel=1e-6)


def coexistence(chi, lengths):
    """Solve for equal chemical potentials of each species."""

    def mismatch(logits):
        phi, (n1, n2) = 1 / (1 + np.exp(-logits)), lengths
        first = np.log(phi) + (1 - n1 / n2) * (1 - phi) + chi * n1 * (1 - phi) ** 2
        second = np.log(1 - phi) + (1 - n2 / n1) * phi + chi * n2 * phi**2
        return [np.diff(first)[0], np.diff(second)[0]]

    return 1 / (1 + np.exp(-fsolve(mismatch, np.array([-6.0, 4.0]))))


@pytest.mark.parametrize(("chi", "lengths"), [(2.5, (1, 1)), (1.6, (5, 1)), (12, (1, 1))])
def test_flory_huggins_settles_on_its_binodal(chi, lengths):
    model = fg.Model(mobility=1, gradient_coefficient=1e-3, potential=fg.FloryHuggins(chi, lengths))
    simulation = fg.Simulation(fg.interval(1, 150), model, "0.4 + 0.25*cos(pi*x)", degree=3)
    assert simulation.run(1e6, steady=1e-4) == "steady"
    phi = simulation.phi.x.array
    assert [phi.min(), phi.max()] == pytest.approx(coexistence(chi, lengths), abs=1e-3)
    assert np.diff(simulation.history["energy"]).max() < 1e-13


def test_a_degenerate_mobility_keeps_the_guarantees_and_slows_coarsening():
    energies = []
    for mobility in ("1 - phi^2", 1):
        model = fg.Model(mobility=mobility, surface_tension=1, thickness=0.04)
        simulation = fg.Simulation(shape("triangle", 16), model, 0.0, noise=0.05)
        simulation.run(3e-3)
        history = simulation.history
        assert np.diff(history["energy"]).max() < 1e-12
        assert (np.diff(history["R"]) <= 0).all()
        assert np.ptp(history["mass"]) < 1e-12
        energies.append(history["energy"][-1])
    assert energies[1] < energies[0] < 0.9 * history["energy"][0]


def centroid(simulation):
    space = simulation._integrator.discretization
    inside = space.weights * np.clip(simulation.phi.x.array + 0.5, 0, None)
    return inside @ space.nodes.coordinates[:, :2] / inside.sum()


@pytest.mark.filterwarnings("error::fem_gpav.SimulationWarning")
def test_a_drop_carried_once_round_a_disc_returns():
    disc = fg.read_mesh(launch.ROOT / "meshes" / "disc.msh")
    model = fg.Model(mobility=1e-3, surface_tension=1, thickness=0.05, velocity=["-y", "x"])
    simulation = fg.Simulation(disc, model, fg.Drops([(0.4, 0)], 0.3))
    simulation.run(pi / 2)
    assert centroid(simulation) == pytest.approx([0, 0.4], abs=0.01)
    simulation.run(2 * pi)
    assert centroid(simulation) == pytest.approx([0.4, 0], abs=0.01)
    assert np.ptp(simulation.history["mass"]) < 1e-11


def test_a_velocity_function_is_read_at_every_step():
    domain, start = shape("quadrilateral", 8, periodic="x"), "0.9*cos(2*pi*x)"
    velocity = fem.Function(lagrange_space(domain.mesh, 1, components=2))
    coupled = fg.Simulation(domain, fg.Model(**UNIT, velocity=velocity), start, degree=4, dt=1e-4)
    for step in range(1, 21):
        velocity.interpolate(lambda p, step=step: np.array([5 * step * p[1], 0 * p[1]]))
        coupled.run(step * 1e-4)
    model = fg.Model(**UNIT, velocity=["5e4*t*y", 0])
    written = fg.Simulation(domain, model, start, degree=4, dt=1e-4)
    written.run(20e-4)
    # They differ in the first step alone, whose two parts read the function at one time.
    assert coupled.phi.x.array == pytest.approx(written.phi.x.array, abs=2e-3)
    assert abs(coupled.phi.x.array @ np.sin(2 * pi * domain_x(coupled))) > 10


def domain_x(simulation):
    return simulation.phi.function_space.tabulate_dof_coordinates()[:, 0]


def test_a_flow_through_a_wall_is_warned_of_once_and_keeps_the_mass():
    with pytest.warns(fg.SimulationWarning, match="crosses the walls") as caught:
        model = fg.Model(**UNIT, velocity=["1 + t", 0])
        simulation = fg.Simulation(shape("triangle", 8), model, 0.9, dt=1e-3)
        simulation.run(0.01)
    assert [warning.category for warning in caught].count(fg.SimulationWarning) == 1
    assert np.ptp(simulation.history["mass"]) < 1e-13


@pytest.mark.parametrize("name", ["sphere", "block_with_bore"])
def test_the_flux_kernels_match_assembled_forms_on_curved_cells(name):
    space = Discretization(fg.read_mesh(launch.ROOT / "meshes" / f"{name}.msh"), 2, "exact")
    points, fluxes = space.nodes.coordinates, Fluxes(space.rule)
    phi, mu = np.sin(points @ [1, 2, 3]), np.cos(points @ [3, 1, 2])
    carried, potential = space.function(phi, "phi"), space.function(mu, "mu")
    grad_v, dx = ufl.grad(ufl.TestFunction(space.space)), ufl.dx(degree=space.forms.degree)

    mobility = Formulas(space, [parse("2 + phi", ["phi"])]).weighted(lambda _: phi, 0)[0]
    expected = space.assemble_vector((2 + carried) * ufl.dot(ufl.grad(potential), grad_v) * dx)
    assert fluxes.diffuse(fluxes.conductances(mobility), mu) == pytest.approx(expected, abs=1e-7)
    expected = space.assemble_vector(carried * potential * (grad_v[0] - 2 * grad_v[2]) * dx)
    flux = [parse(f"{k}*phi*mu", ["phi", "mu"]) for k in (1, 0, -2)]
    carrying = Formulas(space, [parse("0", [])], flux)
    assert carrying.loads({"phi": phi, "mu": mu}.get, 0)[0] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("features", [*([feature] for feature in FEATURES), FEATURES], ids="+".join)
def test_an_adaptive_run_with_each_feature_restarts_from_its_folder(features, tmp_path):
    options = {
        "wetting": {"contact_angles": {"bottom": 50}},
        "flory-huggins": {"potential": fg.FloryHuggins(2.6)},
        "mobility": {"mobility": "phi*(1 - phi)"},
        "flow": {"velocity": ["sin(pi*x)*cos(pi*y)*cos(t)", "-cos(pi*x)*sin(pi*y)*cos(t)"]},
    }
    model = {"mobility": 0.2, "gradient_coefficient": 5e-3, "potential": "phi^2*(1 - phi)^2"}
    for feature in features:
        model |= options[feature]
    whole, half = (
        fg.Simulation(
            shape("quadrilateral", 6), fg.Model(**model), "0.5 + 0.1*cos(2*pi*x)", degree=4
        )
        for _ in range(2)
    )
    whole.run(0.2)
    half.run(0.1, fg.Output(tmp_path, pictures=False), progress=False)
    loaded = fg.Simulation.load(tmp_path)
    loaded.run(0.2)
    assert loaded.steps == whole.steps
    assert loaded.history["energy"][-1] == pytest.approx(whole.history["energy"][-1], rel=1e-9)
