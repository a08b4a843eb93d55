"""When a run has outgrown the scales that its numerics were built for."""

import math
from typing import Any

import numpy as np

from fem_gpav.equation import Equation
from fem_gpav.equation.sampled_scales import span_of, widened
from fem_gpav.expression import derivative
from fem_gpav.schemes import Adaptive
from fem_gpav.schemes.state import Level
from fem_gpav.space.accelerated.formulas import Formulas

_STRAYED = 0.25  # the share by which a coefficient may change under one set of scales


class Rescaling:
    """Watches one equation. Its methods are collective."""

    def __init__(self, equation: Equation, time: float) -> None:
        self._equation, spec, self._coefficients = equation, equation.spec, None
        # A `Model` finds by itself how long its scales last under conditions that change in time.
        self._timed = not equation.phases.epoch and any(
            "t" in formula.variables for formula in spec.coefficients()
        )
        if self._timed or any(formula.live for formula in spec.coefficients()):
            potential = equation.phases.true_potential
            bends = (derivative(derivative(potential, name), name) for name in spec.names)
            formulas = [*bends, *spec.coefficients()[1:]]
            self._coefficients = Formulas(equation.discretization, formulas)
            self._first = self._sampled(time)

    def changes(self, now: Level, dt: float | Adaptive, touched: bool) -> dict[str, Any]:
        """Return what to change in an exported state before the next step, if anything.

        Varying coefficients need new scales once they have changed much. So does a driven mixture
        with one phase, whose only scale is the range of φ, once it has left that range far behind.

        Args:
            touched: Whether the user's program has changed a coefficient since the last call.
        """
        equation, phases = self._equation, self._equation.phases
        first = now.time + 8 * math.ulp(now.time) + 1e-9 * now.dt
        last = first if isinstance(dt, Adaptive) else now.time + dt
        over = phases.epoch is not None and last > phases.epoch.last
        if not (over or self._outgrown(now) or self._strayed(now.time, touched)):
            return {}
        span = span_of(equation.discretization, equation.model, now.fields.phi)
        span = widened(equation.model, span, phases.span)
        changes = {"initial_span": span, "error_floor": None, "rescaled": now.time}
        return changes | ({"epoch": [first, last]} if phases.epoch else {})

    def _outgrown(self, now: Level) -> bool:
        equation = self._equation
        if not equation.exchanges or getattr(equation.model, "wells", None):
            return False
        for name, row in zip(equation.spec.names, equation.rows(now.fields.phi), strict=True):
            if not (own := equation.scales[name]).separate:
                _, low, high = equation.discretization.survey(row)
                if max(own.wells[0] - low, high - own.wells[1]) > own.gap:
                    return True
        return False

    def _strayed(self, time: float, touched: bool) -> bool:
        if self._coefficients is None or not (touched or self._timed):
            return False
        change = np.abs(self._sampled(time) - self._first).max(axis=(0, 2))
        # A contact angle's wall energy is found from the potential, and must keep up with it.
        share = 1e-4 if any(self._equation.spec.on_walls("contact_angle")) else _STRAYED
        return bool((change > share * np.abs(self._first).max(axis=(0, 2))).any())

    def _sampled(self, time: float) -> np.ndarray:
        """Return each coefficient's range in the phases and between, as [state, formula, end]."""
        equation, nodes, ranges = self._equation, self._equation.discretization.nodes, []
        assert self._coefficients is not None
        for state in (*equation.phases.phases.T, equation.phases.states.mean(axis=1)):
            uniform = np.repeat(state, nodes.size)
            arrays = {name: uniform[part] for name, part in equation.layout.of_phi.items()}
            rows = self._coefficients.values(arrays.__getitem__, time)
            ranges.append([nodes.span(row) for row in np.nan_to_num(rows)])
        return np.array(ranges)
