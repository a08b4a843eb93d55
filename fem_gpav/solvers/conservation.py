"""Making each conserved mass exact after a solve, whatever its tolerance, and booking the rest."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fem_gpav.equation import Blend, Equation
from fem_gpav.equation.equation import Loads
from fem_gpav.equation.matrix import StepMatrix, field_line
from fem_gpav.equation.modes import row_kernels
from fem_gpav.equation.terms.reaction import Reaction, stoichiometry
from fem_gpav.solvers.recycling import Recycler
from fem_gpav.space.pieces import Pieces

Operator = Callable[[np.ndarray], np.ndarray]


class Solution(NamedTuple):
    """The end of a step.

    Attributes:
        rows: Four rows, of which the first two are φ and μ, for `Equation.completed`.
        load: The sum of the loads that have acted.
        rates: The mass that has entered in a unit of time, on all ranks, for each account.
    """

    rows: np.ndarray
    load: np.ndarray | None
    rates: np.ndarray


class Conservation:
    """The constructor and methods are collective.

    What a solve leaves wrong of a field's mass is added to each piece of the mesh as a constant.
    But where a load was solved for, the field is as accurate as that load, so its account takes it.
    A sum of masses that the reactions conserve is still made exact.
    """

    def __init__(self, equation: Equation) -> None:
        self._equation, self._space = equation, equation.discretization
        self.pieces, self._rows = Pieces(self._space), Recycler(4, math.prod(equation.layout.shape))
        self._conserved: list[int] = np.flatnonzero(equation.spec.conserved).tolist()
        self._controlled = [control.field for control in equation.controls]
        # Whether each account is of a held μ, or of an implicit load, on each field.
        self._held, self._implicit = np.zeros((2, len(equation.gaps), len(equation.accounts)), bool)
        for held in (term for term in equation.dirichlet if term.account):
            self._held[held.field, equation.accounts.index(str(held.account))] = True
        for term in (term for term in equation.loads if term.implicit):
            self._implicit[term.field, [*map(equation.accounts.index, term.accounts)]] = True
        reacting = [
            term
            for term in equation.loads
            if isinstance(term, Reaction)
            and self._implicit[term.field].sum() == term.implicit == len(term.accounts) == 1
            and not self._held[term.field].any()
        ]
        self._bookable, fields = np.eye(len(equation.gaps)), [term.field for term in reacting]
        if len(fields) > 1:
            self._bookable[np.ix_(fields, fields)] = stoichiometry(reacting)

    def finished(
        self,
        matrix: StepMatrix,
        line: Blend,
        lack: float,
        change: np.ndarray,
        loads: Loads,
        passed: Sequence[np.ndarray],
        answers: np.ndarray | None = None,
    ) -> Solution:
        """Return the solution that is a `change` from a guess.

        Args:
            line: The guess, which lacks `lack` of its line to reach φ̂/γ.
            passed: The loads by which each Dirichlet condition holds its values, times τ.
            answers: If the implicit loads were solved for, by how much their rates have changed.
        """
        equation, pieces, tau = self._equation, self.pieces, matrix.tau
        numbers, rates = np.array([line.fraction, lack]), loads.rates.copy()
        amounts = np.zeros((len(change), pieces.count))
        for i in {*self._conserved, *self._controlled}:
            if loads.total is not None:
                amounts[i] = tau * pieces.shares(equation.rows(loads.total)[i])
            own = self._space.weights, change[i], pieces.labels, amounts[i]
            row_kernels().shortfall(*field_line(line, i), numbers, *own)
        for term, load in zip(equation.dirichlet, passed, strict=True):
            if term.account:
                rates[equation.accounts.index(term.account)] += load.sum() / tau
                amounts[term.field, 0] += load.sum()
        if equation.accounts:
            sums = np.array([rates, 0 * rates if answers is None else answers])
            rates, changes = self._space.nodes.reduce(sums)
            shares = self._held * (np.abs(rates) + 1e-300)
            shares += self._implicit * (np.abs(changes) + 1e-300) * (answers is not None)
            shares[self._controlled] = 0
            if (booked := shares.any(axis=1)).any():
                taken = self._bookable @ amounts * booked[:, None]
                lacking = self._space.nodes.reduce(taken.sum(axis=1))[booked]
                rates -= lacking / tau @ (shares[booked] / shares[booked].sum(axis=1)[:, None])
                amounts -= taken
        for control in equation.controls:
            assert loads.total is not None
            own_load = equation.rows(loads.total)[control.field]
            control.make_exact(amounts[control.field], own_load, tau, line.time)
            control.book(dict(enumerate(equation.accounts)), rates, line.time)
        shifts, rows = pieces.densities(amounts), self._rows.empty()
        for i, of_mu in enumerate(matrix.bulk @ shifts):
            out = rows.ravel()[i * change.shape[2] :]
            row_kernels().corrected(
                *field_line(line, i), numbers, change[i], pieces.labels, shifts[i], of_mu, out
            )
        return Solution(rows, loads.total, rates)

    def balanced(self, matrix: StepMatrix, solve: Operator, sweeping: bool) -> Operator:
        """Return a solver whose result, after a uniform shift, has the mass of its residual.

        In a sweep, a field with an implicit load is not shifted by what is only round-off. A
        reaction could make that grow where the field should be 0.
        """
        pieces, weights, fields = self.pieces, self._space.weights, self._conserved
        decay = np.ones(len(matrix.bulk)) if matrix.decay is None else matrix.decay
        spared = self._implicit.any(axis=1) & sweeping

        def solved(residual: np.ndarray) -> np.ndarray:
            sums = np.zeros((2, len(residual), pieces.count))
            for i in fields:
                sums[0, i] = pieces.shares(residual[i, 0]) / decay[i]
            change = solve(residual)
            for i in fields:
                sums[0, i] -= pieces.shares(change[i, 0], weights)
                sums[1, i] = pieces.shares(np.abs(change[i, 0]), weights) if spared[i] else 0
            shifts, sizes = pieces.densities(sums)
            shifts *= np.abs(shifts) > 1e-5 * sizes
            for pair, of_phi, of_mu in zip(change, shifts, matrix.bulk @ shifts, strict=True):
                pair[0] += of_phi[pieces.labels]
                pair[1] += of_mu[pieces.labels]
            return change

        return solved
