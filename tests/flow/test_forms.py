"""The flow's kernels, against its UFL forms as DOLFINx assembles them."""

import numpy as np
import pytest

import fem_gpav as fg
from fem_gpav.equation.flow.forms import Given, Parameters
from fem_gpav.equation.flow.integrals import FlowIntegrals
from fem_gpav.space import Discretization


def integrals_of_random_fields(integrals, dimension, size):
    rng = np.random.default_rng(0)
    x, mean = rng.normal(size=(dimension + 1, size)), rng.normal(size=(dimension, size))
    rows = [rng.normal(size=(count, size)) for count in (2, 2, 1, 1, dimension, 2, dimension)]
    given, parameters = Given(*rows), Parameters(*rng.uniform(0.1, 1, 7))
    return {
        "momentum": integrals.momentum(parameters, x, given),
        "stabilised continuity": integrals.continuity(np.vstack([x[:-1], mean])),
        "continuity": integrals.continuity(x[:-1]),
        "gradient": integrals.gradient(x[0]),
        "transport": integrals.transport(x[:-1], given.phi[0]),
        "correction": integrals.correction(given.phi, given.mu, 0.3),
        "kinetic energy": integrals.kinetic(x[:-1], given.density[0], 0.2),
    }


@pytest.mark.extended
@pytest.mark.parametrize(
    ("cell", "degree", "symmetry"),
    [
        ("quadrilateral", 3, None),
        ("triangle", 2, "axial"),
        ("tetrahedron", 1, None),
        ("hexahedron", 1, None),
    ],
)
def test_each_kernel_gives_its_form(cell, degree, symmetry):
    plane = cell in ("quadrilateral", "triangle")
    domain = fg.rectangle([1, 2], [3, 2], cell=cell) if plane else fg.box(1, 2, cell=cell)
    points = domain.mesh.geometry.x
    points[:, 1] += 0.2 * points[:, 0] * (1 + points[:, 1])  # no two cells are alike
    space = Discretization(domain, degree, "auto", symmetry)
    kernels, forms = FlowIntegrals(space), FlowIntegrals(space)
    forms.use_forms()
    found, exact = (
        integrals_of_random_fields(one, space.geometry.gdim, space.nodes.size)
        for one in (kernels, forms)
    )
    for name, values in exact.items():
        assert found[name] == pytest.approx(values, abs=1e-11 * np.abs(values).max()), name
