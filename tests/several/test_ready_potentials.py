"""CALPHAD databases against pycalphad's own results, and the obstacle against its exact profile."""

import subprocess
import sys

import launch
import numpy as np
import pytest

import fem_gpav as fg
from fem_gpav.cli import main
from fem_gpav.expression import variable

extended = pytest.mark.extended
FE_CR = launch.ROOT / "fem_gpav" / "case" / "examples" / "FeCr.tdb"
# Made-up parameters, with a function, two ranges of temperature, and unequal mobilities.
TERNARY = """
ELEMENT VA VACUUM 0 0 0 !
ELEMENT CU FCC_A1 0 0 0 !
ELEMENT FE BCC_A2 0 0 0 !
ELEMENT NI FCC_A1 0 0 0 !
FUNCTION GCU 298.15 -7000+130*T-24*T*LN(T); 900 Y -9000+30*T-EXP(T/500); 6000 N !
TYPE_DEFINITION % SEQ * !
PHASE FCC % 2 2 1 !
CONSTITUENT FCC :CU,FE,NI : VA : !
PARAMETER G(FCC,CU:VA;0) 298.15 2*GCU#; 6000 N !
PARAMETER G(FCC,CU,FE:VA;0) 298.15 90000-10*T; 6000 N !
PARAMETER G(FCC,FE,NI:VA;1) 298.15 -9000; 6000 N !
PARAMETER G(FCC,CU,FE,NI:VA;0) 298.15 12000; 6000 N !
PARAMETER MQ(FCC&CU,*:VA;0) 298.15 -2E4; 6000 N !
PARAMETER MQ(FCC&FE,*:VA;0) 298.15 -3E4; 6000 N !
PARAMETER MQ(FCC&NI,CU:VA;0) 298.15 -1E4; 6000 N !
PARAMETER MQ(FCC&NI,FE:VA;0) 298.15 -2E4; 6000 N !
PARAMETER MQ(FCC&NI,NI:VA;0) 298.15 -4E4; 6000 N !
PHASE B2 % 2 1 1 !
CONSTITUENT B2 :FE,NI : FE,NI : !
PHASE LIQUID % 1 1 !
CONSTITUENT LIQUID :FE,NI : !
"""


@pytest.fixture
def pycalphad():
    return pytest.importorskip("pycalphad")


@pytest.fixture
def ternary(pycalphad, tmp_path):
    (file := tmp_path / "ternary.tdb").write_text(TERNARY)
    return file


@extended
def test_the_phases_of_iron_and_chromium_are_those_of_equilibrium(pycalphad):
    v, alloy = pycalphad.variables, fg.Calphad(FE_CR, "BCC_A2", ["CR", "FE"], 773, 1.4e5)
    conditions = {v.T: 773, v.P: 101325, v.N: 1, v.X("CR"): 0.5}
    database = pycalphad.Database(str(FE_CR))
    found = pycalphad.equilibrium(database, ["CR", "FE", "VA"], ["BCC_A2"], conditions)
    model = fg.Model(mobility=alloy.mobility, gradient_coefficient=2e-10, potential=alloy)
    run = fg.Simulation(fg.interval(2e-8, 80), model, "0.5 + 0.3*tanh((x - 1e-8)/1e-9)", degree=4)
    run.run(1e13)
    ends = run.at([[0.0], [2e-8]])
    assert ends == pytest.approx(np.sort(found.X.values.squeeze()[:2, 0]), abs=1e-4)


@extended
def test_the_energy_and_the_mobilities_of_a_ternary(pycalphad, ternary):
    alloy = fg.Calphad(ternary, "fcc", ["Cu", "Ni", "Fe"], "1100 - t", scale=5)
    state, x = {"ni": 0.2, "cu": 0.3}, np.array([0.3, 0.2, 0.5])
    for time in (100, 300):
        options = {"T": 1100 - time, "P": 101325, "N": 1, "points": [[0.3, 0.5, 0.2, 1]]}
        database = pycalphad.Database(str(ternary))
        energy = pycalphad.calculate(database, ["CU", "FE", "NI", "VA"], "FCC", **options).GM.item()
        assert alloy(*map(variable, state))(**state, t=time) == pytest.approx(5 * energy, rel=1e-10)

    RT, rows = 8.3145 * 1000, alloy.mobilities(*state)
    own = x * np.exp(-np.array([2e4, x @ [1e4, 4e4, 2e4], 3e4]) / RT) / RT / 5
    frame = np.eye(3) - x[:, None]
    found = [[rows[i][j](**state, t=100) for j in ("cu", "ni")] for i in ("cu", "ni")]
    assert found == pytest.approx((frame * own @ frame.T)[:2, :2], rel=1e-10)


@extended
def test_a_ternary_case_reaches_equilibrium_and_its_checkpoint_stands_alone(pycalphad, ternary):
    (case := ternary.with_name("case.toml")).write_text("""
        mesh = { shape = "interval", size = 1, cells = 32, degree = 4 }
        fields.cu = { gradient_coefficient = 10, initial = "0.45 + 0.4*tanh(10 - 20*x)" }
        fields.ni = { gradient_coefficient = 10, initial = 0.1 }
        time.end = 1e4
        [model.potential]
        database = "ternary.tdb"
        phase = "FCC"
        components = ["CU", "NI", "FE"]
        temperature = 1400
    """)
    out = ternary.with_name("out")
    assert main(["run", str(case), "--out", str(out)]) == 0
    ternary.unlink()
    program = (
        "import sys; sys.modules['pycalphad'] = None; import fem_gpav as fg\n"
        f"run = fg.Simulation.load({str(out)!r}); run.step()\n"
        "print(*(value for name in ('cu', 'ni') for value in run.at([[0.0], [1.0]], name)))"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], text=True, timeout=200)
    cu, ni = np.array(printed.split()[-4:], float).reshape(2, 2)
    v, database = pycalphad.variables, pycalphad.Database(TERNARY)
    conditions = {v.T: 1400, v.P: 101325, v.N: 1, v.X("CU"): cu.mean(), v.X("NI"): ni.mean()}
    found = pycalphad.equilibrium(database, ["CU", "FE", "NI", "VA"], ["FCC"], conditions)
    phases = np.array(sorted(found.X.values.squeeze()[:2, [0, 2]].tolist(), reverse=True))
    assert np.transpose([cu, ni]) == pytest.approx(phases, abs=1e-3)


@extended
@pytest.mark.parametrize(
    ("phase", "components", "message"),
    [
        ("BCC", ["FE", "NI"], "no phase BCC. It has B2, FCC, LIQUID"),
        ("FCC", ["FE", "MN"], "no element MN. It has CU, FE, NI"),
        ("FCC", ["FE", "FE"], "two or more elements"),
        ("B2", ["FE", "NI"], r"the sublattices \(FE, NI\)\(FE, NI\)"),
        ("LIQUID", ["FE", "CU"], r"the sublattices \(FE\)"),
        ("LIQUID", ["FE", "NI"], "no mobility .* of FE in LIQUID"),
        ("FCC", ["CU", "NI", "FE"], "a field for each but the last"),
    ],
)
def test_what_a_database_cannot_give(ternary, phase, components, message):
    with pytest.raises(fg.InputError, match=message):
        alloy = fg.Calphad(ternary, phase, components, 1000)
        fg.Model(mobility=alloy.mobility, gradient_coefficient=1, potential=alloy)


def test_a_database_names_the_library_that_it_needs(monkeypatch):
    monkeypatch.setitem(sys.modules, "pycalphad", None)
    with pytest.raises(fg.InputError, match="pip install pycalphad"):
        fg.Calphad(FE_CR, "BCC_A2", ["CR", "FE"], 773)


@extended
def test_an_obstacle_gives_a_sine_between_flat_phases():
    beta, height = 2e-3, 0.25
    model = fg.Model(mobility=1, gradient_coefficient=beta, potential=fg.Obstacle(height, (0, 1)))
    run = fg.Simulation(fg.interval(1.0, 100), model, "0.5 + 0.45*tanh((x - 0.5)/0.1)", degree=2)
    run.run(10.0)
    x, width = np.linspace(0, 1, 201), np.sqrt(beta / (8 * height))
    exact = (1 + np.sin(np.clip((x - 0.5) / width, -np.pi / 2, np.pi / 2))) / 2
    assert run.at(x[:, None]) == pytest.approx(exact, abs=5e-3)
    tension = np.pi / 4 * np.sqrt(2 * beta * height)
    assert run.history["energy"][-1] == pytest.approx(tension, rel=0.01)
