"""The demo of PFHub benchmark 1, on its smallest case."""

import json

import launch
import numpy as np
import pytest

DEMO = launch.ROOT / "demos" / "pfhub.py"
# The energy of 1c from an independent solution on Q3 elements.
RESOLVED = {0: 31.8836, 1: 31.86, 5: 31.611, 10: 29.285, 20: 21.298, 50: 17.87, 100: 14.237}


@pytest.mark.slow
def test_the_t_follows_a_resolved_solution_and_is_written_as_pfhub_takes_it(tmp_path):
    done = launch.python(DEMO, "1c", "--end", 100, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    out = tmp_path / "results" / "pfhub"
    header, *lines = (out / "free_energy_1c.csv").read_text().splitlines()
    times, energies = np.loadtxt(lines, delimiter=",", unpack=True)
    assert header == "time,free_energy"
    assert times[-1] == 100
    assert np.interp(list(RESOLVED), times, energies) == pytest.approx(
        [*RESOLVED.values()], rel=5e-3
    )
    assert (np.diff(energies) <= 0).all()
    assert (out / "energy.png").read_bytes().startswith(b"\x89PNG")

    steps = json.loads((out / "1c" / "summary.json").read_text())["steps"]
    cost = json.loads((out / "1c" / "cost.json").read_text())
    assert f"{steps} steps, {cost['core_seconds']:.1f} core-seconds" in done.stdout
    assert 50 < cost["peak_megabytes"] < 2000


def test_an_unknown_case_is_refused_before_anything_is_written(tmp_path):
    done = launch.python(DEMO, "1e", cwd=tmp_path)
    assert done.returncode == 2
    assert "error: no case is called 1e" in done.stderr
    assert not list(tmp_path.iterdir())
