"""A mixture separates among pillars. The upper ones prefer one phase, and the lower ones the other.

python demos/porous.py [--end T] [--out DIR]
"""

import argparse
from pathlib import Path

import fem_gpav as fg

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--end", type=float, default=300.0)
parser.add_argument("--out", default="results/porous")
args = parser.parse_args()

part = fg.read_mesh(Path(__file__).resolve().parents[1] / "meshes" / "porous.msh")
walls = {"upper_pillars": 40, "lower_pillars": 140}
model = fg.Model(mobility=1e-4, surface_tension=1, thickness=0.02, contact_angles=walls)
simulation = fg.Simulation(part, model, 0.0, degree=3, noise=0.05)
simulation.run(args.end, fg.Output(args.out, times=[0.3, 1, 5, 30], overwrite=True))
