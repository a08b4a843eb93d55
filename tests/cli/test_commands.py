"""The commands, as a user meets them: what they write, what they say and their exit status."""

import csv
import json
import math
import signal
from pathlib import Path

import launch
import meshio
import numpy as np
import pytest

import fem_gpav as fg
from fem_gpav.cli import main

CASE = """
[mesh]
shape = "rectangle"
size = [1.0, 0.5]
cells = [8, 4]

[model]
mobility = 1e-2
surface_tension = 1.0
thickness = 0.1

[initial]
phi = "0.3*cos(2*pi*x)"

[time]
end = 0.05
dt = 0.01

[output]
pictures = false
"""
ON_A_FILE = ["--unset=mesh.shape", "--unset=mesh.size", "--unset=mesh.cells"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("case.toml").write_text(CASE)
    return tmp_path


def column(name, out="results/case"):
    with open(Path(out, "history.csv")) as file:
        return [float(row[name]) for row in csv.DictReader(file)]


def summary(out="results/case"):
    return json.loads(Path(out, "summary.json").read_text())


def test_a_case_gives_what_the_library_gives():
    sets = ["boundary.bottom.contact_angle=60", "initial.noise=0.01", "initial.seed=7"]
    sets += ["time.scheme=2b", "time.c0=3", "time.start=0.01", "model.lambda=0.5", "mesh.degree=3"]
    assert main(["run", "case.toml", *(f"--set={change}" for change in sets)]) == 0

    model = fg.Model(
        mobility=1e-2, surface_tension=1, thickness=0.1, lambda_=0.5, contact_angles={"bottom": 60}
    )
    options = {"degree": 3, "noise": 0.01, "seed": 7, "start": 0.01, "dt": 0.01}
    domain, scheme = fg.rectangle([1, 0.5], [8, 4]), fg.Scheme("2B", c0=3)
    simulation = fg.Simulation(domain, model, "0.3*cos(2*pi*x)", scheme=scheme, **options)
    simulation.run(0.05)
    for name in ("time", "energy", "R"):
        assert column(name) == pytest.approx(simulation.history[name], rel=1e-12)


def test_the_summary_has_the_defaults_that_were_found():
    assert main(["run", "case.toml"]) == 0
    case = summary()["case"]
    assert case["model"]["wells"] == pytest.approx([-1, 1])
    assert case["time"]["c0"] > 0
    assert case["time"]["stabiliser"] == pytest.approx(2 * 3 / (2 * math.sqrt(2)) / 0.1)
    assert (case["mesh"]["cell"], case["time"]["scheme"]) == ("quadrilateral", "2R")


def test_a_run_is_kept_until_it_is_resumed_or_overwritten(capsys):
    assert main(["run", "case.toml"]) == 0
    first = column("energy")
    assert main(["run", "case.toml"]) == 2
    assert "--resume" in capsys.readouterr().err
    assert main(["run", "case.toml", "--resume", "--set", "time.end=0.1"]) == 0
    assert column("energy")[: len(first)] == first and column("time")[-1] == 0.1
    assert main(["run", "case.toml", "--overwrite"]) == 0
    assert column("energy") == first


def test_the_mesh_is_found_beside_the_case_and_may_hold_the_initial_field(capsys):
    points = np.array([[0, 0, 0], [0.1, 0, 0], [0.1, 0.1, 0], [0, 0.1, 0], [9, 9, 0]])
    mesh = meshio.Mesh(points, {"triangle": [[0, 1, 2], [0, 2, 3]]}, {"c": 1 + points[:, 0]})
    Path("my cases/pièces").mkdir(parents=True)
    mesh.write("my cases/pièces/part.vtu")
    Path("case.toml").rename("my cases/case.toml")
    changes = [r"--set=mesh.file=pièces\part.vtu", "--unset=initial.phi", "--set=initial.field=c"]
    assert main(["run", "my cases/case.toml", *ON_A_FILE, *changes]) == 0
    assert column("mass")[0] == pytest.approx(1.05 * 0.01)
    assert "part.vtu: " in capsys.readouterr().out  # the node that no cell uses


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set=time.scheme=3C"], "case.toml: time.scheme: "),
        (["--set=solver.method=magic"], "case.toml: solver: the solver's method must be one of"),
        (["--set=mesh.cell=hexahedron"], "case.toml: mesh: cell must be one of"),
        (["--set=model.gradient_coefficient=1"], "case.toml: model: "),
        (["--set=output.diagnostics=h3"], "case.toml: output: "),
        (["--set=boundary.botom.contact_angle=60"], "case.toml: boundary.botom: "),
        (["--set=output.every=-1"], "case.toml: output: every must be greater than 0"),
        (["--set=time.stabiliser=-1"], "case.toml: time: stabiliser must be 0 or greater"),
        (["--set=solver.tolerance=0"], "case.toml: solver: the solver's tolerance must be greater"),
        (["--set=mesh.adapt=true", "--set=mesh.adapt.spacing=0"], "mesh.adapt: spacing must be"),
        (["--set=mesh.refine=20"], "memory"),
        (["--set=initial.phi=log(x - 2)"], "case.toml: "),
        ([*ON_A_FILE, "--set=mesh.file=none.msh"], "case.toml: mesh.file: none.msh does not exist"),
        (["--resume", "--overwrite"], "not allowed with"),
    ],
)
def test_bad_input_is_one_message_and_leaves_nothing(arguments, message, capsys):
    assert main(["run", "case.toml", *arguments]) == 2
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1
    assert not Path("results").exists()


def test_a_failed_run_has_status_1_and_a_traceback_only_if_asked(capsys):
    failing = ["run", "case.toml", "--overwrite", "--set=time.scheme=semi-implicit"]
    failing += ["--set=time.dt=10", "--set=time.end=1e4", "--set=initial.noise=3"]  # blows up
    assert main(failing) == 1
    assert "Traceback" not in capsys.readouterr().err
    assert main([*failing, "--traceback"]) == 1
    assert "Traceback" in capsys.readouterr().err


def test_a_warning_is_one_plain_line(capsys):
    assert main(["run", "case.toml", "--set=model.thickness=0.01", "--set=time.end=0.01"]) == 0
    lines = capsys.readouterr().err.splitlines()
    assert lines and all(line.startswith("warning: ") for line in lines)


def test_a_signal_leaves_a_run_to_resume():
    process = launch.start("-m", "fem_gpav", "run", "case.toml", "--set=time.end=1e4")
    try:
        process.stdout.readline()
        process.send_signal(signal.SIGTERM)
        _, error = process.communicate(timeout=60)
    finally:
        process.kill()
    assert process.returncode == 1 and "--resume" in error
    assert summary()["status"] == "interrupted"


def test_two_ranks_run_a_case_and_speak_once():
    done = launch.python("-m", "fem_gpav", "run", "case.toml", ranks=2)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Finished") == 1 and summary()["ranks"] == 2


@pytest.mark.parametrize("option", ["--set=time.ned=1", "--no-such-option"])
def test_three_ranks_give_one_error(option):
    done = launch.python("-m", "fem_gpav", "run", "case.toml", option, ranks=3, timeout=60)
    assert done.returncode == 2
    assert done.stderr.count("error: ") == 1 and "Traceback" not in done.stderr


def test_a_rank_that_fails_alone_ends_the_others():
    program = """if True:
        import sys
        from mpi4py import MPI
        from fem_gpav import cli
        def _run(options):
            1 / (MPI.COMM_WORLD.rank - 1)
            MPI.COMM_WORLD.Barrier()
        cli.run.execute, cli.program._PATIENCE = _run, 0.2
        sys.exit(cli.main(["run", "case.toml"]))
    """
    done = launch.python("-c", program, ranks=2, timeout=60)
    assert done.returncode != 0
    assert done.stderr.count("ZeroDivisionError") == 1


def test_mesh_describes_a_file(capsys):
    file = str(launch.ROOT / "meshes" / "pfhub_t.msh")
    assert main(["mesh", file, "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["measure"] == pytest.approx(4000)
    assert facts["boundaries"] == {"wall": pytest.approx(440)}
    assert main(["mesh", file]) == 0
    assert "wall: 440" in capsys.readouterr().out
    assert main(["mesh", "case.toml"]) == 2


@pytest.mark.slow
def test_plot_draws_a_run():
    assert main(["plot", "results/case"]) == 2
    assert main(["run", "case.toml"]) == 0
    assert main(["plot", "results/case"]) == 0
    for name in ("history.png", "snapshots.png", "animation.gif"):
        assert Path("results/case", name).stat().st_size > 1000
