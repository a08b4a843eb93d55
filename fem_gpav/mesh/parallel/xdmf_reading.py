"""Reading an XDMF file on all ranks at once, with the checks that one rank would make."""

from pathlib import Path

import numpy as np
from mpi4py import MPI

from fem_gpav.mesh.numbering import curve_keys, first_uses
from fem_gpav.mesh.parallel.directory import Directory
from fem_gpav.mesh.parallel.shares import Share
from fem_gpav.mesh.parallel.xdmf_excerpts import Excerpt, NeedsWholeFile, excerpt
from fem_gpav.mesh.readers.parsing.mesh_file import MeshFile
from fem_gpav.mesh.repair.cells import Repair
from fem_gpav.mesh.repair.facets import Facets
from fem_gpav.runtime.parallel import together

_PLACE = "\0place"  # a field that tells where a cell or a point was before its repair


def read_sliced(path: Path, part: str | None, comm: MPI.Comm) -> Share | None:
    """Return this rank's share of a sound mesh, numbered as if one rank had read it. Collective.

    Returns:
        None on every rank if the file needs mending, deserves a warning or an error, or is not
        laid out in plain tables. One rank must then read it whole.
    """
    try:
        with together(comm):
            source = MeshFile(path, part)
        with np.errstate(all="ignore"):
            cut = excerpt(source, comm)
        with together(comm):
            mesh, facets = _checked(cut)
    except Exception:
        return None
    groups = [(group.label, group.number, group.dimension) for group in cut.contents.groups]
    if comm.allreduce(comm.bcast(seen := (mesh.notes, list(mesh.regions), groups)) != seen):
        return None
    cells, points = (fields.pop(_PLACE).astype(int) for fields in (mesh.block.fields, mesh.fields))
    owned, numbers = cut.owned[cells], np.append(cut.numbers[points], 2**62)
    held = np.append(cut.held[points], False)

    def count(cells: np.ndarray, corners: np.ndarray) -> list[int]:
        lowest = np.take_along_axis(corners, numbers[corners].argmin(axis=1)[:, None], axis=1)
        return comm.allreduce(np.array([owned[cells].sum(), held[lowest].sum()])).tolist()

    facets.match(cut.contents.groups, count)
    share = Share(facets.data(), cut.rows[cells], numbers[:-1]).taken(np.flatnonzero(owned))
    return _renumbered(share, comm)


def _checked(cut: Excerpt) -> tuple[Repair, Facets]:
    contents, block = cut.contents, cut.contents.blocks[0]
    block.fields[_PLACE] = np.arange(len(block.nodes))
    contents.fields[_PLACE] = np.arange(len(contents.points))
    used = np.count_nonzero(np.bincount(block.nodes.ravel()))
    mesh = Repair(contents, cut.unused)
    facets = Facets(mesh, contents)
    found = mesh.block.shape, mesh.block.nodes.shape, len(mesh.points)
    if mesh.warnings or found != (block.shape, block.nodes.shape, used):
        raise NeedsWholeFile
    if not np.isfinite(mesh.block.fields[_PLACE]).all():
        raise NeedsWholeFile
    return mesh, facets


def _renumbered(share: Share, comm: MPI.Comm) -> Share:
    """Number the cells along the curve that `Repair` takes, and the nodes by their first use."""
    x = share.data.points[share.data.cells[:, 0]]
    reach = np.array([-x.min(axis=0), x.max(axis=0)])
    comm.Allreduce(MPI.IN_PLACE, reach, op=MPI.MAX)
    keys = curve_keys(list((x + reach[0]).T), reach.sum(axis=0).max())
    rows = Directory(comm, np.column_stack([keys, share.rows])).places()
    share = share._replace(rows=rows).taken(np.argsort(rows))
    cell, column = first_uses(share.data.cells)
    uses = share.rows[cell] * share.data.cells.shape[1] + column
    return share._replace(numbers=Directory(comm, share.numbers).least(uses))
