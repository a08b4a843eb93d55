"""The fields at one time, in pieces, whether those are in files or on the ranks of a run."""

import math
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fem_gpav.analysis.elements import Elements
from fem_gpav.display.palette import contrast, level, parting
from fem_gpav.runtime.errors import InputError, suggestion

Arrays = Mapping[str, np.ndarray]


class MergedGrid(NamedTuple):
    """All the small linear cells. A point where pieces meet is there once for each of them."""

    points: np.ndarray
    cells: np.ndarray
    name: str
    fields: dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The fields at one time. Its methods are collective if the pieces are on several ranks.

    Attributes:
        pieces: This process's cells, each piece with the fields at its points.
        level: The value of the first field at which the phases meet.
        meshes: Returns this process's meshes as a checkpoint holds them, or [] if they are lost.
        phases: The values of several fields in each of their phases.
        gap: How far apart the first field's phases are, or 0 if that is not known.
        share: An allgather over the processes that hold pieces.
        symmetry: The run's symmetry, which `measure` and `mean` ignore.
        adapted: Whether the mesh follows the interfaces, so that `meshes` may be of a later time.
    """

    time: float
    pieces: Sequence[tuple[Elements, Arrays]]
    level: float
    meshes: Callable[[], list[Arrays]]
    share: Callable[[list], list] = lambda mine: [mine]
    symmetry: str | None = None
    adapted: bool = False
    phases: Sequence[Mapping[str, float]] = ()
    gap: float = 0.0

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the fields."""
        return tuple(self.pieces[0][1])

    @property
    def flat(self) -> bool:
        """Whether the mesh fills a part of its space, as a curve or a surface does not."""
        return self.pieces[0][0].dimension == self.pieces[0][0].points.shape[1]

    @cached_property
    def bounds(self) -> np.ndarray:
        """The lowest and the highest corner of the box around the mesh."""
        ends = [[(x.min(), x.max()) for x in cells.points.T] for cells, _ in self.pieces]
        corners = np.array(self._joined(ends))
        return np.array([corners[..., 0].min(axis=0), corners[..., 1].max(axis=0)])

    @cached_property
    def measure(self) -> float:
        """The mesh's length, area or volume."""
        return sum(self._joined([cells.weights.sum() for cells, _ in self.pieces]))

    @cached_property
    def spacing(self) -> float:
        """The mean distance between nodes."""
        first = self.pieces[0][0]
        count = sum(self._joined([len(cells.small) for cells, _ in self.pieces]))
        if first.small.shape[1] == first.dimension + 1:
            count /= math.factorial(first.dimension)  # so many simplices fill a cube
        return (self.measure / count) ** (1 / first.dimension)

    @cached_property
    def detail(self) -> float:
        """The distance between nodes at the interfaces, which is `spacing` on a fixed mesh."""
        if not self.adapted:
            return self.spacing
        corners = [c.points[c.small[:: len(c.small) // 2000 + 1]] for c, _ in self.pieces]
        edges = np.concatenate(self._joined([x[:, 1:] - x[:, :1] for x in corners]))
        cubes = np.sqrt(np.abs(np.linalg.det(edges @ edges.swapaxes(1, 2))))
        return float(np.quantile(cubes, 0.25) ** (1 / edges.shape[1]))

    @cached_property
    def steps(self) -> np.ndarray:
        """That distance along each axis. The axes differ only if the cells are stretched."""
        # Whole cells are sampled, since the nodes within one are not evenly spaced.
        groups = [(c, c.small.reshape(len(c.nodes), -1)) for c, _ in self.pieces]
        corners = [
            c.points[small[:: len(c.small) // 5000 + 1].reshape(-1, c.small.shape[1])]
            for c, small in groups
        ]
        beside = {"quadrilateral": [1, 3], "hexahedron": [1, 3, 4]}.get(self.pieces[0][0].name)
        x = np.concatenate(self._joined(corners))
        crossings = np.abs(np.linalg.pinv(x[:, beside or slice(1, None)] - x[:, :1]))  # per length
        steps = (1 / crossings.max(axis=2)).mean(axis=0)
        stretched = steps.max() > 1.2 * steps.min() or self.detail > 2 * steps.min()
        return steps if stretched and not self.adapted else np.full(len(steps), self.detail)

    def contrast(self, name: str) -> float:
        """Return the difference in a field beside which a pattern counts as strong or faint."""
        return contrast(self.phases, name, self.gap * (name == self.names[0]))

    @cached_property
    def layout(self) -> list[Arrays]:
        """The cells, boundaries and seams of every piece, as `mesh.storage` describes them."""
        return self._joined(self.meshes())

    def named(self, field: str | None) -> str:
        """Return the name of a field, which by default is the first."""
        if field is not None and field not in self.names:
            raise InputError(f"There is no field {field!r}. {suggestion(str(field), self.names)}")
        return field or self.names[0]

    def led_by(self, field: str | None) -> "Snapshot":
        """Return the snapshot whose first field is this one, with its `level`."""
        if (name := self.named(field)) == self.names[0]:
            return self
        if name not in parting(self.phases):
            raise InputError(f"{name} does not tell two phases apart. Choose a field that does.")
        pieces = [(cells, {name: fields[name], **fields}) for cells, fields in self.pieces]
        return replace(self, pieces=pieces, level=level(self.phases, name))

    def mean(self, name: str) -> float:
        """Return a field's mean over the mesh."""
        shares = [cells.weights @ fields[name] for cells, fields in self.pieces]
        return sum(self._joined(shares)) / self.measure

    def sample(self, name: str, targets: np.ndarray) -> np.ndarray:
        """Return a field at `targets`, which has a row for each coordinate. Outside it is NaN."""
        targets = np.ascontiguousarray(targets, float)
        if len(set(self._joined([zlib.crc32(targets.data)]))) > 1:
            raise InputError("The ranks ask for different points. Give each rank the same ones.")
        values = np.full((targets.shape[1], *self.pieces[0][1][name].shape[1:]), np.nan)
        mine = []
        least = np.full(len(values), np.inf)
        for cells, fields in self.pieces if len(values) else ():
            places = cells.locate(targets)
            mine.append((places.point, places.miss, cells.evaluate(fields[name], places)))
        for point, miss, found in self._joined(mine):
            nearer = miss < least[point]
            values[point[nearer]], least[point[nearer]] = found[nearer], miss[nearer]
        return values

    def whole(self, *names: str) -> MergedGrid:
        """Return all the pieces as one, with these fields, on every process."""
        parts = self._joined(
            [(c.points, c.small, [fields[name] for name in names]) for c, fields in self.pieces]
        )
        points, cells, values = zip(*parts, strict=True)
        offsets = np.cumsum([0, *map(len, points)])
        cells = tuple(some + offset for some, offset in zip(cells, offsets, strict=False))
        fields = dict(zip(names, map(np.concatenate, zip(*values, strict=True)), strict=True))
        return MergedGrid(np.vstack(points), np.vstack(cells), self.pieces[0][0].name, fields)

    def periods(self) -> np.ndarray | None:
        """Return the period along each axis, or 0. None if the seams are not known to be such."""
        extent = self.bounds[1] - self.bounds[0]
        if not self.layout or not self.layout[0]["periodic"]:
            return 0 * extent if self.layout else None
        vertices = np.vstack([mesh["vertices"] for mesh in self.layout])
        corners = [mesh["points"][mesh["cells"][:, : vertices.shape[1]]] for mesh in self.layout]
        places = np.concatenate(corners)[..., : len(extent)]
        chosen = np.empty((vertices.max() + 1, len(extent)))
        chosen[vertices] = places
        jumps = np.abs(places - chosen[vertices]).reshape(-1, len(extent))
        across = np.abs(jumps - extent) < 1e-9 * extent
        return extent * across.any(axis=0) if (across | (jumps <= 1e-9 * extent)).all() else None

    def _joined(self, mine: list) -> list:
        return [item for some in self.share(mine) for item in some]
