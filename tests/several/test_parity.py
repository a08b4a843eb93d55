"""What one field may have, several may too. Each case is checked by independent finite volumes."""

import warnings

import numpy as np
import pytest
from mixtures import liquids, sampled
from scipy.integrate import solve_ivp

import fem_gpav as fg
from fem_gpav.cli import main
from fem_gpav.expression import parse

extended = pytest.mark.extended
pytestmark = pytest.mark.filterwarnings("error::fem_gpav.SimulationWarning")
START = {"a": "0.3 + 0.08*cos(pi*x)", "b": "0.35 - 0.05*cos(2*pi*x)"}
ENTROPY = "a*log(a) + b*log(b) + (1 - a - b)*log(1 - a - b)"
ONSAGER = {"a": {"a": "a*(1 - a)", "b": "-a*b"}, "b": {"a": "-b*a", "b": "b*(1 - b)"}}


def reference(end, slope, gradient, mobility, bath=None, rate=None, n=200):
    """Return the centres and two conserved fields. `bath` gives the flux in at x = 1 from μ."""
    h = 1 / n
    x, faces = (np.arange(n) + 0.5) * h, np.arange(1, n) * h

    def change(t, y):
        u = y.reshape(n, 2).T
        mu = (
            slope(*u, x, t) - np.diff(np.pad(gradient(faces) * np.diff(u), ((0, 0), (1, 1)))) / h**2
        )
        matrix = np.array(mobility(*(u[:, 1:] + u[:, :-1]) / 2, faces, t))
        flux = np.pad(np.einsum("ijf,jf->if", matrix, np.diff(mu) / h), ((0, 0), (1, 1)))
        if bath:
            flux[:, -1] = bath(mu[:, -1], matrix[..., -1], h / 2)
        return (np.diff(flux) / h + (rate(mu, x) if rate else 0)).T.ravel()

    first = np.array([parse(START[name], "x")(x=x) for name in "ab"])
    options = {"rtol": 1e-7, "atol": 1e-11, "lband": 5, "uband": 5, "t_eval": [end]}
    return x, solve_ivp(change, (0, end), first.T.ravel(), "LSODA", **options).y.reshape(n, 2).T


def regular(chi):
    """Return the slopes of ENTROPY + χ a b."""
    return lambda a, b, x, t: np.log([a, b] / (1 - a - b)) + chi(x, t) * np.array([b, a])


def onsager(a, b, x, t):
    return [[a * (1 - a), -a * b], [-a * b, b * (1 - b)]]


def uniform(*values):
    return lambda x: np.array(values)[:, None]


def ternary(chi, gradients=(0.01, 0.01), each=None, **others):
    fields = {
        name: {"mobility": ONSAGER[name], "gradient_coefficient": k} | (each or {}).get(name, {})
        for name, k in zip("ab", gradients, strict=True)
    }
    return fg.Mixture(fields, potential=f"{ENTROPY} + ({chi})*a*b", **others)


def assert_follows(model, end, expected, domain=None, **options):
    """The error must be under 1 % of each field's range."""
    run = fg.Simulation(domain or fg.interval(1.0, 16), model, START, degree=4, **options)
    run.run(end)
    x, truth = expected
    errors = np.abs(sampled(run, x, "ab") - truth).max(axis=1) / np.ptp(truth, axis=1)
    assert errors.max() < 0.01
    return run


@extended
def test_a_ternary_with_a_full_mobility_matrix_separates_as_it_cools():
    truth = reference(3.0, regular(lambda x, t: 2.5 + t), uniform(0.01, 0.01), onsager)
    run = assert_follows(ternary("2.5 + t"), 3.0, truth)
    assert np.ptp(truth[1][0]) > 0.6
    assert run.history["mass_a"] == pytest.approx(0.3, rel=1e-11)


@extended
def test_a_film_in_a_bath_that_holds_both_chemical_potentials():
    held = np.array([0.2, 1.5])
    each = {n: {"walls": {"right": fg.Wall(mu=mu)}} for n, mu in zip("ab", held, strict=True)}
    bath = lambda mu, matrix, gap: matrix @ (held - mu) / gap  # noqa: E731
    truth = reference(0.2, regular(lambda x, t: 3.5), uniform(0.01, 0.01), onsager, bath, n=400)
    history = assert_follows(ternary(3.5, each=each), 0.2, truth).history
    assert history["mass_b_through_right"][-1] == pytest.approx(truth[1][1].mean() - 0.35, rel=0.01)


@extended
def test_a_potential_mobility_and_gradient_coefficient_in_place_and_time():
    def mobility(a, b, x, t):
        return [[(t > 0.1) * (0.1 + x**2), 0 * x], [0 * x, 0.2 + a * t]]

    each = {"a": {"mobility": "(t > 0.1)*(0.1 + x^2)"}, "b": {"mobility": "0.2 + a*t"}}
    gradient = lambda x: np.array([0.01 * (1 + x), 0.01 + 0 * x])  # noqa: E731
    truth = reference(1.0, regular(lambda x, t: 1 + 3.5 * x), gradient, mobility)
    assert_follows(ternary("1 + 3.5*x", ("0.01*(1 + x)", 0.01), each), 1.0, truth)


@pytest.mark.parametrize("gradients", [(0, 0), pytest.param((0.01, 0), marks=extended)])
def test_a_field_that_only_diffuses(gradients):
    chi, end = (5, 1.0) if any(gradients) else (1, 0.03)
    truth = reference(end, regular(lambda x, t: 1), uniform(*gradients), onsager)
    model = ternary(1, gradients)
    if any(gradients):  # a separates from the rest, and b shuns it
        slope = regular(lambda x, t: 1)
        truth = reference(
            end,
            lambda a, b, x, t: slope(a, b, x, t) - [chi * a, 0 * a],
            uniform(*gradients),
            onsager,
        )
        model = fg.Mixture(model.fields, potential=f"{ENTROPY} + a*b - {chi}*a^2/2")
    assert_follows(model, end, truth)


def test_without_a_gradient_coefficient_a_fine_ripple_decays_at_the_exact_rate():
    model = fg.Mixture({"c": fg.Field(mobility=3e-20, gradient_coefficient=0)}, potential="1e9*c^2")
    start = {"c": "0.1 + 0.01*cos(400*pi*x/1e-3)"}
    run = fg.Simulation(fg.interval(1e-3, 600), model, start, degree=4)
    run.run(1 / (6e-11 * (400 * np.pi / 1e-3) ** 2))
    assert run.history["c_max"][-1] - 0.1 == pytest.approx(0.01 / np.e, rel=5e-3)


def test_what_needs_a_gradient_coefficient_is_refused_without_one():
    with pytest.raises(fg.InputError, match="curves downwards"):
        fg.Simulation(fg.interval(1.0, 8), ternary(5, (0, 0)), START)
    with pytest.raises(fg.InputError, match="hold its mu"):
        ternary(1, (0, 1), {"a": {"walls": {"left": {"phi": 0.2}}}})


def test_cross_terms_that_outweigh_the_diagonal_are_refused():
    each = {"a": {"mobility": {"a": 1, "b": "3*a"}}, "b": {"mobility": {"a": "3*a", "b": 1}}}
    with pytest.raises(fg.InputError, match=r"not positive definite where a = 0\.3"):
        fg.Simulation(fg.interval(1.0, 8), ternary(1, each=each), START)


def test_a_wall_that_only_holds_a_composition_says_that_it_passes_nothing():
    model = ternary(1, each={"a": {"walls": {"left": {"phi": 0.38}}}})
    with pytest.warns(fg.SimulationWarning, match="lets none of it through"):
        fg.Simulation(fg.interval(1.0, 16), model, START).step()


def blend(chi):
    fields = {
        "a": fg.Field(chi={"b": chi}, mobility="a", gradient_coefficient=0.01),
        "b": fg.Field(mobility="b", gradient_coefficient=0.01),
        "s": fg.Field(mobility="s", gradient_coefficient=0),
    }
    return fg.Mixture(fields)


@extended
def test_chi_may_depend_on_the_fields_the_place_and_the_time():
    def slope(a, b, x, t):
        return regular(lambda x, t: 2 + x + t + 2 * (1 - a - b))(a, b, x, t) - 2 * a * b

    assert_follows(
        blend("2 + x + t + 2*s"), 1.5, reference(1.5, slope, uniform(0.01, 0.01), onsager)
    )


@extended
@pytest.mark.parametrize(("varies", "scheme"), [(False, "2R"), (True, "2R"), (True, "implicit")])
def test_a_tensor_multiplies_the_mobilities(varies, scheme):
    each = {} if varies else {"a": {"mobility": 0.2}, "b": {"mobility": 0.3}}
    fixed = lambda a, b, x, t: np.diag([0.2, 0.3])[..., None] + 0 * x  # noqa: E731
    x, truth = reference(
        0.5, regular(lambda x, t: 4), uniform(0.01, 0.01), onsager if varies else fixed
    )
    model = ternary(4, each=each, mobility_tensor=[[0.5, 0], [0, 3]])
    run = fg.Simulation(fg.rectangle((1, 0.1), (12, 1)), model, START, degree=4, scheme=scheme)
    run.run(1.0)
    found = [run.at(np.column_stack([x, 0 * x + 0.05]), name) for name in "ab"]
    assert found == pytest.approx(truth, abs=0.01 * np.ptp(truth))


@extended
def test_the_mobility_of_liquids_may_vary():
    start, runs = {"a": "0.5 + 0.3*cos(pi*x)", "b": "0.2"}, []
    for mobility, end in ((0.03, 0.09), ("0.06*t", 0.3)):  # whose integrals in time are equal
        with warnings.catch_warnings(action="ignore"):
            runs.append(
                fg.Simulation(
                    fg.interval(1.0, 16), liquids((1, 1.2, 0.9), 0.05, mobility), start, degree=4
                )
            )
            runs[-1].run(end)
    steady, timed = (sampled(run, np.linspace(0, 1, 41), "ab") for run in runs)
    assert timed == pytest.approx(steady, abs=0.01)
    assert np.ptp(steady[1]) > 0.1


@extended
def test_regions_in_a_case_file_and_across_a_restart(tmp_path):
    nodes = "".join(f"{i + 1} {i / 40} 0 0\n" for i in range(41))
    cells = "".join(f"{i + 1} 1 2 {1 + i // 20} 1 {i + 1} {i + 2}\n" for i in range(40))
    (tmp_path / "bar.msh").write_text(
        '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n2\n1 1 "core"\n1 2 "coat"\n'
        f"$EndPhysicalNames\n$Nodes\n41\n{nodes}$EndNodes\n$Elements\n40\n{cells}$EndElements\n"
    )
    a, b = START.values()
    (tmp_path / "case.toml").write_text(f"""
        mesh = {{ file = "bar.msh", degree = 3 }}
        fields.a = {{ chi.b = 2, mobility = "a", gradient_coefficient = 0.01, initial = "{a}" }}
        fields.b = {{ mobility = "b", gradient_coefficient = 0.01, initial = "{b}" }}
        fields.s = {{ mobility = "s", gradient_coefficient = 0 }}
        time.end = 0.2
        [region.coat]
        chi.b.a = 4
        mobility = {{ a = "2*a", b = "2*b", s = "2*s" }}
        source.a = 0.1
    """)
    command = ["run", str(tmp_path / "case.toml"), "--out", str(tmp_path / "out")]
    assert main(command) == 0
    run = fg.Simulation.load(tmp_path / "out")
    run.run(0.5)
    x, truth = reference(
        0.5,
        regular(lambda x, t: 2 + 2 * (x > 0.5)),
        uniform(0.01, 0.01),
        lambda a, b, x, t: np.array(onsager(a, b, x, t)) * (1.5 + np.sign(x - 0.5) / 2),
        rate=lambda mu, x: [0.1 * (x > 0.5), 0 * x],
    )
    assert sampled(run, x, "ab") == pytest.approx(truth, abs=0.01 * np.ptp(truth))


def drawn(number):
    """Return a random combination of these features, its end time, and the reference there."""
    rng = np.random.default_rng(number)
    level, tilt, cooling = rng.uniform(2, 3.5), *rng.integers(2, size=2)
    diffusing, wall, reaction, graded = rng.integers(2, size=4).tolist()
    if diffusing:  # b must not separate by itself
        level -= 1
    gradients, held = (rng.uniform(0.005, 0.02), 0.01 * (1 - diffusing)), rng.uniform(0.3, 1.2)
    each = {
        name: {"mobility": {k: f"(1 + {graded}*x*t)*({m})" for k, m in row.items()}}
        for name, row in ONSAGER.items()
    }
    if wall:
        each["a"]["walls"] = {"right": {"flux": f"0.3*({held} - mu_a)"}}
    if reaction:
        each["a"]["source"], each["b"]["source"] = "0.2*x*(mu_b - mu_a)", "0.2*x*(mu_a - mu_b)"
    truth = reference(
        end := rng.uniform(0.1, 0.4),
        regular(lambda x, t: level + tilt * x + cooling * t),
        uniform(*gradients),
        lambda a, b, x, t: (1 + graded * x * t) * np.array(onsager(a, b, x, t)),
        lambda mu, matrix, gap: [wall * 0.3 * (held - mu[0]), 0],
        lambda mu, x: reaction * 0.2 * x * (mu[::-1] - mu),
        n=400,
    )
    return ternary(f"{level} + {tilt}*x + {cooling}*t", gradients, each), end, truth


@extended
@pytest.mark.parametrize("number", [3])
def test_random_combinations(number):
    """This draw has a flux and a reaction in the chemical potentials."""
    assert_follows(*drawn(number))
