"""The environment that `make setup` makes serves a script that begins as FEniCS scripts do."""

import launch
import pytest

SCRIPT = """\
{first}
from mpi4py import MPI
import dolfinx.mesh
import fem_gpav as fg

domain = fg.Domain(dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 3, 3))
if MPI.COMM_WORLD.rank == 0:
    print(MPI.COMM_WORLD.size, domain.mesh.topology.index_map(2).size_global)
"""


@pytest.mark.parametrize(
    ("first", "ranks"), [("import dolfinx", 2), ("from petsc4py import PETSc", 1)]
)
def test_dolfinx_or_petsc_may_be_the_first_import(first, ranks):
    done = launch.python("-c", SCRIPT.format(first=first), ranks=ranks, timeout=60)
    assert done.returncode == 0, done.stderr
    assert done.stdout.split() == [str(ranks), "18"]


def test_other_scripts_load_neither_mpi_nor_the_package():
    done = launch.python("-c", "import sys; print({'mpi4py', 'fem_gpav'} & set(sys.modules))")
    assert done.stdout.strip() == "set()"
