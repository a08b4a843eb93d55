"""Stresses against closed forms, and what is refused."""

import numpy as np
import pytest

import fem_gpav as fg

pytestmark = pytest.mark.filterwarnings("ignore::fem_gpav.SimulationWarning")
QUARTIC = {"mobility": 1, "gradient_coefficient": 1, "potential": "(phi^2 - 1)^2/4"}
CUBIC = {"c11": 250, "c12": 150, "c44": 100}
E, NU = 200.0, 0.3
PLAIN = {"young": E, "poisson": NU}


def solid(domain, initial=1.0, degree=2, symmetry=None, **stated):
    model = fg.Model(**QUARTIC, terms=fg.Elasticity(**{"stiffness": PLAIN} | stated))
    return fg.Simulation(domain, model, initial, degree=degree, symmetry=symmetry)


def inclusion(radius):
    return f"(1 + tanh(({radius} - hypot(x, hypot(y, z)))/0.5))/2"


@pytest.mark.extended
def test_a_ball_has_eshelbys_stress():
    ball = solid(fg.interval(20, 40), inclusion(3), 4, "spherical", misfit="0.01*phi")
    share = ball.history["mass"][0] / (4 / 3 * np.pi * 20**3)
    pressure = 2 * E * 0.01 / (3 * (1 - NU)) * (1 - share)
    assert ball.frame().at([0.5], "stress")[0, :3] == pytest.approx([-pressure] * 3, rel=1e-3)


@pytest.mark.extended
@pytest.mark.parametrize(("plane", "modulus"), [("strain", E / (1 - NU)), ("stress", E)])
def test_an_ellipse_has_eshelbys_stress(plane, modulus):
    mirrors = {"left": [0, "free"], "bottom": ["free", 0]}
    shape = "exp(-((x/4.5)^2 + (y/3)^2)^2)"  # a sum of ellipses of one shape
    given = {"misfit": "0.01*phi", "plane": plane, "displacement": mirrors}
    stress = solid(fg.rectangle(70, 35), shape, 4, **given).frame().at([0, 0], "stress")
    assert stress[:2] == pytest.approx(-0.01 * modulus * np.array([0.6, 0.4]), rel=0.01)
    assert (stress[2] == 0) == (plane == "stress")


@pytest.mark.extended
@pytest.mark.parametrize("symmetry", [None, "axial"])
def test_a_sphere_between_sliding_walls_has_eshelbys_stress(symmetry):
    count = 2 if symmetry else 3
    sides = [("right",) if symmetry else ("left", "right"), ("bottom", "top"), ("front", "back")]
    walls = {
        side: [0 if i == axis else "free" for i in range(count)]
        for axis in range(count)
        for side in sides[axis]
    }
    domain, volume = (fg.rectangle(14, 20), np.pi * 14**3) if symmetry else (fg.box(8, 11), 8**3)
    run = solid(domain, inclusion(3), 2, symmetry, misfit="0.01*phi", displacement=walls)
    share = run.history["mass"][0] / volume
    pressure = 0.01 * E * (2 * (1 - share) / (3 * (1 - NU)) + share / (1 - 2 * NU))
    assert run.frame().at([0.0] * count, "stress")[:3] == pytest.approx([-pressure] * 3, rel=0.01)


@pytest.mark.extended
@pytest.mark.parametrize(
    ("wave", "turn", "rate"),
    [("x", 0, 0.1235), ("(x + y)/sqrt(2)", 0, 0.0808333), ("x", 45, 0.0808333)],
)
def test_a_ripple_grows_at_cahns_rate(wave, turn, rate):
    size = 4 * np.pi * (2**0.5 if "y" in wave else 1)
    domain, misfit = fg.rectangle(size, 3, periodic=["x", "y"]), ["0.04*phi", "0.04*phi", 0]
    run = solid(domain, f"1e-4*cos({wave}/2)", 4, stiffness=CUBIC, misfit=misfit, rotation=turn)
    run.run(10)
    assert np.log(run.history["phi_max"][-1] / 1e-4) / 10 == pytest.approx(rate, rel=0.01)


@pytest.mark.extended
def test_the_coherent_spinodal_is_cahns():
    model = fg.Model(**QUARTIC, terms=fg.Elasticity(stiffness=PLAIN, misfit="0.02*phi"))
    bend = 1 - 2 * E * 0.02**2 / (1 - NU)
    assert model.scales().coherent_spinodal == pytest.approx(
        np.sqrt(bend / 3) * np.array([-1, 1]), 1e-4
    )
    assert model.scales().growth_rate == pytest.approx(bend**2 / 4)
    assert "coherent spinodal   -0.507" in fg.Simulation(fg.interval(9, 9), model, 0.0).check()


@pytest.mark.extended
@pytest.mark.parametrize("way", ["traction", "periodic", "partly periodic"])
def test_layers_in_series_carry_the_load_that_is_given(way):
    """With no Poisson's effect, the stress is uniform and the compliances add."""
    given = {"mean_stress": ["2 + t", 0]}
    if way == "traction":
        given = {"traction": {"left": ["-2 - t", 0], "right": ["2 + t", 0]}}
    periodic = {"traction": [], "periodic": ["x", "y"], "partly periodic": ["x"]}[way]
    moduli = {"young": "100/(1 + 0.5*cos(pi*x/2))", "poisson": 0}
    run = solid(fg.rectangle(4, (6, 3), periodic=periodic), 1.0, 4, stiffness=moduli, **given)
    run.run(1)
    assert run.frame().at([1.3, 1], "stress") == pytest.approx([3, 0, 0, 0, 0, 0], abs=2e-3)
    assert run.history["elastic_energy"][-1] == pytest.approx(-16 * 3**2 / 200, rel=1e-5)
    if periodic:
        assert run.history["mean_strain_xx"][-1] == pytest.approx(0.03, rel=1e-5)


@pytest.mark.extended
def test_a_region_has_its_own_material():
    """Two bars in series between fixed ends, of which the stiffer would swell."""
    bar = fg.interval(4, 8).mesh
    ends = {"left": lambda x: x[0] < 0.01, "right": lambda x: x[0] > 3.99}
    domain = fg.Domain(bar, ends, regions={"core": lambda x: x[0] < 1.01})
    core = {"stiffness": {"young": 2 * E, "poisson": NU}, "misfit": 0.01}
    held = dict.fromkeys(ends, 0)
    run = solid(domain, plane="stress", displacement=held, regions={"core": core})
    stress = run.frame().at([[0.3], [3.0]], "stress")[:, 0]
    assert stress == pytest.approx(-0.01 / (1 / (2 * E) + 3 / E), rel=1e-4)


@pytest.mark.extended
def test_a_periodic_film_swells_freely_by_default():
    run = solid(fg.rectangle(4, 3, periodic=["x"]), 1.0, 4, misfit="0.01*phi")
    assert run.history["mean_strain_xx"][0] == pytest.approx(0.01 * (1 + NU))
    assert run.frame().at([1, 1], "stress") == pytest.approx([0, 0, -0.01 * E, 0, 0, 0], abs=1e-8)


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"stiffness": CUBIC | {"c12": 300}}, "not positive definite"),
        ({"stiffness": {"young": 1, "poisson": 0.5}}, "poisson must lie"),
        ({"stiffness": {"young": "phi", "poisson": 0.2}}, "not positive definite at phi = "),
        ({"stiffness": {"young": 1}}, "young and poisson"),
        ({"misfit": [[0, 1, 0], [0, 0, 0], [0, 0, 0]]}, "symmetric"),
        ({"misfit": "psi"}, "psi"),
        ({"traction": {"left": 1.0}}, "do not balance"),
        ({"traction": {"left": 1.0}, "displacement": {"left": 0}}, "both a displacement and"),
        ({"displacement": {"left": [0, 0]}}, "an entry for each"),
        ({"mean_stress": 1.0}, "not periodic"),
        ({"rotation": [[1, 1, 0], [0, 1, 0], [0, 0, 1]]}, "right angles"),
    ],
)
def test_what_cannot_be_solved_is_refused(stated, message):
    with pytest.raises(fg.InputError, match=message):
        solid(fg.interval(4, 8), **stated)
