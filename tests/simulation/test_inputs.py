"""What the library accepts, finds for itself, warns of and refuses."""

import warnings
from math import nan, sqrt

import dolfinx
import launch
import numpy as np
import pytest
from cases import PAPER, PFHUB, UNIT, quarter_of_drops, shape, stepped
from mpi4py import MPI

import fem_gpav as fg
from fem_gpav.model.scales.phases import find_phases
from fem_gpav.runtime.compat.fem import lagrange_space


@pytest.mark.parametrize("span", [(-1, 1), (0, 0), (1e-200, 1e-200), (40, 41)])
def test_the_double_wells_scales_are_found(span):
    phases = find_phases(fg.Model(**PAPER), span, 1)
    assert phases.wells == (-1, 1)
    assert phases.thickness == pytest.approx(0.01)
    assert phases.surface_tension == pytest.approx(151.15)
    assert phases.stabiliser == pytest.approx(3 * 151.15 / (sqrt(2) * 0.01))


def test_wells_share_a_tangent_and_count_lambda():
    tilted = fg.Model(**PFHUB | {"potential": PFHUB["potential"] + " + 3*phi - 7"})
    assert find_phases(tilted, (0.5, 0.5), 1).wells == pytest.approx((0.3, 0.7), abs=1e-11)
    split = fg.Model(mobility=1, gradient_coefficient=1, potential="phi^4/4 - 3*phi^2", lambda_=2)
    assert find_phases(split, (0, 0), 1).wells == (-2, 2)


def test_each_found_value_can_be_overridden():
    model, scheme = fg.Model(**PFHUB, wells=(0.8, 0.2)), fg.Scheme(stabiliser=7, c0=3)
    simulation = fg.Simulation(fg.interval(9, 9), model, 0.5, scheme=scheme)
    case, history = simulation.summary["case"], simulation.history
    assert case["model"]["wells"] == [0.2, 0.8]
    assert case["time"]["stabiliser"] == 7
    assert history["R"] ** 2 == pytest.approx(history["energy"] + 3)


def test_a_potential_with_one_well_diffuses_at_the_linear_rate():
    model = fg.Model(mobility=1, gradient_coefficient=0.1, potential="phi^2")
    simulation = fg.Simulation(fg.interval(np.pi, 12), model, "cos(x)", degree=3)
    simulation.run(1)
    assert simulation.phi.x.array.max() == pytest.approx(np.exp(-2.1), rel=0.01)


def test_every_kind_of_initial_state_gives_the_same_functions():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 8, 8)
    given = dolfinx.fem.Function(lagrange_space(mesh, 3))
    given.interpolate(lambda x: x[0] * x[1] - 0.5)
    model = fg.Model(**UNIT, constants={"half": 0.5})
    for initial in ("x*y - half", lambda x: x[0] * x[1] - 0.5, given):
        simulation = fg.Simulation(mesh, model, initial)
        x, y, _ = simulation.phi.function_space.tabulate_dof_coordinates().T
        assert isinstance(simulation.mu, dolfinx.fem.Function)
        assert simulation.phi.x.array == pytest.approx(x * y - 0.5, abs=1e-13)


def test_drops_follow_the_papers_formula():
    simulation = quarter_of_drops()
    x, y, _ = simulation.phi.function_space.tabulate_dof_coordinates().T
    distances = [np.hypot(x - 0.2 * i, y - 0.2 * j) for i in range(1, 5) for j in range(1, 5)]
    expected = 15 - np.tanh((np.array(distances) - 0.085) / (sqrt(2) * 0.01)).sum(axis=0)
    assert simulation.phi.x.array == pytest.approx(expected, abs=1e-12)


def test_noise_is_uniform_and_set_by_its_seed():
    def field(seed):
        domain = shape("triangle", 60)
        return fg.Simulation(domain, fg.Model(**UNIT), 0, noise=0.1, seed=seed).phi.x.array

    first = field(1)
    assert np.abs(first).max() <= 0.1
    assert (first.mean(), first.std()) == pytest.approx((0, 0.1 / sqrt(3)), abs=2e-3)
    assert np.array_equal(first, field(1))
    assert abs(np.corrcoef(first, field(2))[0, 1]) < 0.03


def simulate(model=UNIT, initial=0.1, **options):
    fg.Simulation(shape("triangle", 8), fg.Model(**model), initial, **options).step()


def custom(potential):
    return {"mobility": 1, "gradient_coefficient": 0.05, "potential": potential}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": UNIT | {"mobility": -1}}, "mobility must be greater than 0"),
        ({"model": UNIT | {"mobility": "-1 - phi^2"}}, "somewhere above 0"),
        ({"model": UNIT | {"thickness": nan}}, "thickness must be a finite number"),
        ({"model": UNIT | {"potential": "phi^4"}}, "one whole pair"),
        ({"model": UNIT | {"lambda_": -1}}, "lambda must be 0 or greater"),
        ({"model": UNIT | {"wells": (1, 1)}}, "two different values"),
        ({"model": UNIT | {"source": "1/(x - 0.5)"}}, r"source is not finite at \(0.5"),
        ({"model": UNIT | {"source": lambda x, t: [1, 2]}}, "one number for each column"),
        ({"model": UNIT | {"velocity": ["y"]}}, "1 components, and the mesh has 2"),
        ({"model": UNIT | {"contact_angles": {"top": 200}}}, "from 0 to 180"),
        ({"model": UNIT | {"contact_angles": {"botom": 60}}}, "bottom"),
        ({"model": custom("-phi^4")}, "must curve upwards"),
        (
            {"model": custom("phi*log(phi) + (1-phi)*log(1-phi)"), "initial": "x - 0.5"},
            "not finite",
        ),
        ({"model": custom("phi^2"), "initial": fg.Drops([(0, 0)], 1)}, "two wells"),
        ({"initial": "log(x)"}, "initial phi is not finite"),
        ({"initial": None}, "must be a number, an expression"),
        ({"initial": fg.Drops([(0, 0, 0)], 1)}, "3 coordinates, and the mesh has 2"),
        ({"initial": fg.Drops([(50, 50)], 1)}, "no drop touches"),
        ({"degree": 0}, "degree must be a whole number"),
        ({"dt": 0}, "dt must be greater than 0"),
        ({"scheme": "3A"}, "one of 1A, 1B"),
        ({"scheme": fg.Scheme(c0=-1e6)}, "Raise c0"),
        ({"solver": "cg"}, "one of auto, lu"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_impossible_input_is_refused(options, message):
    with pytest.raises(fg.InputError, match=message):
        simulate(**options)


def refusals_on_a_users_own_mesh():
    messages = []
    for initial in ("log(x + y - 0.05)", lambda x: 1 / (MPI.COMM_WORLD.rank - 1)):
        try:
            fg.Simulation(
                dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 8, 8), fg.Model(**UNIT), initial
            )
        except (fg.InputError, ZeroDivisionError) as error:
            messages.append(type(error).__name__)
    return MPI.COMM_WORLD.allgather(messages)


def test_a_fault_on_one_rank_raises_on_all():
    found = launch.call(refusals_on_a_users_own_mesh, ranks=3, timeout=60)
    assert found == [["InputError", "ZeroDivisionError"]] * 3


def one_run_to_each_rank():
    domain = fg.interval(1, 20, comm=MPI.COMM_SELF)
    rank = MPI.COMM_WORLD.rank
    simulation = fg.Simulation(domain, fg.Model(**UNIT), f"{rank}/10 + 0.1*cos(pi*x)")
    return MPI.COMM_WORLD.allgather(stepped(simulation, 5 + 3 * rank)["mass"][-1])


def test_ranks_can_run_apart():
    assert launch.call(one_run_to_each_rank, ranks=2, timeout=60) == pytest.approx(
        [0, 0.1], abs=1e-9
    )


def warnings_of(run):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run()
    return [str(warning.message) for warning in caught if warning.category is fg.SimulationWarning]


def test_long_steps_and_coarse_meshes_are_warned_of_once():
    assert warnings_of(lambda: stepped(quarter_of_drops(scheme="2A", dt=1e-3), 30)) == []
    (long,) = warnings_of(lambda: stepped(quarter_of_drops(scheme="2A", dt=0.1), 30))
    assert "xi is" in long and "Lower dt" in long
    (coarse,) = warnings_of(lambda: stepped(quarter_of_drops(cells=6), 3))
    assert "too coarse" in coarse and "2.1 times" in coarse
