"""How far a simulation has been reported, which may be part of the way through its last step."""

import math
import platform
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from time import perf_counter
from typing import Any

import numpy as np

from fem_gpav import __version__
from fem_gpav.model import Model
from fem_gpav.simulation.integrator import Integrator
from fem_gpav.simulation.numerics import Settings
from fem_gpav.simulation.time_levels import Report
from fem_gpav.storage.history import History


@dataclass
class RunLog:
    """An integrator, and what has been reported of it.

    Steps pass the times that are asked for, so the integrator may be ahead of `time`.

    Attributes:
        time: That of the last row of the history.
        ahead: Whether the end of the integrator's last step is still to be reported.
        end: Where the latest run was to stop.
        checkpoint: The checksum of the last checkpoint written or read. A folder whose newest
            checkpoint has it holds this very run.
        revised: Whether the user has changed the state or the settings since then.
    """

    integrator: Integrator
    history: History
    time: float
    ahead: bool = False
    end: float = math.inf
    status: str = "running"
    reason: str | None = None
    checkpoint: str | None = None
    revised: bool = False
    seconds: dict[str, float] = field(
        default_factory=lambda: {"setup": 0.0, "stepping": 0.0, "output": 0.0}
    )

    def __post_init__(self) -> None:
        self.comm = self.integrator.discretization.nodes.comm

    def now(self) -> Report:
        """Return the integrator's report for `time`. Collective."""
        return self.integrator.report(self.time if self.ahead else None)

    def take_step(self, limit: float = math.inf, dt: float | None = None) -> None:
        """Have the integrator take its next step. Collective."""
        began = perf_counter()
        self.integrator.advance(self.end if self.end > self.time else math.inf, limit, dt)
        self.ahead = True
        self.seconds["stepping"] += perf_counter() - began
        for account, seconds in self.integrator.spent.items():
            self.seconds[account] = self.seconds.get(account, 0.0) + seconds

    def revise(self, model: Model, settings: Settings, phi: np.ndarray | None) -> None:
        """Go on from `time` under these, and from `phi` if it is given. Collective."""
        self.integrator.revise(self.time, model, settings, phi)
        self.ahead, self.revised = False, True
        if not self.integrator.steps:
            self.history.amend(self.now().row)

    def add(self, row: Mapping[str, float], ahead: bool = False) -> None:
        """Report a row."""
        self.history.append(row)
        self.time, self.ahead = float(row["time"]), ahead

    def summary(self) -> dict[str, Any]:
        """Return the content of summary.json. It does not communicate."""
        integrator = self.integrator
        return {
            "status": self.status,
            "reason": self.reason,
            "time": self.time,
            "end": self.end if math.isfinite(self.end) else None,
            "steps": integrator.steps,
            **integrator.counts,
            "dofs": integrator.discretization.nodes.total,
            "ranks": self.comm.size,
            "measure": float(integrator.discretization.volume),
            "interface_level": float(integrator.phases.middle),
            "phase_gap": float(integrator.phases.contrast),
            **integrator.numerics.equation.legend,
            "seconds": dict(self.seconds),
            "versions": versions(),
            "case": integrator.described(),
        }


def versions() -> dict[str, str]:
    """Return the versions of the software that a result depends on."""
    packages = ("dolfinx", "petsc4py", "mpi4py", "numpy")
    return {
        "fem-gpav": __version__,
        "python": platform.python_version(),
        **{name: import_module(name).__version__ for name in packages},
    }
