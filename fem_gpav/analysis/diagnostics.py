"""Optional columns of the history: regions, interface, coarsening length, H² norm and probes."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from fem_gpav.analysis import simplices
from fem_gpav.analysis.centroid import drop_columns
from fem_gpav.analysis.grid import Grid
from fem_gpav.analysis.probes import Probes
from fem_gpav.analysis.spectrum import UNIFORM
from fem_gpav.model.scales.phases import Phases
from fem_gpav.runtime import native
from fem_gpav.space import Discretization

_PHASES = ("positive", "negative")


class Pattern:
    """Measures the two phases, which meet where φ, less its interface level, is 0. Collective.

    φ is taken as linear on small simplices between neighbouring nodes.
    """

    def __init__(self, discretization: Discretization):
        self._nodes = discretization.nodes
        self._symmetry = discretization.symmetry
        self._grid = grid = Grid(discretization, nodal=True)
        assert grid.nodes is not None
        self._kernels = native.load(self._nodes.comm, "phases")
        self._simplices = simplices.split(grid.cells, grid.name)
        self._corners = np.ascontiguousarray(grid.nodes[self._simplices], np.int32)
        self._measures = simplices.measures(grid.points[self._simplices], self._symmetry)
        count, width = len(self._nodes.numbers), self._simplices.shape[1]
        shares = (self._measures / width).repeat(width)
        self._shares = np.bincount(self._corners.ravel(), shares, count)
        ends = grid.nodes[simplices.edges(grid.cells, grid.name)].T.astype(np.int64)
        names = np.sort(np.minimum(*ends) * count + np.maximum(*ends))
        distinct = names[np.diff(names, prepend=-1) > 0]
        self._edges = np.column_stack(np.divmod(distinct, count)).astype(np.int32)

    def interface(self, phi: np.ndarray) -> float:
        """Return the interface's area, its length, or in one dimension its number of points."""
        cut = simplices.Cut(self._simplices, self._grid.values(phi))
        local = simplices.measures(cut.surface(self._grid.points), self._symmetry).sum()
        return self._nodes.comm.allreduce(float(local))

    def regions(self, phi: np.ndarray) -> list[np.ndarray]:
        """Return the sizes of the positive regions and of the negative ones, largest first."""
        nodes, kernels, alike = self._nodes, self._kernels, np.empty_like(self._edges)
        above, sizes = self._sizes(phi)
        count = int(kernels.alike(len(alike), self._edges, above, alike))
        labels = 2 * nodes.connect(alike[:count]).astype(np.int64) + ~above
        runs = np.flatnonzero(np.diff(labels, prepend=-1))  # sort these, and not every node
        names, region = np.unique(labels[runs], return_inverse=True)
        pieces = nodes.comm.allgather((names, np.bincount(region, np.add.reduceat(sizes, runs))))
        names, region = np.unique(np.concatenate([one[0] for one in pieces]), return_inverse=True)
        sizes = np.bincount(region, np.concatenate([one[1] for one in pieces]))
        return [np.sort(sizes[names % 2 == phase])[::-1] for phase in (0, 1)]

    def positive(self, phi: np.ndarray) -> np.ndarray:
        """Return the volume of the positive phase that each owned node stands for."""
        above, sizes = self._sizes(phi)
        return self._nodes.collected(sizes * above)

    def _sizes(self, phi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return whether each local node is positive, and its share of its own phase."""
        values = self._nodes.with_ghosts(phi)
        above, sizes, corners = values > 0, self._shares.copy(), self._corners
        self._kernels.share_out(*corners.shape, corners, self._measures, values, above, sizes)
        return above, sizes


class Diagnostics:
    """The diagnostics that an `Output` asks for. Collective.

    With several fields each column ends in a field's name. A field that is the same in all the
    phases has no regions or interface, unless that is so of every field.
    """

    def __init__(
        self,
        space: Discretization,
        scales: Mapping[str, Phases],
        names: Sequence[str],
        probes: Sequence[Sequence[float]],
    ):
        self._discretization, self._names = space, names
        self._probes = Probes(self._discretization, probes) if probes else None
        self._suffixes = {name: f"_{name}" * (list(scales) != ["phi"]) for name in scales}
        parting = [name for name, phases in scales.items() if phases.separate] or list(scales)
        self._levels = {name: scales[name].middle for name in parting if set(names) - {"h2"}}
        self._faint = {name: UNIFORM * phases.contrast for name, phases in scales.items()}
        self._pattern = Pattern(space) if self._levels else None
        self._regions: dict[str, np.ndarray] = {}

    def measure(self, arrays: Mapping[str, np.ndarray]) -> dict[str, float]:
        """Return the further columns for a state's nodal arrays."""
        row: dict[str, float] = {}
        for name, suffix in self._suffixes.items():
            if self._pattern and name in self._levels:
                signed = arrays[name] - self._levels[name]
                row |= self._phases(self._pattern, signed, suffix, arrays)
                if "length" in self._names:  # round-off about the level is no pattern
                    (beyond,) = self._discretization.nodes.sum(
                        (abs(signed) > self._faint[name]).sum()
                    )
                    row[f"length{suffix}"] = row[f"length{suffix}"] if beyond else math.inf
            if "h2" in self._names:
                row[f"h2{suffix}"] = self._h2(arrays[name])
        if self._probes:
            row.update(self._probes.measure(arrays))
        return row

    def region_table(self) -> bytes | None:
        """Return, as CSV, the size of every region in the state last measured."""
        if not self._regions:
            return None
        lines = [
            f"{phase},{size!r}\n"
            for phase, sizes in self._regions.items()
            for size in sizes.tolist()
        ]
        return "".join(["phase,size\n", *lines]).encode()

    def _phases(
        self, pattern: Pattern, signed: np.ndarray, suffix: str, arrays: Mapping[str, np.ndarray]
    ) -> dict[str, float]:
        row: dict[str, float] = {}
        if "regions" in self._names:
            for phase, sizes in zip(_PHASES, pattern.regions(signed), strict=True):
                self._regions[phase + suffix] = sizes
                row[f"regions_{phase}"] = len(sizes)
                row[f"mean_size_{phase}"] = sizes.mean() if len(sizes) else 0.0
                row[f"max_size_{phase}"] = sizes.max(initial=0.0)
        if "interface" in self._names or "length" in self._names:
            interface = pattern.interface(signed)
            if "interface" in self._names:
                row["interface"] = interface
            if "length" in self._names:
                row["length"] = self._discretization.volume / interface if interface else math.inf
        if "drop" in self._names:
            drop = pattern.positive(signed), pattern.interface(signed)
            row.update(drop_columns(self._discretization, *drop, arrays))
        return {name + suffix: value for name, value in row.items()}

    def _h2(self, phi: np.ndarray) -> float:
        space = self._discretization
        laplacian = space.laplacian(phi)
        local = phi @ (space.mass @ phi) + phi @ (space.stiffness @ phi)
        local += laplacian @ (space.mass @ laplacian)
        return math.sqrt(space.nodes.comm.allreduce(float(local)))
