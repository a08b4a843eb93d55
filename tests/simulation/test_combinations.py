"""Each cell of the table in docs/physics.md: the pair runs and resumes, or it is refused."""

import re

import launch
import numpy as np
import pytest
from open_cases import imbalance
from problems import quiet

import fem_gpav as fg

pytestmark = [
    pytest.mark.extended,
    pytest.mark.filterwarnings("ignore::fem_gpav.SimulationWarning"),
]
PAGE = (launch.ROOT / "docs" / "physics.md").read_text(encoding="utf-8")
TABLE = {
    row: [cell.strip() for cell in cells.split("|")]
    for row, cells in re.findall(r"^\| (\w.*?) \|(.*)\|$", PAGE.split("## ")[3], re.MULTILINE)
}
GRID = np.linspace(-1.6, 1.6, 41)
FLOW = fg.Flow(density=1, viscosity=[1, 0.5])
# What each row adds to the model, and to the simulation.
FEATURES = {
    "A solved flow": ({"flow": FLOW}, {}),
    "An adaptive mesh": ({}, {"adapt": True}),
    "A given velocity": ({"velocity": ["sin(pi*x)*cos(pi*y)", "-cos(pi*x)*sin(pi*y)"]}, {}),
    "Contact angles": ({"contact_angles": {"left": 60}}, {}),
    "A mobility that depends on the composition": ({"mobility": "0.01*(1.2 - phi^2)"}, {}),
    "Sources, reactions and wall fluxes": (
        {"source": "-phi", "walls": {"top": fg.Wall(flux="0.1*(1 - phi)")}},
        {},
    ),
    "A held φ, inlets and outlets": ({"walls": {"top": fg.Wall(phi=-1)}}, {}),
    "A held μ": ({"walls": {"top": fg.Wall(mu=1)}}, {}),
    "A potential or mobility in x, y, z and t, and regions": (
        {"potential": "5*(phi^2 - 1 - t*x)^2", "mobility": "0.01*(1 + y)"},
        {},
    ),
    "A tabulated potential": ({"potential": fg.Tabulated(np.c_[GRID, 5 * (GRID**2 - 1) ** 2])}, {}),
    "A tensor mobility": ({"mobility": [[0.01, 0], [0, 0.005]]}, {}),
    "Axial symmetry": ({}, {"symmetry": "axial"}),
    "Lines, spherical symmetry and surfaces": ({}, {"symmetry": "spherical"}),
    "Thermal noise": ({"thermal_noise": 1e-5}, {}),
}


def as_mixture(potential, **own):
    shared = {key: own.pop(key) for key in ("velocity", "flow", "thermal_noise") if key in own}
    if "flow" in shared:
        shared["flow"] = fg.Flow(density=1, viscosity="0.75 + phi/4")
    if isinstance(own["mobility"], list):
        shared["mobility_tensor"], own["mobility"] = own["mobility"], 1
    fields = {
        "phi": own,
        "b": {"mobility": 1, "gradient_coefficient": 0.1, "conserved": False},
    }
    if isinstance(potential, str):
        return fg.Mixture(fields, potential=f"{potential} + (b - phi)^2", **shared)
    return fg.Mixture(fields, potential=lambda phi, b: potential(phi) + (b - phi) ** 2)


def paired(row, column):
    physics, options = FEATURES[row]
    physics = {
        "mobility": 0.01,
        "gradient_coefficient": 0.1,
        "potential": "5*(phi^2-1)^2",
    } | physics
    line = options.get("symmetry") == "spherical"
    mesh = fg.interval(1, 12) if line else fg.rectangle(1, 12)
    start = fg.Drops([[0] if line else [0, 0.4]], 0.35)
    if column == 0:
        return fg.Simulation(mesh, as_mixture(**physics), {"phi": start, "b": 0}, **options)
    model = fg.Model(**physics | ({"flow": FLOW} if column == 1 else {}))
    return fg.Simulation(mesh, model, start, **options | ({"adapt": True} if column == 2 else {}))


def test_the_table_has_these_rows():
    assert list(TABLE) == list(FEATURES)


@pytest.mark.parametrize(
    ("row", "column"), [(row, k) for row, cells in TABLE.items() for k in range(3) if cells[k]]
)
def test_a_pair_is_as_the_table_says(row, column, tmp_path):
    if TABLE[row][column] == "no":
        with pytest.raises(fg.InputError):
            paired(row, column)
        return
    whole = paired(row, column)
    whole.run(0.002, quiet(tmp_path))
    loaded = fg.Simulation.load(tmp_path)
    for run in (whole, loaded):
        run.run(0.004)
    history = {name.replace("mass_phi", "mass"): v for name, v in whole.history.items()}
    history.pop("mass_b", None)
    assert imbalance(history) < 1e-12 and history["energy"][-1] != history["energy"][0]
    assert loaded.history["energy"] == pytest.approx(history["energy"], rel=1e-9)
