"""From a mesh file to a domain."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from mpi4py import MPI

from fem_gpav.mesh import converted, readers
from fem_gpav.mesh.domain import Domain
from fem_gpav.mesh.parallel.distribution import assemble
from fem_gpav.mesh.parallel.refining import halved
from fem_gpav.mesh.parallel.shares import Share, everywhere
from fem_gpav.mesh.parallel.xdmf_reading import read_sliced
from fem_gpav.mesh.readers.formats import identify
from fem_gpav.mesh.readers.parsing.mesh_file import MeshFile
from fem_gpav.mesh.repair.cells import Repair
from fem_gpav.mesh.repair.facets import Facets
from fem_gpav.runtime.errors import InputError, positive, whole
from fem_gpav.runtime.parallel import together, warn


def read_mesh(
    path: str | os.PathLike[str],
    *,
    scale: float = 1.0,
    refine: int = 0,
    part: str | None = None,
    comm: MPI.Comm | None = None,
) -> Domain:
    """Read a mesh file, mend its ordinary defects, and share it out. Collective.

    The file's content gives its format, and docs/meshes.md lists those that are read. What was
    mended or left out is listed in the domain's `repairs`.

    Args:
        path: The file.
        scale: A factor on all coordinates, such as 1e-3 for a mesh in millimetres.
        refine: How many times to halve every edge.
        part: The name of the mesh to read, in a file that holds several.
        comm: The ranks that share the mesh. By default, all.

    Raises:
        InputError: On every rank, if the file cannot be read, or its mesh cannot be run on.

    Warns:
        SimulationWarning: If the mesh can be run on, but may not be what was meant.
    """
    comm = MPI.COMM_WORLD if comm is None else comm
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A mesh file must be given by its path, not as {type(path).__name__}.")
    scale, refine = positive("scale", scale), whole("refine", refine, 0)
    if not isinstance(part, str | None):
        raise InputError(f"part must be a name in quotes, not {part!r}.")
    share, warnings = _read(Path(path), part, comm)
    return _domain(Path(path), share, warnings, scale, refine, comm)


def convert(path: Path, out: Path, part: str | None, comm: MPI.Comm) -> Domain:
    """Write a mesh file's repaired mesh to the XDMF file `out`, and return it. Collective."""
    share, warnings = None, list[str]()
    with together(comm):
        if comm.rank == 0:
            converted.check_target(out)
            share, warnings = _read(path, part, MPI.COMM_SELF)
            converted.write(out, share.data, warnings)
    return _domain(path, everywhere(share, comm), comm.bcast(warnings), 1.0, 0, comm)


def _read(path: Path, part: str | None, comm: MPI.Comm) -> tuple[Share, list[str]]:
    """Return some of a file's repaired cells on each rank, and the warnings. Collective."""
    with _blaming(path):
        heavy, sliceable = None, False
        with together(comm):
            if comm.rank == 0:
                source = MeshFile(path, part)
                heavy = converted.heavy_file(path, source.data)
                sliceable = comm.size > 1 and identify(source)[0].reader == "xdmf"
                if heavy:
                    source.choose(["mesh"])
        heavy, sliceable = comm.bcast((heavy, sliceable))
        if heavy and all(comm.allgather(heavy.is_file())):
            return converted.read(heavy, comm)
        if not heavy and sliceable and (sliced := read_sliced(path, part, comm)):
            return sliced, []
        share, warnings = None, list[str]()
        with together(comm):
            if comm.rank == 0:
                share, warnings = converted.read(heavy, MPI.COMM_SELF) if heavy else _whole(source)
        return everywhere(share, comm), comm.bcast(warnings)


def _whole(source: MeshFile) -> tuple[Share, list[str]]:
    contents = readers.read(source)
    source.data = b""  # as large as the mesh, and no longer needed
    mesh = Repair(contents)
    facets = Facets(mesh, contents)
    facets.match(contents.groups)
    return Share.whole(facets.data()), mesh.warnings


def _domain(
    path: Path, share: Share, warnings: list[str], scale: float, refine: int, comm: MPI.Comm
) -> Domain:
    with _blaming(path):
        points = share.data.points
        reach = np.array([x.max(axis=0, initial=-np.inf) for x in (points, -points)])
        comm.Allreduce(MPI.IN_PLACE, reach, op=MPI.MAX)
        if not 1e-40 < (size := float(reach.sum(axis=0).max()) * scale) < 1e40:
            raise InputError(f"scale = {scale:g} makes the mesh {size:g} across. Check the units.")
        share = halved(
            share._replace(data=replace(share.data, points=points * scale)), refine, comm
        )
    for message in warnings:
        warn(comm, f"{path}: {message}")
    with _blaming(path):
        return assemble(share, comm)


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Have every `InputError` begin with the file's name."""
    try:
        yield
    except InputError as error:
        named = str(error).startswith(f"{path} ")
        raise InputError(str(error) if named else f"{path}: {error}") from error.__cause__
    except MemoryError:
        raise InputError(f"{path}: the mesh does not fit in memory. Use a coarser one.") from None
