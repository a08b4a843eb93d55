"""A gradient coefficient that grows with φ², as an energy of one's own.

python demos/terms/gradient.py [END] [adapt]
"""

import sys

import ufl

import fem_gpav as fg

stiffer = fg.Energy(lambda f: 2e-3 * f.phi**2 * ufl.inner(ufl.grad(f.phi), ufl.grad(f.phi)))
model = fg.Model(
    mobility=1, gradient_coefficient=2e-3, potential="(phi^2 - 1)^2/4", terms=[stiffer]
)
strip = fg.rectangle((1, 0.25), (32, 8), cell="triangle")
simulation = fg.Simulation(strip, model, "tanh((x - 0.5)/0.1)", adapt="adapt" in sys.argv)
end = float(sys.argv[1]) if sys.argv[1:] else 0.1
simulation.run(end, fg.Output("results/gradient", resume=True))
