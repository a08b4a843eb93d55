"""Making the heat of a step exact, whatever its iteration has left, and booking it."""

from fem_gpav.equation import Equation, Fields
from fem_gpav.equation.terms.heat import STORED
from fem_gpav.model.heat import TEMPERATURE
from fem_gpav.schemes.state import Step
from fem_gpav.solvers.handover import Outcome


def with_exact_heat(equation: Equation, step: Step, base: Fields, outcome: Outcome) -> Outcome:
    """Return the outcome of a step from `base`, which is φ̂/γ, with the heat's accounts."""
    balance, heat = equation.heat, equation.spec.heat
    assert balance is not None and heat is not None
    state = Fields(outcome.solution.rows, step.time, equation.layout, outcome.arrays)
    shift, rates = balance.closed(equation.moving(state, base, step.tau), base, step.tau)
    state[TEMPERATURE][:] += shift
    books = step.books(balance.accounts, rates)
    books |= {} if heat.capacity.variables else {STORED: balance.content(state)}
    return outcome._replace(books=outcome.books | {name: books[name] for name in balance.accounts})
