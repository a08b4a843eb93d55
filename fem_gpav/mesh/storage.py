"""A domain as plain arrays, a set for each rank, for checkpoints.

This layout is a stored format: add keys, and never change the meaning of one.

    cell              text           the cell type
    degree            integer        the degree of the geometry, with equally spaced nodes
    periodic          boolean
    points            (nodes, space) the coordinates of the nodes that this rank knows
    point_numbers     (nodes,)       their numbers, the same on every rank
    cells             (cells, n)     rows of `points` for each owned cell, in Basix's order
    vertices          (cells, n)     if periodic, the wrapped vertex numbers; else no rows
    boundary_names    (groups,)      text
    boundary_numbers  (n, 2)         a number, and the group that it stands for
    boundary_facets   (n, 3)         a group, a row of `cells`, and a facet of that cell

Only a domain with regions has these:

    region_names      (groups,)      text
    region_numbers    (n, 2)         a number, and the group that it stands for
    region_cells      (n,)           rows of `cells`, one group after another
    region_starts     (groups + 1,)  where each group begins in that list
"""

from collections.abc import Mapping, Sequence

import numpy as np
from mpi4py import MPI

from fem_gpav.mesh.data import MeshData
from fem_gpav.mesh.domain import Domain
from fem_gpav.mesh.numbering import compact
from fem_gpav.mesh.parallel.distribution import assemble
from fem_gpav.mesh.parallel.shares import Share, joined
from fem_gpav.mesh.regions import Regions
from fem_gpav.runtime.compat import mesh as compat
from fem_gpav.runtime.parallel import offset, together


def to_arrays(domain: Domain) -> dict[str, np.ndarray]:
    """Return this rank's owned cells, in their local order. It does not communicate."""
    mesh, groups = domain.mesh, domain.boundaries
    points, cells = compat.equispaced_geometry(mesh)
    vertices = compat.cell_entities(mesh, 0)[: len(cells) if domain.periodic else 0]
    names = list(groups)
    numbers = [(number, names.index(name)) for number, name in groups.numbers.items()]
    facets = [np.insert(groups.pairs[name], 0, group, axis=1) for group, name in enumerate(names)]
    return {
        "cell": np.array(compat.cell_name(mesh)),
        "degree": np.array(compat.geometry_degree(mesh)),
        "periodic": np.array(domain.periodic),
        "points": points,
        "point_numbers": compat.global_numbers(mesh.geometry.index_map()),
        "cells": cells,
        "vertices": compat.global_numbers(mesh.topology.index_map(0))[vertices],
        "boundary_names": np.array(names, dtype=str),
        "boundary_numbers": np.array(numbers, np.int64).reshape(-1, 2),
        "boundary_facets": np.vstack([np.empty((0, 3), np.int32), *facets], dtype=np.int32),
        **_regions(domain.regions),
    }


def from_arrays(parts: Sequence[Mapping[str, np.ndarray]] | None, comm: MPI.Comm) -> Domain:
    """Return the domain that `to_arrays` took apart, on any number of ranks. Collective.

    A cell's `original_cell_index` is its position when the parts' cells are listed in order.

    Args:
        parts: This rank's stretch of the list of what every rank's `to_arrays` returned. It may
            be empty or None, and lower ranks have the earlier stretches.
        comm: The ranks that share the domain.
    """
    counts = [len(part["cells"]) for part in parts or ()]
    starts = offset(sum(counts), comm) + np.cumsum([0, *counts])
    with together(comm):
        share = joined([*map(_share, parts, starts)]) if parts else None
    return assemble(share, comm)


def _share(part: Mapping[str, np.ndarray], start: int) -> Share:
    walls, regions = (
        list(map(str, part.get(f"{key}_names", ()))) for key in ("boundary", "region")
    )
    facets = part["boundary_facets"]
    used, cells = compact(part["cells"])
    data = MeshData(
        str(part["cell"]),
        int(part["degree"]),
        part["points"][used],
        cells,
        part["vertices"] if part["periodic"] else None,
        {name: facets[facets[:, 0] == group, 1:] for group, name in enumerate(walls)},
        {int(number): walls[group] for number, group in part["boundary_numbers"]},
        regions={
            name: part["region_cells"][slice(*part["region_starts"][group : group + 2])]
            for group, name in enumerate(regions)
        },
        region_numbers={int(n): regions[group] for n, group in part.get("region_numbers", ())},
    )
    return Share(data, start + np.arange(len(cells)), part["point_numbers"][used].astype(np.int64))


def _regions(regions: Regions) -> dict[str, np.ndarray]:
    if not regions:
        return {}
    places = {name: group for group, name in enumerate(regions)}
    numbers = [(number, places[name]) for number, name in regions.numbers.items()]
    return {
        "region_names": np.array(list(regions), dtype=str),
        "region_numbers": np.array(numbers, np.int64).reshape(-1, 2),
        "region_cells": np.concatenate(list(regions.values())),
        "region_starts": np.cumsum([0, *map(len, regions.values())]),
    }
