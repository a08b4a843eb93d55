"""How fast a seed would grow in the parts of the mixture that have yet to separate."""

import math
from typing import TYPE_CHECKING, NamedTuple

import basix
import numpy as np
from mpi4py import MPI

from fem_gpav.equation.state import Fields
from fem_gpav.expression import derivative
from fem_gpav.runtime import native
from fem_gpav.runtime.compat.mesh import equispaced_geometry

if TYPE_CHECKING:
    from fem_gpav.equation.equation import Equation

_FLAT = 0.05  # a slope, in gaps per thickness, at which the spinodal is a wavelength wide
_BENT = 0.005  # |∇²φ|, in gaps per thickness², of a seed that has about three e-folds to go
_NEAR = 0.1  # in gaps. Farther from the spinodal, a seed soon dies.
_ROUND_OFF = 3e-14


class Growth(NamedTuple):
    """The fastest rate of growth, and −H″ where it is found.

    Attributes:
        near: Whether a source acts on a mixture that has a flat region in or near the spinodal.
        mean: That of φ, in gaps, if a source acts.
    """

    rate: float = 0.0
    concavity: float = math.inf
    near: bool = False
    mean: float = 0.0


class Seeds:
    """Finds regions where H″ < 0 that hold no interface, and no seed large enough to see.

    There a wave of number k grows at the rate m k² (−H″ − β k²). Calling it is collective.
    """

    def __init__(self, equation: "Equation") -> None:
        space, phases = equation.discretization, equation.phases
        self._space, self._nodes = space, space.nodes
        low, high = min(phases.wells[0], phases.span[0]), max(phases.wells[1], phases.span[1])
        self._phi = phi = np.linspace(low, high, 2001)
        bend = derivative(derivative(phases.potential, "phi"), "phi")(phi=phi) + equation.lambda_
        self._concavity = concavity = np.nan_to_num(-bend)
        square = np.maximum(concavity / (2 * equation.beta), (math.pi / space.length) ** 2)
        mobility = np.fmax(equation.mobility_law(phi=phi), 0)
        self._rates = np.maximum(mobility * square * (concavity - equation.beta * square), 0)
        unstable = phi[self._rates > 0]
        self._gap, self._fed = phases.gap, bool(equation.accounts)
        self._slope = _FLAT * phases.gap / phases.thickness
        reach = self._fed * _NEAR * phases.gap
        self._range = (
            (max(unstable[0] - reach, low), min(unstable[-1] + reach, high))
            if unstable.size
            else ()
        )
        # A vanishing drop's centre, or a new neck, is flat too, but holds no half wave.
        self._least = min((4 * phases.thickness) ** space.dimension, space.volume / 4)
        self._sizes = (
            space.mass.diagonal * space.volume / self._nodes.sum(space.mass.diagonal.sum())[0]
        )

        # Thermal noise bends φ from node to node, long before any seed is large.
        bent = math.inf if equation.noise else _BENT * phases.gap / phases.thickness**2
        limits = self._nodes.with_ghosts(bent * self._sizes)
        points, cells = equispaced_geometry(space.domain.mesh)
        edges = np.array(basix.topology(space.geometry.cell)[1], np.int32)
        self._fields = [
            *self._nodes.cells.shape,
            self._nodes.cells,
            cells.shape[1],
            points.shape[1],
        ]
        self._fields += [np.ascontiguousarray(cells, np.int32), np.ascontiguousarray(points)]
        self._fields += [len(edges), edges, self._nodes.size, limits]
        self._fields.append(np.zeros(len(self._nodes.cells), np.float32))
        self._mesh, self._found = native.record(self._fields), np.empty(len(cells), np.int32)
        self._kernels = native.load(self._nodes.comm, "patches")

    def __call__(self, fields: Fields) -> Growth:
        if not self._range:
            return Growth()
        met, integral = np.zeros(len(self._phi)), 0.0  # 1 for each tabulated φ in a flat region
        if (flat := self._flat(fields, fields.phi, *self._range)) is not None:
            self._kernels.tally(len(flat), flat, fields.phi, *self._phi[:2], met)
            self._nodes.reduce(met, MPI.MAX)
        if self._fed or 0 < met.sum() <= 2:
            integral, low, high = self._space.survey(fields.phi)
            if high - low <= _ROUND_OFF * max(high, -low):  # there is no seed
                met[:] = 0
        mean = integral / (self._space.volume * self._gap) * self._fed
        fastest, near = np.argmax(self._rates * met), self._fed and bool(met.any())
        if not (met[fastest] and self._rates[fastest]):
            return Growth(near=near, mean=mean)
        return Growth(self._rates[fastest], self._concavity[fastest], near, mean)

    def _flat(self, state: Fields, phi: np.ndarray, low: float, high: float) -> np.ndarray | None:
        """Return 1 at the nodes of any large connected set of flat cells, or None if there is none.

        In those cells `phi` lies between `low` and `high`, and `state` shows no seed.
        """
        nodes, kernels, found = self._nodes, self._kernels, self._found
        local, bends = nodes.with_ghosts(phi), state.rows[2]
        count = int(kernels.flat_cells(self._mesh, local, bends, low, high, self._slope, found))
        if not nodes.sum(count)[0]:
            return None
        marks, bends = np.zeros(len(local)), nodes.with_ghosts(bends)
        count = int(kernels.unbent_cells(self._mesh, bends, count, found, marks))
        marks = nodes.collected(marks, largest=True)
        (volume,) = nodes.sum(self._sizes @ marks)
        if volume < self._least:
            return None
        if volume <= self._space.volume / 4:
            self._unmark_small(nodes.cells.take(found[:count], axis=0), marks)
        return marks

    def _unmark_small(self, cells: np.ndarray, marks: np.ndarray) -> None:
        """Clear the marks of the owned nodes in any small connected set of these cells."""
        nodes, flat = self._nodes, np.flatnonzero(marks > 0)
        labels = nodes.connect(cells)[flat]
        names, sizes = np.hstack(nodes.comm.allgather(_totals(labels, self._sizes[flat])))
        names, sizes = _totals(names, sizes)
        marks[flat] = (sizes >= self._least)[np.searchsorted(names, labels)]


def _totals(labels: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    runs = np.flatnonzero(np.diff(labels, prepend=-1))  # far fewer to sort than the nodes
    names, places = np.unique(labels[runs], return_inverse=True)
    return np.array([names, np.bincount(places, np.add.reduceat(sizes, runs), len(names))])
