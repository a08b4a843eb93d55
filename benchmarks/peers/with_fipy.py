"""FiPy: finite volumes, with c and μ coupled and H′ linearized, so that a step is one solve.

FiPy's own step is backward Euler. Taking half of one and extrapolating to the whole gives the
implicit midpoint rule, which is second order at the same cost.
"""

import fipy
import numpy as np
import tasks
from pacing import march
from tasks import Task
from timing import Outcome, Stopwatch


def solve(
    task: Task,
    watch: Stopwatch,
    *,
    cells: int,
    tolerance: float,
    solver: str = "LinearLUSolver",
) -> Outcome:
    """Solve 1b on `cells` × `cells` cells, with the `tolerance` of `march`."""
    width = tasks.SQUARE / cells
    grid = fipy.Grid2D(nx=cells, ny=cells, dx=width, dy=width)
    c = fipy.CellVariable(grid, value=tasks.mixture(grid.cellCenters.value), hasOld=True)
    mu, offset, curvature = (fipy.CellVariable(grid, value=0.0) for _ in range(3))
    transport = fipy.TransientTerm(var=c) == fipy.DiffusionTerm(tasks.MOBILITY, var=mu)
    potential = fipy.ImplicitSourceTerm(1.0, var=mu) == (
        offset
        + fipy.ImplicitSourceTerm(curvature, var=c)
        - fipy.DiffusionTerm(tasks.GRADIENT, var=c)
    )
    equations = transport & potential
    linear = getattr(fipy, solver)(tolerance=1e-4, criterion="initial")

    def attempt(state: np.ndarray, guess: np.ndarray, dt: float) -> np.ndarray:
        c.value = state
        c.updateOld()
        c.value = middle = (state + guess) / 2
        curvature.value = tasks.curvature(middle)
        offset.value = tasks.slope(middle) - curvature.value * middle
        equations.solve(dt=dt / 2, solver=linear)
        return 2 * c.value - state

    reached = list(march(attempt, c.value.copy(), task.times, tolerance))
    energies = [tasks.grid_energy(state.reshape(cells, cells)) for state, _ in reached]
    return Outcome(energies, reached[-1][1], watch.seconds)
