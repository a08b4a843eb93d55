"""The peers that fem-gpav is timed against solve the same problems as it does."""

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from types import ModuleType

import pytest

PEERS = Path(__file__).parents[2] / "benchmarks" / "peers"
Importer = Callable[[str], ModuleType]


@pytest.fixture
def peers(monkeypatch: pytest.MonkeyPatch) -> Importer:
    monkeypatch.syspath_prepend(PEERS)
    return import_module


def test_newton_follows_pfhub_1b_into_separation(peers: Importer) -> None:
    task = peers("tasks").TASKS["1b"].until(10)
    outcome = peers("with_newton").solve(
        task, peers("timing").Stopwatch(), degree=2, cells=24, tolerance=1e-3
    )
    assert outcome.energies == pytest.approx([318.84, 317.02, 304.13], rel=3e-3)


def test_fft_follows_sixteen_drops_through_their_merging(peers: Importer) -> None:
    spectral = {0.05: 1248.509, 0.1: 1214.391, 0.2: 1124.458}
    task = replace(peers("tasks").TASKS["drops"], energies=spectral, per_side=4)
    outcome = peers("with_fft").solve(
        task, peers("timing").Stopwatch(), points=128, dt=1e-3, threads=[2], bands=[3]
    )
    assert outcome.energies == pytest.approx(list(spectral.values()), rel=2e-4)
