"""How fast a seed would grow where that depends on more than φ: on place, time or a reaction."""

import math
from typing import TYPE_CHECKING

import numpy as np

from fem_gpav.equation.seeds import Growth, Seeds
from fem_gpav.equation.state import Fields
from fem_gpav.equation.terms.reaction import Reaction
from fem_gpav.expression import derivative

if TYPE_CHECKING:
    from fem_gpav.equation.equation import Equation

_OUT = 1e300  # stands for φ at a node where nothing grows


class LocalSeeds(Seeds):
    """Works the rate out at each node.

    With a source f(φ, μ), a wave of number k grows at (∂f/∂μ − m k²)(H″ + β k²) + ∂f/∂φ.
    """

    def __init__(self, equation: "Equation") -> None:
        super().__init__(equation)
        space, phases, self._beta = equation.discretization, equation.phases, equation.beta
        bend = derivative(derivative(phases.true_potential, "phi"), "phi") + equation.lambda_
        self._bend, self._mobility = space.integrand(bend), space.integrand(equation.model.m)
        zeros = np.zeros(space.nodes.size)
        self._reactions = [
            (term, space.integrand(term.share).values(zeros, zeros, 0.0))
            for term in equation.terms
            if isinstance(term, Reaction)
        ]

    def __call__(self, state: Fields) -> Growth:
        space, nodes, phi, beta = self._space, self._nodes, state.phi, self._beta
        bend, m = (part.values(phi, phi, state.time) for part in (self._bend, self._mobility))
        m = np.fmax(m, 1e-300)
        by_phi, by_mu = (
            sum(term.slopes(state)[row] * share for term, share in self._reactions)
            for row in (0, 1)
        )
        square = np.clip(
            by_mu / (2 * m) - bend / (2 * beta), (math.pi / space.length) ** 2, space.stiffest
        )
        rates = np.fmax((by_mu - m * square) * (bend + beta * square), by_mu * bend) + by_phi
        growing = rates > 0
        if not nodes.sum(growing.any())[0]:
            return Growth()
        if (flat := self._flat(state, np.where(growing, phi, _OUT), -_OUT, _OUT)) is None:
            return Growth()
        rates *= flat
        (fastest,) = nodes.largest(rates)
        if not fastest > 0:
            return Growth()
        near = rates > fastest / 2
        return Growth(fastest, nodes.largest(np.abs(bend[near]))[0] or math.inf)
