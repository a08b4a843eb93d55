"""Each open wall, reaction, varying coefficient and symmetry, against its manufactured solution."""

import launch
import numpy as np
import pytest
from manufactured import l2_error, orders
from open_cases import PIECES, imbalance, simulation

import fem_gpav as fg

pytestmark = pytest.mark.filterwarnings("ignore::fem_gpav.SimulationWarning")
SCHEMES = {"1A": 1, "1B": 1, "2A": 2, "2B": 2, "sav": 2, "semi-implicit": 2}


def error(piece, end, *mesh, **settings):
    run, exact = simulation(piece, *mesh, **settings)
    run.run(end)
    assert imbalance(run.history) < 1e-13
    return l2_error(run, exact)


def time_order(piece, scheme):
    """What a default solve leaves is as small as the scheme's error, and may cancel some of it."""
    settings = {"scheme": scheme, "solver": fg.Solver(tolerance=1e-6)}
    return orders([error(piece, 0.2, 4, 7, "interval", dt=dt, **settings) for dt in (0.01, 0.005)])


@pytest.mark.parametrize("piece", ["stiff flux", "inlet and outlet", "varying", "spherical"])
def test_second_order_in_time(piece):
    assert time_order(piece, "2R") == pytest.approx(2, abs=0.15)


@pytest.mark.extended
@pytest.mark.parametrize("piece", PIECES)
def test_every_scheme_keeps_its_order_in_time(piece):
    for scheme, order in {"2R": 2, **SCHEMES}.items():
        assert time_order(piece, scheme) == pytest.approx(order, abs=0.15), scheme


@pytest.mark.extended
@pytest.mark.parametrize(
    ("piece", "cell", "degree"),
    [(piece, "triangle", 2) for piece in PIECES]
    + [(piece, "quadrilateral", 2) for piece in ("flux", "inlet and outlet", "contact angle")]
    + [(piece, "triangle", 1) for piece in ("flux", "inlet and outlet")],
)
def test_full_order_in_space(piece, cell, degree):
    cells = (12, 24) if degree == 1 else (6, 12)
    errors = [error(piece, 0.02, count, degree, cell, dt=2e-3) for count in cells]
    assert orders(errors) > degree + 0.75


def noisy():
    walls = {"left": fg.Wall(mu=0.1)}
    model = fg.Model(
        mobility="1 + phi^2", surface_tension=1, thickness=0.2, thermal_noise=1e-3, walls=walls
    )
    return fg.Simulation(fg.rectangle((1, 1), (5, 5), cell="triangle"), model, 0.1, seed=3)


def made(piece):
    return (
        noisy()
        if piece == "noise"
        else simulation(piece, 6, 2, solver=fg.Solver(tolerance=1e-7))[0]
    )


def last_row(run):
    names = ["step", "energy", *(name for name in run.history if name.startswith("mass"))]
    return [run.history[name][-1] for name in names]


def ends(piece):
    return (0.003, 0.006) if piece == "noise" else (0.02, 0.04)


def finished(pieces, folder):
    """Return the last row of each whole run, and that of the run resumed from `folder`."""
    rows = []
    for piece in pieces:
        whole, resumed = made(piece), fg.Simulation.load(f"{folder}/{piece}")
        whole.run(ends(piece)[0])
        for run in (whole, resumed):
            run.run(ends(piece)[1])
            assert imbalance(run.history) < 1e-13
        rows.append([last_row(whole), last_row(resumed)])
    return rows


def saved(pieces, folder):
    for piece in pieces:
        made(piece).run(ends(piece)[0], fg.Output(folder / piece, pictures=False), progress=False)


@pytest.mark.extended
def test_adaptive_steps_resume_exactly(tmp_path):
    saved(pieces := ["inlet and outlet", "varying", "noise"], tmp_path)
    for whole, resumed in finished(pieces, tmp_path):
        assert resumed == pytest.approx(whole, rel=1e-11)


@pytest.mark.extended
@pytest.mark.timeout(400)
@pytest.mark.parametrize("ranks", [2, 3])
def test_every_piece_runs_and_resumes_alike_on_several_ranks(ranks, tmp_path):
    saved(pieces := [*PIECES, "noise"], tmp_path)
    alone = finished(pieces, tmp_path)
    shared = launch.call(finished, pieces, tmp_path, ranks=ranks, timeout=300)
    for piece, (whole, resumed), rows in zip(pieces, alone, shared, strict=True):
        assert np.array([resumed, *rows]) == pytest.approx(
            np.array([whole] * 3), rel=1e-5, abs=1e-8
        ), piece
