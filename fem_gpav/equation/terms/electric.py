"""The voltage V, which makes ∫ ρV − ε/2 |∇V|² stationary: −∇·(ε ∇V) = ρ."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import ufl
from ufl.core.expr import Expr

from fem_gpav.equation.functional import Functional
from fem_gpav.equation.state import Fields, Layout, State
from fem_gpav.equation.symbols import Symbols
from fem_gpav.equation.terms.auxiliary import AuxiliaryField
from fem_gpav.equation.terms.term import Problem, Term
from fem_gpav.model import Auxiliary, Electric
from fem_gpav.model.regions import piecewise
from fem_gpav.runtime.errors import InputError


class Voltage(AuxiliaryField):
    """An `Electric`."""

    @classmethod
    def made(cls, problem: Problem, earlier: Sequence[Term]) -> Sequence[Term]:
        stated = (term for term in problem.model.spec.terms if isinstance(term, Electric))
        return [term for one in stated for term in cls(problem, one).with_watch(problem)]

    def __init__(self, problem: Problem, stated: Electric) -> None:
        space, spec = problem.space, problem.model.spec
        permittivity = spec.reduced(piecewise(stated.permittivity, stated.regions, "permittivity"))
        charge = piecewise(stated.charge, stated.regions, "charge")

        def of_field(f: Symbols) -> Expr:
            return -f[permittivity] / 2 * ufl.inner(ufl.grad(f["voltage"]), ufl.grad(f["voltage"]))

        def of_charge(f: Symbols) -> Expr:
            return f[charge] * f["voltage"]

        field = Auxiliary("voltage", lambda f: of_charge(f) + of_field(f), held=stated.voltage)
        super().__init__(problem, field)
        self.label, given = "the voltage", self._trials(permittivity, {})
        if not (values := permittivity(**given)).min() > 0:
            raise InputError(
                f"the permittivity must be positive in and between the phases, and reaches "
                f"{values.min():g}. Correct its expression."
            )
        walls = list((stated.voltage or {}).values())
        fixed = not any(
            one.live or one.variables & {"t", *spec.names} for one in [permittivity, *walls]
        )
        self._field = Functional(space, spec, of_field, None, self.label)
        self._charge = Functional(space, spec, of_charge, None, self.label) if walls else None
        self._applied = bool(walls) and fixed

    def energy(self, state: State) -> float:
        return super().energy(state) + self._uncharged

    def columns(self, state: State) -> dict[str, float]:
        shares = {"electric_energy": self.energy(state)}
        if self._charge:
            shares["charge_energy"] = self._charge.value(state.__getitem__, state.time) / 2
        return dict(zip(shares, self.space.nodes.sum(*shares.values()), strict=True))

    @cached_property
    def _uncharged(self) -> float:
        """This rank's share of ∫ ε/2 |∇V|² with no charge, if that is a constant to leave out."""
        if not self._applied:
            return 0.0
        layout = Layout(self.spec, self.space.nodes.size, self.space.nodes.kernels)
        rows = np.tile(self.phases.states[:, 0].repeat(layout.shape[1]), (4, 1))
        arrays = self.stationary(self._field, Fields(rows, 0.0, layout, {}), {}, 1e-10)
        return -self._field.value(arrays.__getitem__, 0.0)
