"""The shipped benchmarks, against independent spectral solutions."""

import numpy as np
import pytest

import fem_gpav as fg
from fem_gpav.cli import main


def results(name, *changes):
    options = [f"--set={change}" for change in ("output.pictures=false", *changes)]
    assert main(["example", name]) == main(["run", f"{name}.toml", *options]) == 0
    return fg.Results(f"results/{name}")


@pytest.mark.extended
def test_pfhub_6a_has_its_energies(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    history = results("pfhub-6a", "time.end=10").history
    reported = history["energy"] - history["electric_energy"] + history["charge_energy"]
    found = np.interp([0, 5, 10], history["time"], reported)
    assert found == pytest.approx([183.06, 172.80, 154.98], rel=5e-4)
    assert history["energy"][0] == pytest.approx(192.65, rel=1e-4)
