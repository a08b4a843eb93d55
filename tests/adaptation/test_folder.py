"""An adaptive run's folder, its restarts, its limits, and what a user's program sees of it."""

import json
import warnings
from unittest.mock import Mock

import numpy as np
import pytest
from launch import call
from numpy.testing import assert_allclose, assert_array_equal
from problems import quiet, summary, table

import fem_gpav as fg
from fem_gpav.cli import main
from fem_gpav.simulation.adaptation import mesher
from fem_gpav.space.adapted import Adapted

extended = pytest.mark.extended
pytestmark = pytest.mark.filterwarnings("error::fem_gpav.SimulationWarning")
MODEL = {"mobility": 1e-3, "surface_tension": 1, "thickness": 0.02}
END = 0.25
CASE = """
mesh = { shape = "rectangle", size = [2, 1], cells = 1, adapt = { spacing = 0.8 } }
model = { mobility = 1e-2, surface_tension = 1, thickness = 0.02 }
boundary.bottom.contact_angle = 60
initial.drops = { centers = [[0.3, 0], [1.4, 0]], radius = [0.12, 0.2] }
time.end = 0.06
output = { times = [0.02], pictures = false }
solver = { method = "direct", tolerance = 1e-9 }
"""


def carried(adapt=True, dimension=1, cells=3):
    """Return a drop that a flow takes across the periodic side."""
    shape = [fg.interval, fg.rectangle][dimension - 1](1, cells, periodic="x")
    model = fg.Model(**MODEL, velocity=["1", "0"][:dimension])
    return fg.Simulation(shape, model, fg.Drops([[0.8, 0.5][:dimension]], 0.15), adapt=adapt)


@pytest.mark.parametrize("dimension", [1, pytest.param(2, marks=extended)])
def test_a_resumed_or_loaded_run_equals_a_whole_one(tmp_path, dimension):
    whole = carried(dimension=dimension)
    whole.run(END)
    half = carried(dimension=dimension)
    half.run(0.4 * END, quiet(tmp_path), progress=False)
    assert 0 < half.summary["mesh_changes"] < whole.summary["mesh_changes"]
    loaded, resumed = fg.Simulation.load(tmp_path), carried(dimension=dimension)
    loaded.run(END)
    resumed.run(END, quiet(tmp_path, resume=True), progress=False)
    for simulation in (loaded, resumed):
        assert_array_equal(simulation.phi.x.array, whole.phi.x.array)
        assert simulation.summary["mesh_changes"] == whole.summary["mesh_changes"]
    assert_array_equal(table(tmp_path)["dofs"], resumed.history["dofs"])
    assert 0 < summary(tmp_path)["seconds"]["adapting"] < summary(tmp_path)["seconds"]["stepping"]


def command(*arguments):
    return main(list(arguments))


def loaded_energy(folder, end):
    simulation = fg.Simulation.load(folder)
    simulation.run(end)
    return simulation.history["energy"][-1]


@extended
def test_a_case_resumes_on_other_ranks_even_if_they_outnumber_its_cells(tmp_path, capsys):
    (case := tmp_path / "case.toml").write_text(CASE)
    whole, parts = (
        ["run", str(case), "--out", str(tmp_path / name)] for name in ("whole", "parts")
    )
    assert main(whole) == 0
    assert "split into triangles" in capsys.readouterr().out
    assert call(command, *parts, "--set=time.end=0.001", ranks=2) == 0
    energy = call(loaded_energy, tmp_path / "parts", 0.06, ranks=3)
    assert call(command, *parts, "--resume", ranks=3) == 0
    ours, theirs = table(tmp_path / "parts"), table(tmp_path / "whole")
    assert [ours["energy"][-1], energy] == pytest.approx([theirs["energy"][-1]] * 2, rel=1e-7)
    assert set(ours["dofs"]) == set(theirs["dofs"]) and len(set(ours["dofs"])) > 1
    assert summary(tmp_path / "parts")["case"]["mesh"]["adapt"] == {
        "spacing": 0.8,
        "max_nodes": None,
    }
    assert main(["plot", str(tmp_path / "parts"), "--cells", "--no-animation"]) == 0
    assert main([*parts, "--resume", "--set=mesh.adapt=false"]) == 2


@extended
def test_each_frame_and_the_diagnostics_are_of_their_own_mesh(tmp_path):
    model = fg.Model(**MODEL | {"mobility": 1e-2}, contact_angles={"bottom": 60})
    drops = fg.Drops([[0.5, 0], [2.2, 0]], [0.12, 0.35])
    simulation = fg.Simulation(fg.rectangle((3, 1), (3, 1)), model, drops, adapt=True)
    output = quiet(
        tmp_path, times=[0.02], diagnostics=["regions", "interface"], probes=[[2.2, 0.1]]
    )
    simulation.run(0.02, output, progress=False)
    early, angle = simulation.grid(60), simulation.contact_angle("bottom", near=[0.5, 0.1])
    simulation.run(3, output, progress=False)
    results = fg.Results(tmp_path)
    assert results.history["regions_positive"][[0, -1]].tolist() == [2, 1]
    assert_allclose(results.frame(0.02).grid(60), early, atol=1e-6)
    assert_allclose(results.grid(60), simulation.grid(60), atol=1e-6)
    assert results.frame(0.02).contact_angle("bottom", near=[0.5, 0.1]) == pytest.approx(
        angle, abs=0.5
    )
    assert results.contact_angle("bottom") == pytest.approx(60, abs=3)
    radius = results.history["interface"][-1] / (2 * np.pi / 3)
    assert results.drop_sizes()[0] == pytest.approx(radius**2 * (np.pi / 3 - 3**0.5 / 4), rel=0.02)
    assert results.grid().shape[0] > 3 / (0.8 * MODEL["thickness"])
    (outlines,) = results.plot(cells=True).collections
    cells = simulation.domain.mesh.topology.index_map(2).size_global
    assert 3 * cells < len(outlines.get_segments()) < 3.2 * cells


def test_an_observer_sees_and_edits_the_present_mesh_and_a_kept_function_is_void():
    simulation, sizes = carried(), []
    kept = simulation.phi
    simulation.run(END, observers=[lambda s: sizes.append(len(s.phi.x.array))])
    assert sizes[-1] == simulation.history["dofs"][-1] and len(set(sizes)) > 1
    assert np.isnan(kept.x.array).all()
    simulation.phi.x.array[:] = -1
    simulation.model = fg.Model(**MODEL)
    for _ in range(26):
        simulation.step(1e-3)
    assert simulation.summary["dofs"] == 6 and simulation.history["mass"][-1] == pytest.approx(-1)


def test_a_run_that_would_pass_max_nodes_stops_at_a_checkpoint_and_goes_on_with_more(tmp_path):
    whole = carried()
    whole.run(END)
    most = int(whole.history["dofs"][0])
    with pytest.raises(fg.SimulationError, match=f"max_nodes = {most} .* resume"):
        carried({"max_nodes": most}).run(END, quiet(tmp_path), progress=False)
    assert "max_nodes" in summary(tmp_path)["reason"] and table(tmp_path)["dofs"].max() == most
    assert fg.Simulation.load(tmp_path).time == table(tmp_path)["time"][-1] > 0
    resumed = carried(fg.AdaptiveMesh(max_nodes=10**6))
    resumed.run(END, quiet(tmp_path, resume=True), progress=False)
    assert_array_equal(resumed.phi.x.array, whole.phi.x.array)


def test_so_does_one_that_would_pass_the_memory(monkeypatch):
    simulation = carried()
    monkeypatch.setattr(mesher, "bytes_per_rank", lambda comm: 100)
    with pytest.raises(fg.SimulationError, match="free memory"):
        simulation.run(END)
    assert simulation.time == simulation.history["time"][-1] > 0
    with pytest.raises(fg.InputError, match=r"initial state .* free memory"):
        carried()


def test_a_change_of_mesh_that_fails_loses_nothing(monkeypatch):
    whole, simulation = carried(), carried()
    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        patch.setattr(Adapted, "taken_from", Mock(side_effect=MemoryError))
        simulation.run(0.1)
    for one in (whole, simulation):
        one.run(0.1)
    assert_array_equal(simulation.phi.x.array, whole.phi.x.array)


@extended
def test_liquids_in_a_flow_keep_their_masses_and_load(tmp_path):
    fields = {"a": {"surface_tension": {"b": 1, "c": 1}}, "b": {"surface_tension": {"c": 1.3}}}
    liquids = fg.Mixture(fields | {"c": {}}, thickness=0.01, mobility=1e-3, velocity=["1"])
    drops = {"a": fg.Drops([[0.3]], 0.1), "b": fg.Drops([[0.7]], 0.1)}
    whole = fg.Simulation(fg.interval(1, 3, periodic="x"), liquids, drops, adapt=True)
    whole.run(0.03, quiet(tmp_path), progress=False)
    loaded = fg.Simulation.load(tmp_path)
    for simulation in (whole, loaded):
        simulation.run(0.12)
    assert whole.summary["mesh_changes"] > 1
    assert_array_equal(loaded.fields["b"].x.array, whole.fields["b"].x.array)
    assert max(np.ptp(whole.history[f"mass_{name}"]) for name in "abc") < 1e-14
    assert 0 < loaded.verify(0.125)["b"]["space"] < 0.01


def test_another_mesh_or_a_fixed_one_cannot_take_the_run_over(tmp_path):
    carried().run(0.001, quiet(tmp_path), progress=False)
    for other, why in (
        (carried(cells=4), "refined from"),
        (carried(False, cells=50), "mesh.adapt"),
    ):
        with pytest.raises(fg.InputError, match=why):
            other.run(END, quiet(tmp_path, resume=True), progress=False)
    (manifest,) = sorted(tmp_path.glob("checkpoints/*/manifest.json"))[-1:]
    assert json.loads(manifest.read_text())["format"] == 1


def test_verify_finds_the_error_of_the_spacing():
    model, drop = fg.Model(**MODEL), fg.Drops([[0.5]], 0.2)
    rough, fine = (
        fg.Simulation(fg.interval(1, 3), model, drop, adapt={"spacing": spacing})
        for spacing in (0.7, 0.1)
    )
    rough.step()
    errors = rough.verify(0.01)
    for simulation in (rough, fine):
        simulation.run(0.01)
    true = abs(rough.history["energy"][-1] / fine.history["energy"][-1] - 1)
    assert true / 2 < errors["energy"]["space"] < 2 * true
    assert 0 < errors["phi"]["space"] < 0.01


@pytest.mark.parametrize(
    ("adapt", "others", "message"),
    [
        ("yes", {}, "adapt must be True, False or an AdaptiveMesh"),
        ({"spacings": 1}, {}, "Did you mean 'spacing'"),
        ({"spacing": 0.001}, {}, "spacing counts in thicknesses"),
        ({"max_nodes": 0.5}, {}, "max_nodes must be a whole number"),
        ({"max_nodes": 20}, {}, "initial state would need more than max_nodes = 20"),
        (True, {"thermal_noise": 1e-3}, "thermal noise"),
        (True, {"source": "function"}, "source is a DOLFINx function"),
        (True, {"thickness": 1e-19}, "too small"),
    ],
)
def test_what_cannot_adapt_is_refused(adapt, others, message):
    domain = fg.interval(1, 50)
    if "source" in others:
        others = {"source": fg.Simulation(domain, fg.Model(**MODEL), -1.0).phi}
    with pytest.raises(fg.InputError, match=message):
        fg.Simulation(domain, fg.Model(**MODEL | others), fg.Drops([[0.5]], 0.2), adapt=adapt)


def test_a_resume_with_another_spacing_warns_only_if_the_start_is_another(tmp_path):
    def resumed(end, spacing, radius=0.2):
        drop, adapt = fg.Drops([[0.47]], radius), {"spacing": spacing}
        simulation = fg.Simulation(fg.interval(1, 3), fg.Model(**MODEL), drop, adapt=adapt)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", fg.SimulationWarning)
            simulation.run(end, quiet(tmp_path, resume=True), progress=False)
        return [str(one.message) for one in caught]

    assert resumed(0.001, 0.6) == resumed(0.002, 0.25) == resumed(0.003, 0.25) == []
    assert "another initial state" in resumed(0.004, 0.4, 0.2001)[0]
