"""The lamellae of a diblock copolymer, whose long-range energy needs an auxiliary field.

python demos/terms/ohta_kawasaki.py [END] [adapt]
"""

import sys

import ufl

import fem_gpav as fg

# This is stationary where −ΔV = φ less its mean, and its value is then 20/2 |∇V|².
chains = fg.Auxiliary("V", lambda f: 20 * (f.phi * f.V - ufl.grad(f.V) ** 2 / 2))
model = fg.Model(mobility=1, gradient_coefficient=2e-3, potential="(phi^2 - 1)^2/4", terms=[chains])
strip = fg.rectangle((1, 0.125), (32, 4), cell="triangle")
simulation = fg.Simulation(strip, model, "0.1 + 0.1*cos(4*pi*x)", adapt="adapt" in sys.argv)
end = float(sys.argv[1]) if sys.argv[1:] else 0.04
simulation.run(end, fg.Output("results/ohta_kawasaki", resume=True))
