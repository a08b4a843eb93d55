"""A new piece of physics is one class, which then works with every scheme and with restart."""

import numpy as np
import pytest
from problems import MODEL, quiet

import fem_gpav as fg
from fem_gpav.equation import equation
from fem_gpav.equation.terms.term import LoadTerm
from fem_gpav.schemes.settings import NAMES


class Decay(LoadTerm):
    """∂φ/∂t gains −3φ."""

    argument = "H"  # every model has one

    def load(self, time, state):
        return -3 * (self.space.mass @ state.phi)


@pytest.mark.parametrize("dt", [1e-3, None])
@pytest.mark.parametrize("scheme", NAMES)
def test_a_term_added_from_outside(scheme, dt, tmp_path, monkeypatch):
    monkeypatch.setattr(equation, "TERMS", [*equation.TERMS, Decay])
    problem = fg.interval(1, 16), fg.Model(**MODEL), "0.4 + 0.2*cos(pi*x)"
    whole = fg.Simulation(*problem, scheme=scheme, dt=dt)
    whole.run(0.1)
    assert whole.history["mass"][-1] == pytest.approx(0.4 * np.exp(-0.3), rel=2e-3)

    fg.Simulation(*problem, scheme=scheme, dt=dt).run(0.05, quiet(tmp_path))
    resumed = fg.Simulation.load(tmp_path)
    resumed.run(0.1)
    assert resumed.history["energy"][-1] == pytest.approx(whole.history["energy"][-1], rel=1e-11)
