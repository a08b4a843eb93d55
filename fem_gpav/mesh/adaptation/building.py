"""From a forest to a domain that can be run on."""

import numpy as np

from fem_gpav.mesh import reference
from fem_gpav.mesh.adaptation.forest import Forest
from fem_gpav.mesh.adaptation.roots import Roots
from fem_gpav.mesh.data import MeshData
from fem_gpav.mesh.domain import Domain
from fem_gpav.mesh.parallel.distribution import assemble
from fem_gpav.mesh.parallel.shares import Share


def domain_of(forest: Forest) -> Domain:
    """Return the leaves as a domain with the roots' groups. Each stays on its rank. Collective."""
    roots, given = forest.roots, forest.roots.domain
    records, names, places = forest.described()
    if roots.degree > 1:
        nodes = reference.nodes(roots.cell, roots.degree)
        weights = np.rint(roots.degree * reference.basis(roots.cell, 1, nodes)).astype(np.int64)
        names, places = names @ weights.T & 2**63 - 1, forest.placed()
    cells, first = _numbered(roots, names)
    data = MeshData(
        roots.cell,
        roots.degree,
        places.reshape(names.size, -1).take(first, axis=0),
        cells,
        records["vertex"] if given.periodic else None,
        _walls(forest, records["sides"]),
        given.boundaries.numbers,
        given.boundaries.absent,
        repairs=(*given.repairs, *roots.notes),
        regions={
            name: np.flatnonzero(within[forest.root]) for name, within in roots.regions.items()
        },
        region_numbers=given.regions.numbers,
    )
    share = Share(data, forest.first + np.arange(len(cells)), names.take(first))
    return assemble(share, roots.comm, placed=True)


def _numbered(roots: Roots, names: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a table of names as numbers from 0, and where each first appears."""
    names = np.ascontiguousarray(names)
    table = np.zeros(1 << names.size.bit_length(), np.int32)
    numbers, first = np.empty(names.shape, np.int32), np.empty(names.size, np.int64)
    count = roots.kernels.number(names.size, names, len(table), table, numbers, first)
    return numbers, first[: int(count)]


def _walls(forest: Forest, sides: np.ndarray) -> dict[str, np.ndarray]:
    """Return the (leaf, facet) pairs of each boundary, given the root's facets at each vertex."""
    roots = forest.roots
    on = [
        np.bitwise_and.reduce([sides[:, k] for k in facet])
        for facet in reference.facets(roots.cell)
    ]
    facets, leaves = np.nonzero(on)
    bits, root = np.array(on)[facets, leaves], forest.root[leaves]
    pairs = np.column_stack([leaves, facets])
    return {name: pairs[bits & wall[root] > 0] for name, wall in roots.walls.items()}
