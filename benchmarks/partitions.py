"""Our coordinate bisection beside PT-SCOTCH, on porous and thin shapes.

    python benchmarks/partitions.py [--parts 8 64]
    mpirun -n 2 python benchmarks/partitions.py

One process cuts each mesh into all its parts. A step waits for the slowest rank, so each figure is
that of the worst part: its cells over the mean, its vertices on cuts, and its neighbours. Under
mpirun, it times steps with both partitions of the two meshes on which they differ most.
"""

import argparse
import time
from collections.abc import Iterator

import numpy as np
from mpi4py import MPI
from scipy import ndimage, sparse
from sides import ROOT, header, in_turns, row

import fem_gpav as fg
from fem_gpav.mesh import MeshData
from fem_gpav.mesh.numbering import compact
from fem_gpav.mesh.parallel import partition
from fem_gpav.mesh.parallel.distribution import assemble
from fem_gpav.mesh.parallel.shares import Share
from fem_gpav.runtime.compat import mesh as compat

SELF, WORLD = MPI.COMM_SELF, MPI.COMM_WORLD


def shapes() -> Iterator[tuple[str, fg.Domain]]:
    noise = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(80, 80, 80)), 3)
    pores = noise > np.quantile(noise, 0.7)
    yield "porous rock", fg.read_scan(pores.astype(int), 1, closed_pores="remove", comm=SELF)
    yield "pillars", fg.read_mesh(ROOT / "meshes/porous.msh", refine=3, comm=SELF)
    x, y, z = np.ogrid[-1:1:120j, -1:1:120j, -1:1:120j]
    yield "thin shell", fg.read_scan(1 * (abs(np.sqrt(x**2 + y**2 + z**2) - 0.95) < 0.03), 1)
    yield "thin slanted sheet", fg.read_scan(1 * (abs(x + y + z) < 0.08), 1)
    yield "sphere's surface", fg.read_mesh(ROOT / "meshes/sphere.msh", refine=3)
    yield "block with a bore", fg.read_mesh(ROOT / "meshes/block_with_bore.msh", refine=2)
    yield "cube", fg.box(1, 30, cell="tetrahedron")


def bisection(data: MeshData, parts: int) -> np.ndarray:
    return partition.bisect(Share.whole(data), parts, SELF)


def scotch(data: MeshData, parts: int) -> np.ndarray:
    from dolfinx import cpp, graph, mesh

    cut = mesh.create_cell_partitioner(graph.partitioner_scotch(), mesh.GhostMode.none, 2)
    kind = getattr(cpp.mesh.CellType, data.cell)
    return cut(SELF, parts, [kind], [data.corners.astype(np.int64).ravel()]).array


def quality(corners: np.ndarray, owners: np.ndarray) -> tuple[float, int, int]:
    places = np.repeat(owners, corners.shape[1]), corners.ravel()
    holds = (sparse.csr_matrix((np.ones(corners.size), places)) > 0).astype(int)
    on_cuts = holds @ (np.ravel(holds.sum(axis=0)) > 1)
    sizes = np.bincount(owners)
    return sizes.max() / sizes.mean(), on_cuts.max(), (holds @ holds.T).getnnz(axis=1).max() - 1


def whole(domain: fg.Domain) -> MeshData:
    points, cells = compat.equispaced_geometry(domain.mesh)
    used, corners = compact(cells[:, : compat.cell_entities(domain.mesh, 0).shape[1]])
    return MeshData(compat.cell_name(domain.mesh), 1, points[used], corners)


def time_steps() -> None:
    if WORLD.rank == 0:
        header("ours / PT-SCOTCH", "nodes", "step, ms", "energy")
    for (name, domain), degree in zip(shapes(), (1, 2), strict=False):
        data, sides = whole(domain), {}
        thickness = 1.5 * float(np.ptp(data.points[data.cells], axis=1).max(axis=1).mean()) / degree
        model = fg.Model(mobility=thickness**3, surface_tension=1.0, thickness=thickness)
        for method in (bisection, scotch):
            mine = np.flatnonzero(WORLD.bcast(method(data, WORLD.size)) == WORLD.rank)
            cut = assemble(Share.whole(data).taken(mine), WORLD, placed=True)
            sides[method] = fg.Simulation(cut, model, "0.9*sin(20*x)", degree=degree, dt=0.1)
        times = in_turns({method: one.step for method, one in sides.items()}, 20).values()
        energies = (f"{one.history['energy'][-1]:.6g}" for one in sides.values())
        nodes = sides[scotch].summary["dofs"]
        if WORLD.rank == 0:
            row([name, f"{nodes:,}", " / ".join(f"{ms:.1f}" for ms in times), " / ".join(energies)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--parts", type=int, nargs="+", default=[8, 64])
    counts = parser.parse_args().parts
    header(
        "ours / PT-SCOTCH", "cells", "parts", "load", "vertices on cuts", "neighbours", "seconds"
    )
    for name, domain in shapes():
        data = whole(domain)
        for parts in counts:
            found = []
            for method in (bisection, scotch):
                began = time.process_time()
                owners = method(data, parts)
                seconds = time.process_time() - began
                found.append([*quality(data.corners, owners), seconds])
            styles = zip(("{:.2f}", "{:,}", "{}", "{:.2f}"), *found, strict=True)
            figures = (" / ".join(map(style.format, pair)) for style, *pair in styles)
            row([name, f"{len(data.cells):,}", parts, *figures])


if __name__ == "__main__":
    main() if WORLD.size == 1 else time_steps()
