"""Open and driven systems at default settings, against theory or a solve of another kind."""

import numpy as np
import pytest
from open_cases import imbalance
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import fem_gpav as fg

QUARTIC = {"gradient_coefficient": 1e-3, "potential": "(phi^2 - 1)^2/4"}


def by_volumes(rate, start, times, cells, power=0):
    """Return cell centres in [0, 1] and φ there, by finite volumes and SciPy's BDF.

    `rate(t, x, phi, laplacian, divergence)` is ∂φ/∂t. `divergence` takes the flux at every face.
    """
    faces = np.linspace(0, 1, cells + 1)
    x, volumes = (faces[1:] + faces[:-1]) / 2, np.diff(faces ** (power + 1)) / (power + 1)

    def divergence(flux):
        return np.diff(faces**power * flux) / volumes

    def laplacian(values):
        return divergence(np.pad(np.diff(values) * cells, 1))

    pattern = sparse.diags([1.0] * 5, range(-2, 3), (cells, cells))
    found = solve_ivp(
        lambda t, phi: rate(t, x, phi, laplacian, divergence),
        (0, times[-1]),
        start(x),
        "BDF",
        times,
        jac_sparsity=pattern,
        rtol=1e-7,
        atol=1e-10,
    )
    assert found.success
    return x, found.y.T, volumes


def along(simulation, x):
    return simulation.at(x[:, None])


def test_a_sphere_fills_at_a_constant_current_as_the_series_says():
    model = fg.Model(
        mobility=1,
        gradient_coefficient=1e-9,
        potential="phi^2/2",
        walls={"right": fg.Wall(flux=0.5)},
    )
    simulation = fg.Simulation(fg.interval(1, 40), model, 0.0, symmetry="spherical")
    simulation.run(0.1)
    r = np.linspace(0.1, 0.95, 9)
    roots = [
        brentq(lambda a: np.tan(a) - a, (n + 0.01) * np.pi, (n + 0.4999) * np.pi)
        for n in range(1, 9)
    ]
    waves = sum(np.sin(a * r) / (a * a * np.sin(a)) * np.exp(-a * a * 0.1) for a in roots)
    exact = 0.5 * (0.3 + r**2 / 2 - 0.3 - 2 * waves / r)
    assert np.abs(along(simulation, r) - exact).max() < 2e-3 * exact.max()
    assert simulation.history["mass_through_right"][-1] == pytest.approx(0.05 * 4 * np.pi)


@pytest.mark.extended
def test_a_separating_sphere_charges_by_butler_volmer_as_finite_volumes_say():
    def rate(t, x, phi, laplacian, divergence):
        mu = np.log(phi / (1 - phi)) + 3 * (1 - 2 * phi) - 2e-3 * laplacian(phi)
        middle = (phi[1:] + phi[:-1]) / 2
        surface, at_wall = phi[-1], 1.5 * mu[-1] - 0.5 * mu[-2]
        inflow = 0.5 * (1 - surface) * np.sinh((0.8 - at_wall) / 2)
        return divergence(np.r_[0, middle * (1 - middle) * np.diff(mu) * len(x), inflow])

    times = [1, 3, 6]
    x, states, volumes = by_volumes(rate, lambda x: 0.03 + 0 * x, times, 600, power=2)
    model = fg.Model(
        mobility="phi*(1 - phi)",
        gradient_coefficient=2e-3,
        potential=fg.FloryHuggins(3),
        walls={"right": fg.Wall(flux="0.5*(1 - phi)*sinh((0.8 - mu)/2)")},
    )
    simulation = fg.Simulation(fg.interval(1, 60), model, 0.03, symmetry="spherical")
    for time, state in zip(times, states, strict=True):
        simulation.run(time)
        assert simulation.history["mass"][-1] == pytest.approx(
            4 * np.pi * volumes @ state, rel=5e-3
        )
        assert np.abs(along(simulation, x) - state) @ volumes < 5e-3 * volumes @ state
    assert np.ptp(states[-1]) > 0.8 and imbalance(simulation.history) < 1e-12


@pytest.mark.parametrize(("waves", "k", "b"), [(7, 1, 0), (2, 3, 0), (7, 4, 0), (6, 0.5, 1.5)])
def test_a_wave_grows_or_dies_under_a_linear_reaction_at_the_rate_of_theory(waves, k, b):
    model = fg.Model(mobility=0.01, **QUARTIC, source=f"-{k}*phi - {b}*mu")
    simulation = fg.Simulation(fg.interval(1, 48), model, f"1e-5*cos({waves}*pi*x)")
    square = (waves * np.pi) ** 2
    rate = -(0.01 * square + b) * (1e-3 * square - 1) - k
    simulation.run(3 / abs(rate))
    measured = np.log(simulation.history["phi_max"][-1] / 1e-5) / simulation.time
    assert measured == pytest.approx(rate, rel=0.01)


@pytest.mark.parametrize("k", [1e3, pytest.param(1e7, marks=pytest.mark.extended)])
def test_a_stiff_reaction_and_a_stiff_wall_do_not_stall_the_run(k):
    walls = {"right": fg.Wall(flux=f"{k}*sinh(0.1 - mu)")}
    model = fg.Model(
        mobility=0.01, **QUARTIC, source=f"{k}*max(0.25 - x, 0)*(-0.1 - mu)", walls=walls
    )
    simulation = fg.Simulation(fg.interval(1, 64), model, 1.0)
    simulation.run(1e4)
    assert simulation.steps < 500 and imbalance(simulation.history) < 1e-10
    # In the end μ is linear between the two reservoirs, and reaches a little into the first.
    length = 0.75 + max(1.3717 * (0.01 / k) ** (1 / 3), 1 / 128)
    through, times = (simulation.history[name][-2:] for name in ("mass_through_right", "time"))
    assert np.diff(through) / np.diff(times) == pytest.approx(0.01 * 0.2 / length, rel=0.01)


def test_a_small_seed_of_a_reaction_that_feeds_itself_grows_on_time():
    model = fg.Model(
        mobility=1, gradient_coefficient=1e-3, potential="phi^2/2", source="phi*(1 - phi)"
    )
    simulation = fg.Simulation(fg.interval(1, 4), model, 1e-6)
    simulation.run(np.log(1e6 - 1))
    assert simulation.history["mass"][-1] == pytest.approx(0.5, rel=0.02)


@pytest.mark.parametrize("gradient", [0, pytest.param(0.8, marks=pytest.mark.extended)])
def test_a_cooling_ramp_opens_the_wells_and_separates_on_time(gradient):
    def rate(t, x, phi, laplacian, _):
        return 0.02 * laplacian(
            phi**3 - (0.2 * (t - 1) - gradient * x) * phi - 1e-3 * laplacian(phi)
        )

    def start(x):
        return 1e-2 * np.cos(5 * np.pi * x) + 3e-3 * np.cos(6 * np.pi * x)

    times = [2, 5, 6, 8]
    x, states, _ = by_volumes(rate, start, times, 500)
    potential = f"phi^4/4 - (0.2*(t - 1) - {gradient}*x)*phi^2/2"
    model = fg.Model(mobility=0.02, gradient_coefficient=1e-3, potential=potential)
    simulation = fg.Simulation(fg.interval(1, 64), model, lambda x: start(x[0]))
    for time, state in zip(times, states, strict=True):
        simulation.run(time)
        assert np.linalg.norm(along(simulation, x) - state) < 0.01 * np.linalg.norm(state)
    assert np.ptp(state) > 2 and np.abs(simulation.history["xi"] - 1).max() < 0.01


def test_wells_that_close_at_a_stroke_let_the_phases_mix_again():
    def rate(t, x, phi, laplacian, _):
        return 0.02 * laplacian(phi**3 + phi - 1e-3 * laplacian(phi))

    def start(x):
        return np.tanh((x - 0.5) / np.sqrt(2e-3))

    x, (state,), _ = by_volumes(rate, start, [2], 400)
    potential = "phi^4/4 + where(t > 50, 1, -1)*phi^2/2"
    model = fg.Model(mobility=0.02, gradient_coefficient=1e-3, potential=potential)
    simulation = fg.Simulation(fg.interval(1, 64), model, lambda x: start(x[0]))
    simulation.run(52)
    assert np.abs(along(simulation, x) - state).max() < 5e-3 and simulation.steps < 500


@pytest.mark.parametrize(
    "symmetry", ["spherical", pytest.param("axial", marks=pytest.mark.extended)]
)
def test_a_drop_has_the_chemical_potential_of_gibbs_and_thomson(symmetry):
    model = fg.Model(mobility=1, surface_tension=1, thickness=0.02)
    flat = symmetry == "spherical"
    domain = fg.interval(0.6, 32) if flat else fg.rectangle((0.6, 0.6), (32, 32))
    drop = fg.Drops([(0,) if flat else (0, 0)], 0.4)
    simulation = fg.Simulation(domain, model, drop, symmetry=symmetry)
    simulation.run(1.0)
    radius = brentq(lambda r: simulation.at([[r] if flat else [r, 0]])[0], 0.2, 0.55)
    assert simulation.mu.x.array == pytest.approx(2 / radius / 2, rel=0.01)
    assert simulation.drop_sizes()[0] == pytest.approx(
        radius**3 * np.pi * (4 if flat else 2) / 3, rel=5e-3
    )
    assert simulation.summary["measure"] == pytest.approx(0.6**3 * np.pi * (4 / 3 if flat else 1))


def waves_under_noise(domain, samples, every, **settings):
    """Return the wave numbers along x, and the structure factor there over its theory."""
    model = fg.Model(mobility=1, gradient_coefficient=1, potential="phi^2", thermal_noise=1e-3)
    simulation = fg.Simulation(domain, model, 0.0, **settings)
    space = simulation._integrator.discretization
    q = 2 * np.pi * np.arange(2, 10) / 16
    waves = np.array(
        [space.mass @ f(k * space.nodes.coordinates[:, 0]) for k in q for f in (np.cos, np.sin)]
    )
    powers = []

    def measure(_):
        powers.append(
            ((waves @ simulation.phi.x.array) ** 2).reshape(-1, 2).sum(axis=1) / space.volume
        )

    simulation.run(samples * every, observers=[fg.Observer(measure, every=every)])
    assert np.abs(simulation.history["mass"]).max() < 1e-13
    return np.mean(powers[10:], axis=0) * (2 + q**2) / 1e-3


@pytest.mark.extended
@pytest.mark.parametrize(
    ("cell", "settings"),
    [
        ("quadrilateral", {}),
        ("triangle", {"dt": 0.5}),
        ("interval", {"dt": 0.5, "scheme": fg.Scheme("1A", stabiliser=3.0)}),
    ],
)
def test_thermal_noise_gives_the_structure_factor_of_equilibrium(cell, settings):
    domain = fg.interval(16, 40, periodic=["x"])
    if cell != "interval":
        domain = fg.rectangle((16, 1), (40, 2), cell=cell, periodic=["x"])
    assert waves_under_noise(domain, 6000, 0.5, **settings) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("dt", [0.01, 10])
def test_each_node_holds_half_of_kt_at_any_step(dt):
    model = fg.Model(mobility=1, gradient_coefficient=1, potential="phi^2", thermal_noise=1e-3)
    simulation = fg.Simulation(fg.rectangle((4, 4), (12, 12)), model, 0.0, dt=dt)
    simulation.run(200 * dt)
    assert simulation.history["energy"][50:].mean() == pytest.approx(624 * 1e-3 / 2, rel=0.02)


def test_regions_pass_matter_in_series_and_share_it_by_their_potentials():
    mesh = fg.interval(1, 40)
    domain = fg.Domain(mesh.mesh, dict(mesh.boundaries), regions={"core": lambda x: x[0] < 0.4001})
    model = fg.Model(
        mobility=1,
        gradient_coefficient=1e-4,
        potential="phi^2/2",
        regions={"core": {"mobility": 0.1, "potential": "phi^2", "source": 0.5}},
        walls={"left": fg.Wall(mu=1), "right": fg.Wall(mu=0)},
    )
    simulation = fg.Simulation(domain, model, 0.0)
    simulation.run(100)
    flux = (1 - 0.5 * 0.4**2 / 2 / 0.1 - 0.2 * 0.6) / (0.4 / 0.1 + 0.6)  # at the left
    mu = [1 - (flux * 0.2 + 0.5 * 0.2**2 / 2) / 0.1, (flux + 0.2) * 0.3]
    assert simulation.at([[0.2], [0.7]]) == pytest.approx([mu[0] / 2, mu[1]], rel=1e-3)
    assert simulation.history["mass_from_source"][-1] == pytest.approx(20)
    assert imbalance(simulation.history) < 1e-11


@pytest.mark.parametrize("across", [0.2, 1e-3])
def test_a_wave_dies_at_the_rate_of_a_tensor_mobility_along_it(across):
    model = fg.Model(mobility=[[1, 0], [0, across]], gradient_coefficient=1e-3, potential="phi^2/2")
    simulation = fg.Simulation(fg.rectangle((1, 1), (6, 6)), model, "cos(pi*y)")
    simulation.run(1 / (across * np.pi**2 * (1 + 1e-3 * np.pi**2)))
    assert simulation.history["phi_max"][-1] == pytest.approx(np.exp(-1), rel=5e-3)


def test_a_held_value_may_jump():
    walls = {"right": fg.Wall(phi="where(t > 1, 0.5, 0.2)", mu="where(t > 1, 0.5, 0.2)")}
    model = fg.Model(mobility=1, gradient_coefficient=1e-6, potential="phi^2/2", walls=walls)
    simulation = fg.Simulation(fg.interval(1, 40), model, 0.2)
    simulation.run(1.1)
    odd = np.pi * np.arange(1, 40, 2)
    filled = 1 - np.sum(8 / odd**2 * np.exp(-(odd**2) / 4 * 0.1))
    assert simulation.history["mass_through_right"][-1] == pytest.approx(0.3 * filled, rel=5e-3)
    assert simulation.history["phi_max"][-1] == pytest.approx(0.5, abs=1e-12)
