"""The implicit scheme, against linear theory and against the default scheme."""

import numpy as np
import pytest

import fem_gpav as fg


def test_it_is_of_the_second_order():
    model, k2 = fg.Model(mobility=1, gradient_coefficient=0.01, potential="phi^2/2"), np.pi**2
    errors = []
    for dt in (0.01, 0.005):
        line = fg.interval(1, 16)
        simulation = fg.Simulation(line, model, "cos(pi*x)", degree=4, scheme="implicit", dt=dt)
        simulation.run(0.2)
        errors.append(simulation.history["phi_max"][-1] - np.exp(-0.2 * k2 * (1 + 0.01 * k2)))
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.15)
    assert simulation.summary["implicit_steps"] >= simulation.steps
    assert simulation.summary["sweeps"] == 0


def test_sweeps_and_newtons_method_reach_the_same_state():
    walls = {"left": fg.Wall(contact_angle=60), "right": fg.Wall(flux="0.1*(1 - phi)")}
    model = fg.Model(mobility="0.01 + phi^2/50", surface_tension=1, thickness=0.2, walls=walls)
    found = {}
    for scheme in ("2R", "implicit"):
        square = fg.rectangle(1, 6, cell="triangle")
        simulation = fg.Simulation(square, model, "0.6*cos(pi*x) + 0.1*y", scheme=scheme)
        simulation.run(0.3)
        assert (simulation.summary["sweeps"] > 0) == (scheme == "2R")
        found[scheme] = simulation.phi.x.array
    assert found["2R"] == pytest.approx(found["implicit"], abs=1e-3)
