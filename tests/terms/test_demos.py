"""The three demos of users' own terms, against finite volumes that SciPy steps."""

import launch
import numpy as np
import pytest
from problems import table
from scipy.integrate import solve_ivp
from scipy.linalg import solveh_banded

N, BETA = 400, 2e-3
X = (np.arange(N) + 0.5) / N


def divergence(flux):
    return N * np.diff(flux, prepend=0, append=0)


def stiffer(phi):
    """Return the added energy per length, and its variation."""
    slope, middle = N * np.diff(phi), (phi[1:] + phi[:-1]) / 2
    pull = np.convolve(2e-3 * middle * slope**2, [1, 1])
    return 2e-3 * (middle * slope) @ (middle * slope) / N, pull - divergence(
        4e-3 * middle**2 * slope
    )


def long_range(phi):
    slope = -np.cumsum(phi - phi.mean())[:-1] / N
    return 10 * slope @ slope / N, 20 * np.append(0, np.cumsum(slope)) / N


def warmed(phi):
    bands = np.array(
        [np.full(N, -0.1 * N**2), 1 + 0.1 * N**2 * np.convolve(np.ones(N - 1), [1, 1])]
    )
    temperature = solveh_banded(bands, (1 + phi) / 8)
    return np.mean(temperature * phi**2 / 2) - 1 / 4, temperature * phi


DEMOS = {
    "gradient": (stiffer, np.tanh((X - 0.5) / 0.1), 0.1, 0.25),
    "ohta_kawasaki": (long_range, 0.1 + 0.1 * np.cos(4 * np.pi * X), 0.04, 0.125),
    "temperature": (warmed, np.tanh((0.5 - X) / 0.06), 0.2, 0.125),
}


def reference(name):
    term, start, end, width = DEMOS[name]

    def rate(_, phi):
        mu = phi**3 - phi - BETA * divergence(N * np.diff(phi)) + term(phi)[1]
        return divergence(N * np.diff(mu))

    options = {"method": "LSODA", "lband": 3, "uband": 3, "rtol": 1e-6, "atol": 1e-8}
    phi = solve_ivp(rate, (0, end), start, t_eval=[end], **options).y[:, -1]
    energy = np.mean((phi**2 - 1) ** 2 / 4) + BETA / 2 * N * (np.diff(phi) ** 2).sum()
    return {"energy": width * (energy + term(phi)[0]), "phi_min": phi.min(), "phi_max": phi.max()}


RUNS = [(name, ranks, []) for name in DEMOS for ranks in (1, 2, 3)]
RUNS += [("gradient", 1, ["adapt"]), ("ohta_kawasaki", 2, ["adapt"])]


@pytest.mark.extended
@pytest.mark.parametrize(("name", "ranks", "more"), RUNS)
def test_a_demo_that_is_stopped_and_resumed_is_right(name, ranks, more, tmp_path):
    script, end = launch.ROOT / "demos" / "terms" / f"{name}.py", DEMOS[name][2]
    assert len(script.read_text().splitlines()) < 25
    for time, count in ((end / 2, 1), (end, ranks)):
        done = launch.python(script, time, *more, ranks=count, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        assert "arning" not in done.stderr
    last = table(tmp_path / "results" / name)[-1]
    assert last["time"] == end
    right = reference(name)
    assert {column: last[column] for column in right} == pytest.approx(right, rel=5e-3)
