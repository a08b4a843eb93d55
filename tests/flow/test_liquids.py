"""Several fields in a flow."""

import launch
import numpy as np
import pytest
from fluids import OUTLET, SLIP

import fem_gpav as fg

ACROSS = np.linspace(0.02, 0.98, 13)


def liquids(ab, ac, bc, flow, thickness, walls=None, a=None, **more):
    fields = {
        "a": fg.Field(surface_tension={"b": ab, "c": ac}, walls=a),
        "b": fg.Field(surface_tension={"c": bc}),
        "c": fg.Field(),
    }
    return fg.Mixture(fields, thickness=thickness, flow=flow, walls=walls, **more)


@pytest.mark.parametrize("immiscible", [True, pytest.param(False, marks=pytest.mark.extended)])
@pytest.mark.filterwarnings("ignore:.*a drop has lost")
def test_with_a_third_liquid_absent_a_run_is_that_of_two_fluids(immiscible):
    shared, walls = {"gravity": [0, -1], "immiscible": immiscible}, {"left": SLIP}
    three = fg.Flow(
        density={"a": 1, "b": 10, "c": 4}, viscosity={"a": 0.1, "b": 0.3, "c": 1}, **shared
    )
    two = fg.Flow(density=[10, 1], viscosity=[0.3, 0.1], **shared)
    mesh, drop = fg.rectangle([0.6, 1.2], [12, 24]), fg.Drops([[0, 0.5]], 0.3)
    runs = [
        fg.Simulation(mesh, liquids(1, 0.7, 1.2, three, 0.04, walls), {"a": drop, "c": 0}),
        fg.Simulation(
            mesh, fg.Model(surface_tension=1, thickness=0.04, flow=two, walls=walls), drop
        ),
    ]
    for run in runs:
        run.run(0.5)
    for name in ("energy", "kinetic_energy", "max_speed"):
        assert runs[0].history[name][-1] == pytest.approx(runs[1].history[name][-1], rel=5e-3)
    assert runs[0].history["c_max"].max() < 1e-4


def lens(folder=None, end=15.0):
    flow = fg.Flow(density=0, viscosity={"a": 0.5, "b": 1, "c": 1}, immiscible=True)
    model = liquids(0.8, 1, 1.4, flow, 0.012, {"left": SLIP})
    start = {"a": fg.Drops([[0, 0]], 0.2), "b": "(1 - tanh(y/0.017))/2"}
    mesh = fg.rectangle([0.5, 0.6], [16, 19], origin=[0, -0.3])
    run = fg.Simulation(mesh, model, start, degree=4)
    run.run(end, folder and fg.Output(folder, resume=True, pictures=False), progress=False)
    return run


def lens_history(folder, end):
    return {name: values[-1] for name, values in lens(folder, end).history.items()}


@pytest.mark.extended
def test_a_floating_lens_has_neumanns_angles():
    """Each cap is an arc, whose radius follows from its height at two places."""
    run, y = lens(), np.linspace(-0.29, 0.29, 4000)

    def heights(x, name):
        above = run.at(np.column_stack([x + 0 * y, y]), name) > 0.5
        return y[np.flatnonzero(np.diff(above))]

    (level,) = heights(0.48, "b")
    angles = []
    for top, beside in zip(heights(0, "a"), heights(0.2, "a"), strict=True):
        sag = abs(top - beside)
        angles.append(np.degrees(np.arccos(1 - abs(top - level) * 2 * sag / (0.04 + sag**2))))
    exact = np.arccos([(1.96 + 0.64 - 1) / (2 * 1.4 * 0.8), (1.96 + 1 - 0.64) / (2 * 1.4)])
    assert angles == pytest.approx(np.degrees(exact), abs=2)


@pytest.mark.extended
def test_three_liquids_resume_on_other_ranks(tmp_path):
    lens(tmp_path, 0.02)
    resumed = launch.call(lens_history, tmp_path, 0.05, ranks=2, timeout=100)
    whole = lens_history(None, 0.05)
    for name in ("energy", "mass_a", "max_speed"):
        assert resumed[name] == pytest.approx(whole[name], rel=2e-3)


@pytest.mark.extended
def test_a_liquid_that_spreads_engulfs_a_drop():
    flow = fg.Flow(density=0, viscosity=1, immiscible=True)
    model = liquids(1, 2.6, 1, flow, 0.02, {"bottom": SLIP})
    start = {"a": fg.Drops([[0.4, 0]], 0.15), "b": fg.Drops([[0.68, 0]], 0.25)}
    run = fg.Simulation(fg.rectangle([1.2, 0.5], [48, 20]), model, start)
    run.run(8)
    a, b = (run.line([0, 0], [1.2, 0], 600, name)[1] > 0.5 for name in "ab")
    assert (
        np.flatnonzero(b)[0] < np.flatnonzero(a)[0] < np.flatnonzero(a)[-1] < np.flatnonzero(b)[-1]
    )
    assert a.sum() * 0.002 == pytest.approx(0.3, rel=0.04)


def test_a_blend_flows_as_its_viscosity_says():
    """Between a wall at rest and one that moves, u goes as the integral of 1/ν."""
    field = fg.Field(mobility=1e-9, gradient_coefficient=1e-6)
    flow = fg.Flow(density=0, viscosity="exp(2*a)")
    model = fg.Mixture(
        {"a": field}, potential="a^2", flow=flow, walls={"top": {"velocity": [1, 0]}}
    )
    run = fg.Simulation(fg.rectangle(1, [3, 12], periodic=["x"]), model, {"a": "y"})
    run.run(0.1)
    found = run.at(np.column_stack([ACROSS, ACROSS]), "velocity")[:, 0]
    assert found == pytest.approx(np.expm1(-2 * ACROSS) / np.expm1(-2), abs=1e-3)


def test_an_inlet_that_names_one_liquid_brings_that_alone():
    walls = {"left": {"velocity": [1, 0]}, "right": OUTLET, "top": SLIP, "bottom": SLIP}
    flow = fg.Flow(density=0, viscosity=1, immiscible=True)
    model = liquids(1, 1, 1, flow, 0.05, walls, a={"left": {"phi": 1}})
    start = {"a": "(1 - tanh((x - 0.3)/0.07))/2", "b": "(1 + tanh((x - 0.9)/0.07))/2"}
    run = fg.Simulation(fg.rectangle([1.6, 0.1], [32, 2]), model, start)
    run.run(0.3)
    history = run.history
    assert history["mass_a_through_left"][-1] == pytest.approx(0.03, rel=1e-3)
    assert history["mass_b_through_right"][-1] == pytest.approx(-0.03, rel=1e-3)
    assert history["mass_b"][-1] - history["mass_b"][0] == pytest.approx(-0.03, rel=1e-3)
    assert run.at([0.6, 0.05], "a") == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(
    ("flow", "more", "message"),
    [
        ({"density": {"a": 1, "b": 1}}, {}, "no value for 'c'"),
        ({"density": {"a": 1, "b": 1, "c": 0}}, {}, "only one fluid would have inertia"),
        ({"viscosity": [1, 2]}, {}, "a number for each field's name"),
        ({"viscosity": "1 - 2*a"}, {"mobility": 1e-3}, "viscosity runs from"),
        ({"viscosity": "1 + phi"}, {}, "phi"),
        ({"force": [1]}, {}, "force has 1 components"),
        ({"surfactant": {"initial": 1}}, {}, "a surfactant needs the two fluids"),
        ({}, {"walls": {"left": {"phi": 1}}}, "must say which field"),
    ],
)
def test_bad_input_is_refused(flow, more, message):
    with pytest.raises(fg.InputError, match=message):
        model = liquids(1, 1, 1, {"density": 1, "viscosity": 1} | flow, 0.1, **more)
        fg.Simulation(fg.rectangle(1, 4), model, {"a": 1, "b": 0})
