"""Signals, kills, full disks and exceptions: each ends every rank, and loses nothing."""

import os
import resource
import signal
import time
from pathlib import Path

import meshio
import numpy as np
import problems
import pytest
from launch import ROOT, call, python, start
from mpi4py import MPI
from numpy.testing import assert_allclose, assert_array_equal
from problems import frames, quiet, summary, table, waves

import fem_gpav as fg


def assert_resumes(folder, end, every):
    """Resume the run of `waves(dt=1e-3)` in a folder, and compare it with an undisturbed one."""
    whole = waves(dt=1e-3)
    whole.run(end)
    waves(dt=1e-3).run(end, quiet(folder, every=every, resume=True))
    assert_array_equal(table(folder)["step"], whole.history["step"])
    assert_allclose(table(folder)["energy"], whole.history["energy"], rtol=1e-6)
    expected = [round(every * n, 12) for n in range(round(end / every) + 1)]
    assert [moment for moment, _ in frames(folder)] == expected


def wait_for(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_sigterm_to_mpirun_leaves_a_checkpoint_and_a_status(tmp_path):
    process = start(problems.__file__, tmp_path, 1e3, ranks=2)
    try:
        wait_for((tmp_path / "frames/frame-000001.pvtu").exists, process)
        process.terminate()
        process.communicate(timeout=60)
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
    stopped = summary(tmp_path)
    assert stopped["status"] == "interrupted"
    assert fg.Simulation.load(tmp_path).time == stopped["time"] == table(tmp_path)["time"][-1]
    assert_resumes(tmp_path, round(0.02 * (stopped["steps"] // 20 + 2), 12), 0.02)


def disturbed(folder):
    """Disturb runs on the last rank only, and return what each rank saw."""
    comm, seen = MPI.COMM_WORLD, {}

    def run(name, disturbance, rank=comm.size - 1, **output):
        observer = fg.Observer(lambda _: comm.rank == rank and disturbance(), times=[0.005])
        simulation = waves(dt=1e-3)
        try:
            output = quiet(Path(folder, name), **{"every": 0.004} | output)
            outcome = simulation.run(0.012, output, observers=[observer], progress=False)
        except Exception as error:
            outcome = f"{type(error).__name__}: {error}"
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        seen[name] = comm.allgather([outcome, simulation.steps])

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    for name in ("SIGTERM", "SIGINT", "SIGUSR1"):
        run(name, lambda name=name: signal.raise_signal(signal.Signals[name]))
    run("observer", lambda: 1 / 0)
    run("full", lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2500, limits[1])))
    return seen


@pytest.fixture(scope="module", params=[1, 2])
def disturbances(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("disturbed")
    return folder, call(disturbed, folder, ranks=request.param), request.param


@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT"])
def test_a_signal_to_one_rank_stops_all_at_a_checkpoint(disturbances, name):
    folder, seen, ranks = disturbances
    assert seen[name] == [["interrupted", 5]] * ranks
    assert summary(folder / name)["status"] == "interrupted"
    assert fg.Simulation.load(folder / name).steps == 5
    assert_resumes(folder / name, 0.012, 0.004)


def test_sigusr1_saves_and_goes_on(disturbances, tmp_path):
    folder, seen, ranks = disturbances
    assert seen["SIGUSR1"] == [["finished", 12]] * ranks
    older = min((folder / "SIGUSR1/checkpoints").iterdir())
    (tmp_path / "checkpoints").mkdir()
    older.rename(tmp_path / "checkpoints" / older.name)
    assert fg.Simulation.load(tmp_path).steps == 5


def test_an_exception_in_an_observer_on_one_rank_is_raised_on_all(disturbances):
    folder, seen, ranks = disturbances
    reason = "ZeroDivisionError: division by zero"
    assert seen["observer"] == [[reason, 5]] * ranks
    written = summary(folder / "observer")
    assert (written["status"], written["reason"], written["steps"]) == ("failed", reason, 5)
    assert [moment for moment, _ in frames(folder / "observer")] == [0, 0.004, 0.005]
    assert_resumes(folder / "observer", 0.012, 0.004)


def test_a_full_disk_fails_every_rank_and_spares_earlier_output(disturbances):
    folder, seen, ranks = disturbances
    folder = folder / "full"
    assert seen["full"] == [seen["full"][0]] * ranks
    assert seen["full"][0][0].startswith(f"SimulationError: Cannot write {folder}/frames/")
    assert summary(folder)["status"] == "failed"
    assert "Cannot write" in summary(folder)["reason"]
    assert [moment for moment, _ in frames(folder)] == [0, 0.004]
    assert not list(folder.rglob("*.partial"))
    for piece in folder.glob("frames/frame-00000[01]*.vtu"):
        assert len(meshio.read(piece).point_data["phi"]) > 0
    assert_resumes(folder, 0.012, 0.004)


def test_a_rank_that_fails_while_the_others_wait_for_it_ends_the_job(tmp_path):
    script = f"""
from mpi4py import MPI
from fem_gpav.simulation import stop_vote
from problems import quiet, waves

stop_vote._PATIENCE = 0.1

def observer(simulation):
    MPI.COMM_WORLD.allreduce(1 / (simulation.steps < 3 or MPI.COMM_WORLD.rank == 0))

waves(dt=1e-3).run(1, quiet({str(tmp_path)!r}), observers=[observer])
"""
    done = python("-c", script, ranks=2, timeout=90)
    assert done.returncode != 0
    assert "ZeroDivisionError" in done.stderr
    assert summary(tmp_path)["status"] == "failed"
    assert_resumes(tmp_path, 0.008, 0.004)


@pytest.mark.filterwarnings("ignore::fem_gpav.SimulationWarning")
def test_a_failed_step_leaves_the_last_good_state_and_the_reason(tmp_path):
    simulation = waves(scheme="semi-implicit", dt=10.0)
    with pytest.raises(fg.SimulationError, match="blew up") as failure:
        simulation.run(1e4, quiet(tmp_path))
    written = summary(tmp_path)
    assert (written["status"], written["reason"]) == ("failed", str(failure.value))
    assert written["time"] == frames(tmp_path)[-1][0] == table(tmp_path)["time"][-1] > 0
    saved = fg.Simulation.load(tmp_path).phi.x.array
    assert np.isfinite(saved).all()
    assert_array_equal(np.sort(saved), np.sort(simulation.phi.x.array))


def test_a_folder_that_cannot_be_made_is_bad_input(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(fg.InputError, match="it is a file"):
        waves().run(1, tmp_path / "file")


@pytest.mark.extended
def test_a_few_kills_resume_to_the_uninterrupted_result():
    options = ["--kills", 3, "--ranks", 1, "--end", 3, "--moments", "writing", "stepping"]
    done = python(ROOT / "benchmarks/kills.py", *options)
    assert done.returncode == 0, done.stdout + done.stderr


def test_a_run_outlives_the_reader_of_its_log(tmp_path):
    script = f"from problems import *; waves(dt=1e-3).run(0.01, quiet({str(tmp_path)!r}))"
    with start("-c", script) as process:
        process.stdout.close()
        process.wait(timeout=120)
    assert summary(tmp_path)["status"] == "finished"
