"""py-pde: finite differences, with the right-hand side and the time loop compiled by Numba."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
import pde
import tasks
from tasks import GRADIENT, MOBILITY, Task
from timing import Outcome, Stopwatch

_WALLS = {"derivative": 0}
_slope = numba.vectorize(tasks.slope)


class Spinodal(pde.PDEBase):
    """∂c/∂t = m ∇²(H′(c) − β ∇²c)."""

    explicit_time_dependence = False

    def evolution_rate(self, state: pde.ScalarField, t: float = 0) -> pde.ScalarField:
        mu = tasks.slope(state) - GRADIENT * state.laplace(_WALLS)
        return MOBILITY * mu.laplace(_WALLS)

    def make_evolution_rate(self, state: pde.ScalarField, backend: Any) -> Callable:
        laplace = state.grid.make_operator("laplace", _WALLS, backend=backend, dtype=state.dtype)

        def rate(c: np.ndarray, t: float = 0) -> np.ndarray:
            return laplace(MOBILITY * (_slope(c) - GRADIENT * laplace(c)))

        return rate


def solve(task: Task, watch: Stopwatch, *, cells: int, dt: float, solver: str = "euler") -> Outcome:
    """Solve 1b on `cells` × `cells` cells, with one of py-pde's solvers."""
    with watch.stopped():
        method, advance = _compiled(cells, dt, solver)
    c, method.info["steps"] = _start(cells), 0
    energies, time = [], 0.0
    for end in task.times:
        time = advance(c, time, float(end))
        energies.append(tasks.grid_energy(c.data))
    return Outcome(energies, int(method.info["steps"]), watch.seconds)


def _start(cells: int) -> pde.ScalarField:
    grid = pde.CartesianGrid([(0, tasks.SQUARE)] * 2, cells)
    return pde.ScalarField(grid, tasks.mixture(np.moveaxis(grid.cell_coords, -1, 0)))


@cache
def _compiled(cells: int, dt: float, solver: str) -> tuple[Any, Callable]:
    """Return the solver and its stepper, which it compiles in making it and on first use."""
    pde.config["backend.numba.multithreading"] = "never"
    method = pde.solvers.base.SolverBase.from_name(solver, Spinodal(), backend="numba")
    advance = method.make_stepper(_start(cells), dt)
    advance(_start(cells), 0.0, dt)
    return method, advance
