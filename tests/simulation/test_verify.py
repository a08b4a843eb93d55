"""`verify` judges each field by how much it varies or has changed, and the velocity too."""

import numpy as np
import pytest

import fem_gpav as fg


@pytest.mark.parametrize(("base", "height"), [(0, 1e-9), (300, 0.01)])
def test_a_small_change_is_judged_by_its_own_size(base, height):
    """A uniform field that relaxes to `base` + `height`, in steps that are too long."""
    source = f"{base} + {height} - a"
    field = fg.Field(conserved=False, mobility=1, gradient_coefficient=1e-3, source=source)
    model = fg.Mixture({"a": field}, potential="0*a")
    simulation = fg.Simulation(fg.interval(1, 4), model, {"a": base}, dt=0.25)
    errors = simulation.verify(1)["a"]
    simulation.run(1)
    true = abs((simulation.history["a_max"][-1] - base) / height / (1 - np.exp(-1)) - 1)
    assert true > 2e-3
    assert errors["time"] == pytest.approx(true, rel=0.2)
    assert errors["space"] < true / 10


@pytest.mark.parametrize("adapt", [False, pytest.param(True, marks=pytest.mark.extended)])
def test_the_velocity_is_compared_too(adapt):
    flow = fg.Flow(density=1, viscosity=0.1, initial=["0.01*sin(pi*y)", 0])
    model = fg.Model(mobility=1e-3, surface_tension=1, thickness=0.1, flow=flow)
    strip = fg.rectangle(1, (3, 6), periodic="x")
    simulation = fg.Simulation(strip, model, -1.0, dt=0.25, adapt=adapt)
    errors = simulation.verify(1)
    assert list(errors) == ["energy", "phi", "velocity"]
    simulation.run(1)
    left = np.exp(-0.1 * np.pi**2)
    true = abs(simulation.at([0.5, 0.5], field="velocity")[0] / 0.01 - left) / (1 - left)
    assert errors["velocity"]["time"] == pytest.approx(true, rel=0.2)
    assert max(errors["phi"].values()) < 1e-3
