"""Walls that pass matter at a given rate."""

from collections.abc import Mapping, Sequence

import numpy as np
from ufl.core.expr import Expr

from fem_gpav.equation.forcing import watch
from fem_gpav.equation.state import State
from fem_gpav.equation.symbols import Symbols
from fem_gpav.equation.terms.term import LoadTerm, Problem, Term
from fem_gpav.equation.trials import at_phases
from fem_gpav.expression import Expression
from fem_gpav.space.given.adaptive_quadrature import MENDED
from fem_gpav.space.given.voxel_area import smooth_shares
from fem_gpav.space.patch import Patch, wall

_DEGREES = 15, 63, 255, 1023  # of the rules that a flux narrower than a cell may need
_MOST_POINTS = 3e5


class WallFlux(LoadTerm):
    """The load ∫ j v ds of one wall, where the inward flux j may depend on the fields and on μ."""

    exchanges = True

    @classmethod
    def made(cls, problem: Problem, earlier: Sequence[Term]) -> Sequence[Term]:
        return [cls(problem, *stated) for stated in problem.model.spec.on_walls("flux")]

    def __init__(self, problem: Problem, name: str, side: str | int, flux: Expression) -> None:
        super().__init__(problem, problem.model.spec.names.index(name))
        space, spec, own = self.space, self.spec, self.phases.each[name]
        patch, trials = wall(space, side, "flux"), at_phases(flux, spec, self.phases)
        self._flux, self.label = flux, f"the flux of {patch.name!r}"
        self.wall = (
            self._resolving(patch, trials[-1]) if trials[-1].variables & set("xyz") else patch
        )
        self._share, self._shares = f"share of {side}", smooth_shares(space, side)
        self.implicit = bool(self.functional.uses & {*spec.names, *spec.potentials})
        self.forcing = watch(space, trials, own.gap * own.thickness, patch.nodes)
        self.keep_account()

    def integrand(self, f: Symbols, v: Expr) -> Expr:
        return f[self._flux] * v * (f[self._share] if np.ndim(self._shares) else 1)

    def given(self, state: State) -> Mapping[str, np.ndarray]:
        return {self._share: self._shares} if isinstance(self._shares, np.ndarray) else {}

    def _resolving(self, patch: Patch, flux: Expression) -> Patch:
        """Return the wall with the fewest points that integrate a flux as the most would."""
        space, dimension = self.space, self.space.geometry.tdim - 1
        (facets,) = space.nodes.sum(len(space.domain.boundaries.pairs[patch.name]))
        degrees = [
            d for d in _DEGREES if dimension and facets * (d / 2) ** dimension < _MOST_POINTS
        ]
        patches = [patch, *(Patch(space, patch.name, degree) for degree in degrees)]
        start = self.phases.where["t"]
        # Of a flux that changes in time, the shape is looked at now and at later times.
        times = (
            start + np.append(0, np.geomspace(1e-9, 1e9, 19)) if "t" in flux.variables else [start]
        )
        totals = np.zeros((2, len(patches), len(times)))
        for i, one in enumerate(patches):
            for k, time in enumerate(times):
                values = np.nan_to_num(flux(**dict(zip("xyz", one.points, strict=True)), t=time))
                totals[:, i, k] = one.weights @ values, one.weights @ np.abs(values)
        net, gross = space.nodes.reduce(totals)
        misses = (np.abs(net - net[-1]) / (gross.max(axis=0) + 1e-300)).max(axis=1)
        enough = max(np.flatnonzero(misses > MENDED), default=-1) + 1
        if 0 < enough == len(patches) - 1:
            self.advice["flux"] = (
                f"{self.label} is too narrow for the mesh, which misses {misses[0]:.0%} of it. "
                "More points are used, but the mass that it brings may be off by a per cent or "
                "so. Refine the mesh there, or end a boundary where the flux ends."
            )
        return patches[enough]
