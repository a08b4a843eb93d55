"""Lets `import dolfinx` be a script's first line. setup.sh has Python load this at its start.

The DOLFINx wheel finds its MPI library only once mpi4py has loaded it.
"""

import sys
from importlib import import_module


class MpiFirst:
    """An import hook that starts MPI just before DOLFINx or PETSc loads, and is otherwise idle."""

    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> None:
        if name in ("dolfinx", "petsc4py") and "mpi4py.MPI" not in sys.modules:
            # This also chooses the network between hosts, which must be done before MPI starts.
            import_module("fem_gpav.runtime.launcher").check_launcher()
            import_module("mpi4py.MPI")


sys.meta_path.insert(0, MpiFirst)
