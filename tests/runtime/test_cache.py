"""A killed compilation holds up no later run, whichever host's cache it was in."""

import os
import shutil
from pathlib import Path

import pytest
import ufl
from launch import call
from mpi4py import MPI

import fem_gpav as fg
from fem_gpav.runtime.cache import system
from fem_gpav.runtime.compat.fem import compile_form

WORLD = MPI.COMM_WORLD


def compile_over_a_stale_mark(folder):
    """Ranks 0 and 2 share a cache. Rank 1 has its own, in which a compilation was killed."""
    caches = [Path(folder, str(host), "fem-gpav/forms", system()) for host in (0, 1)]
    os.environ["XDG_CACHE_HOME"] = str(caches[0].parents[2])
    form = 1 * ufl.dx(fg.interval(1, 3).mesh)
    compile_form(WORLD, form)
    WORLD.barrier()
    if WORLD.rank == 1:
        caches[1].mkdir(parents=True)
        shutil.copy(next(caches[0].glob("*form*.c")), caches[1])
        os.environ["XDG_CACHE_HOME"] = str(caches[1].parents[2])
    compile_form(WORLD, form)
    WORLD.barrier()
    return len(list(caches[1].glob("*form*.c.cached")))


@pytest.mark.extended
def test_a_stale_mark_is_cleared_in_every_cache(tmp_path):
    assert call(compile_over_a_stale_mark, tmp_path, ranks=3, timeout=60) == 1
