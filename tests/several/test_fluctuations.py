"""Thermal noise gives coupled fields the structure factors of equilibrium, kT (H″ + k² K)⁻¹."""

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
        ([{"a": 1, "b": -0.5}, {"a": -0.5, "b": 0.8}], True),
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
