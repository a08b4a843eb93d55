"""The mesh finds and resolves what no interface makes: layers, fronts, jets and vortices."""

import math

import launch
import numpy as np
import pytest
from scipy.special import erfc

import fem_gpav as fg

extended = pytest.mark.extended
pytestmark = pytest.mark.filterwarnings(
    "error::fem_gpav.SimulationWarning", "ignore:with a mobility of"
)


def relaxing(**fields):
    """Return fields that obey ∂a/∂t = D ∇²a + source, from a pair (D, source) for each."""
    made = {
        name: fg.Field(conserved=False, mobility=1, gradient_coefficient=D, source=source)
        for name, (D, source) in fields.items()
    }
    return fg.Mixture(made, potential=f"0*{next(iter(fields))}")


def fluid(viscosity, walls=None, thickness=0.03, **flow):
    flow = fg.Flow(density=1, viscosity=viscosity, **flow)
    return fg.Model(mobility=1e-5, surface_tension=1, thickness=thickness, flow=flow, walls=walls)


def front(unit=1.0, **options):
    """Nagumo's front, 5,000 times thinner than the line, which moves at √(2D) (1/2 − 0.3)."""
    model = relaxing(a=(1e-8, f"a*(1 - a/{unit})*(a/{unit} - 0.3)"))
    start = f"{unit}*(1 - tanh((x - 0.31)/{math.sqrt(8e-8)}))/2"
    return fg.Simulation(fg.interval(1, 3), model, {"a": start}, adapt=True, **options)


@pytest.mark.parametrize("degree", [2, *(pytest.param(p, marks=extended) for p in (3, 4))])
def test_a_reaction_front_moves_at_its_speed(degree):
    simulation = front(degree=degree, dt=0.25)
    simulation.run(50)
    moved = np.ptp(simulation.history["mass_a"])
    assert moved == pytest.approx(50 * math.sqrt(2e-8) * 0.2, rel=0.02)
    assert simulation.history["dofs"].max() < 400


def test_a_field_gets_the_same_cells_in_any_unit():
    assert len({front(unit).summary["dofs"] for unit in (2.0**-50, 1, 2.0**30)}) == 1


@extended
def test_a_run_with_a_thin_front_goes_on_from_a_checkpoint_as_if_it_had_not_stopped(tmp_path):
    whole = front()
    whole.run(20, fg.Output(tmp_path, pictures=False), progress=False)
    loaded = fg.Simulation.load(tmp_path)
    for simulation in (whole, loaded):
        simulation.run(60)
    assert np.array_equal(loaded.fields["a"].x.array, whole.fields["a"].x.array)


@pytest.mark.parametrize(("base", "height"), [(0, 1e-9), (300, 0.1)])
def test_a_faint_narrow_peak_is_judged_by_its_own_range_beside_a_large_field(base, height):
    start = {"a": "cos(pi*x)", "b": f"{base} + {height}*exp(-((x - 0.6123)/2e-4)^2)"}
    model = relaxing(a=(1e-3, None), b=(1e-8, None))
    simulation = fg.Simulation(fg.interval(1, 3), model, start, adapt=True, dt=0.05)
    simulation.run(3)
    assert simulation.at([0.6123], field="b") - base == pytest.approx(height / 2, rel=0.01)


def test_a_layer_that_grows_from_nothing_at_a_wall():
    """A flux q into a half-space leaves 2q √(t/πD) at the wall."""
    field = fg.Field(
        mobility=1e-14, gradient_coefficient=1e-22, walls={"left": fg.Wall(flux=1e-16)}
    )
    model = fg.Mixture({"a": field}, potential="a^2/2")
    simulation = fg.Simulation(fg.interval(1e-3, 2), model, {"a": 0}, adapt=True, dt=1.0)
    simulation.run(50)
    exact = 2e-16 * math.sqrt(50 / math.pi / 1e-14)
    assert simulation.history["a_max"][-1] == pytest.approx(exact, rel=0.01)


def vortex_energy(width=0.015):
    """Return the kinetic energy of a Gaussian vortex once it has halved, over the exact one."""
    bell = f"exp(-((x - 0.61)^2 + (y - 0.37)^2)/{width**2})/{100 * width}"
    model = fluid(1e-4, initial=[f"(0.37 - y)*{bell}", f"(x - 0.61)*{bell}"])
    simulation = fg.Simulation(fg.rectangle(1, 3), model, -1.0, adapt=True)
    simulation.run((2**0.5 - 1) * width**2 / 4e-4)
    exact = 1e-4 * math.pi * width**2 / 16
    return simulation.history["kinetic_energy"][-1] / exact, simulation.summary["dofs"]


def test_a_vortex_between_the_nodes_decays_at_its_rate():
    assert vortex_energy()[0] == pytest.approx(1, abs=0.02)


@extended
@pytest.mark.parametrize("ranks", [2, 3])
def test_so_it_does_on_several_ranks(ranks):
    assert launch.call(vortex_energy, ranks=ranks) == pytest.approx(vortex_energy(), rel=1e-3)


@extended
@pytest.mark.parametrize("drop", [False, True])
def test_a_wall_that_is_set_moving_drags_a_layer_thinner_than_an_interface(drop):
    model = fluid(1e-4, {"bottom": fg.Wall(velocity=[0.05, 0])})
    start = "tanh((y - 0.7)/0.0424)" if drop else -1.0
    strip = fg.rectangle((0.15, 1), (3, 10), periodic="x")
    simulation = fg.Simulation(strip, model, start, adapt=True)
    simulation.run(0.5)
    heights = np.array([0.003, 0.007, 0.015])
    found = [simulation.at([0.05, y], field="velocity")[0] for y in heights]
    assert found == pytest.approx(0.05 * erfc(heights / math.sqrt(2e-4)), abs=1e-3)


@extended
def test_a_narrow_force_drives_its_jet():
    model = fluid(1, gravity=["exp(-((y - 0.3)/0.002)^2)", 0])
    strip = fg.rectangle((0.06, 1), (3, 20), periodic="x")
    simulation = fg.Simulation(strip, model, -1.0, adapt=True)
    simulation.run(1)
    shear = 0.002 * math.sqrt(math.pi) * 0.3
    assert simulation.at([0.03, 0.5], field="velocity")[0] == pytest.approx(shear / 2, rel=0.01)


@extended
def test_neither_spurious_currents_nor_a_weight_at_rest_ask_for_cells():
    for model, start in (
        (fluid(0.1), fg.Drops([[0.5, 0.5]], 0.25)),
        (fluid(1e-3, gravity=[0, -10]), -1.0),
    ):
        simulation = fg.Simulation(fg.rectangle(1, 4), model, start, adapt=True)
        simulation.run(0.3)
        assert simulation.history["dofs"].max() == simulation.history["dofs"][0]


@extended
def test_the_corners_of_a_lid_get_no_tiny_cells():
    flow, walls = fg.Flow(density=0, viscosity=1), {"top": fg.Wall(velocity=[1, 0])}
    model = fg.Model(mobility=1e-5, surface_tension=1, thickness=0.02, flow=flow, walls=walls)
    simulation = fg.Simulation(fg.rectangle(1, 3), model, -1.0, adapt=True)
    simulation.run(0.2)
    assert simulation.at([0.5, 0.5], field="velocity")[0] == pytest.approx(-0.2052, rel=0.02)
    assert simulation.steps < 100


@extended
def test_an_interface_that_is_drawn_as_a_jump_gets_no_smaller_cells():
    model = fg.Model(mobility=1e-3, surface_tension=1, thickness=0.01, velocity=["0.5"])
    line = fg.interval(1, 3, periodic="x")
    simulation = fg.Simulation(line, model, "sign(0.2 - abs(x - 0.41))", adapt=True)
    for _ in range(60):
        simulation.step()
        ends = np.unique(simulation.domain.mesh.geometry.x[:, 0].round(9))
        assert np.diff(ends).min() > 0.66 * 0.01


def test_a_layer_that_is_too_thin_for_any_mesh_is_warned_of():
    model, start = relaxing(a=(1e-20, None)), {"a": "x < 0.31"}
    simulation = fg.Simulation(fg.interval(1, 3), model, start, adapt=True)
    with pytest.warns(fg.SimulationWarning, match="does not resolve a at t = .*smaller spacing"):
        simulation.run(1)
