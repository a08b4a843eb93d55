"""A flow with the rest of the product: ranks, restart, frames, the adaptive mesh and bad input."""

import launch
import meshio
import numpy as np
import pytest
from dolfinx import mesh as meshes
from fluids import OUTLET, SLIP, two_fluids
from mpi4py import MPI
from PIL import Image
from problems import quiet

import fem_gpav as fg
from fem_gpav.cli import main
from fem_gpav.schemes.settings import NAMES

INLET = fg.Wall(velocity=["6*y*(1 - y)", 0], phi=-1)
DROP = fg.Drops([[1.2, 0.45]], 0.3)
CASE = """
mesh = { shape = "rectangle", size = [1, 1], cells = [8, 8], periodic = ["x"] }
model = { surface_tension = 1, thickness = 0.09 }
flow.density = [2, 1]
flow.viscosity = 0.1
flow.gravity = [0, "-g"]
flow.initial = [1, 0]
flow.immiscible = true
constants.g = 0.5
boundary.top.velocity = "slip"
boundary.bottom.velocity = [1, 0]
initial.drops = { centers = [[0.9, 0.5]], radius = 0.25 }
time.end = 0.2
output.diagnostics = ["drop"]
"""


def channel(cell="quadrilateral", **settings):
    walls = {"left": INLET, "right": OUTLET}
    model = two_fluids([2, 1], [0.5, 0.2], walls, [0, -1], thickness=0.08, mobility=1e-3)
    return fg.Simulation(fg.rectangle([1.5, 1], [15, 10], cell=cell), model, DROP, **settings)


def ending(cell, folder, end):
    run = channel(cell, solver=fg.Solver(tolerance=1e-6))
    run.run(
        end, fg.Output(folder, resume=True, pictures=False, diagnostics=["drop"]), progress=False
    )
    return {name: values[-1] for name, values in run.history.items()}


@pytest.mark.extended
def test_the_plain_path_gives_the_same_run():
    runs = [channel(solver=fg.Solver(name, tolerance=1e-6), dt=2e-3) for name in ("auto", "lu")]
    for run in runs:
        run.run(0.01)
    for name in ("energy", "kinetic_energy", "max_speed"):
        assert runs[1].history[name] == pytest.approx(runs[0].history[name], rel=1e-5)


def test_a_drop_leaves_by_the_outlet_and_its_mass_is_booked():
    run = channel()
    run.run(0.8)
    history = run.history
    passed = history["mass_through_left"] + history["mass_through_right"]
    assert history["mass"] - history["mass"][0] == pytest.approx(passed, abs=1e-12)
    assert history["mass_through_left"][-1] == pytest.approx(-0.8, rel=1e-3)
    assert history["phi_max"][-1] < -0.7 and history["max_speed"][-1] == pytest.approx(
        1.5, rel=0.01
    )


@pytest.mark.extended
@pytest.mark.parametrize(("cell", "ranks"), [("quadrilateral", 2), ("triangle", 3)])
def test_a_run_resumes_on_other_ranks_to_the_same_result(cell, ranks, tmp_path):
    whole = ending(cell, tmp_path / "whole", 0.03)
    ending(cell, tmp_path / "parts", 0.01)
    resumed = launch.call(ending, cell, tmp_path / "parts", 0.03, ranks=ranks, timeout=100)
    assert resumed == pytest.approx(whole, rel=1e-5, abs=1e-7)


@pytest.mark.extended
@pytest.mark.parametrize("scheme", NAMES)
def test_every_scheme_loads_and_goes_on(scheme, tmp_path):
    whole, best = channel(scheme=scheme, dt=2e-3), channel(dt=2e-3)
    whole.run(0.04), best.run(0.04)
    channel(scheme=scheme, dt=2e-3).run(0.021, quiet(tmp_path))
    loaded = fg.Simulation.load(tmp_path)
    loaded.run(0.04)
    found = [run.history["kinetic_energy"][-1] for run in (loaded, whole, best)]
    assert found[0] == pytest.approx(found[1], rel=1e-10)
    assert found[0] == pytest.approx(found[2], rel=1e-2)


def test_a_new_model_or_an_edit_keeps_the_velocity():
    mesh = fg.rectangle([1, 1], [4, 4], periodic=["x", "y"])
    run = fg.Simulation(mesh, two_fluids(1, 1, gravity=[2, 0]), -1)
    run.run(0.5)
    run.model = two_fluids(1, 1)
    run.phi.x.array[:] = 1
    run.run(1)
    assert run.at([0.3, 0.3], "velocity") == pytest.approx([1, 0, 0], abs=1e-4)
    with pytest.raises(fg.InputError, match="cannot be added or removed"):
        run.model = fg.Model(mobility=1, surface_tension=1, thickness=0.1)


def test_a_run_that_starts_from_another_takes_its_velocity():
    first = fg.Simulation(
        fg.rectangle([1, 1], [4, 4], periodic=["x", "y"]), two_fluids(1, 1, gravity=[2, 1]), -1
    )
    first.run(0.5)
    mesh = fg.rectangle([1, 1], [3, 5], periodic=["x", "y"])
    second = fg.Simulation(mesh, two_fluids(1, 1), first)
    assert second.at([0.3, 0.3], "velocity") == pytest.approx([1, 0.5, 0], abs=1e-4)


def test_a_fluid_at_rest_under_gravity_takes_ever_longer_steps():
    run = fg.Simulation(fg.rectangle([1, 1], [4, 4]), two_fluids(1e3, 1e-3, gravity=[0, -9.81]), -1)
    run.run(1e4)
    assert run.history["dt"].max() > 50 and run.summary["flow_sweeps"] < 2000
    assert run.history["max_speed"].max() < 1e-6


def test_a_run_is_not_steady_while_only_its_velocity_changes():
    mesh = fg.rectangle([1, 1], [3, 4], periodic=["x"])
    run = fg.Simulation(mesh, two_fluids(1, 0.1, {"top": [1, 0]}, mobility=1), -1)
    assert run.run(1e3, steady=1e-3) == "steady"
    assert run.at([0.5, 0.5], "velocity")[0] == pytest.approx(0.5, rel=1e-3)


def test_a_case_file_gives_frames_columns_and_arrows(tmp_path, capsys):
    (tmp_path / "case.toml").write_text(CASE)
    assert main(["run", str(tmp_path / "case.toml"), "--out", str(tmp_path / "out")]) == 0
    assert capsys.readouterr().err == ""
    first = meshio.read(tmp_path / "out" / "frames" / "frame-000000.vtu")
    along = np.tile([1, 0, 0], (len(first.points), 1))
    assert first.point_data["velocity"] == pytest.approx(along, abs=1e-4)
    assert first.point_data["pressure"].shape == (len(first.points),)

    history = fg.Results(tmp_path / "out").history
    start = {name: values[0] for name, values in history.items()}
    assert start["kinetic_energy"] == pytest.approx((1.5 - start["mass"] / 2) / 2, rel=1e-4)
    assert start["drop_volume"] == pytest.approx(np.pi / 16, rel=0.02)
    found = [start[f"drop_{name}"] for name in ("x", "y", "u", "v", "roundness")]
    assert found == pytest.approx([0.9, 0.5, 1, 0, 1], abs=0.01)
    assert history["drop_x"][-1] == pytest.approx(0.1, abs=0.01)  # across the seam
    assert history["drop_v"][-1] > 0
    with Image.open(tmp_path / "out" / "snapshots.png") as sheet:
        corner = np.asarray(sheet)[50:150, 200:300]  # in the darkest blue
    assert 0.003 < (corner.min(axis=2) > 200).mean() < 0.2


@pytest.mark.extended
def test_the_adaptive_mesh_follows_a_rising_bubble(tmp_path):
    sides, interface = dict.fromkeys(["left", "right"], SLIP), {"thickness": 0.02, "mobility": 2e-5}
    model = two_fluids([1000, 100], [10, 1], sides, [0, -0.98], surface_tension=24.5, **interface)
    mesh = fg.rectangle([0.5, 2], [5, 20], cell="triangle")
    run = fg.Simulation(mesh, model, fg.Drops([[0, 0.5]], 0.25), adapt=True)
    run.run(1.5, fg.Output(tmp_path, diagnostics=["drop"], pictures=False), progress=False)
    assert run.summary["mesh_changes"] > 1 and np.ptp(run.history["mass"]) < 1e-12
    assert run.history["drop_v"].max() == pytest.approx(0.2434, rel=5e-3)


def test_each_piece_of_a_mesh_has_its_own_pressure_and_mass():
    whole = meshes.create_rectangle(MPI.COMM_WORLD, [[0, 0], [3, 1]], [24, 8])
    cells = meshes.locate_entities(whole, 2, lambda x: np.abs(x[0] - 1.5) > 0.49)
    mesh = meshes.create_submesh(whole, 2, cells)[0]
    model = two_fluids([2, 1], 0.1, gravity=[0, -1], thickness=0.09)
    run = fg.Simulation(mesh, model, fg.Drops([[0.5, 0.4]], 0.25))
    run.run(0.1)
    assert run.at([[2.5, 0.1], [2.5, 0.9]], "pressure") == pytest.approx([0.8, -0.8], rel=1e-3)
    assert run.at([2.5, 0.5]) == pytest.approx(-1, abs=1e-9)
    assert run.at([0.5, 0.4], "velocity")[1] > 0.01


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"viscosity": [1, -1]}, "viscosity must be"),
        ({"viscosity": 0}, "viscosity must be"),
        ({"density": -1}, "density must"),
        ({"density": [1, 0]}, "only one fluid would have inertia"),
        ({"density": [1, 2, 3]}, "one number, or two"),
        ({"density": 0, "gravity": [0, -1]}, "no effect where the density is 0"),
        ({"gravity": -9.81}, "one entry for each coordinate"),
        ({"gravity": [0, 0, -1]}, "3 components"),
        ({"velocity": [1, 0]}, "Remove one of them"),
        ({"walls": {"left": INLET}}, "bring in a volume of 1 and take out 0 in"),
        ({"walls": {"left": fg.Wall(velocity=["min(t, 1)", 0], phi=1)}}, "cannot be compressed"),
        ({"walls": {"left": fg.Wall(velocity="slip", outflow=True)}}, "cannot be an outflow too"),
        ({"walls": {"top": {"velocity": [1, 0], "pressure": 1}}}, "both velocity and pressure"),
        ({"walls": {"top": {"slip_length": 1, "pressure": 1}}}, "both pressure and slip_length"),
        ({"walls": {"top": {"slip_length": 1, "outflow": True}}}, "both outflow and slip_length"),
        ({"walls": {"top": {"slip_length": 1, "velocity": "slip"}}}, "both slip, which"),
        ({"walls": {"top": {"slip_length": 1, "velocity": [0, 1]}}}, "only a solid wall"),
        ({"walls": {"top": {"slip_length": -1}}}, "slip length of 'top' must"),
        ({"walls": {"lid": SLIP}}, "no boundary 'lid'"),
    ],
)
def test_bad_input_is_refused_before_the_first_step(arguments, message):
    steps = []
    with pytest.raises(fg.InputError, match=message):
        model = two_fluids(**{"density": 1, "viscosity": 1} | arguments)
        run = fg.Simulation(fg.rectangle([1, 1], [4, 4]), model, -1)
        run.run(2, observers=[lambda run: steps.append(run.steps)])
    assert not any(steps)


def test_a_flow_needs_a_plane_or_a_volume_and_a_walls_velocity_needs_a_flow():
    with pytest.raises(fg.InputError, match="fills a plane or a volume"):
        fg.Simulation(fg.interval(1, 8), two_fluids(1, 1), -1)
    with pytest.raises(fg.InputError, match="only a flow that is solved for"):
        fg.Model(mobility=1, surface_tension=1, thickness=0.1, walls={"top": SLIP})
