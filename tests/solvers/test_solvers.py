"""Every solver, on any number of ranks, solves the same system."""

import launch
import numpy as np
import pytest
from cases import GPAV, UNIT, quarter_of_drops, shape, stepped
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI
from petsc4py import PETSc
from problems import held_inverses

import fem_gpav as fg
from fem_gpav.runtime.compat import fem as compat
from fem_gpav.solvers import choice, store
from fem_gpav.solvers.direct.cholesky import Elimination
from fem_gpav.solvers.recycling import Recycler

pytestmark = pytest.mark.filterwarnings("ignore::fem_gpav.SimulationWarning")

ELEMENTS = [
    ("interval", 3, 40),
    ("triangle", 1, 24),
    ("triangle", 2, 12),
    ("quadrilateral", 4, 6),
    ("tetrahedron", 2, 4),
    ("hexahedron", 2, 5),
]
REGIMES = [("2A", 1e-5), ("2R", 1e-2)]  # complex roots, and real ones


def final_energies(methods, elements=ELEMENTS, iterating=("amg",)):
    """Return the energy after some steps, by method and then by element and regime."""
    start = "0.1 + 0.5*cos(pi*x)*cos(2*pi*y) + 0.2*cos(pi*z)"
    energies = {method: [] for method in methods}
    for cell, degree, cells in elements:
        domain = shape(cell, cells)
        for name, dt in REGIMES:
            for method in methods:
                simulation = fg.Simulation(
                    domain,
                    fg.Model(**UNIT),
                    start,
                    degree=degree,
                    scheme=name,
                    dt=dt,
                    solver=fg.Solver(method, tolerance=1e-6 if method in iterating else None),
                )
                energies[method].append(stepped(simulation, 8)["energy"][-1])
    return energies


@pytest.fixture(scope="module")
def plain():
    return final_energies(["lu"])["lu"]


@pytest.mark.parametrize("ranks", [1, 2, pytest.param(3, marks=pytest.mark.extended)])
def test_methods_and_ranks_agree(plain, ranks):
    found = launch.call(final_energies, ["auto", "lu", "direct", "amg"], ranks=ranks)
    assert found["lu"] == pytest.approx(plain, rel=1e-10)
    assert found["auto"] == pytest.approx(plain, rel=1e-7)
    assert found["direct"] == pytest.approx(plain, rel=1e-7)
    assert found["amg"] == pytest.approx(plain, rel=1e-6)


@pytest.mark.extended
@pytest.mark.slow
def test_eight_ranks_agree(plain):
    found = launch.call(final_energies, ["auto", "lu"], ELEMENTS[3:4], ranks=8)
    assert found["auto"] == pytest.approx(plain[6:8], rel=1e-7)
    assert found["lu"] == pytest.approx(plain[6:8], rel=1e-10)


def without_room_for_factors():
    choice.bytes_per_rank = lambda _: 1000
    return final_energies(["auto"], iterating=["auto"])["auto"]


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.extended)])
def test_auto_iterates_where_no_factorization_fits(plain, ranks):
    assert launch.call(without_room_for_factors, ranks=ranks) == pytest.approx(plain, rel=1e-6)


@pytest.mark.parametrize("method", ["lu", "direct"])
def test_a_factorization_that_cannot_fit_is_refused(monkeypatch, method):
    monkeypatch.setattr(choice, "bytes_per_rank", lambda _: 1000)
    with pytest.raises(fg.InputError, match=r'GB.*Use "auto"'):
        quarter_of_drops(cells=4, solver=method).step()


@pytest.mark.parametrize("name", GPAV)
@pytest.mark.parametrize(("method", "forms"), [("auto", 0), ("direct", 0), ("lu", 1)])
def test_one_assembly_one_factorization_and_one_solve_a_step(monkeypatch, name, method, forms):
    assembled = []  # K needs no form on rectangles. `lu` assembles the mixed matrix as well.
    assemble = compat.assemble_matrix
    monkeypatch.setattr(compat, "assemble_matrix", lambda f: assembled.append(f) or assemble(f))
    simulation = quarter_of_drops(cells=8, scheme=name, dt=1e-3, solver=method)
    simulation.run(0.0305, observers=[fg.Observer(lambda _: None, every=0.0042)])
    counts = simulation._integrator.counts
    assert len(assembled) == forms
    assert counts["assemblies"] == forms + 1
    assert counts["factorizations"] == 1
    assert counts["linear_solves"] == counts["iterations"] == 31 + (name[0] == "2")


def test_the_cache_is_bounded_and_changes_no_result(monkeypatch):
    roomy = quarter_of_drops(cells=8, solver="direct")
    roomy.run(5)
    monkeypatch.setattr(store, "_ALWAYS_ALLOWED", 0)
    tight = quarter_of_drops(cells=8, solver="direct")
    tight.run(5)
    assert len(held_inverses(tight)) <= 3
    assert len(held_inverses(roomy)) > 5
    assert np.array_equal(tight.history["energy"], roomy.history["energy"])


def iterations_of_amg(cells, dt):
    domain, drop = shape("triangle", cells), fg.Drops([(0.4, 0.5)], 0.3)
    simulation = fg.Simulation(domain, fg.Model(**UNIT), drop, dt=dt, solver="amg")
    stepped(simulation, 3)
    counts = simulation._integrator.counts
    return counts["iterations"] / counts["linear_solves"]


def test_amg_iterations_depend_little_on_the_mesh_or_the_step():
    refined = [iterations_of_amg(cells, 1e-3) for cells in (8, 16, 32, 64)]
    assert max(refined) < 2 * min(refined)
    assert max(iterations_of_amg(32, 10.0**power) for power in range(-6, 1)) < 25


def failing_solve():
    starved = fg.Solver("amg", petsc={"ksp_max_it": 1, "factor_pc_type": "jacobi"})
    simulation = quarter_of_drops(cells=6, dt=1e-2, solver=starved)
    try:
        simulation.step()
    except fg.SimulationError as error:
        return MPI.COMM_WORLD.allgather((str(error), simulation.time))


def test_a_solve_that_fails_raises_on_every_rank():
    outcomes = launch.call(failing_solve, ranks=3)
    assert len(outcomes) == 3
    assert all("linear solve failed" in message and time == 0 for message, time in outcomes)


def test_petsc_options_reach_the_solver(capfd):
    quarter_of_drops(cells=4, dt=1e-3, solver=fg.Solver(petsc={"ksp_monitor": ""})).step()
    assert "KSP Residual norm" in capfd.readouterr().out
    if hasattr(PETSc.Options, "used"):
        with pytest.warns(fg.SimulationWarning, match="no use of the option ksp_monitr"):
            quarter_of_drops(solver=fg.Solver(petsc={"ksp_monitr": "", "ksp_rtol": 1e-6}))
    with pytest.raises(fg.InputError, match="no_such_method"):
        quarter_of_drops(cells=4, solver=fg.Solver(petsc={"ksp_type": "no_such_method"}))


@given(
    size=st.integers(1, 150),
    density=st.floats(0, 0.3),
    kept_share=st.floats(0, 1),
    shifts=st.sampled_from([[1.0], [0.3 + 1j], [2.0, 0.1]]),
    seed=st.integers(0, 1000),
)
def test_cholesky_matches_dense_algebra(size, density, kept_share, shifts, seed):
    rng = np.random.default_rng(seed)
    links = np.triu(rng.random((size, size)) * (rng.random((size, size)) < density), 1)
    links += links.T
    matrices = [np.eye(size) + shift * (np.diag(links.sum(axis=0)) - links) for shift in shifts]
    kept = rng.permutation(size)[: int(kept_share * size)]
    free = np.setdiff1d(np.arange(size), kept)
    listed = matrices[0] != 0
    listed[np.ix_(kept, kept)] = False
    entries = np.nonzero(np.triu(listed))

    elimination = Elimination(*entries, size, kept)
    factor, schurs = elimination.factorize(
        [matrix[entries][elimination.sorting] for matrix in matrices]
    )
    for matrix, schur in zip(matrices, schurs, strict=True):
        coupling = matrix[np.ix_(free, kept)]
        expected = -coupling.T @ np.linalg.solve(matrix[np.ix_(free, free)], coupling)
        assert np.triu(schur) == pytest.approx(np.triu(expected), abs=1e-11)

    wanted = rng.random((size, len(shifts)))
    x = np.empty(wanted.shape, np.complex64 if np.iscomplexobj(shifts) else np.float32)
    x[elimination.position] = np.einsum("pij,jp->ip", matrices, wanted)
    factor.forward(x)
    x[len(free) :] = wanted[kept]
    factor.backward(x)
    assert x[elimination.position] == pytest.approx(wanted, abs=2e-5)


def test_memory_is_recycled_only_once_no_view_of_it_is_left():
    recycler = Recycler(2, 2**20)
    row = recycler.empty()[1]
    address = row.ctypes.data
    other = recycler.empty()
    assert not np.shares_memory(row, other)
    del row
    assert recycler.empty()[1].ctypes.data == address


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"ksp_rtol": "abc"}, "no numeric value"), ({"ksp_type": "cgne"}, "(?i)transpose")],
)
def test_an_option_that_fails_is_explained_in_petscs_words(options, cause):
    with pytest.raises(fg.InputError, match=cause):
        quarter_of_drops(cells=4, dt=1e-3, solver=fg.Solver("amg", petsc=options)).step()
