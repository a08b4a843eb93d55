"""Thermal noise gives coupled fields the structure factors of equilibrium, kT (H″ + k² K)⁻¹."""

import launch
import numpy as np
import pytest

import fem_gpav as fg

HESSIAN = np.array([[2.0, -1.0], [-1.0, 1.5]])
GRADIENT = np.array([[1.0, 0.3], [0.3, 2.0]])
KT, LENGTH, CELLS = 1e-4, 4000.0, 2000


def coupled(mobilities, conserved=True):
    fields = {
        name: fg.Field(
            mobility=mobility,
            gradient_coefficient=dict(zip("ab", row, strict=True)),
            conserved=conserved or name == "a",
        )
        for name, mobility, row in zip("ab", mobilities, GRADIENT, strict=True)
    }
    return fg.Mixture(fields, potential="a^2 - a*b + 0.75*b^2", thermal_noise=KT)


@pytest.mark.extended
@pytest.mark.parametrize(
    ("mobilities", "conserved"),
    [
        ([{"a": "1 + a", "b": "b - 0.5"}, {"a": "b - 0.5", "b": 0.8}], True),
        ([1.0, 0.7], False),
    ],
)
def test_the_structure_factors_of_two_coupled_fields(mobilities, conserved):
    line = fg.interval(LENGTH, CELLS, periodic=["x"])
    run = fg.Simulation(line, coupled(mobilities, conserved), {"a": 0.1, "b": 0.05}, degree=3)
    x, k = (
        np.arange(4 * CELLS) * LENGTH / (4 * CELLS),
        2 * np.pi / LENGTH * np.arange(2 * CELLS + 1),
    )
    spectra = []
    for t in np.arange(30, 100, 2.0):
        run.run(t)
        waves = np.fft.rfft([run.at(x[:, None], name) for name in "ab"]) / len(x)
        spectra.append(LENGTH * (waves[:, None] * waves.conj()).real)
    expected = KT * np.linalg.inv(HESSIAN + k[:, None, None] ** 2 * GRADIENT)
    for band in ((k > 0.4) & (k < 0.9), (k > 0.9) & (k < 1.6)):
        found, truth = np.mean(spectra, axis=0)[..., band].mean(axis=2), expected[band].mean(axis=0)
        sizes = np.sqrt(np.outer(truth.diagonal(), truth.diagonal()))
        assert np.abs((found - truth) / sizes).max() < 0.05
    assert run.history["mass_a"] == pytest.approx(0.1 * LENGTH, rel=1e-11)


def noisy_alloy(folder):
    """Return a few values of a run with noise and Onsager's matrix, which restarts half way."""
    rows = {"a": {"a": "a*(1 - a)", "b": "-a*b"}, "b": {"a": "-a*b", "b": "b*(1 - b)"}}
    fields = {n: fg.Field(mobility=row, gradient_coefficient=1) for n, row in rows.items()}
    potential = "(1 + x/20)*(a - 0.3)^2 + (b - a)^2"
    model = fg.Mixture(fields, potential=potential, thermal_noise=KT)
    square = fg.rectangle((12, 12), (6, 6), cell="triangle")
    run = fg.Simulation(square, model, {"a": 0.3, "b": 0.3}, dt=0.1, seed=3)
    run.run(0.5, folder and fg.Output(folder, pictures=False))
    run = fg.Simulation.load(folder) if folder else run
    run.run(1.0)
    return [run.at([[1.0, 2.0], [7.0, 9.5]], name).tolist() for name in "ab"]


@pytest.mark.extended
@pytest.mark.parametrize("ranks", [2, 3])
def test_the_noise_is_the_same_on_any_ranks_and_across_a_restart(ranks, tmp_path):
    alone = np.array(noisy_alloy(None))
    assert np.abs(alone - 0.3).max() > 1e-3
    shared = launch.call(noisy_alloy, str(tmp_path / "run"), ranks=ranks)
    assert shared == pytest.approx(alone, abs=1e-6)
