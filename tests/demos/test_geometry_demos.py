"""The demos on real geometries and in 3D, for a short while."""

import launch
import meshio
import numpy as np
import pytest


def run(name, folder, *options):
    done = launch.python(launch.ROOT / "demos" / name, "--out", folder, *options)
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr


def history(folder):
    assert (folder / "snapshots.png").stat().st_size > 10_000
    return np.genfromtxt(folder / "history.csv", delimiter=",", names=True)


def test_each_family_of_pillars_draws_its_own_phase(tmp_path):
    run("porous.py", tmp_path, "--end", 0.1)
    frame = meshio.read(max((tmp_path / "frames").glob("*.vtu")))
    phi, upper = frame.point_data["phi"], frame.points[:, 1] > 0.5
    assert upper[phi > 0.4].mean() > 0.9
    assert upper[phi < -0.4].mean() < 0.1
    assert (np.diff(history(tmp_path)["energy"]) < 0).all()


def test_a_drop_in_3d_has_the_energy_of_its_surface(tmp_path):
    run("drops_3d.py", tmp_path, "--cells", 8, "--end", 0.05)
    radius = np.random.default_rng(1).uniform(0.036, 0.052)
    assert history(tmp_path)["energy"][0] == pytest.approx(151.15 * 4 * np.pi * radius**2, rel=0.05)


def test_a_mixture_separates_on_the_t(tmp_path):
    run("geometries.py", tmp_path, "t")
    last = history(tmp_path / "t")[-1]
    assert (last["phi_min"], last["phi_max"]) == pytest.approx((-1, 1), abs=0.15)
