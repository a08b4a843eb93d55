"""Many fields."""

import numpy as np
import pytest

import fem_gpav as fg


def alike(count, first=1.0):
    """Return liquids whose tensions are 1, but for that between the first two."""
    names = [f"c{i}" for i in range(count)]
    rows = [dict.fromkeys(names[i + 1 :], 1.0) for i in range(count)]
    rows[0]["c1"] = first
    fields = {n: fg.Field(surface_tension=row or None) for n, row in zip(names, rows, strict=True)}
    return fg.Mixture(fields, thickness=1, mobility=1)


def test_the_short_energy_of_equal_liquids_is_the_sum_over_every_four():
    state = {f"c{i}": row for i, row in enumerate(np.random.default_rng(0).random((6, 9)) / 4)}
    short, whole = alike(7).spec.potential, alike(7, 1 + 1e-13).spec.potential
    assert len(short.nodes) < len(whole.nodes)
    assert short(**state) == pytest.approx(whole(**state), rel=1e-9)


@pytest.mark.parametrize(("count", "first"), [(13, 1.1), (25, 1.0)])
def test_too_many_liquids_are_refused(count, first):
    with pytest.raises(fg.InputError, match="the limit is 12, or 24"):
        alike(count, first)
