"""What a mesh file holds, before any check or repair."""

from dataclasses import dataclass, field

import numpy as np

from fem_gpav.mesh import reference

DIMENSION = {"point": 0, "wedge": 3, "pyramid": 3, **reference.DIMENSION}
CORNERS = {
    "point": 1,
    "interval": 2,
    "triangle": 3,
    "quadrilateral": 4,
    "tetrahedron": 4,
    "pyramid": 5,
    "wedge": 6,
    "hexahedron": 8,
}
KINDS = ("points", "lines", "surfaces", "volumes")  # by dimension


@dataclass
class CellBlock:
    """Cells of one shape and number of nodes.

    Attributes:
        shape: A key of `CORNERS`.
        nodes: Rows of `Contents.points` for each cell, corners first.
        convention: Whose order the nodes are in: "vtk", "gmsh" or "basix".
        fields: Scalar fields with a value for each cell.
    """

    shape: str
    nodes: np.ndarray
    convention: str = "vtk"
    fields: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def corners(self) -> np.ndarray:
        """The corner nodes of each cell."""
        return self.nodes[:, : CORNERS[self.shape]]

    def select(self, rows: np.ndarray) -> "CellBlock":
        """Return the block of only these cells."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        fields = {name: values[rows] for name, values in self.fields.items()}
        return CellBlock(self.shape, self.nodes.take(rows, axis=0), self.convention, fields)


@dataclass
class Group:
    """A named or numbered set. Several with one name are one group.

    Attributes:
        name: Its name, or "" if it has only a number.
        number: Its number, if any.
        dimension: That of its members, or None for a set of nodes, which stands for the outer
            facets that it covers.
        corners: A row for each member, going round it if it is a face.
    """

    name: str
    number: int | None
    dimension: int | None
    corners: np.ndarray

    @property
    def label(self) -> str:
        """What a user calls it."""
        return self.name or ("unnamed" if self.number is None else str(self.number))


@dataclass
class Contents:
    """The result of every reader.

    Attributes:
        points: A row of coordinates for each node.
        blocks: The cells, of every dimension.
        groups: The sets that may turn out to be boundaries or regions.
        fields: Scalar fields with a value for each node.
        periodic: Pairs of nodes to be joined, if the file declares periodicity.
        model_dimension: The dimension of the geometry that was meshed, if the file records it.
        ending: The last character of a file that has no end mark to show that it is whole.
        counted: Whether the file says how many cells it holds, or else where they end.
        notes: A sentence for each thing in the file that was left out or interpreted.
        warnings: What may make the mesh other than the user meant.
    """

    points: np.ndarray
    blocks: list[CellBlock]
    groups: list[Group] = field(default_factory=list)
    fields: dict[str, np.ndarray] = field(default_factory=dict)
    periodic: np.ndarray | None = None
    model_dimension: int = 0
    ending: str | None = None
    counted: bool = True
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def dimension(self) -> int:
        """The highest dimension of any cell."""
        return max((DIMENSION[block.shape] for block in self.blocks if len(block.nodes)), default=0)
