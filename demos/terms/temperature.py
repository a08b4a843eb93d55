"""A temperature that one's own DOLFINx code solves for: python demos/terms/temperature.py [END]"""

import sys

import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem

import fem_gpav as fg

strip = fg.rectangle((1, 0.125), (32, 4))
T = fem.Function(space := fem.functionspace(strip.mesh, ("Lagrange", 2)))
warm = fg.Energy(lambda f: T * f.phi**2 / 2)
model = fg.Model(mobility=1, gradient_coefficient=2e-3, potential="phi^4/4 - phi^2/2", terms=[warm])
simulation = fg.Simulation(strip, model, "tanh((0.5 - x)/0.06)")

# The phase of larger φ gives off heat, which spreads and is lost to the surroundings.
u, v, heating = ufl.TrialFunction(space), ufl.TestFunction(space), (1 + simulation.phi) / 8
forms = (0.1 * ufl.dot(ufl.grad(u), ufl.grad(v)) + u * v) * ufl.dx, heating * v * ufl.dx
options = {"ksp_type": "preonly", "pc_type": "lu"}
heat = LinearProblem(*forms, u=T, petsc_options=options, petsc_options_prefix="heat_")
end, coupling = float(sys.argv[1]) if sys.argv[1:] else 0.2, [lambda _: heat.solve()]
simulation.run(end, fg.Output("results/temperature", resume=True), observers=coupling)
