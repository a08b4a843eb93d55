"""The linear system of a step, and the ways to solve it."""

from fem_gpav.solvers.settings import Solver
from fem_gpav.solvers.system import StepSystem

__all__ = ["Solver", "StepSystem"]
