"""Domains: built-in shapes, mesh files, and DOLFINx meshes with named boundaries."""

from fem_gpav.mesh.data import MeshData
from fem_gpav.mesh.domain import Domain
from fem_gpav.mesh.loading import read_mesh
from fem_gpav.mesh.measures import describe
from fem_gpav.mesh.parallel.distribution import distribute
from fem_gpav.mesh.shapes.boxes import box, interval, rectangle

__all__ = [
    "Domain",
    "MeshData",
    "box",
    "describe",
    "distribute",
    "interval",
    "read_mesh",
    "rectangle",
]
