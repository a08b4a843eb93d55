"""Warnings that a run is going on, but wrongly, each with what to change."""

import math

import numpy as np
from mpi4py import MPI

from fem_gpav.analysis.resolution import judged_spacing, remedy
from fem_gpav.equation import Equation, Fields
from fem_gpav.runtime.parallel import warn
from fem_gpav.schemes.error import ErrorNorm
from fem_gpav.schemes.settings import Scheme
from fem_gpav.schemes.state import Level

MESH_WINDOW = 50  # steps between two looks at the resolution
CRAWL_WINDOW = 1000  # steps
_LONG, _ENDLESS = 3e4, 1e6  # steps still to go that are worth a warning: if stuck, and if not
_REMEDIES = {
    "forcing": "The source or the velocity changes that quickly. Check its time scale and units.",
    "solver": "The linear solver fails at longer steps. Raise a mobility that comes near 0, or the "
    "potential's cutoff.",
    "scheme": "This scheme is not stable at longer steps. Use 2R with its own stabiliser.",
    "mesh": "The interfaces jump from node to node. Refine the mesh.",
    "flow": "The forcing keeps it moving. Check its size and units, or choose an earlier end.",
    "error": "Check that the potential and the mobility have no jump or kink where phi goes, "
    "refine the mesh, or raise the tolerance.",
}


class Advisor:
    """Gives each kind of advice once. Its methods are collective.

    Attributes:
        given: The kinds given so far.
    """

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self.given: set[str] = set()
        self._drawn: dict[str, float] = {}  # the thickness that the user gave the interfaces
        self._mark: tuple[float, float, np.ndarray] | None = None

    def once(self, kind: str, message: str) -> None:
        """Warn, unless a warning of this kind has been given."""
        if kind not in self.given:
            self.given.add(kind)
            warn(self._comm, message)

    def forget_nodes(self) -> None:
        """Let go of what belongs to a mesh that has been left."""
        self._mark = None

    def relay(self, equation: Equation) -> None:
        """Pass on what the terms have found."""
        for term in equation.terms:
            for kind, message in term.advice.items():
                self.once(kind, message)

    def check_pulses(self, equation: Equation, first: float, last: float) -> None:
        """Warn if the forcing switched twice within a step that the user chose."""
        for forcing in equation.forcings if "pulse" not in self.given else ():
            margin = 1e-9 * (last - first)
            on = forcing.jump(first + margin, last)
            if on < last and (off := forcing.jump(on + margin, last - margin)) < last:
                self.once(
                    "pulse",
                    f"the forcing switches at t = {on:g} and again at {off:g}, within one fixed "
                    "step, which misses that. Lower dt, or leave it out so that the step adapts.",
                )

    def check_pace(
        self, level: Level, end: float, scheme: Scheme, cause: str, norm: ErrorNorm
    ) -> None:
        """Warn if the last `CRAWL_WINDOW` steps got nowhere, and the end is far off."""
        mark, phi = self._mark, level.fields.phi.copy()
        self._mark = (level.time, level.time - mark[0] if mark else math.inf, phi)
        if mark is None or (covered := level.time - mark[0]) <= 0 or covered > 1.3 * mark[1]:
            return
        left = CRAWL_WINDOW * (end - level.time) / covered
        stuck = norm(level.fields, mark[2]) < 1  # the interfaces moved less than their width
        stuck = stuck and not _changed_phase(norm.equation, phi, mark[2])
        if left < (_LONG if stuck else _ENDLESS) or not (stuck or norm.equation.loads):
            return
        if cause == "error":
            cause = "mesh" if "mesh" in self.given else "flow" if norm.equation.loads else cause
            cause = cause if scheme.stabiliser is True and scheme.relaxation else "scheme"
        needs = f"need {left:.1g} more" if left < math.inf else "never come to rest"
        self.once(
            "crawl",
            f"the run is crawling: its steps are about {covered / CRAWL_WINDOW:.2g} long at t = "
            f"{level.time:g}, and it would {needs}. {_REMEDIES[cause]}",
        )

    def check_xi(self, xi: float, time: float, scheme: Scheme, adaptive: bool) -> None:
        """Warn if ξ has left 1, which is the only sign that the steps are too long."""
        if abs(xi - 1) <= 0.01 or "xi" in self.given:
            return
        if not adaptive:
            remedy = "Lower dt, or leave it out so that the step adapts"
            remedy += "." if scheme.relaxation else ", with the scheme 2R."
        else:
            remedy = "Lower the tolerance." if scheme.relaxation else "Use the scheme 2R."
        self.once(
            "xi",
            f"xi is {xi:.4g} at t = {time:g}, more than 1 % from 1: the result is losing "
            f"accuracy. {remedy}",
        )

    def _check_mobility(self, equation: Equation, state: Fields) -> None:
        """Warn if an interface is so sharp that no node near it has any mobility."""
        space = equation.discretization
        for name, shares in equation.mobility.shares(state).items() if space.forms.nodal else ():
            local = space.nodes.with_ghosts(state.arrays[name])
            still = ~(space.nodes.with_ghosts(shares) > 1e-6)
            jumps = np.ptp(local[space.nodes.cells[still[space.nodes.cells].all(axis=1)]], axis=1)
            if space.nodes.sum((jumps > equation.scales[name].gap / 2).any())[0]:
                self.once(
                    "frozen",
                    f"{name} jumps between two values at which the mobility is 0, so that "
                    "interface will never move. Start from a smooth profile such as a tanh, or "
                    "give the mobility a floor.",
                )

    def check_mesh(self, equation: Equation, state: Fields, age: float = 0.0) -> None:
        """Warn if the nodes are too far apart for a state that has evolved for the time `age`."""
        if not age:
            self._check_mobility(equation, state)
        for name, values in equation.named(state.phi).items():
            if "mesh" not in self.given:
                self._check_spacing(equation, name, values, age)

    def _check_spacing(self, equation: Equation, name: str, phi: np.ndarray, age: float) -> None:
        space = equation.discretization
        found = judged_spacing(space, equation.scales[name], phi)
        if not age:
            self._drawn[name] = 0.0 if equation.dirichlet else found.observed if found else math.inf
        drawn = self._drawn.get(name, math.inf)
        # An interface that was drawn too sharp is no fault of the mesh, until it has had time.
        if found and (age > 10 * equation.relaxation or found.observed < 0.8 * drawn):
            found = found._replace(thickness=min(found.thickness, 1.15 * found.observed))
        if found and found.coarse:
            self.once(
                "mesh",
                "the mesh is too coarse for the interfaces, which will lag or stick: its nodes are "
                f"{found.spacing / found.thickness:.2g} times their thickness "
                f"({found.thickness:.3g}) apart, and these elements need {found.limit:.2g} or "
                f"less. {remedy(space, found)}",
            )


def _changed_phase(equation: Equation, phi: np.ndarray, earlier: np.ndarray) -> bool:
    """Return whether some point has gone over to another phase, as where one of many drops went."""
    now, then, nodes = equation.named(phi), equation.named(earlier), equation.discretization.nodes
    moves = (np.abs(now[name] - then[name]) / own.gap for name, own in equation.scales.items())
    return max(nodes.largest(*moves)) > 0.8
