"""A temperature that one's own DOLFINx code solves for: python demos/terms/temperature.py [END]"""

import sys

import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem

import fem_gpav as fg

strip = fg.rectangle((1, 0.125), (32, 4))
T = fem.Function(space := fem.functionspace(strip.mesh, ("Lagrange", 2)))
model = fg.Model(
    mobility=1, gradient_coefficient=2e-3, potential=lambda c: c**4 / 4 + (T - 1) * c**2 / 2
)
simulation = fg.Simulation(strip, model, "0.8*cos(pi*x)")

# The phase of larger φ gives off heat, which spreads and is lost to the surroundings.
u, v, heating = ufl.TrialFunction(space), ufl.TestFunction(space), (1 + simulation.phi) / 8
forms = (0.1 * ufl.dot(ufl.grad(u), ufl.grad(v)) + u * v) * ufl.dx, heating * v * ufl.dx
options = {"ksp_type": "preonly", "pc_type": "lu"}
heat = LinearProblem(*forms, u=T, petsc_options=options, petsc_options_prefix="heat_")
output = fg.Output("results/temperature", resume=True)
simulation.run(
    float(sys.argv[1]) if sys.argv[1:] else 0.2,
    output,
    fg.Observer(lambda _: heat.solve(), steps=1),
)
