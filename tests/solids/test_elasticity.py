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


def test_a_ball_has_eshelbys_stress():
    ball = solid(fg.interval(20, 40), inclusion(3), 4, "spherical", misfit="0.01*phi")
    share = ball.history["mass"][0] / (4 / 3 * np.pi * 20**3)
    pressure = 2 * E * 0.01 / (3 * (1 - NU)) * (1 - share)
    assert ball.frame().at([0.5], "stress")[:3] == pytest.approx([-pressure] * 3, rel=1e-3)


@pytest.mark.extended
@pytest.mark.parametrize("shape", ["disc", "plate", "axial", "solid"])
def test_an_inclusion_has_eshelbys_stress(shape):
    """In a periodic or mirrored box with no mean strain, the stress is known from the share."""
    count = 3 if shape == "solid" else 2
    sides = [("left", "right"), ("bottom", "top")] if count == 2 else []
    domain = fg.rectangle((24, 24), (24, 24))
    if shape == "solid":
        domain = fg.box((12, 12, 12), (10, 10, 10))
    mirrors = {"left": [0, "free", "free"][:count]}
    mirrors |= {"bottom": ["free", 0]} if sides else {"bottom": ["free", "free", 0]}
    del sides
    raise NotImplementedError
