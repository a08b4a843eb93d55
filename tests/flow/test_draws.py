"""Random combinations of a flow's features.

A stated problem has one answer, whatever its units, and it survives a restart.
"""

import numpy as np
import pytest
from problems import quiet

import fem_gpav as fg

END, THICKNESS = 0.08, 0.06


def drawn(number, L=1.0, T=1.0, M=1.0):
    """Return a simulation whose lengths, times and masses are multiples of L, T and M."""
    rng = np.random.default_rng(number)
    kind = rng.choice(["two", "varying", "surfactant", "three", "blend"])
    cell = str(rng.choice(["quadrilateral", "triangle", "hexahedron"], p=[0.45, 0.45, 0.1]))
    solid, inertial = cell == "hexahedron", rng.random() < 0.7
    upward = [0, 1, 0][: 2 + solid]
    density = 10 ** rng.uniform(-1, 1, 3) * inertial * M / L**3
    viscosity = 10 ** rng.uniform(-1.3, 0, 3) * M / L / T
    tension, pressure = M / T**2, M / L / T**2

    walls = {"left": {"velocity": "slip"}, "right": {"slip_length": rng.choice([0, 0.1]) * L}}
    if is_open := rng.random() < 0.4:
        inlet = [{"pressure": 3 * pressure}, {"velocity": [u * L / T for u in upward]}]
        walls |= {"bottom": inlet[rng.integers(2)], "top": {"outflow": True}}
    flow = {"density": density[:2], "viscosity": viscosity[:2], "immiscible": rng.random() < 0.7}
    if inertial:
        flow["gravity"] = [-u * L / T**2 for u in upward]
    else:
        flow["force"] = [u * pressure / L for u in upward]
    start = fg.Drops([[0, 0.5 * L, 0][: 2 + solid]], 0.3 * L)

    if kind == "three":
        flow["density"], flow["viscosity"] = (
            dict(zip("abc", v, strict=True)) for v in (density, viscosity)
        )
        tensions = {"b": tension, "c": rng.uniform(0.5, 2.5) * tension}
        fields = {
            "a": fg.Field(surface_tension=tensions),
            "b": fg.Field(surface_tension={"c": tension}),
            "c": fg.Field(walls={"bottom": {"phi": 1}} if is_open else None),
        }
        model = fg.Mixture(fields, thickness=THICKNESS * L, flow=flow, walls=walls)
        start = {"a": start, "b": f"(1 + tanh((y/{L} - 0.7)/0.085))/2"}
    else:
        if is_open:
            walls["bottom"]["phi"] = -1
        if kind == "blend":
            flow["viscosity"] = f"{viscosity[0]}*exp(phi)"
            flow["density"] = f"{density[0]}*(1 + 0.99*phi)" if inertial else 0
        if kind == "surfactant":
            flow["surfactant"] = fg.Surfactant(
                saturation=1 / L**2,
                langmuir_constant=10 * L**3,
                thermal_energy=0.2 * tension * L**2,
                diffusivity=0.05 * L**2 / T,
                initial=f"0.3*y/{L**4}",
            )
        stated = f"{tension}*(1 - 0.3*y/{L})" if kind == "varying" else tension
        model = fg.Model(surface_tension=stated, thickness=THICKNESS * L, flow=flow, walls=walls)

    if solid:
        return fg.Simulation(fg.box([0.5 * L, L, 0.5 * L], [6, 12, 6], cell=cell), model, start)
    adapt, symmetry = bool(rng.random() < 0.3), [None, "axial"][rng.integers(2)]
    mesh = fg.rectangle([0.6 * L, 1.2 * L], [2, 4] if adapt else [9, 18], cell=cell)
    return fg.Simulation(mesh, model, start, adapt=adapt, symmetry=symmetry)


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore::fem_gpav.SimulationWarning")
@pytest.mark.parametrize("number", [0, 1, 2, 5, 22])
def test_a_draw_keeps_its_mass_and_ignores_its_units_and_a_restart(number, tmp_path):
    plain = drawn(number)
    plain.run(END)
    drawn(number, L=3e-5, T=2e-4, M=1e-11).run(END / 2 * 2e-4, quiet(tmp_path), progress=False)
    scaled = fg.Simulation.load(tmp_path)
    scaled.run(END * 2e-4)
    speed = scaled.history["max_speed"][-1] * 2e-4 / 3e-5
    assert speed == pytest.approx(plain.history["max_speed"][-1], rel=0.02)

    history, name = plain.history, "mass" if "mass" in plain.history else "mass_a"
    passed = sum(values for key, values in history.items() if key.startswith(f"{name}_through"))
    assert np.ptp(history[name] - passed) < 1e-11
