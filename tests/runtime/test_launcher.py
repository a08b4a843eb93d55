"""Under another MPI's launcher we stop, and only then."""

import os
import shutil
import subprocess
import sys

import launch
import pytest
from mpi4py import MPI

CHECK = "from fem_gpav.runtime.launcher import check_launcher; check_launcher()"
UNDER_SRUN = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}


def test_processes_that_mpi_does_not_join_are_refused():
    done = launch.python("-m", "fem_gpav", "run", "case.toml", env=UNDER_SRUN)
    assert done.returncode == 2
    assert "4 processes were started by Slurm's srun" in done.stderr


@pytest.mark.parametrize(
    "environment",
    [
        {"SLURM_NTASKS": "4", "SLURM_PROCID": "0"},
        {**UNDER_SRUN, "FEM_GPAV_INDEPENDENT_RUNS": "1"},
    ],
    ids=["batch script", "independent runs"],
)
def test_a_serial_run_that_is_meant_goes_ahead(environment, monkeypatch):
    from fem_gpav.runtime.launcher import check_launcher, is_first

    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    check_launcher()
    assert is_first()


def test_the_child_of_an_mpi_program_may_run_alone():
    parent = (
        "import os, subprocess, sys; env = dict(os.environ); from mpi4py import MPI; "
        f"sys.exit(subprocess.call([sys.executable, '-c', {CHECK!r}], env=env))"
    )
    done = launch.python("-c", parent, env=UNDER_SRUN)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("shell", "typed", "refused"),
    [([], "", False), ([], "SLURM_STEP_ID=1", True), (["/dev/stdin"], "", True)],
    ids=["typed", "a further srun", "a wrapper script"],
)
def test_what_is_typed_into_sruns_terminal_runs_alone(shell, typed, refused):
    done = subprocess.run(
        ["bash", *shell],
        input=f"{typed} {sys.executable} -c '{CHECK}'; exit $?",
        env={**launch.ENVIRONMENT, **UNDER_SRUN, "SLURM_PTY_PORT": "1"},
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert ("4 processes were started" in done.stderr, done.returncode) == (refused, refused)


@pytest.mark.parametrize(
    ("environment", "chosen"),
    [
        ({"MPI_LOCALNRANKS": "2"}, "ofi"),
        ({"SLURM_STEP_NUM_NODES": "2"}, "ofi"),
        ({"MPI_LOCALNRANKS": "4", "SLURM_STEP_NUM_NODES": "2"}, None),
        ({"MPI_LOCALNRANKS": "2", "MPIR_CVAR_CH4_NETMOD": "ucx"}, "ucx"),
    ],
    ids=["mpirun", "srun", "one host", "the user's choice"],
)
def test_pips_mpich_leaves_ucx_only_between_hosts(
    environment, chosen, monkeypatch, tmp_path, recwarn
):
    from fem_gpav.runtime import launcher

    (tmp_path / "lib/mpich/libfabric").mkdir(parents=True)
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    monkeypatch.setattr(os, "environ", {"PMI_SIZE": "4", "PMI_RANK": "0", **environment})
    launcher._choose_network(launcher._find_launch())
    assert os.environ.get("MPIR_CVAR_CH4_NETMOD") == chosen
    assert len(recwarn) == (chosen == "ofi")  # in this process, MPI has already started


def test_the_other_mpirun_gives_one_message():
    other = shutil.which("mpirun.openmpi" if MPI.get_vendor()[0] == "MPICH" else "mpirun.mpich")
    if other is None:
        pytest.skip("no other MPI is installed")
    command = [other, "-n", "2", sys.executable, "-m", "fem_gpav", "run", "case.toml"]
    done = subprocess.run(
        command, env=launch.ENVIRONMENT, capture_output=True, text=True, timeout=60
    )
    assert done.returncode == 2
    assert done.stderr.count("launch it with") == 1
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(("typed", "refused"), [("", False), ("SLURM_STEP_ID=1", True)])
def test_a_script_submitted_from_sruns_terminal_runs_alone(tmp_path, typed, refused):
    (script := tmp_path / "slurm_script").write_text(
        f"{typed} {sys.executable} -c '{CHECK}'; exit $?"
    )
    environment = {**launch.ENVIRONMENT, **UNDER_SRUN, "SLURM_PTY_PORT": "1"}
    done = subprocess.run(["bash", script], env=environment, capture_output=True, timeout=60)
    assert (b"4 processes were started" in done.stderr, done.returncode) == (refused, refused)


def test_a_closed_pipe_ends_no_command():
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "fem_gpav", "mesh", launch.ROOT / "meshes/disc.msh"]
    done = subprocess.run(
        command, env=launch.ENVIRONMENT, stdout=writing, stderr=subprocess.PIPE, timeout=60
    )
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, b"")
