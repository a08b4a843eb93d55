"""How fast a seed would grow in the parts of several fields that have yet to separate."""

import math
from typing import TYPE_CHECKING

import numpy as np

from fem_gpav.equation.seeds import Growth
from fem_gpav.equation.several.loads import Reaction
from fem_gpav.equation.state import Fields, State

if TYPE_CHECKING:
    from fem_gpav.equation.several.equation import Coupled

_FLAT, _NEAR, _ROUND_OFF = 0.05, 0.4, 3e-14  # _NEAR: a share of the interfaces' curvature
_WIDEST = 1.5  # thicknesses. A wider cell, of which only one node is judged, must be as even.
_BINS, _MOST = 16, 200  # to a field's gap, and the states that are judged


class JointSeeds:
    """Finds regions that hold no interface, and whose Hessian H″ is not positive. Collective.

    There a wave of number k grows as −M(k) (H″ + k² K), where M(k) is k² M for a conserved field.
    Reactions add their Jacobian, and may make any flat region unstable.
    """

    def __init__(self, equation: "Coupled") -> None:
        self._equation, self._space = equation, equation.discretization
        space, geometry, names = self._space, self._space.geometry, equation.coupling.names
        thickness = min(equation.scales[name].thickness for name in names)
        self._least = min((4 * thickness) ** space.dimension, space.volume / 4)
        shares = space.mass.diagonal
        self._sizes = shares * space.volume / space.nodes.sum(shares.sum())[0]
        self._fed = any(term.makes_mass for term in equation.loads)
        self._slopes = equation.bulk.potential.slopes
        self._kernels, self._found = (
            self._slopes.load("unstable"),
            np.empty(geometry.count, np.int32),
        )
        widths = geometry.degree * geometry.spacings(np.arange(geometry.count))
        cells, widths = space.nodes.cells, np.minimum(widths, _WIDEST * thickness)
        self._mesh = *cells.shape, cells, widths, len(space.nodes.numbers)
        bends = equation.gaps**2 * equation.coupling.gradient.diagonal() * 2 / thickness**2
        self._limits = equation.gaps, _FLAT * equation.gaps / thickness
        self._margins, self._near = 1e-6 * bends, _NEAR * 2 / thickness**2
        self._reactions = [term for term in equation.answering if isinstance(term, Reaction)]
        self._lenient = (
            -bends * (1e30 if self._reactions else _NEAR) if self._fed else self._margins
        )
        varying = any(s.variables & set("xyz") for r in self._reactions for s in r.slopes.values())
        places = np.rint(space.nodes.coordinates * (_BINS / space.length))
        self._zones = varying * places @ [math.e, math.e**2, math.e**3]

    def __call__(self, state: Fields) -> Growth:
        equation, space, u = self._equation, self._space, self._equation.rows(state.phi)
        flat = self._flat(u)
        if flat is None and not self._fed:
            return Growth()
        integrals, low, high = np.transpose([space.survey(row) for row in u])
        mean = float(np.abs(integrals / equation.gaps)[equation.coupling.conserved].sum())
        mean *= self._fed / space.volume
        uniform = (high - low <= _ROUND_OFF * np.maximum(high, -low)).all()
        if flat is None or (uniform and not (self._reactions or equation.relaxing)):
            return Growth(mean=mean)
        found = space.nodes.comm.allgather(self._fastest(u, np.flatnonzero(flat), state.time))
        rate, concavity, _ = max(found)
        return Growth(rate, concavity, self._fed and any(near for _, _, near in found), mean)

    def concave(self, state: State) -> np.ndarray:
        """Return at which owned nodes a seed could grow, however steep the fields are there."""
        equation, u = self._equation, self._equation.rows(state.phi)
        size, found = u.shape[1], np.empty(u.shape[1], np.int32)
        nodes = size, 1, np.arange(size, dtype=np.int32), 0, size
        count = self._kernels.unstable_cells(
            *nodes, u, *self._limits, self._margins, self._slopes.numbers, found
        )
        return np.bincount(found[: int(count)], minlength=equation.shape[1]) > 0

    def _flat(self, u: np.ndarray) -> np.ndarray | None:
        """Return which owned nodes belong to a large connected set of flat and unstable cells."""
        nodes = self._space.nodes
        local = np.array([*map(nodes.with_ghosts, u)]) if nodes.halo else u
        scene = *self._mesh, local, *self._limits, self._lenient, self._slopes.numbers, self._found
        count = int(self._kernels.unstable_cells(*scene))
        if not nodes.sum(count)[0]:
            return None
        cells = nodes.cells.take(self._found[:count], axis=0)
        flat = nodes.summed(cells, np.ones(cells.shape)) > 0
        (volume,) = nodes.sum(self._sizes @ flat)
        if self._least <= volume <= self._space.volume / 4:
            names, places = np.unique(nodes.connect(cells)[: nodes.size][flat], return_inverse=True)
            mine = np.array([names, np.bincount(places, self._sizes[flat], len(names))])
            every, sizes = np.hstack(nodes.comm.allgather(mine))
            every, merged = np.unique(every, return_inverse=True)
            wide = np.bincount(merged, sizes) >= self._least
            flat[flat] = wide[np.searchsorted(every, names)][places]
            volume *= wide.any()
        return flat if volume >= self._least else None

    def _fastest(self, u: np.ndarray, nodes: np.ndarray, time: float) -> tuple[float, float, bool]:
        """Judge some nodes, of which one stands for all that are alike.

        Returns:
            The fastest rate, its concavity on the stabiliser's scale, and if any is nearly concave.
        """
        equation, modes, coupling = self._equation, self._equation.modes, self._equation.coupling
        bins = np.rint(u[:, nodes] * (_BINS / equation.gaps[:, None]))
        keys = np.sqrt(np.arange(2, len(u) + 2) + math.pi) @ bins + self._zones[nodes]
        nodes = nodes[np.unique(keys, return_index=True)[1]]
        nodes = nodes[:: len(nodes) // _MOST + 1]
        states, none = u[:, nodes], (0.0, math.inf)
        bends = modes.bends(equation.bulk.potential.hessians(states, equation.gaps))
        values, vectors = np.linalg.eigh(bends)
        concavities, near = -values[:, 0], bool((values[:, 0] < self._near).any())
        if not (self._reactions or (concavities > 0).any()) or not len(nodes):
            return *none, near

        squares = np.outer([0.5] if coupling.conserved.all() else [0.5, 0.1, 0], concavities)
        least, space = (math.pi / self._space.length) ** 2, self._space
        if self._reactions:
            others = np.geomspace(least, space.stiffest, 14)
            squares = np.vstack([squares, np.outer(others, 1 + 0 * concavities)])
        squares = np.maximum(squares, least)[:, :, None, None]
        stiffness = bends + squares * modes.bends(coupling.gradient)
        slopes = -np.where(coupling.conserved[:, None], squares, 1.0) * self._mobilities(states)
        slopes = slopes @ stiffness
        if self._reactions:
            jacobians = self._jacobians(states, space.nodes.coordinates[nodes].T, time)
            slopes = np.concatenate([slopes, 0 * slopes[:1]]) + jacobians
        rates = np.linalg.eigvals(slopes).real.max(axis=(0, 2))
        best = rates.argmax()
        if not rates[best] > 1e-9 / equation.crossing:
            return *none, near
        held = vectors[best, :, 0] ** 2 @ modes.stabilisers
        concave = concavities[best] > 0 and held > 0
        scaled = equation.stabiliser * concavities[best] / held if concave else math.inf
        return float(rates[best]), scaled, near

    def _mobilities(self, states: np.ndarray) -> np.ndarray:
        """Return the mobility matrix of the modes in each state."""
        equation, mobility = self._equation, self._equation.coupling.mobility
        if equation.transport.channels:
            directions = np.array([direction for direction, _ in equation.coupling.channels])
            values = equation.transport.channels(states)
            mobility = mobility + np.einsum("cp,ci,cj->pij", values, directions, directions)
        return equation.modes.shares @ mobility @ equation.modes.shares.T

    def _jacobians(self, states: np.ndarray, points: np.ndarray, time: float) -> np.ndarray:
        """Return how the modes' sources answer to the modes in each state."""
        names, modes = self._equation.coupling.names, self._equation.modes
        values = dict(zip([*names, *"xyz"], [*states, *points], strict=True))
        found = np.zeros((states.shape[1], len(names), len(names)))
        for term in self._reactions:
            for j, slope in term.slopes.items():
                found[:, term.place, j] = slope(**values, t=time)
        return modes.shares @ np.nan_to_num(found, posinf=0, neginf=0) @ modes.shapes
