"""Solids in case files, with several fields, on several ranks, and after a restart."""

import launch
import numpy as np
import pytest

import fem_gpav as fg
from fem_gpav.cli import main

CASE = """
[mesh]
shape = "rectangle"
size = 16
cells = 12
degree = 2
periodic = ["x"]
[fields.a]
mobility = 1
gradient_coefficient = 2
initial = "tanh((5 - hypot(x - 8, y - 7))/2)"
[fields.b]
mobility = 1
gradient_coefficient = 2
conserved = false
source = "p"
initial = "0.3*cos(pi*y/16)"
[model]
potential = "(a^2 - 1)^2/4 + (b - a/2)^2"
[elasticity]
stiffness = { young = "100 + 20*a", poisson = 0.3 }
misfit = "0.02*a + 0.01*b"
[electric]
permittivity = 5
charge = "0.2*a"
[control.p]
field = "b"
mass_rate = 2
[boundary.bottom]
displacement = ["free", 0]
voltage = 0
[boundary.top]
traction = [0, 1]
[time]
end = 1
"""
COLUMNS = ("energy", "elastic_energy", "electric_energy", "mean_strain_xx", "p", "mass_b")


def last(folder):
    return [fg.Results(folder).history[name][-1] for name in COLUMNS]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("solid")
    (folder / "case.toml").write_text(CASE)
    assert main(["run", str(folder / "case.toml"), "--out", str(folder / "whole")]) == 0
    return folder


@pytest.mark.extended
def test_a_run_has_its_frames_pictures_and_exports(whole):
    results = fg.Results(whole / "whole")
    assert results.field_names == ("a", "b", "mu_a", "mu_b", "displacement", "voltage", "stress")
    across = results.at([[x, 9] for x in np.arange(0, 16, 0.1)], "stress").mean(axis=0)
    assert across[[1, 3]] == pytest.approx([1, 0], abs=0.03)  # the traction of the top
    assert results.at([3, 0], "displacement")[1] == pytest.approx(0, abs=1e-12)
    assert np.ptp(results.history["mass_b"]) == pytest.approx(2, rel=1e-10)
    assert all((whole / "whole" / name).exists() for name in ("stress.png", "voltage.png"))
    assert main(["export", str(whole / "whole"), str(whole / "out.npz")]) == 0
    assert {"stress_xy", "displacement"} <= set(np.load(whole / "out.npz"))


@pytest.mark.extended
@pytest.mark.parametrize("ranks", [2, 3])
def test_a_run_on_several_ranks_can_be_loaded_and_goes_on_alike(whole, ranks):
    out = whole / str(ranks)
    command = ["run", whole / "case.toml", "--out", out, "--set=time.end=1e-4"]
    done = launch.python("-m", "fem_gpav", *command, ranks=ranks, timeout=120)
    assert done.returncode == 0, done.stderr
    first, serial = (fg.Results(one).history for one in (out, whole / "whole"))
    assert [first[n][0] for n in COLUMNS] == pytest.approx([serial[n][0] for n in COLUMNS], 1e-7)
    fg.Simulation.load(out).run(1, fg.Output(out, resume=True, pictures=False))
    assert last(out) == pytest.approx(last(whole / "whole"), rel=2e-3)


@pytest.mark.extended
def test_an_adaptive_mesh_gives_the_same(whole):
    changes = ["--set=mesh.adapt=true", "--set=mesh.cell='triangle'", "--set=output.pictures=false"]
    assert main(["run", str(whole / "case.toml"), "--out", str(whole / "fine"), *changes]) == 0
    assert last(whole / "fine") == pytest.approx(last(whole / "whole"), rel=0.02)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("--unset=electric", "boundary.bottom.voltage: this key needs the table [electric]"),
        ("--set=elasticity.misfit='c'", "elasticity: the misfit"),
        ("--set=control.p.field='c'", "control.p: the field of the control p"),
        ("--set=time.end='p'", "expected a number"),
    ],
)
def test_a_slip_is_named_by_its_key(change, message, tmp_path, capsys):
    (tmp_path / "case.toml").write_text(CASE)
    assert main(["run", str(tmp_path / "case.toml"), "--out", str(tmp_path / "out"), change])
    assert message in capsys.readouterr().err
