"""A mesh that makes interfaces stick is warned of, with a remedy that works."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from cases import shape

import fem_gpav as fg
from fem_gpav.analysis.resolution import judged_spacing
from fem_gpav.model.scales.phases import find_phases
from fem_gpav.space import Discretization

MODEL = {"mobility": 1e-3, "surface_tension": 1.0, "thickness": 0.04}


def advice(domain, initial, end=0.0, model=None, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fg.SimulationWarning)
        fg.Simulation(domain, fg.Model(**MODEL | (model or {})), initial, **options).run(end)
    return " ".join(str(one.message) for one in caught if "too coarse" in str(one.message))


def test_the_limit_depends_on_the_element():
    drop = fg.Drops([(0.5, 0.5)], 0.3)  # in each case the nodes are 0.9 thicknesses apart
    assert advice(shape("quadrilateral", 14), drop, degree=2)
    assert not advice(shape("triangle", 14), drop, degree=2)
    assert not advice(shape("quadrilateral", 28), drop, degree=1)


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_each_remedy_that_it_names_will_do(cell):
    drop = fg.Drops([(0.5, 0.5)], 0.3)
    text = advice(shape(cell, 8), drop)
    factor, refine, degree = map(
        float, re.search(r"cells (\S+) times.*= (\d).*degree (\d)", text).groups()
    )
    assert not advice(shape(cell, round(8 * factor)), drop)
    assert not advice(shape(cell, 8, refine=int(refine)), drop)
    assert not advice(shape(cell, 8), drop, degree=int(degree))


def test_a_mixture_that_never_separates_needs_no_fine_mesh():
    assert not advice(fg.interval(1, 6), "0.9 + 0.05*cos(pi*x)", 10)
    assert advice(fg.interval(1, 6), "0.05*cos(pi*x)")


def test_an_interface_that_moves_into_coarse_cells_is_noticed():
    line = fg.interval(1, 24)
    line.mesh.geometry.x[:, 0] **= 2.5
    front = "tanh((0.1 - x)/0.057)"
    assert not advice(line, front, 5)
    assert advice(line, front, 5, {"source": 0.3})


def test_so_is_one_that_forcing_makes_thinner():
    line, front = fg.interval(1, 20), "tanh((x - 0.5)/0.057)"
    squeezed = {"source": "tanh((x - 0.5)/0.01) - tanh((x - 0.5)/0.057)", "mobility": 1e-8}
    assert not advice(line, front, 1, {"mobility": 1e-8}, dt=0.01)
    assert not advice(line, "sign(x - 0.51)", 1, {"mobility": 1e-8}, dt=0.01)
    assert advice(line, front, 1, squeezed, dt=0.01)


def test_many_small_domains_may_have_wider_nodes_than_a_few_large_ones():
    """Each mesh's nodes are 1.1 thicknesses apart, but the last one's, which are 1.4."""
    ripples = "0.02*(cos(17*x)*cos(5*y + x) + cos(7*x - 15*y) + cos(11*x + 13*y))"
    assert not advice(fg.rectangle(3, 17), ripples, 0.5, degree=4)
    assert advice(fg.rectangle(3, 17), fg.Drops([(1, 1), (2, 2)], 0.3), degree=4)
    assert advice(fg.rectangle(3, 13), ripples, degree=4)


def test_a_surfactant_that_gathers_in_an_interface_does_not_make_it_thinner():
    """It is 0.05 in one phase and 0.06 in the other, and peaks at 0.2 between them."""
    space = Discretization(fg.rectangle(1, 24), degree=2, quadrature="auto")
    phases = find_phases(fg.Model(**MODEL), None, 1.0)
    across = (np.hypot(*(space.nodes.coordinates[:, :2] - 0.5).T) - 0.3) / 0.04
    surfactant = 0.055 + 0.005 * np.tanh(across) + 0.145 / np.cosh(across) ** 2
    found = judged_spacing(space, replace(phases, wells=(0.05, 0.06)), surfactant)
    assert found.observed >= found.thickness
    assert not found.coarse
