"""Jacobians, lengths, areas and volumes, computed without compiling a form."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from dolfinx.mesh import Mesh
from mpi4py import MPI

from fem_gpav.mesh import reference
from fem_gpav.mesh.domain import Domain
from fem_gpav.runtime.compat import mesh as compat


def describe(domain: Domain) -> dict[str, Any]:
    """Return the facts about a domain that `fem-gpav mesh` prints. Collective."""
    mesh = domain.mesh
    cell, degree = compat.cell_name(mesh), compat.geometry_degree(mesh)
    points, cells = compat.equispaced_geometry(mesh)
    groups = domain.boundaries.pairs
    rule, regions = _cell_rule(cell, degree), domain.regions
    measures = np.array(
        [_integral(points, cells, *rule)]
        + [_boundary_measure(cell, degree, points, cells, pairs) for pairs in groups.values()]
        + [_integral(points, cells[rows], *rule) for rows in regions.values()]
    )
    mesh.comm.Allreduce(MPI.IN_PLACE, measures)
    volume, *parts = measures.tolist()
    return {
        "cell": cell,
        "cells": mesh.topology.index_map(mesh.topology.dim).size_global,
        "nodes": _joined_nodes(mesh) if domain.periodic else mesh.geometry.index_map().size_global,
        "dimension": mesh.topology.dim,
        "measure": volume,
        "boundaries": dict(zip(groups, parts, strict=False)),
        "regions": dict(zip(regions, parts[len(groups) :], strict=True)),
        "repairs": list(domain.repairs),
    }


def volume_elements(
    points: np.ndarray, cells: np.ndarray, gradients: np.ndarray
) -> Iterator[np.ndarray]:
    """Yield the oriented volume element, indexed by (cell, point, component), in batches of cells.

    It is the Jacobian's determinant, or the tangent of a curve, or the normal of a surface. Its
    length is the ratio of physical to reference measure.

    Args:
        points: The coordinates of the nodes.
        cells: The nodes of each cell.
        gradients: The basis's derivatives, indexed by (direction, point, node).
    """
    batch = max(1, 50_000 // gradients.shape[1])
    for start in range(0, len(cells), batch):
        x = points.take(cells[start : start + batch], axis=0)
        x -= x[:, :1].copy()  # so that a mesh far from the origin loses no digits
        a, *others = (gradient @ x for gradient in gradients)
        if not others:
            yield a
        elif points.shape[1] == 2:
            yield a[..., :1] * others[0][..., 1:] - a[..., 1:] * others[0][..., :1]
        elif len(others) == 1:
            yield np.cross(a, others[0])
        else:
            yield np.sum(np.cross(a, others[0]) * others[1], axis=-1, keepdims=True)


def _joined_nodes(mesh: Mesh) -> int:
    """Return the number of nodes, with those on the two sides of a seam counted once."""
    total = 0
    inside = reference.nodes_inside(compat.cell_name(mesh), compat.geometry_degree(mesh))
    for dimension, count in enumerate(inside):
        if count:
            mesh.topology.create_entities(dimension)
            total += count * mesh.topology.index_map(dimension).size_global
    return total


def _rule(cell: str, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a quadrature exact for a solid cell, and ample for the square root in a surface."""
    if degree == 1 and cell in reference.SIMPLICES:
        return reference.quadrature(cell, 1)
    return reference.quadrature(cell, 3 * degree + (0 if reference.DIMENSION[cell] == 3 else 6))


def _cell_rule(cell: str, degree: int) -> tuple[np.ndarray, np.ndarray]:
    points, weights = _rule(cell, degree)
    return reference.gradients(cell, degree, points), weights


def _integral(
    points: np.ndarray, cells: np.ndarray, gradients: np.ndarray, weights: np.ndarray
) -> float:
    batches = volume_elements(points, cells, gradients)
    return float(sum(np.sum(np.linalg.norm(batch, axis=-1) @ weights) for batch in batches))


def _boundary_measure(
    cell: str, degree: int, points: np.ndarray, cells: np.ndarray, pairs: np.ndarray
) -> float:
    if cell == "interval":
        return float(len(pairs))
    shape = reference.FACET_SHAPES.get(cell, "interval")
    on_facet, weights = _rule(shape, degree)
    total = 0.0
    for facet, corners in enumerate(reference.corners(cell)[reference.facets(cell)]):
        axes = corners[1 : reference.DIMENSION[cell]] - corners[0]
        gradients = reference.gradients(cell, degree, corners[0] + on_facet @ axes)
        rows = pairs[pairs[:, 1] == facet, 0]
        total += _integral(points, cells[rows], np.tensordot(axes, gradients, 1), weights)
    return total
