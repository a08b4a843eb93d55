"""Walls that wet."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from ufl.core.expr import Expr

from fem_gpav.equation.forcing import watch
from fem_gpav.equation.state import State
from fem_gpav.equation.symbols import Symbols
from fem_gpav.equation.terms.term import EnergyTerm, Problem, Term
from fem_gpav.expression import Expression, apply, as_expression, derivative, number, variable
from fem_gpav.model.potentials import wall_energy
from fem_gpav.model.regions import region_of
from fem_gpav.model.scales.compiled import Potential, varying
from fem_gpav.runtime.errors import InputError
from fem_gpav.space.given.sampling import Sampler
from fem_gpav.space.given.voxel_area import smooth_shares
from fem_gpav.space.patch import wall


class Wetting(EnergyTerm):
    """The energy ∫ σ cos θ w(u) ds at the nodes of one wall, which gives Young's law."""

    @classmethod
    def made(cls, problem: Problem, earlier: Sequence[Term]) -> Sequence[Term]:
        sides: dict[str, dict[str, Expression]] = {}
        for name, side, angle in problem.model.spec.on_walls("contact_angle"):
            sides.setdefault(str(side), {})[name] = as_expression(angle)
        return [cls(problem, side, angles) for side, angles in sides.items()]

    def __init__(self, problem: Problem, side: str, angles: Mapping[str, Expression]) -> None:
        super().__init__(problem)
        space, spec, phases = self.space, self.spec, self.phases
        self.wall = patch = wall(space, side, "contact angle", nodal=True)
        self.label, self._share = f"the contact angle of {patch.name!r}", f"share of {side}"
        self._shares = smooth_shares(space, side)
        self._angles = [
            Sampler(space, self.label, _real(a), 1, patch.nodes) for a in angles.values()
        ]
        self._stated, self._checked = list(angles.values()), False
        cosines = {name: _cosine(angle) for name, angle in angles.items()}
        self.single_solve = not any(cosine.variables - set("xyz") for cosine in cosines.values())
        relaxation = phases.thickness**4 / phases.gradient[0, 0] / phases.mobility
        self.forcing = watch(space, [2 + c for c in cosines.values()], relaxation, patch.nodes)

        # By the trace inequality, a larger S in the bulk covers a curvature c for each area of the
        # wall if S is about c²/β. The matrix then keeps the structure that the solvers use.
        if spec.wetting:
            self._formula = spec.wetting[side]
            bend, depth = self._bounds()
        else:
            self._formula, bend, depth = self._by_youngs_law(cosines)
        used = np.isin(spec.names, list(self._formula.variables))
        self.stabiliser = 2.25 * bend**2 * used * phases.gradient.diagonal()
        self.floor = -depth * space.nodes.sum(np.abs(patch.load(1.0) * self._shares).sum())[0]

    def density(self, f: Symbols) -> Expr:
        return f[self._formula] * (f[self._share] if np.ndim(self._shares) else 1)

    def given(self, state: State) -> Mapping[str, np.ndarray]:
        if not (self._checked and (self.single_solve or self.advice)):
            self._check_angles(state.time)
        return {self._share: self._shares} if isinstance(self._shares, np.ndarray) else {}

    def _by_youngs_law(self, cosines: Mapping[str, Expression]) -> tuple[Expression, float, float]:
        """Return the energy where each field has interfaces of its own, with `_bounds`."""
        spec, phases = self.spec, self.phases
        slopes = [derivative(spec.potential, name) for name in spec.names]
        bends = [derivative(slope, name) for slope, name in zip(slopes, spec.names, strict=True)]
        bends += spec.gradients.values()
        fields = set((spec.unheated or spec).names)
        regional = any(region_of(name) is not None for name in spec.potential.variables)
        stated = None if regional else getattr(self.model, "surface_tension", None)
        changing = set(varying(bends)) - fields or any("t" in b.variables for b in bends)
        if changing and stated is None:
            raise InputError(
                "a contact angle needs one surface tension, and this potential's varies in place "
                "or time. State it by surface_tension, remove the angle, or let only a term that "
                "is linear in phi vary."
            )
        energy, bend, depth = number(0), 0.0, 0.0
        taken = np.zeros(len(phases.interfaces), bool)
        for name, cosine in cosines.items():
            own, place = phases.each[name], spec.shown.index(name)
            if not own.separate:
                raise InputError(
                    f"a contact angle needs a potential with two wells that differ in {name}, and "
                    "none was found."
                )
            jumps = np.abs([np.append(i.jump, -i.jump.sum())[place] for i in phases.interfaces])
            crossed = jumps > 0.1 * own.gap
            tensions = np.array([one.tension for one in phases.interfaces])[crossed]
            uneven = (
                np.ptp(tensions) > 0.01 * tensions.max() or jumps[crossed].min() < 0.95 * own.gap
            )
            if uneven or (taken & crossed).any():
                raise InputError(
                    f"the contact angle of {name!r} does not name one interface: that field "
                    "changes across several that differ, or together with another that has an "
                    "angle too. Give the angle to a field that has only two values, or state the "
                    "fields as liquids with a surface_tension."
                )
            taken |= crossed
            shape = wall_energy(own.middle, own.gap).substituted("phi", variable(name))
            energy += (
                (stated if isinstance(stated, Expression) else tensions.mean()) * cosine * shape
            )
            most = 1.0 if cosine.variables else abs(cosine.value)  # one that varies may reach any
            bend = max(bend, most * math.sqrt(2) / own.thickness)
            depth += most * tensions.mean() / 2
        return spec.reduced(energy), bend, depth

    def _bounds(self) -> tuple[float, float]:
        """Return the largest curvature over the gradient matrix, and how low the energy may be."""
        phases, potential = self.phases, Potential(self._formula, self.spec.names)
        gaps = np.array([phases.each[name].gap for name in self.spec.names])
        ends = phases.phases.repeat(100, axis=1)
        near = ends + 1e-3 * gaps[:, None] * np.random.default_rng(0).uniform(-1, 1, ends.shape)
        root = np.linalg.inv(np.linalg.cholesky(phases.gradient))
        levels = potential.density(phases.states)[0]
        bend = np.linalg.eigvalsh(root @ potential.hessians(near, gaps) @ root.T).max()
        return bend, np.ptp(levels) - levels.min()

    def _check_angles(self, time: float) -> None:
        for sample, stated in zip(self._angles, self._stated, strict=True):
            low, high = self.space.nodes.span(sample(time))
            places = dict(zip("xyz", sample.points, strict=True))
            undefined = self.space.nodes.sum(np.isnan(stated(**places, t=time)).any())[0]
            if undefined or low < -1e-9 or high > 180 + 1e-9:
                if not (self._checked or time or stated.live):
                    raise InputError(
                        f"{self.label} runs from {low:g} to {high:g}. Keep it from 0 to 180 "
                        "degrees."
                    )
                held = f"{self.label} leaves 0 to 180 at t = {time:g}, and is held there."
                self.advice["angle"] = held
            elif 0 < high <= 3.1416 and not self._checked:
                self.advice["radians"] = (
                    f"{self.label} is {high:.4g}, and counts in degrees. If that is in radians, "
                    f"give {math.degrees(high):.4g}."
                )
        self._checked = True


def _real(degrees: Expression) -> Expression:
    """Return an angle whose inverse sines and cosines saturate, as in Lippmann's law."""

    def visit(node: Expression, *args: Expression) -> Expression:
        if node.kind in ("acos", "asin"):
            return apply(node.kind, apply("min", apply("max", args[0], -1), 1))
        return apply(node.kind, *args) if args else node

    return degrees.fold(visit)


def _cosine(degrees: Expression) -> Expression:
    inside = apply("min", apply("max", _real(degrees), 0), 180)
    return apply("sin", (90 - inside) * (math.pi / 180))  # exactly 0 for a neutral wall
