"""A user's term works with every scheme and with restart."""

import numpy as np
import pytest
from problems import MODEL, quiet

import fem_gpav as fg
from fem_gpav.schemes.settings import NAMES


@pytest.mark.parametrize("dt", [1e-3, None])
@pytest.mark.parametrize("scheme", NAMES)
def test_a_term_added_from_outside(scheme, dt, tmp_path):
    model = fg.Model(**MODEL, terms=[fg.Load(lambda f, v: -3 * f.phi * v)])
    problem = fg.interval(1, 16), model, "0.4 + 0.2*cos(pi*x)"
    whole = fg.Simulation(*problem, scheme=scheme, dt=dt)
    whole.run(0.1)
    assert whole.history["mass"][-1] == pytest.approx(0.4 * np.exp(-0.3), rel=2e-3)

    fg.Simulation(*problem, scheme=scheme, dt=dt).run(0.05, quiet(tmp_path))
    resumed = fg.Simulation.load(tmp_path, model)
    resumed.run(0.1)
    assert resumed.history["energy"][-1] == pytest.approx(whole.history["energy"][-1], rel=1e-11)
