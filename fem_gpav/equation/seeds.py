"""How fast a seed would grow in the parts of the mixture that have yet to separate."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fem_gpav.equation.state import Fields
from fem_gpav.equation.terms.reaction import Reaction
from fem_gpav.model.heat import GIVEN
from fem_gpav.model.initial import noise_at
from fem_gpav.model.scales.compiled import addresses
from fem_gpav.model.symmetry import swept

if TYPE_CHECKING:
    from fem_gpav.equation.equation import Equation

_FLAT = 0.05  # a slope, in gaps per thickness, at which the spinodal is a wavelength wide
_BENT = 0.005  # |∇²φ|, in gaps per thickness², of a seed that has about three e-folds to go
_NEAR = 0.4  # a share of the interfaces' curvature, which forcing may soon take away
_ROUND_OFF = 3e-14
_SAMPLE = 200  # nodes, at which the rate is worked out


class Growth(NamedTuple):
    """The fastest rate of growth, and −H″ where it is found, on the stabiliser's scale."""

    rate: float = 0.0
    concavity: float = math.inf


class Seeds:
    """Finds unstable regions that hold no interface, and no seed large enough to see. Collective.

    There a wave of number k grows as (∂f/∂μ − M(k)) (H″ + k² K) + ∂f/∂u, where f is the reactions
    and M(k) is k² M for a conserved field. With reactions, any flat region may be unstable.
    """

    def __init__(self, equation: "Equation") -> None:
        self._equation, self._space = equation, space = equation, equation.discretization
        self._potential, geometry, gaps = equation.bulk.potential, space.geometry, equation.gaps
        thickness, gradients = equation.thickness, equation.phases.gradient.diagonal()
        # A vanishing drop's centre, or a new neck, is flat too, but holds no half wave.
        self._least = min((4 * thickness) ** space.dimension, space.volume / 4)
        shares = space.mass.diagonal
        self._sizes = shares * space.volume / space.nodes.sum(shares.sum())[0]
        self._kernels = self._potential.slopes.load("seeds")
        self._found = np.empty(max(geometry.count, space.nodes.size), np.int32)
        self._reactions = [t for t in equation.loads if isinstance(t, Reaction) and t.implicit]

        centre = geometry.element.points.mean(axis=0, keepdims=True)
        measures = geometry.scales(centre)[:, 0]
        if space.symmetry:
            measures /= swept(space.symmetry, geometry.positions(centre)[:, 0, 0])
        self._cells = *space.nodes.cells.shape, space.nodes.cells, measures ** (1 / geometry.tdim)
        # Thermal noise bends φ from node to node, long before any seed is large.
        bent = math.inf if equation.noise else _BENT * gaps / thickness**2
        self._limits = (
            space.nodes.with_ghosts(self._sizes),
            gaps,
            _FLAT * gaps / thickness,
            bent * gradients / equation.beta,
        )
        self._unit = gaps**2 * gradients * 2 / thickness**2  # of the Hessian
        self._lambda = gaps**2 * equation.spec.lambda_

    def __call__(self, state: Fields) -> Growth:
        equation, space = self._equation, self._space
        inputs = self._inputs(state)
        flat = self._flat(state, inputs)
        if flat is None:
            return Growth()
        if not (self._reactions or equation.relaxing):
            low, high = np.transpose([space.nodes.span(row) for row in equation.rows(state.phi)])
            if (high - low <= _ROUND_OFF * np.maximum(high, -low)).all():  # there is no seed
                return Growth()
        (count,) = space.nodes.sum(np.count_nonzero(flat))
        nodes = np.flatnonzero(flat & (self._lots < _SAMPLE / count))
        slopes = [term.slopes(state)[:, nodes] for term in self._reactions]
        mobilities = equation.mobility.matrices(state, nodes)
        states = np.array([row[nodes] for row in inputs])
        found = self._fastest(states, state.time, mobilities, slopes) if len(nodes) else Growth()
        return max(space.nodes.comm.allgather(found))

    def concave(self, state: Fields) -> np.ndarray:
        """Return at which owned nodes a seed could grow, however steep the fields are there.

        Where something can drive the mixture into that state, those count that are close to it.
        """
        size, equation = self._space.nodes.size, self._equation
        near = _NEAR if equation.accounts or equation.timed else -1e-6
        points = size, 1, np.arange(size, dtype=np.int32), 0
        count = self._unstable(points, self._inputs(state), [], state.time, near)
        return np.bincount(self._found[:count], minlength=size) > 0

    def _inputs(self, state: Fields) -> list[np.ndarray]:
        names = self._equation.spec.names
        others = self._potential.inputs[len(names) :]
        given = (state[n] if n == GIVEN else self._space.at_nodes(n) for n in others)
        return [*(state[name] for name in names), *given]

    def _unstable(
        self, cells: tuple, x: list[np.ndarray], bends: list[np.ndarray], time: float, near: float
    ) -> int:
        margins, numbers = self._lambda - near * self._unit, self._potential.slopes.numbers(time)
        scene = *cells, addresses(x), addresses(bends), *self._limits, margins, numbers
        return int(self._kernels.unstable_cells(*scene, self._found))

    def _flat(self, state: Fields, inputs: list[np.ndarray]) -> np.ndarray | None:
        """Return which owned nodes belong to a large connected set of flat and unstable cells."""
        nodes = self._space.nodes
        local = [*map(nodes.with_ghosts, inputs)]
        bends = [*map(nodes.with_ghosts, self._equation.rows(state.rows[2]))]
        count = self._unstable(
            self._cells, local, bends, state.time, 1e30 if self._reactions else -1e-6
        )
        if not nodes.sum(count)[0]:
            return None
        cells = nodes.cells.take(self._found[:count], axis=0)
        marks = np.zeros(len(nodes.numbers))
        marks[cells] = 1
        flat = nodes.collected(marks, largest=True) > 0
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

    def _fastest(
        self, states: np.ndarray, time: float, mobilities: np.ndarray, slopes: list[np.ndarray]
    ) -> Growth:
        """Return the fastest growth in some states, given their mobilities and reactions."""
        equation, space, modes = self._equation, self._space, self._equation.modes
        conserved, count = equation.spec.conserved, len(equation.gaps)
        # One state stands for all that are alike.
        columns = np.vstack(
            [states[:count] / equation.gaps[:, None] * 256, states[count:], *slopes]
        )
        columns[count:] *= 16 / (np.abs(columns[count:]).max(axis=1, keepdims=True) + 1e-300)
        keys = np.sqrt(np.arange(len(columns)) + math.pi) @ np.rint(columns)
        some = np.unique(keys, return_index=True)[1]
        hessians = self._potential.hessians(states[:, some], equation.gaps, time)
        bends = modes.bends(hessians + equation.spec.lambda_ * np.eye(count))
        values, vectors = np.linalg.eigh(bends)
        concavities = -values[:, 0]

        least = (math.pi / space.length) ** 2
        squares = np.outer([0.5] if conserved.all() else [0.5, 0.1, 0], concavities)
        if slopes:
            others = np.geomspace(least, space.stiffest, 14)
            squares = np.vstack([squares, np.outer(others, np.ones(len(some)))])
        squares = np.maximum(squares, least)[:, :, None, None]
        squares = np.concatenate([squares, 0 * squares[:1]]) if slopes else squares
        by_state = np.zeros((len(some), count, 2 * count))
        for term, found in zip(self._reactions, slopes, strict=True):
            by_state[:, term.field] += np.nan_to_num(found[:, some].T, posinf=0, neginf=0)
        drive = (
            by_state[..., count:] - np.where(conserved[:, None], squares, 1.0) * mobilities[some]
        )
        matrices = modes.shares @ drive @ modes.shares.T
        matrices = matrices @ (bends + squares * modes.bends(equation.phases.gradient))
        matrices += modes.shares @ by_state[..., :count] @ modes.shapes
        rates = np.linalg.eigvals(matrices).real.max(axis=(0, 2))
        best = rates.argmax()
        if not rates[best] > 1e-9 / equation.crossing:
            return Growth()
        damping = vectors[best, :, 0] ** 2 @ modes.stabilisers
        concave = concavities[best] > 0 and damping > 0
        scaled = equation.stabiliser * concavities[best] / damping if concave else math.inf
        return Growth(float(rates[best]), float(scaled))

    @cached_property
    def _lots(self) -> np.ndarray:
        """A number from 0 to 1 for each node, by which a sample is the same on any ranks."""
        nodes = self._space.nodes
        return (noise_at((nodes.coordinates - nodes.bounds[0]) / self._space.length, 0) + 1) / 2
