"""Cahn-Hilliard phase separation on real geometries, with the gPAV schemes on DOLFINx.

The names in ``__all__`` are the public API. Every submodule is private.
"""

import os
import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from fem_gpav.runtime.errors import InputError, SimulationError, SimulationWarning
from fem_gpav.runtime.launcher import check_launcher

if TYPE_CHECKING:
    from fem_gpav.mesh import Domain, box, interval, read_mesh, rectangle
    from fem_gpav.mesh.adaptation.settings import AdaptiveMesh
    from fem_gpav.mesh.shapes.scans import read_scan
    from fem_gpav.model import (
        Auxiliary,
        Calphad,
        Control,
        Drops,
        Elasticity,
        Electric,
        Energy,
        Field,
        FloryHuggins,
        Flow,
        Heat,
        Image,
        Load,
        Mixture,
        Model,
        Obstacle,
        Surfactant,
        Tabulated,
        Wall,
    )
    from fem_gpav.results import Results
    from fem_gpav.schemes import Adaptive, Scheme
    from fem_gpav.simulation import Observer, Output, Simulation
    from fem_gpav.solvers import Solver

__version__ = "0.2.0"

__all__ = [
    "Adaptive",
    "AdaptiveMesh",
    "Auxiliary",
    "Calphad",
    "Control",
    "Domain",
    "Drops",
    "Elasticity",
    "Electric",
    "Energy",
    "Field",
    "FloryHuggins",
    "Flow",
    "Heat",
    "Image",
    "InputError",
    "Load",
    "Mixture",
    "Model",
    "Observer",
    "Obstacle",
    "Output",
    "Results",
    "Scheme",
    "Simulation",
    "SimulationError",
    "SimulationWarning",
    "Solver",
    "Surfactant",
    "Tabulated",
    "Wall",
    "box",
    "interval",
    "read_mesh",
    "read_scan",
    "rectangle",
]

# Ranks are the unit of parallelism: BLAS threads on top of them would fight for the same cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")


class _MpiFirst:
    """An import hook that starts MPI just before DOLFINx or PETSc loads, as both need."""

    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> None:
        if name in ("dolfinx", "petsc4py") and "mpi4py.MPI" not in sys.modules:
            check_launcher()  # under a foreign one, starting MPI may abort with no message
            import_module("mpi4py.MPI")


sys.meta_path.insert(0, _MpiFirst)


def __getattr__(name: str) -> Any:
    """Load a name on first use, so that `fem-gpav doctor` starts even where DOLFINx does not."""
    if name == "Results":  # which needs no MPI
        return import_module("fem_gpav.results").Results
    homes = (
        "model",
        "mesh",
        "mesh.shapes.scans",
        "mesh.adaptation.settings",
        "solvers",
        "schemes",
        "simulation",
    )
    for home in homes if name in __all__ else ():
        _MpiFirst.find_spec("dolfinx")
        if name in (module := import_module(f"fem_gpav.{home}")).__all__:
            return getattr(module, name)
    raise AttributeError(f"module 'fem_gpav' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
