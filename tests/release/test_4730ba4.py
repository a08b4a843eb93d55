"""What worked with commit 4730ba4 still does.

That commit wrote the folder of its name, as record.py there shows. Never write it anew.
"""

import ast
import json
import runpy
import shutil
from pathlib import Path

import launch
import numpy as np
import pytest
from mpi4py import MPI

import fem_gpav as fg
from fem_gpav.cli import main

HERE = Path(__file__).parent / "4730ba4"
RECORD = runpy.run_path(str(HERE / "record.py"))
PARTS = {part.__name__: part for part in runpy.run_path(str(HERE / "program.py"))["PARTS"]}
NAMES, RESULTS, RESUMED = (
    json.loads((HERE / f"{name}.json").read_text()) for name in ("names", "results", "resumed")
)
# These columns must be there, but their values are the choice of the step control or the mesher.
CHOSEN = ("step", "dt", "R", "dofs")


def assert_holds(found, then, where=""):
    """Check that `found` has all that was recorded, with numbers within 0.5 %."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert key in found, f"{where}/{key}"
            if key not in CHOSEN or not isinstance(value, int | float):
                assert_holds(found[key], value, f"{where}/{key}")
    elif isinstance(then, list):
        assert len(found) == len(then), where
        for number, value in enumerate(then):
            assert_holds(found[number], value, f"{where}/{number}")
    elif isinstance(then, float):
        near_zero = 0 if "kept" in where else 1e-4
        assert found == pytest.approx(then, rel=5e-3, abs=near_zero), where
    else:
        assert found == then, where


def last_row(run):
    return {column: values[-1] for column, values in run.history.items()}


@pytest.mark.filterwarnings("ignore::fem_gpav.SimulationWarning")
@pytest.mark.parametrize("name", [name for name in PARTS if name != "optional_libraries"])
def test_each_part_of_the_program_finds_what_it_did(name, tmp_path):
    assert_holds(PARTS[name](tmp_path), RESULTS[name])


@pytest.mark.extended
def test_so_does_the_part_that_needs_optional_libraries(tmp_path):
    pytest.importorskip("xarray")
    pytest.importorskip("pyvista")
    assert_holds(PARTS["optional_libraries"](tmp_path), RESULTS["optional_libraries"])


def test_the_program_leaves_out_no_public_name_argument_or_member():
    nodes = list(ast.walk(ast.parse((HERE / "program.py").read_text())))
    used = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    for call in (node for node in nodes if isinstance(node, ast.Call)):
        read_back = getattr(call.func, "id", None) == "attributes"
        callee = getattr(call.args[0] if read_back else call.func, "attr", None)
        used |= {f"{callee}({keyword.arg})" for keyword in call.keywords}
        used |= {f"{callee}.{keyword.arg}" for keyword in call.keywords if read_back}
    missing = []
    for name, parameters in NAMES.items():
        last = name.rpartition(".")[2]
        missing += [name] if name not in used and last not in used else []
        missing += [f"{name}({p})" for p, *_ in parameters or () if f"{last}({p})" not in used]
    assert len(NAMES) > 100
    assert missing == []


def test_arguments_keep_their_places_and_none_has_become_required():
    today = RECORD["public_names"]()
    for name, then in NAMES.items():
        if then is None:
            continue
        positional, was_positional = ([p[0] for p in one if p[1]] for one in (today[name], then))
        assert positional[: len(was_positional)] == was_positional, name
        assert {p[0] for p in today[name]} >= {p[0] for p in then}, name
        assert {p[0] for p in today[name] if p[2]} <= {p[0] for p in then if p[2]}, name


@pytest.mark.parametrize("name", RECORD["CASES"])
def test_a_run_folder_opens_and_its_case_resumes(name, tmp_path, capsys):
    folder = shutil.copytree(HERE / name, tmp_path / name)
    results = fg.Results(folder)
    stored = results.history
    for field, value in RESUMED[name]["stored"].items():
        assert results.at([0.4, 0.3], field) == pytest.approx(np.array(value), rel=1e-9)

    arguments = ["--out", str(folder), "--resume", f"--set=time.end={RECORD['LATER']}"]
    assert main(["run", str(HERE / f"{name}.toml"), *arguments]) == 0
    assert capsys.readouterr().err == ""
    assert list(results.times) == [0, 0.1, RECORD["LATER"]]
    for column, values in stored.items():
        assert results.history[column][: len(values)] == pytest.approx(values, rel=1e-12)
    assert_holds(last_row(results), RESUMED[name]["last"])


def continued(folder):
    found = {}
    for name in RECORD["CASES"]:
        simulation = fg.Simulation.load(HERE / name, comm=MPI.COMM_WORLD)
        simulation.run(RECORD["LATER"], fg.Output(Path(folder, name), pictures=False))
        found[name] = last_row(simulation)
    return found


def test_the_runs_of_two_ranks_load_and_go_on_on_three(tmp_path):
    for name, found in launch.call(continued, tmp_path, ranks=3).items():
        diagnostics = ("interface", "drop")
        then = {k: v for k, v in RESUMED[name]["last"].items() if not k.startswith(diagnostics)}
        assert_holds(found, then, name)
