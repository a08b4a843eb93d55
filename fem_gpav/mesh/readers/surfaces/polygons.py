"""Faces with any number of corners, as surface formats have them."""

from collections.abc import Mapping

import numpy as np

from fem_gpav.mesh.readers.contents import CellBlock
from fem_gpav.mesh.readers.parsing.building import in_space
from fem_gpav.mesh.readers.parsing.numbers import Rows, integers, split_by
from fem_gpav.mesh.repair.validity import place
from fem_gpav.runtime.errors import InputError


def face_blocks(
    points: np.ndarray, faces: Rows, fields: Mapping[str, np.ndarray]
) -> list[CellBlock]:
    """Return faces of any sizes as blocks. A face of one or two corners is a point or a line."""
    blocks = []
    for width, rows in split_by(faces.widths):
        nodes = integers(faces.table(0, width, rows))
        blocks += polygon_blocks(points, nodes, {name: v[rows] for name, v in fields.items()})
    return blocks


def polygon_blocks(
    points: np.ndarray, nodes: np.ndarray, fields: dict[str, np.ndarray]
) -> list[CellBlock]:
    """Return faces of one size, cut into triangles unless they are convex quadrilaterals."""
    width = nodes.shape[1]
    if not width or nodes.min() < 0 or nodes.max() >= len(points):
        raise ValueError("a face uses a node that the file does not have")
    if width < 4:
        return [CellBlock(("point", "interval", "triangle")[width - 1], nodes, "vtk", fields)]
    x = in_space(points).astype(np.float64)[nodes]
    x -= x[:, :1].copy()
    normals = np.cross(x, np.roll(x, -1, axis=1)).sum(axis=1)
    cut = np.ones(len(nodes), bool)
    if width == 4:
        sides = np.roll(x, -1, axis=1) - x
        turns = np.einsum("fck,fk->fc", np.cross(sides, np.roll(sides, -1, axis=1)), normals)
        cut = (turns < 0).any(axis=1)
    faces = CellBlock("quadrilateral", nodes, "vtk", fields)
    blocks = [] if cut.all() else [faces.select(~cut)]
    if cut.any():
        triangles = _clip_ears(points, nodes[cut], x[cut], normals[cut])
        shares = {name: np.tile(values[cut], width - 2) for name, values in fields.items()}
        kept = (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)
        blocks.append(CellBlock("triangle", triangles, "vtk", shares).select(kept))
    return blocks


def _clip_ears(
    points: np.ndarray, nodes: np.ndarray, x: np.ndarray, normals: np.ndarray
) -> np.ndarray:
    """Return triangles that fill polygons, convex or not, cutting off the best-shaped first."""
    tolerance = 1e-12 * np.sum(normals**2, axis=1, keepdims=True)
    triangles = []
    for width in range(nodes.shape[1], 2, -1):
        ears = np.add.outer(np.arange(width), np.arange(-1, 2)) % width
        sides = np.roll(x[:, ears], -1, axis=2) - x[:, ears]
        areas = np.einsum("fek,fk->fe", np.cross(sides[:, :, 0], sides[:, :, 1]), normals)
        repeated = nodes == np.roll(nodes, 1, axis=1)  # such a corner goes first, at no loss
        quality = np.where(repeated, np.inf, areas / (np.sum(sides**2, axis=(2, 3)) + 1e-300))
        chosen, left = np.zeros(len(nodes), int), np.arange(len(nodes))
        for candidates in np.argsort(-quality, axis=1, kind="stable").T:
            best = candidates[left]
            corners = left[:, None], ears[best]
            inward = np.cross(normals[left, None], sides[left, best])
            depths = np.einsum("fnsk,fsk->fns", x[left, :, None] - x[corners][:, None], inward)
            others = (nodes[left, :, None] != nodes[corners][:, None]).all(axis=2)
            inside = others & (depths >= -tolerance[left, None]).all(axis=2)
            good = (areas[left, best] > tolerance[left, 0]) & ~inside.any(axis=1)
            chosen[left] = best
            left = left[~(good | repeated[left, best])]
            if not len(left):
                break
        else:
            where = place(points[nodes[left[0]]])
            raise InputError(f"the face at {where} crosses itself. Triangulate the surface.")
        triangles.append(np.take_along_axis(nodes, ears[chosen], axis=1))
        kept = np.arange(width) != chosen[:, None]
        nodes, x = nodes[kept].reshape(-1, width - 1), x[kept].reshape(-1, width - 1, 3)
    return np.vstack(triangles)
